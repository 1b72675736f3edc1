"""A problem's geometry on one mesh, and the weights with which u is read there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.boundary import Boundary
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.patches import Patches
from diffusion_uq.fem.points import point_weights
from diffusion_uq.fem.quadrature import Quadrature
from diffusion_uq.fem.regions import Box, Region, Sites, covers_nothing
from diffusion_uq.fem.system import Functional
from diffusion_uq.settings import Formula, evaluate


@dataclass(frozen=True, eq=False)
class Setting:
    mesh: Mesh
    cells: Quadrature
    regions: Mapping[str, Region]
    boundary: Boundary

    @property
    def sites(self) -> Sites:
        return Sites(self.mesh, self.regions, self.cells.positions, by_cell=True)

    @property
    def patches(self) -> Patches:
        return Patches.of(self.boundary, self.regions)

    def of_values(self, weights: Floats) -> Functional:
        """The sum of weights times the solution itself, shift included."""
        constant = self.boundary.shift * weights.sum()
        return Functional(Affine.of(weights), np.zeros_like(weights), constant)

    def cell_weights(
        self, key: str, region: str | None, box: Box | None = None, weight: Formula = 1.0
    ) -> Floats:
        """The integral of weight times each vertex's shape function, over a region and a box."""
        sites = self.sites
        density = evaluate(weight, sites.positions)
        if region is not None:
            density = density * sites.within(region, f"{key}.region")
        if box:
            density = density * sites.within_box(box, f"{key}.box")
        if box and region is None and isinstance(weight, float) and (lines := _lines(self.mesh)):
            # Exact, so that a box which cuts through cells keeps the second order.
            weights = weight * reduce(np.multiply.outer, map(_hat_integrals, lines, *box)).ravel()
        else:
            weights = self.cells.load(density)
        if not weights.any():
            raise covers_nothing(key)
        return np.asarray(weights)


def weights_at(mesh: Mesh, point: list[float], key: str) -> Floats:
    """Each vertex's shape function at a point that the study names."""
    if len(point) != mesh.dimension:
        raise InputError(f"{key} needs {mesh.dimension} coordinates.")
    if (weights := point_weights(mesh, np.array(point))) is None:
        raise InputError(f"{key}: the point {point} is outside the domain.")
    return weights


def _lines(mesh: Mesh) -> Sequence[Floats] | None:
    """The coordinates along each axis of a box mesh, whose cells need not be equal."""
    if mesh.axes:
        return mesh.axes
    lines = [np.unique(x) for x in mesh.vertices.T]
    if math.prod(len(x) - 1 for x in lines) != len(mesh.cells):
        return None
    lattice = np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))
    return lines if np.array_equal(lattice.T, mesh.vertices) else None


def _hat_integrals(knots: Floats, low: float, high: float) -> Floats:
    """The integral from low to high of each piecewise linear hat function."""
    widths = np.diff(knots)
    start, end = (np.clip((bound - knots[:-1]) / widths, 0, 1) for bound in (low, high))
    rising = widths * (end**2 - start**2) / 2
    falling = widths * (end - start) - rising
    return np.asarray(np.append(falling, 0) + np.insert(rising, 0, 0))
