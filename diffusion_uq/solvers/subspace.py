"""The span of earlier corrections, and the Galerkin solution in it."""

from itertools import product

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpstrf

from diffusion_uq.arrays import Floats
from diffusion_uq.model.system import System
from diffusion_uq.solvers.lessons import Lessons

_ROUNDING = 1e-13
"""A vector with a smaller share of its energy outside the span of the others is passed over."""


class Subspace:
    """For A = sum_k factors[k] A_k, where factors[0] is 1. The A_k are projected as vectors come.

    The vectors are not orthogonalised, so several solvers can add theirs at once. Nor is there
    need: a correction is all but A-orthogonal to the span that its guess came from.
    """

    def __init__(self, system: System, terms: Floats, lessons: Lessons, workspace: Floats) -> None:
        self._system, self._terms, self._workspace = system, terms, workspace
        self._lessons = lessons
        self._lifted = np.flatnonzero(system.lifting)
        self._lifting = system.lifting[self._lifted]

    def guess(self, factors: Floats, out: Floats) -> None:
        """The lifting plus the best of the span, in the energy norm, for each row of factors."""
        lessons, ready = self._lessons, self._lessons.ready()
        weights = np.zeros((len(factors), ready.max(initial=-1) + 1))
        if len(ready):
            matrices = lessons.matrices.take(ready, axis=1).take(ready, axis=2)
            loads = lessons.loads[:, ready]
            for row, node in zip(weights, factors, strict=True):
                row[ready] = _solve(np.tensordot(node, matrices, 1), node @ loads)
        np.matmul(weights, lessons.vectors[: weights.shape[1]], out=out)
        out[:, self._lifted] = self._lifting

    def extend(self, rows: list[int]) -> None:
        """Take in vectors that are stored. Many products A_k v share each pass over the span."""
        lessons, graph = self._lessons, self._system.stiffness.graph
        span = lessons.vectors[: max(rows) + 1]
        pairs = list(product(range(len(self._terms)), rows))
        for start in range(0, len(pairs), len(self._workspace)):
            some = pairs[start : start + len(self._workspace)]
            for pushed, (k, row) in zip(self._workspace, some, strict=False):
                pushed[:] = graph.apply(self._terms[k], span[row])
                source = span[row] @ self._system.load if k == 0 else 0.0
                lessons.loads[k, row] = source - pushed[self._lifted] @ self._lifting
            for entries, (k, row) in zip(self._workspace[: len(some)] @ span.T, some, strict=True):
                earlier = slice(row + 1)
                lessons.matrices[k, row, earlier] = entries[earlier]
                lessons.matrices[k, earlier, row] = entries[earlier]
        lessons.mark_ready(rows)


def _solve(matrix: Floats, right: Floats) -> Floats:
    """By Cholesky's method with pivoting, which leaves out the vectors that add nothing."""
    diagonal = matrix.diagonal()
    scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    factor, pivots, rank, _ = dpstrf(scales[:, None] * matrix * scales, tol=_ROUNDING)
    kept, weights = pivots[:rank] - 1, np.zeros(len(right))
    weights[kept] = cho_solve((factor[:rank, :rank], False), (scales * right)[kept], False, False)
    return scales * weights
