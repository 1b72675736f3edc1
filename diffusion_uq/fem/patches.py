"""The cells around a place over which u is smooth, and so can be fitted by a polynomial."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from diffusion_uq.arrays import Integers
from diffusion_uq.fem.boundary import Boundary
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.regions import Region, Sites
from diffusion_uq.fem.topology import find_rows


@dataclass(frozen=True, eq=False)
class Patches:
    """None reaches beyond a kink of u, where the material changes or a condition is imposed."""

    mesh: Mesh
    regions: Mapping[str, Region]
    walls: Integers
    """The vertices of conditions inside the domain."""

    @classmethod
    def of(cls, boundary: Boundary, regions: Mapping[str, Region]) -> Self:
        mesh = boundary.mesh
        groups = [patch.rows for patch in boundary.patches if mesh.embedded]
        inner = [rows.ravel() for rows in groups if (find_rows(mesh.facets, rows) < 0).any()]
        return cls(mesh, regions, np.concatenate([np.arange(0), *inner]))

    def holding(self, vertices: Integers) -> Integers:
        """The cells that have all of these vertices."""
        cells = self._touching(vertices)
        counts = (self.mesh.cells[cells, :, None] == vertices).sum(axis=(1, 2))
        return np.asarray(cells[counts == len(vertices)])

    def rings(self, vertices: Integers, cell: int, count: int) -> Iterator[Integers]:
        """The cells within ever more rings around some of a cell's vertices, on its side."""
        mesh = self.mesh
        for _ in range(count):
            cells = np.append(self._touching(np.setdiff1d(vertices, self.walls)), cell)
            sites = Sites(mesh, self.regions, mesh.vertices[mesh.cells[cells]].mean(1), cells=cells)
            inside = [sites.within(name, f"regions.{name}") for name in self.regions]
            cells = cells[np.all([np.ones(len(cells)), *(k == k[-1] for k in inside)], axis=0)]
            vertices = mesh.cells[cells].ravel()
            yield np.unique(cells)

    def _touching(self, vertices: Integers) -> Integers:
        is_given = np.zeros(len(self.mesh.vertices), dtype=bool)
        is_given[vertices] = True
        return np.flatnonzero(is_given[self.mesh.cells].any(axis=1))
