"""Integrals over the cells and the boundary of a mesh, against its shape functions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
from skfem.quadrature import get_quadrature

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.model.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A rule on each of some cells or facets. Values at its points run cell by cell."""

    vertices: Floats
    cells: Integers
    shapes: Floats
    """Each corner's shape function at each point of the reference cell: (points, corners)."""
    weights: Floats
    """(cells, points)"""

    @cached_property
    def positions(self) -> Floats:
        columns = [(axis[self.cells] @ self.shapes.T).ravel() for axis in self.vertices.T]
        return np.stack(columns, axis=1)

    def load(self, density: Floats) -> Floats:
        """The integral of the density times each vertex's shape function."""
        local = (density.reshape(self.weights.shape) * self.weights) @ self.shapes
        total = np.bincount(self.cells.ravel(), local.ravel(), minlength=len(self.vertices))
        return total.astype(float, copy=False)


def distinct_cells(mesh: Mesh, degree: int) -> skfem.Basis:
    """The basis on all cells, or on one if all are alike: its tables then broadcast."""
    geometry = mesh.geometry
    if mesh.axes:
        corners = (mesh.vertices[mesh.cells[0]] - mesh.vertices[0]).T
        geometry = type(geometry)(corners.copy(), np.arange(corners.shape[1])[:, None])
    return skfem.Basis(geometry, geometry.elem(), intorder=degree)


def cell_quadrature(mesh: Mesh, basis: skfem.Basis) -> Quadrature:
    weights = np.broadcast_to(basis.dx, (len(mesh.cells), len(basis.W)))
    return Quadrature(mesh.vertices, mesh.cells, _shapes(basis.elem, basis.X), weights)


def facet_quadrature(mesh: Mesh, rows: Integers, degree: int) -> Quadrature:
    """The rule on some boundary facets, which are segments or the rectangular faces of a box."""
    element = skfem.ElementLineP1() if mesh.dimension == 2 else skfem.ElementQuad1()
    points, weights = get_quadrature(element, degree)
    facets = mesh.facets[rows]
    sides = np.linalg.norm(np.diff(mesh.vertices[facets], axis=1), axis=2)
    sizes = sides[:, : mesh.dimension - 1].prod(axis=1)
    return Quadrature(mesh.vertices, facets, _shapes(element, points), np.outer(sizes, weights))


def point_weights(mesh: Mesh, point: Floats) -> Floats | None:
    """Each vertex's shape function at a point, or None if the point is outside the mesh."""
    near = np.ones(len(mesh.cells), dtype=bool)
    for axis, coordinate in zip(mesh.vertices.T, point, strict=True):
        offsets, slack = axis[mesh.geometry.t] - coordinate, 1e-10 * np.ptp(axis)
        near &= (offsets.min(axis=0) <= slack) & (offsets.max(axis=0) >= -slack)
    for cell in mesh.cells[near]:
        shapes = _shapes_at_origin(mesh.geometry.elem(), mesh.vertices[cell] - point)
        if shapes.min() > -1e-6:
            return np.bincount(cell, shapes, minlength=len(mesh.vertices)).astype(float)
    return None


def _shapes_at_origin(element: skfem.Element, corners: Floats) -> Floats:
    """Invert the cell's map by Newton's method. scikit-fem's own finder loses boundary points."""
    local = element.doflocs.mean(axis=0)[:, None]
    for _ in range(12):
        slopes = np.hstack([element.lbasis(local, k)[1] for k in range(len(corners))])
        miss = _shapes(element, local) @ corners
        local = local - np.linalg.lstsq((slopes @ corners).T, miss.T)[0]
    shapes: Floats = _shapes(element, local)[0]
    return shapes


def _shapes(element: skfem.Element, points: Floats) -> Floats:
    return np.stack([element.lbasis(points, k)[0] for k in range(len(element.doflocs))], axis=1)
