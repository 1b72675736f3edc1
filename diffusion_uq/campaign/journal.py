"""The record of solves. Each rank of each run has its own files, so no two hosts share one."""

import re
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from diffusion_uq.atomic import replacing
from diffusion_uq.campaign.lines import (
    SECONDS_BETWEEN_SYNCS,
    AppendOnlyFile,
    decode,
    encode,
    read_lines,
)
from diffusion_uq.campaign.values import STORED_FLOAT, Failure, Outcome, Record, StoredArray, Task

_NAME = re.compile(r"run(\d+)-rank(\d+)\.journal")


@dataclass(frozen=True, order=True)
class Journal:
    """Where one rank of one run writes."""

    folder: Path
    run: int
    rank: int

    @property
    def path(self) -> Path:
        return self.folder / f"run{self.run}-rank{self.rank}.journal"

    @property
    def arrays_path(self) -> Path:
        return self.path.with_suffix(".arrays")

    def records(self, lines: list[bytes]) -> Iterator[Record]:
        arrays_path = self.arrays_path
        for entry in decode(lines):
            yield Record(
                key=entry["key"],
                point=np.array(entry["point"], dtype=float),
                values=tuple(entry.get("values", ())),
                details=entry.get("details", {}),
                cause=entry.get("cause"),
                rank=self.rank,
                run=self.run,
                seconds=entry["seconds"],
                array=StoredArray(arrays_path, **entry["array"]) if "array" in entry else None,
            )

    def drop_damaged_lines(self) -> None:
        with replacing(self.path) as partial:
            partial.write_bytes(b"".join(line + b"\n" for line in read_lines(self.path).intact))


def find_journals(folder: Path) -> list[Journal]:
    """The journals in a folder, oldest run first."""
    names = (_NAME.fullmatch(path.name) for path in folder.glob("*.journal"))
    return sorted(Journal(folder, int(name[1]), int(name[2])) for name in names if name)


class JournalWriter:
    """Writes each result at once, which survives a kill; and syncs, which survives the host."""

    def __init__(self, journal: Journal) -> None:
        self._lines = AppendOnlyFile(journal.path)
        self._arrays = AppendOnlyFile(journal.arrays_path)
        self._last_sync = time.monotonic()

    def write(self, task: Task, result: Outcome | Failure, seconds: float) -> bytes:
        """Store a result, and return its line."""
        entry: dict[str, Any] = {"key": task.key, "point": task.point, "seconds": round(seconds, 7)}
        if isinstance(result, Failure):
            entry["cause"] = result.cause
            if result.point is not None:
                entry["point"] = result.point
            elif not task.is_node:
                entry["point"] = []
        else:
            entry |= {"values": result.values, "details": result.details}
            if result.array is not None:
                numbers = np.ascontiguousarray(result.array, STORED_FLOAT).ravel()
                entry["array"] = {
                    "offset": self._arrays.bytes_written // STORED_FLOAT.itemsize,
                    "size": numbers.size,
                    "checksum": zlib.crc32(numbers.data),
                }
                self._arrays.append(numbers.view(np.uint8).data)
        line = encode(entry)
        self._lines.append(line)
        self.sync_if_due()
        return line

    def sync_if_due(self) -> None:
        if time.monotonic() - self._last_sync > SECONDS_BETWEEN_SYNCS:
            self._arrays.sync()
            self._lines.sync()
            self._last_sync = time.monotonic()

    def publish_arrays(self) -> None:
        """On NFS, other hosts see only what has been synced."""
        self._arrays.sync()

    def close(self) -> None:
        try:
            self._arrays.close()
        finally:
            self._lines.close()


@dataclass
class Ledger:
    """By key, the latest solve and the latest failure; and the number of bad lines by journal."""

    solved: dict[str, Record] = field(default_factory=dict)
    failed: dict[str, Record] = field(default_factory=dict)
    damaged: dict[Journal, int] = field(default_factory=dict)

    def add(self, record: Record) -> None:
        if record.cause is not None:
            self.failed[record.key] = record
            return
        self.failed.pop(record.key, None)
        # Ranks are read in any order, and a run may solve a node again to get its array.
        earlier = self.solved.get(record.key)
        if earlier is None or earlier.run < record.run or record.array is not None:
            self.solved[record.key] = record

    def satisfying(self, key: str, keep_array: bool) -> Record | None:
        record = self.solved.get(key)
        return None if record is None or (keep_array and record.array is None) else record

    def describe_damage(self) -> list[str]:
        return [
            f"{journal.path.name} has {count:,} damaged record{'s' * (count > 1)}"
            for journal, count in self.damaged.items()
        ]


def read_ledger(folder: Path) -> Ledger:
    ledger = Ledger()
    for journal in find_journals(folder):
        lines = read_lines(journal.path)
        if lines.damaged:
            ledger.damaged[journal] = lines.damaged
        for record in journal.records(lines.intact):
            ledger.add(record)
    return ledger
