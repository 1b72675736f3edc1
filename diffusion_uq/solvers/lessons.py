"""What the solves on one mesh have taught, kept where the solvers of other processes can add to it.

Lessons are only ever appended, and each is written by its finder alone. So the lock is held just
to store a vector and to mark it as ready, and no solver waits for another's arithmetic.
"""

import math
from contextlib import nullcontext

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.solvers.interface import SharedMemory

_FREE, _STORED, _READY = range(3)


class Lessons:
    """Room for `capacity` vectors of a given `length`, and for their projections of `terms`."""

    def __init__(
        self, capacity: int, length: int, terms: int, doubts: int, shared: SharedMemory | None
    ) -> None:
        shapes = [(capacity, length), (terms, capacity, capacity), (terms, capacity)]
        arrays = _zeros([*shapes, (capacity,), (doubts,)], shared)
        self.vectors, self.matrices, self.loads, self._states, self._doubts = arrays
        self._locked = shared.locked if shared else nullcontext

    @property
    def room(self) -> int:
        """It may be less by the time that it is used."""
        return int(np.count_nonzero(self._states == _FREE))

    def store(self, vectors: list[Floats]) -> slice:
        """The rows of as many of the vectors as fit. All earlier rows can then be read."""
        with self._locked():
            start = len(self.vectors) - self.room
            rows = slice(start, min(start + len(vectors), len(self.vectors)))
            for row, vector in zip(self.vectors[rows], vectors, strict=False):
                row[:] = vector
            self._states[rows] = _STORED
        return rows

    def mark_ready(self, rows: slice) -> None:
        """Once their loads, and their entries in the matrices with all earlier rows, are set."""
        with self._locked():
            self._states[rows] = _READY

    def ready(self) -> Integers:
        with self._locked():
            return np.flatnonzero(self._states == _READY)

    def pool(self, doubts: Floats) -> Floats:
        """The greatest of these and of all that were pooled before."""
        with self._locked():
            return np.array(np.maximum(self._doubts, doubts, out=self._doubts))


def _zeros(shapes: list[tuple[int, ...]], shared: SharedMemory | None) -> list[Floats]:
    """Memory is taken only as it is written."""
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    buffer = shared.map(8 * ends[-1]) if shared else None
    whole = np.zeros(ends[-1]) if buffer is None else np.frombuffer(buffer)
    parts = np.split(whole, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
