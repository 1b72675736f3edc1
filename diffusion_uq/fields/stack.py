"""A stack of realisations in a .npy file, read a block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.errors import InputError

_BLOCK = 2**22  # Numbers.
_FEWEST = 3
_MOST_CONTRAST = 1e15  # No solver copes with more, and markers of no data lie beyond.
_SAVE = "Save the stack as numpy.save does, from an array of real numbers."


@dataclass(frozen=True)
class Stack:
    name: str
    path: Path
    lognormal: bool

    @property
    def quantity(self) -> str:
        return "log a" if self.lognormal else "a"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of realisations, then of cells along each axis."""
        return tuple(self._open().shape)

    def require_dimension(self, dim: int) -> None:
        if len(self.shape) != 1 + dim or 0 in self.shape[1:]:
            raise InputError(
                f"{self.name} has the shape {self.shape}. For this mesh it needs "
                f"(n, {', '.join(['nx', 'ny', 'nz'][:dim])}), where n counts the realisations."
            )
        if self.shape[0] < _FEWEST:
            raise InputError(
                f"{self.name} has the shape {self.shape}, so it holds {self.shape[0]} "
                f"realisations. It needs {_FEWEST} or more, along its first axis."
            )

    def columns(self, cells: Integers) -> Floats:
        """a, or log a, in these cells of every realisation: (realisations, cells)."""
        return np.hstack([block for _, block in self.by_cells(cells)])

    def by_cells(self, cells: Integers) -> Iterator[tuple[slice, Floats]]:
        """The same in blocks of cells, each with its part of `cells`."""
        step = max(1, _BLOCK // self.shape[0])
        for start in range(0, len(cells), step):
            part = slice(start, start + step)
            yield part, self._read(0, self.shape[0], cells[part])

    def by_realisations(self, cells: Integers) -> Iterator[Floats]:
        """The same in blocks of realisations."""
        step = max(1, _BLOCK // len(cells))
        return (self._read(start, start + step, cells) for start in range(0, self.shape[0], step))

    @property
    def cells(self) -> Integers:
        return np.arange(math.prod(self.shape[1:]))

    def _read(self, start: int, stop: int, cells: Integers) -> Floats:
        """The file is mapped anew for each block, so that its pages do not stay in memory."""
        places = np.unravel_index(cells, self.shape[1:])
        block: Any = (slice(start, stop), *places)
        values = np.asarray(self._open()[block], dtype=np.float64)

        def first(wrong: np.typing.NDArray[np.bool_]) -> str:
            row, column = np.argwhere(wrong)[0]
            index = [start + row, *(axis[column] for axis in places)]
            return f"{self.name}[{', '.join(map(str, index))}] is {values[row, column]:g}"

        usable = np.isfinite(values) & (values > 0 if self.lognormal else True)
        if not usable.all():
            remedy = (
                "A lognormal field takes the values of a itself, which are positive, not of log a. "
                "Fill any cells that are marked as having no data."
                if math.isfinite(values[~usable][0])
                else "Every cell needs a finite value, also outside the domain."
            )
            raise InputError(f"{first(~usable)}. {remedy}")
        marked = np.abs(values) > _MOST_CONTRAST * self._typical
        if self.lognormal:
            marked |= values < self._typical / _MOST_CONTRAST
        if marked.any():
            raise InputError(
                f"{first(marked)}, where a typical value is {self._typical:.3g}. "
                "Fill any cells that are marked as having no data."
            )
        return np.log(values, out=values) if self.lognormal else values

    @cached_property
    def _typical(self) -> float:
        """The median size in the first realisation, zeros aside."""
        sizes = np.abs(np.asarray(self._open()[0], dtype=np.float64))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.median(sizes)) if sizes.size else math.nan

    def _open(self) -> np.typing.NDArray[Any]:
        try:
            array: np.typing.NDArray[Any] = np.lib.format.open_memmap(self.path, mode="r")
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        except (ValueError, EOFError):
            raise InputError(
                f"{self.name} is not a whole .npy file of numbers. Archives (.npz), text and "
                f"pickled objects are not read. {_SAVE}"
            ) from None
        if array.dtype.kind not in "iuf":
            raise InputError(f"{self.name} holds values of the type {array.dtype}. {_SAVE}")
        return array
