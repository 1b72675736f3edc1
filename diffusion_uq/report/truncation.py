"""What the terminal and the page say of the shifts that a field's truncation causes."""

from typing import Any

_MOMENTS = {"mean": "mean", "std": "standard deviation"}


def shifts(output: dict[str, Any]) -> dict[str, str]:
    """By the name of the moment. Empty if nothing is truncated."""
    entry = output["error_budget"].get("truncation")
    if entry is None:
        return {}
    if entry["mean_shift"] is None:
        return dict.fromkeys(_MOMENTS.values(), "not estimated")
    return {
        name: f"{entry[f'{key}_shift']:+.1e} ± {entry[f'{key}_shift_error']:.0e}"
        for key, name in _MOMENTS.items()
    }


def lines(output: dict[str, Any]) -> list[str]:
    """For the terminal. The basis has the method first, and then any reasons for doubt."""
    if not (found := shifts(output)):
        return []
    entry = output["error_budget"]["truncation"]
    doubts = entry["basis"].split("; ")[entry["mean_shift"] is not None :]
    rows = [f"  {moment:<19}{shift}" for moment, shift in found.items()]
    remarks = "; ".join(filter(None, [omitted(output), "not in the total"]))
    heading = f"Shift by the modes that the field omits ({remarks})"
    return [heading, *rows, *(f"  ({d})" for d in doubts)]


def omitted(output: dict[str, Any]) -> str:
    """Empty if nothing is truncated."""
    share = output["error_budget"].get("truncated_variance")
    return f"{100 * share:.3g}% of its variance" if share else ""


def advice(output: dict[str, Any]) -> str:
    """A sentence to come before all other advice, if a shift is or may be the largest error."""
    budget = output["error_budget"]
    entry = budget.get("truncation")
    if entry is None or entry["mean_shift"] is None:
        return ""
    parts = [part.get("error") for part in budget.values() if isinstance(part, dict)]
    rest = budget["total"] or max(filter(None, parts), default=0.0)
    sizes = {
        name: (abs(entry[f"{key}_shift"]), entry[f"{key}_shift_error"])
        for key, name in _MOMENTS.items()
    }
    if clear := [name for name, (size, error) in sizes.items() if size > max(rest, 3 * error)]:
        scope = "" if budget["total"] is not None else " estimated"
        also = " The probabilities' errors leave it out too." if output.get("exceedance") else ""
        return (
            f"The field's truncation moves the {' and the '.join(clear)} by more than all other"
            f"{scope} errors: {entry['remedy']}.{also}"
        )
    if any(size + error > rest for size, error in sizes.values()):
        return f"The field's truncation may be the largest error. To be sure, {entry['remedy']}."
    return ""
