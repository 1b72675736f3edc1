"""The list of failed nodes, as a run's error and `status` show it."""

import re
import textwrap
from collections.abc import Sequence

from diffusion_uq.arrays import Floats
from diffusion_uq.campaign.folder import Description
from diffusion_uq.campaign.values import Record

TRY_AGAIN = (
    "Finished solves are kept: the same command tries the failed ones again. "
    "If you change the model, run it in a new folder."
)
_MOST_NAMES = 30  # With more, the names would bury the cause.
_NUMBER = re.compile(r"-?\d[\d,.]*(e[-+]?\d+)?")


def describe_failures(failures: Sequence[Record], description: Description, at_most: int) -> str:
    """An indented line of inputs and cause for each of a few failures.

    Causes that differ only in their numbers are of one kind. The first of each kind leads the
    list, so that a rare one is seen, and it alone has its traceback.
    """
    names = description.get("input_names", ())
    firsts: dict[str, Record] = {}
    for record in failures:
        firsts.setdefault(_NUMBER.sub("", str(record.cause)), record)
    in_full = set(firsts.values())
    lines = []
    for record in sorted(failures, key=lambda record: record not in in_full)[:at_most]:
        summary, _, details = str(record.cause).partition("\n")
        where = f"{_describe_point(record.point, names)}: " if record.point.size else ""
        lines.append(f"  {where}{summary}")
        if details and record in in_full:
            lines.append(textwrap.indent(details, "  "))
    if len(failures) > at_most:
        lines.append(f"  and {len(failures) - at_most:,} more")
    return "\n".join(lines)


def _describe_point(point: Floats, names: Sequence[str]) -> str:
    values = [f"{value:.6g}" for value in point.flat]
    is_named = not all(re.fullmatch(r"s\d+", name) for name in names)
    if not (is_named and len(names) == len(values) <= _MOST_NAMES):
        return f"s = ({', '.join(values)})"
    return ", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True))
