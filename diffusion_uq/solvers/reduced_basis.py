"""The Galerkin solution in the span of earlier snapshots, by an offline-online decomposition.

See Rozza, Huynh and Patera (2008), Reduced basis approximation and a posteriori error estimation
for affinely parametrized elliptic coercive partial differential equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dposv
from scipy.sparse import csr_array

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.affine import Monomial, thetas
from diffusion_uq.fem.system import System
from diffusion_uq.solvers import kernels
from diffusion_uq.solvers.basis_store import BasisStore
from diffusion_uq.solvers.multigrid import edges_of
from diffusion_uq.solvers.sharing import SharedMemory

_PIECE = 16384  # BLAS takes so thin a product twice as fast in pieces.
_MOST_GROWTH = 1e6
"""Of the rounding, as nearly dependent snapshots are normalised, before a second pass is made."""
_ROUNDING = 1e-7
"""What is left of a vector under this share of it is noise, and would spoil the orthogonality."""


@dataclass(frozen=True, eq=False)
class Operator:
    """A(s) = sum_q theta_q(s) A_q, on the mesh's edges: the Robin terms are the system's."""

    monomials: list[Monomial]
    conductances: Floats

    def at(self, nodes: Floats, buffer: Floats) -> Iterator[Floats]:
        """The conductances for each node, as rows of a buffer that is filled again and again."""
        factors = thetas(self.monomials, nodes)
        for first in range(0, len(nodes), len(buffer)):
            group = factors[first : first + len(buffer)]
            for start in range(0, buffer.shape[1], _PIECE):
                piece = slice(start, start + _PIECE)
                np.matmul(group, self.conductances[:, piece], out=buffer[: len(group), piece])
            yield from buffer[: len(group)]


class ReducedBasis:
    """Its vectors are zero at the fixed vertices."""

    def __init__(
        self,
        system: System,
        operator: Operator,
        capacity: int,
        workspace: Floats,
        shared: SharedMemory,
    ) -> None:
        self._system, self._workspace = system, workspace
        self._conductances = dict(zip(operator.monomials, operator.conductances, strict=True))
        self._grounds = dict(system.ground.terms) if system.transfers else {}
        self.monomials = list(self._conductances | self._grounds)
        # f - A lifting, as sparse rows.
        loads = list(system.load.terms.items())
        for (p, lifting), q in product(system.lifting.terms.items(), self.monomials):
            if lifting.any():
                loads.append((p + q, self._negated_product(q, lifting, np.empty(system.size))))
        self._load_monomials = [monomial for monomial, _ in loads]
        self._loads = csr_array(np.array([load for _, load in loads]))
        self.store = BasisStore(capacity, system.size, len(self.monomials), len(loads), shared)

    def weights(self, nodes: Floats) -> Floats:
        """Of the vectors, for the best of their span in the energy norm: a row for each node."""
        store, ready = self.store, self.store.ready()
        size = ready.max(initial=-1) + 1
        weights = np.zeros((len(nodes), size))
        matrices = store.matrices[:-1, :size, :size]
        if len(ready) < size:
            matrices = matrices.take(ready, axis=1).take(ready, axis=2)
        loads = thetas(self._load_monomials, nodes) @ store.loads[:, ready]
        factors = thetas(self.monomials, nodes)
        for row in range(len(nodes) if size else 0):
            matrix = factors[row] @ matrices.swapaxes(0, 1)
            _, solution, failed = dposv(matrix.T, loads[row], lower=True, overwrite_a=True)
            if not failed:  # Else only a guess is lost.
                weights[row, ready] = solution
        return weights

    def expand(self, weights: Floats, out: Floats) -> None:
        np.matmul(weights, self.store.vectors[: weights.shape[1]], out=out)

    def between(self, few: Floats, many: Floats) -> Floats:
        """v . A_q w for all rows v and w: (terms, few, many). It overwrites the workspace."""
        pairs = list(product(self.monomials, few))
        products = np.empty((len(pairs), len(many)))
        # Many products A_q v share each pass over the rows w.
        for start in range(0, len(pairs), len(self._workspace)):
            some = pairs[start : start + len(self._workspace)]
            for pushed, (monomial, vector) in zip(self._workspace, some, strict=False):
                self._negated_product(monomial, vector, out=pushed)
            products[start : start + len(some)] = -(self._workspace[: len(some)] @ many.T)
        return products.reshape(len(self.monomials), len(few), len(many))

    def enrich(self, snapshots: Floats) -> None:
        """Add what is new in these rows, which are overwritten. The workspace must have as many."""
        rows, seen = None, 0
        while rows is None:  # Again, for what other solvers have stored in the meantime.
            unseen = slice(seen, self.store.count)
            snapshots, growth = self._orthonormalise(snapshots, unseen)
            if growth > _MOST_GROWTH:
                seen = 0
            else:
                rows, seen = self.store.append(snapshots, after=unseen.stop), unseen.stop
        self._project(rows)
        self.store.mark_ready(rows)

    def _orthonormalise(self, fresh: Floats, against: slice) -> tuple[Floats, float]:
        """By block Gram-Schmidt. Also returns a bound on how much it has magnified the rounding."""
        store, ready = self.store, self.store.ready()
        known, lengths = store.vectors[against], [np.linalg.norm(vector) for vector in fresh]
        # With the true Gram matrix lost orthogonality cannot build up from block to block.
        gram, pairs = np.eye(len(store.vectors)), np.ix_(ready, ready)
        gram[pairs] = store.matrices[-1][pairs]
        overlaps = np.linalg.solve(gram[against, against], known @ fresh.T)
        fresh -= np.matmul(overlaps.T, known, out=self._workspace[: len(fresh)])
        growths: list[float] = []
        for vector, length in zip(fresh, lengths, strict=True):
            rounding = length
            for other, growth in zip(fresh, growths, strict=False):
                overlap = other @ vector
                vector, rounding = (
                    daxpy(other, vector, a=-overlap),
                    rounding + abs(overlap) * growth,
                )
            if (left := np.linalg.norm(vector)) > _ROUNDING * length:
                np.divide(vector, left, out=fresh[len(growths)])
                growths.append(float(rounding / left))
        return fresh[: len(growths)], max(growths, default=1.0)

    def _project(self, rows: range) -> None:
        store, own = self.store, slice(rows.start, rows.stop)
        basis, new = store.vectors[: rows.stop], store.vectors[own]
        entries = np.concatenate([self.between(new, basis), [new @ basis.T]])
        store.matrices[:, own, : rows.stop] = entries
        store.matrices[:, : rows.stop, own] = entries.swapaxes(1, 2)
        for row in rows:
            store.loads[:, row] = self._loads @ basis[row]

    def _negated_product(self, monomial: Monomial, vector: Floats, out: Floats) -> Floats:
        """-A_q v"""
        ground = self._grounds.get(monomial, np.empty(0))
        if monomial in self._conductances:
            edges = edges_of(self._system.stiffness.graph)
            kernels.load().multiply(*edges, self._conductances[monomial], ground, vector, out)
            return out
        return np.multiply(-ground, vector, out=out)
