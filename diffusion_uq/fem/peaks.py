"""How far the greatest value at some vertices is from the peak over their part of the domain."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.sparse import eye_array, vstack

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.dense import monomials
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.points import interpolation
from diffusion_uq.fem.quadrature import shape_values
from diffusion_uq.fem.system import Extremum, System
from diffusion_uq.fem.topology import distinct_rows, edges_of

_STEPS = 8  # along a cell's edge, in the search for the peak
_SAME = 1e-9
"""A face this near a vertex, as a share of an edge or of the box, passes through it."""

Fit = tuple[Integers, Floats, Floats, Floats]
"""A patch's vertices, their weights for each monomial, and the monomials: as interpolated at the
start of the search, and at the points nearby."""


class PeakDeficit:
    """By quadratics fitted around the best vertex. See `Functional.deficit`.

    Nested meshes often have their peak at the same vertex, so no difference would show this. If a
    box cuts cells, that vertex may lie outside it, and the search starts on its surface instead.
    """

    def __init__(self, system: System, output: Extremum) -> None:
        self._system, self._output, mesh = system, output, system.mesh
        self._fits = lru_cache(maxsize=64)(lambda start: list(self._fit(start)))
        box = np.array(output.box or [mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)])
        surface = _cuts(mesh, box) if output.box else mesh.vertices[:0]
        self._box = box if len(surface) else None
        self._counts = np.isin(np.arange(system.size), output.vertices) | bool(len(surface))
        vertices = np.flatnonzero(self._counts & _is_within(mesh.vertices, box))
        self._starts = mesh.vertices[vertices]
        self._shapes = eye_array(system.size, format="csr")[vertices]
        if len(surface):
            shapes = interpolation(mesh, surface)
            in_domain = np.flatnonzero(np.diff(shapes.indptr))
            self._starts = np.vstack([self._starts, surface[in_domain]])
            self._shapes = vstack([self._shapes, shapes[in_domain]], format="csr")

    def __call__(self, u: Floats) -> float:
        sign = 1 if self._output.greatest else -1
        excess = sign * u - np.max(sign * u[self._output.vertices])
        best = int(np.argmax(at_starts := self._shapes @ excess))
        rises = [self._rise(fit, excess, at_starts[best]) for fit in self._fits(best)]
        return float(sign * (at_starts[best] + max(rises, default=0)))

    def _rise(self, fit: Fit, u: Floats, start: float) -> float:
        """Of the fit's peak over the interpolated value at the start."""
        patch, weights, interpolated, nearby = fit
        coefficients = weights @ (u[patch] - start)
        # On the way to each nearby point, the fit is a parabola.
        terms = np.hsplit(nearby * coefficients, [self._system.mesh.dimension])
        slope, bend = (each.sum(axis=1) for each in terms)
        t = np.clip(np.divide(slope, -2 * bend, out=np.ones_like(bend), where=bend < 0), 0, 1)
        return float(np.max(t * (slope + t * bend), initial=0) - interpolated @ coefficients)

    def _fit(self, start: int) -> Iterator[Fit]:
        """To two rings of vertices. If u has a kink at the start, there is one for each side."""
        mesh, patches, row = self._system.mesh, self._output.patches, self._shapes[[start]]
        if not self._system.free[row.indices].any():
            return
        left, centre = patches.holding(row.indices), self._starts[start]
        while len(left):
            inner, outer = patches.rings(row.indices, left[0], 2)
            left, cells = np.setdiff1d(left, inner), mesh.cells[inner]
            patch = np.unique(mesh.cells[outer])
            patch, widths = patch[self._counts[patch]], np.ptp(mesh.vertices[cells], axis=(0, 1))
            fitted, corners, nearby = (
                monomials(((x - centre) / widths).T, 2)[1:].T
                for x in (mesh.vertices[patch], mesh.vertices[row.indices], self._points_in(cells))
            )
            interpolated = row.data @ corners
            weights = np.where(np.isin(patch, cells), 1.0, 0.1)  # The outer ring only fills gaps.
            inverse = np.linalg.pinv(weights[:, None] * (fitted - interpolated), 1e-6)
            yield patch, inverse * weights, interpolated, nearby

    def _points_in(self, cells: Integers) -> Floats:
        """Only on the part of them over which the output is taken."""
        mesh = self._system.mesh
        lattice = np.indices([_STEPS + 1] * mesh.dimension).reshape(mesh.dimension, -1) / _STEPS
        shapes = shape_values(mesh.geometry.elem(), lattice)
        allowed = (shapes.min(axis=1) >= 0) & (~self._counts[cells] @ shapes.T == 0)
        points: Floats = (shapes @ mesh.vertices[cells])[allowed]
        if self._box is None:
            return points
        points = np.clip(points, *self._box)
        return np.compress(np.diff(interpolation(mesh, points).indptr), points, axis=0)


def _is_within(points: Floats, box: Floats) -> np.typing.NDArray[np.bool_]:
    return np.asarray((abs(np.clip(points, *box) - points) <= _SAME * np.ptp(box, axis=0)).all(1))


def _cuts(mesh: Mesh, box: Floats) -> Floats:
    """Where the box's faces cut edges, and its corners. There are none if it cuts no cell."""
    corners = mesh.vertices[mesh.cells]
    meets = ((corners.max(axis=1) > box[0]) & (corners.min(axis=1) < box[1])).all(axis=1)
    edges = edges_of(mesh.cells[meets], mesh.dimension).reshape(-1, 2)
    first, second = mesh.vertices[edges[distinct_rows(edges)[0]].T]
    with np.errstate(all="ignore"):
        shares = (box[:, None] - first) / (second - first)
    _, edge, _ = found = np.nonzero((shares > _SAME) & (shares < 1 - _SAME))
    points = np.clip(first[edge] + shares[found][:, None] * (second - first)[edge], *box)
    return np.vstack([points, *product(*box.T)]) if len(points) else points
