"""What linear interpolation misses of u at a point, found from the vertices around it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.dense import monomials
from diffusion_uq.fem.patches import Patches

_MOST_GAIN = 8  # by which a recovery may magnify the errors at the vertices


@dataclass(frozen=True, eq=False)
class PointRecovery:
    patches: Patches
    point: Floats
    corners: Integers
    shapes: Floats
    """The shape functions of `corners` at the point."""

    def deficit(self) -> Floats:
        """Weights for all vertices, by a quadratic fitted to one ring. Stored solves rely on it."""
        patch, offsets, shapes = self._patch(rings=1)
        quadratics = monomials((offsets / np.abs(offsets).max(axis=0)).T, 2).T
        deficit = np.zeros(len(self.patches.mesh.vertices))
        if _has_full_rank(quadratics):
            missed = np.eye(quadratics.shape[1])[0] - shapes @ quadratics
            deficit[patch] = missed @ np.linalg.pinv(quadratics)
        return deficit

    def sharp_deficit(self) -> Floats:
        """Weights for all vertices: those of `deficit` and of its correction."""
        weights, (patch, correction) = self.deficit(), self._correction
        weights[patch] += correction
        return weights

    def correction(self, u: Floats) -> float:
        """What `deficit` still misses. On a coarse mesh that is enough to hide the order."""
        patch, weights = self._correction
        return float(weights @ (u[patch] - u[patch[0]]))

    @cached_property
    def _correction(self) -> tuple[Integers, Floats]:
        """By a polyharmonic spline through two rings, with a polynomial of the highest safe degree.

        See Flyer, Fornberg, Bayona and Barnett, Journal of Computational Physics 321 (2016).
        """
        patch, offsets, shapes = self._patch(rings=2)
        x = np.linalg.svd(offsets, full_matrices=False)[0]  # A stretched patch becomes round.
        x /= np.abs(x).max()
        for degree in (4, 3, 2):
            with suppress(np.linalg.LinAlgError):  # The two sides of a crack have the same points.
                if _has_full_rank(monomials(x.T, degree).T):
                    spline = scipy.interpolate.RBFInterpolator(
                        x, np.eye(len(x)), kernel="quintic", degree=degree
                    )
                    if np.abs(weights := spline(0 * x[:1])[0]).sum() <= _MOST_GAIN:
                        return patch, weights - shapes - self.deficit()[patch]
        return patch, np.zeros(len(patch))

    def _patch(self, rings: int) -> tuple[Integers, Floats, Floats]:
        """Its vertices, their offsets from the point, and their shape functions there."""
        mesh, cell = self.patches.mesh, self.patches.holding(self.corners)[0]
        *_, cells = self.patches.rings(self.corners, cell, rings)
        patch = np.unique(mesh.cells[cells])
        shapes = (patch[:, None] == self.corners) @ self.shapes
        return patch, mesh.vertices[patch] - self.point, shapes


def _has_full_rank(powers: Floats) -> bool:
    return bool(np.linalg.matrix_rank(powers, rtol=1e-6) == powers.shape[1])
