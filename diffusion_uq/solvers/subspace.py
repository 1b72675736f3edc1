"""The span of earlier corrections, and the Galerkin solution in it."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import daxpy

from diffusion_uq.arrays import Floats
from diffusion_uq.model.system import System


class Subspace:
    """For A = sum_k factors[k] A_k, with the A_k projected once as each vector arrives.

    Vector 0 is the lifting of the boundary values. Its weight is always 1.
    """

    def __init__(self, system: System, terms: Floats, capacity: int, workspace: Floats) -> None:
        self._system, self._terms, self._workspace = system, terms, workspace
        # Memory is taken only as rows are written.
        self._vectors = np.empty((capacity + 1, len(system.load)))
        # The projection of each term, and last that of the identity: the Gram matrix.
        self._matrices = np.zeros((len(terms) + 1, capacity + 1, capacity + 1))
        self._load = np.zeros(capacity + 1)
        self._vectors[0] = system.lifting
        self._count = 1

    @property
    def size(self) -> int:
        return self._count - 1

    @property
    def room(self) -> int:
        return len(self._vectors) - self._count

    def guess(self, factors: Floats, out: Floats) -> None:
        """The best solution in the span, in the energy norm, for each row of factors."""
        count = self._count
        weights = np.zeros((len(factors), count))
        weights[:, 0] = 1
        for row, node in zip(weights, factors, strict=True):
            matrix = (node @ self._matrices[:-1, :count].reshape(len(node), -1)).reshape(count, -1)
            try:
                factor = cho_factor(matrix[1:, 1:count], check_finite=False)
            except np.linalg.LinAlgError:
                continue  # Only a guess is lost: the node is solved from the lifting.
            row[1:] = cho_solve(factor, self._load[1:count] - matrix[1:, 0], check_finite=False)
        np.matmul(weights, self._vectors[:count], out=out)

    def extend(self, corrections: list[Floats]) -> None:
        """Add corrections: no more than there is room for, or than the workspace has rows."""
        old, known = self._count, self._vectors[1 : self._count]
        fresh = np.stack(corrections, out=self._vectors[old : old + len(corrections)])
        lengths = [np.linalg.norm(vector) for vector in fresh]
        # With the true Gram matrix one pass will do: lost orthogonality cannot build up.
        overlaps = np.linalg.solve(self._matrices[-1, 1:old, 1:old], known @ fresh.T)
        fresh -= np.matmul(overlaps.T, known, out=self._workspace[: len(fresh)])
        for vector, length in zip(fresh, lengths, strict=True):
            for other in self._vectors[old : self._count]:
                vector = daxpy(other, vector, a=-(other @ vector))
            # What is left under this share is rounding, and would spoil the orthogonality.
            if (left := np.linalg.norm(vector)) > 1e-7 * length:
                np.divide(vector, left, out=self._vectors[self._count])
                self._count += 1
        self._project(range(old, self._count))

    def _project(self, added: range) -> None:
        """Many products A_k v share each pass over the span."""
        graph, span = self._system.stiffness.graph, self._vectors[: self._count]
        self._load[added] = span[added.start :] @ self._system.load
        pairs = [(k, row) for k in range(len(self._matrices)) for row in added]
        for start in range(0, len(pairs), len(self._workspace)):
            some = pairs[start : start + len(self._workspace)]
            for product, (k, row) in zip(self._workspace, some, strict=False):
                is_term = k < len(self._terms)
                product[:] = graph.apply(self._terms[k], span[row]) if is_term else span[row]
            for entries, (k, row) in zip(self._workspace[: len(some)] @ span.T, some, strict=True):
                self._matrices[k, row, : len(span)] = self._matrices[k, : len(span), row] = entries
