"""How far the campaign in a folder has come, read without disturbing it."""

import errno
from dataclasses import dataclass
from pathlib import Path

from diffusion_uq.campaign import folder
from diffusion_uq.campaign.failures import TRY_AGAIN, describe_failures
from diffusion_uq.campaign.journal import Ledger, read_ledger
from diffusion_uq.campaign.lock import is_held
from diffusion_uq.campaign.values import STORED_FLOAT, Record
from diffusion_uq.errors import InputError

_FAILURES_SHOWN = 20


@dataclass(frozen=True)
class Status:
    """``wanted`` counts the nodes that the latest run has asked for, ``solved`` those of them
    that are done, and ``stored`` all the solves in the folder. ``message`` is that run's error.
    """

    state: folder.State
    description: folder.Description
    solved: int
    wanted: int
    stored: int
    failures: tuple[Record, ...]
    damage: tuple[str, ...]
    message: str
    silent: tuple[str, ...]

    def __str__(self) -> str:
        state = "damaged" if self.state == "finished" and self.solved < self.wanted else self.state
        units = self.description.get("units", "nodes")
        lines = [f"{state}: {self.solved:,} of {self.wanted:,} {units} solved"]
        if self.stored > self.solved:
            lines[0] += f", and {self.stored - self.solved:,} more stored"
        lines += [f"no answer from {ranks}" for ranks in self.silent]
        if self.failures:
            lines.append(f"{len(self.failures):,} failed:")
            lines.append(describe_failures(self.failures, self.description, _FAILURES_SHOWN))
        elif self.state == "failed":
            lines.append(self.message)
        lines += [f"damage: {damage}" for damage in self.damage]
        if self.state != "running" and (self.state == "stopped" or self.solved < self.wanted):
            lines.append(TRY_AGAIN if self.failures else "Run the same command to carry on.")
        return "\n".join(lines)


def read_status(directory: Path | str) -> Status:
    """The status of a results folder. Arrays are checked for length; a run checks their sums."""
    solves = Path(directory) / folder.SOLVES
    try:
        manifest = folder.read_manifest(solves)
        if manifest is None:
            raise InputError(
                f"{directory} is not a results folder: it has no readable "
                f"{folder.SOLVES}/{folder.MANIFEST}. Name the folder that a run wrote to. "
                "A new run makes its folder only when it is ready to solve."
            )
        # In this order, a run that ends meanwhile is never taken for a killed one.
        running = is_held(solves / folder.LOCK)
        latest = folder.read_latest_run(solves)
        ledger = _read_changing_ledger(solves)
    except OSError as error:
        raise InputError(f"Cannot read {directory}: {error.strerror}.") from None
    # While another host writes, its arrays may lag behind its journal, and that may show gaps.
    cut_short = set() if running else _keys_with_arrays_cut_short(ledger.solved)
    missing = [
        key
        for key, keep_array in latest.wanted.items()
        if not ledger.satisfying(key, keep_array) or (keep_array and key in cut_short)
    ]
    damage = [*manifest.describe_damage(), *([] if running else ledger.describe_damage())]
    if cut_short:
        damage.append(f"{len(cut_short):,} of the stored arrays are missing or cut short")
    return Status(
        state="running" if running else latest.state,
        description=manifest.description,
        solved=len(latest.wanted) - len(missing),
        wanted=len(latest.wanted),
        stored=len(ledger.solved),
        failures=tuple(ledger.failed[key] for key in missing if key in ledger.failed),
        damage=tuple(damage),
        message=latest.message,
        silent=tuple(folder.read_silences(solves, manifest.run) if running else ()),
    )


def _read_changing_ledger(solves: Path) -> Ledger:
    """A run removes an empty journal as it ends, and replaces damaged ones as it starts."""
    try:
        return read_ledger(solves)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return read_ledger(solves)


def _keys_with_arrays_cut_short(records: dict[str, Record]) -> set[str]:
    arrays = {key: record.array for key, record in records.items() if record.array}
    lengths = {
        path: path.stat().st_size // STORED_FLOAT.itemsize if path.exists() else 0
        for path in {array.path for array in arrays.values()}
    }
    return {key for key, array in arrays.items() if array.offset + array.size > lengths[array.path]}
