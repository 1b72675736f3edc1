"""What the solves on one mesh have taught, kept where the solvers of other processes can add to it.

Lessons are only ever appended, and each is written by its finder alone. So the lock is held just
to store a vector and to mark it as ready, and no solver waits for another's arithmetic.
"""

import math

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.solvers.sharing import SharedMemory

_FREE, _STORED, _READY = range(3)


class Lessons:
    """Room for `capacity` vectors of a given `length`, and for their projections of `terms`."""

    def __init__(
        self, capacity: int, length: int, terms: int, doubts: int, shared: SharedMemory
    ) -> None:
        shapes = [(capacity, length), (terms, capacity, capacity), (terms, capacity)]
        arrays = _zeros([*shapes, (capacity,), (doubts,)], shared)
        self.vectors, self.matrices, self.loads, self._states, self._doubts = arrays
        self._locked = shared.locked

    @property
    def is_full(self) -> bool:
        return _FREE not in self._states[-1:]

    def store(self, vector: Floats) -> list[int]:
        """The vector's row, or none if there is no room. All earlier rows can then be read."""
        with self._locked():
            if self.is_full:
                return []
            row = int(np.count_nonzero(self._states))
            self.vectors[row], self._states[row] = vector, _STORED
        return [row]

    def mark_ready(self, rows: list[int]) -> None:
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


def _zeros(shapes: list[tuple[int, ...]], shared: SharedMemory) -> list[Floats]:
    """Memory is taken only as it is written."""
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    buffer = shared.board(8 * ends[-1])
    whole = np.zeros(ends[-1]) if buffer is None else np.frombuffer(buffer)
    parts = np.split(whole, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
