"""What goes into a campaign and what comes out."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import IncompleteError

STORED_FLOAT = np.dtype("<f8")
_CHECKSUM_CHUNK = 1 << 18


@dataclass(frozen=True, eq=False)
class Task:
    """One solve. The key alone identifies it; tasks of one ``model`` may share a block."""

    key: str
    point: Floats
    model: int = 0
    keep_array: bool = False
    optional: bool = False
    """Stored like the rest, but the folder's status does not count it as wanted."""
    is_node: bool = True
    """If not, ``point`` is something other than the inputs, and a failure does not show it."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solve that succeeded. ``details`` is JSON; ``array`` is stored flat, if it was wanted."""

    values: tuple[float, ...]
    details: Mapping[str, Any] = field(default_factory=dict)
    array: Floats | None = None


@dataclass(frozen=True)
class Failure:
    """A solve that gave nothing usable."""

    cause: str
    point: Floats | None = None
    """The inputs at which it failed, if the task has many."""


Evaluator = Callable[[Sequence[Task]], Iterator[tuple[int, Outcome | Failure]]]
"""Solves a block of tasks, yielding (position in the block, result) as each one finishes."""


@dataclass(frozen=True, slots=True)
class StoredArray:
    """``size`` floats, from the ``offset``-th on, in a file that is open only during a read."""

    path: Path
    offset: int
    size: int
    checksum: int

    def read(self, start: int = 0, stop: int | None = None) -> Floats:
        start, stop, _ = slice(start, stop).indices(self.size)
        numbers = np.empty(max(stop - start, 0), STORED_FLOAT)
        with self.path.open("rb") as file:
            file.seek((self.offset + start) * STORED_FLOAT.itemsize)
            if file.readinto(numbers.data) != numbers.nbytes:
                raise IncompleteError(f"{self.path} has been cut short. Run the command again.")
        return numbers

    def is_intact(self) -> bool:
        checksum = 0
        try:
            for start in range(0, self.size, _CHECKSUM_CHUNK):
                checksum = zlib.crc32(self.read(start, start + _CHECKSUM_CHUNK).data, checksum)
        except (OSError, IncompleteError):
            return False
        return checksum == self.checksum


@dataclass(frozen=True, eq=False, slots=True)
class Record:
    """A finished solve, or with a ``cause`` a failed one, as the folder holds it.

    Runs on a folder are numbered from 1. ``seconds`` is the time since the block's previous
    result, so it sums to the rank's solving time even when a block finishes all at once.
    """

    key: str
    point: Floats
    values: tuple[float, ...]
    details: Mapping[str, Any]
    cause: str | None
    rank: int
    run: int
    seconds: float
    array: StoredArray | None

    def read_array(self, start: int = 0, stop: int | None = None) -> Floats:
        """The slice ``[start:stop]`` of the stored array, reading no more than that."""
        if self.array is None:
            raise LookupError(f"No array was kept for {self.key}: ask with keep_array=True.")
        return self.array.read(start, stop)
