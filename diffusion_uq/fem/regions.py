"""Parts of the domain with data of their own: groups of the mesh's cells, or boxes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, PlainValidator

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.errors import InputError
from diffusion_uq.fem.location import locate
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.names import find_name
from diffusion_uq.fem.quantities import Quantity
from diffusion_uq.settings import Table

Mask = NDArray[np.bool_]


def _ordered(box: list[list[float]]) -> list[list[float]]:
    low, high = box
    if len(low) != len(high) or not np.less(low, high).all():
        raise ValueError(
            "should be [lower corner, upper corner], as in [[x0, y0], [x1, y1]] with x0 < x1 and "
            f"y0 < y1, not {box}."
        )
    return box


Box = Annotated[list[list[float]], Field(min_length=2, max_length=2), AfterValidator(_ordered)]


def _positive_definite(value: Any) -> list[Any]:
    entries = np.array(value, dtype=object)
    numbers = all(type(entry) in (int, float) for entry in entries.flat)
    if not numbers or entries.shape not in ((2,), (3,), (2, 2), (3, 3)):
        raise ValueError("should be a factor for each axis, [kx, ky], or a square matrix by rows.")
    tensor = as_matrix(value)
    if not np.isfinite(tensor).all() or abs(tensor - tensor.T).max() > 1e-12 * abs(tensor).max():
        raise ValueError(f"should be finite and symmetric, not {value}.")
    if (least := np.linalg.eigvalsh(tensor)[0]) <= 1e-15 * abs(tensor).max():
        raise ValueError(f"should be positive definite, but has the eigenvalue {least:.3g}.")
    return list(entries.astype(float).tolist())


Tensor = Annotated[list[Any], PlainValidator(_positive_definite)]
"""A symmetric positive definite matrix, or the diagonal of one."""


def as_matrix(tensor: Tensor) -> Floats:
    entries = np.array(tensor, dtype=float)
    return np.diag(entries) if entries.ndim == 1 else entries


class Region(Table):
    """The mesh's group of the same name, unless it has a `box`."""

    box: Box | None = None
    source: Quantity | None = None
    anisotropy: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Sites:
    """Positions in a mesh, and the regions in which they lie."""

    mesh: Mesh
    regions: Mapping[str, Region]
    positions: Floats
    by_cell: bool = False
    """Whether they run cell by cell, with as many in each. Such a set is checked."""
    cells: Integers | None = None
    """Or the cell of each. If that is not known either, it is searched for."""

    @classmethod
    def centres(cls, mesh: Mesh, regions: Mapping[str, Region]) -> "Sites":
        return cls(mesh, regions, mesh.vertices[mesh.cells].mean(axis=1), by_cell=True)

    def find(self, name: str, key: str) -> tuple[str, Box | None]:
        """A region's own spelling of its name, and its box unless it is a group of the mesh."""
        boxes = {name: region.box for name, region in self.regions.items() if region.box}
        name = find_name(self.mesh, name, list({**self.mesh.regions, **boxes}), key, "region")
        return name, boxes.get(name)

    def within(self, name: str, key: str) -> Mask:
        """Which lie in a region of the study, or else in a group of the mesh."""
        name, box = self.find(name, key)
        if box:
            inside, high = self.within_box(box, f"regions.{name}.box"), box[1]
            # A face that two regions share belongs to the upper one.
            inside &= ((self.positions < high) | (self.mesh.vertices.max(axis=0) <= high)).all(1)
        else:
            inside = np.isin(self._cells, self.mesh.regions[name])
        if self.by_cell and not inside.any():
            raise covers_nothing(key)
        return inside

    def within_box(self, box: Box, key: str) -> Mask:
        low, high = box
        if len(low) != self.mesh.dimension:
            raise InputError(f"{key} needs {self.mesh.dimension} coordinates a corner.")
        return np.asarray(((self.positions >= low) & (self.positions <= high)).all(axis=1))

    def owners(self, names: Iterable[str], what: str) -> Integers:
        """For each position, the number of its region among `names`, from 1; or else 0."""
        names, owners = list(names), np.zeros(len(self.positions), dtype=np.int64)
        for number, name in enumerate(names, 1):
            inside = self.within(name, f"regions.{name}")
            if self.by_cell and (twice := inside & (owners > 0)).any():
                first = np.argmax(twice)
                raise InputError(
                    f"regions.{names[owners[first] - 1]} and regions.{name} overlap, as at x = "
                    f"{self.positions[first].round(6).tolist()}, and both give {what}. Keep one."
                )
            owners[inside] = number
        return owners

    @cached_property
    def _cells(self) -> Integers:
        """-1 stands for none."""
        count = len(self.mesh.cells)
        if self.cells is not None:
            return self.cells
        if self.by_cell:
            return np.arange(count).repeat(len(self.positions) // count)
        found = locate(self.mesh, self.positions[:, None], -1e-6)
        cells = np.full(len(self.positions), -1)
        cells[found.points] = found.cells
        return cells


def covers_nothing(key: str) -> InputError:
    return InputError(
        f"{key} covers no part of the mesh: it lies outside the domain, "
        "or is too small for these cells."
    )
