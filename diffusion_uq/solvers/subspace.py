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

    def __init__(self, system: System, terms: Floats, capacity: int) -> None:
        self._system, self._terms = system, terms
        # Memory is taken only as rows are written.
        self._vectors = np.empty((capacity + 1, len(system.load)))
        self._matrices = np.zeros((capacity + 1, capacity + 1, len(terms)))
        self._load = np.zeros(capacity + 1)
        self._vectors[0] = system.lifting
        self._count = 1

    @property
    def size(self) -> int:
        return self._count - 1

    @property
    def room(self) -> int:
        return len(self._vectors) - self._count

    def guesses(self, factors: Floats) -> Floats:
        """The best solution in the span, in the energy norm, for each row of factors."""
        count = self._count
        weights = np.zeros((len(factors), count))
        weights[:, 0] = 1
        matrices = np.moveaxis(self._matrices[:count, :count] @ factors.T, 2, 0)
        for row, matrix in zip(weights, matrices, strict=True):
            try:
                factor = cho_factor(matrix[1:, 1:], check_finite=False)
            except np.linalg.LinAlgError:
                continue  # Only a guess is lost: the node is solved from the lifting.
            row[1:] = cho_solve(factor, self._load[1:count] - matrix[1:, 0], check_finite=False)
        return weights @ self._vectors[:count]

    def extend(self, corrections: list[Floats]) -> None:
        old = self._count
        fresh, known = np.array(corrections[: self.room]), self._vectors[1:old]
        lengths = np.linalg.norm(fresh, axis=1)
        fresh -= (fresh @ known.T) @ known
        for vector, length in zip(fresh, lengths, strict=True):
            for other in self._vectors[old : self._count]:
                vector = daxpy(other, vector, a=-(other @ vector))
            # What is left under this share is rounding, and would spoil the orthogonality.
            if (left := np.linalg.norm(vector)) > 1e-7 * length:
                np.divide(vector, left, out=self._vectors[self._count])
                self._count += 1

        count, graph = self._count, self._system.stiffness.graph
        added, products = self._vectors[old:count], fresh[: count - old]
        self._load[old:count] = added @ self._system.load
        for k, term in enumerate(self._terms):
            for product, vector in zip(products, added, strict=True):
                product[:] = graph.apply(term, vector)
            block = products @ self._vectors[:count].T
            self._matrices[old:count, :count, k] = block
            self._matrices[:count, old:count, k] = block.T
