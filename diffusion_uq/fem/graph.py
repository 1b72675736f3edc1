"""The stiffness matrix as a network: (A u)_i = sum_j c_ij (u_i - u_j).

This form stores half of the entries and maps constants to exactly zero. An assembled matrix has
row sums of eps * a instead, which act as a false reaction term where a is large and u is level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, diags_array

from diffusion_uq.arrays import Floats, Integers

_MOST_BANDS = 13  # Those of a box in three dimensions.


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between `size` vertices. An array of conductances has an entry for each edge."""

    size: int
    tails: NDArray[np.uint32]
    heads: NDArray[np.uint32]
    offsets: Integers
    """If there are any, edge b * size + i joins vertex i to i + offsets[b], as on a box.

    Those that the mesh lacks are loops of zero conductance.
    """

    def apply(self, conductances: Floats, u: Floats) -> Floats:
        """A u"""
        return self.outflow(conductances * (u[self.tails] - u[self.heads]))

    def outflow(self, flows: Floats) -> Floats:
        """From each vertex, for flows from the edges' tails to their heads."""
        return self._totals(self.tails, flows) - self._totals(self.heads, flows)

    def diagonal(self, conductances: Floats) -> Floats:
        return self._totals(self.tails, conductances) + self._totals(self.heads, conductances)

    def matrix(self, conductances: Floats) -> csr_array:
        ends = self.tails.view(np.int32), self.heads.view(np.int32)
        upper = coo_array((conductances, ends), shape=(self.size, self.size)).tocsr()
        return csr_array(diags_array(self.diagonal(conductances)) - upper - upper.T)

    def _totals(self, ends: NDArray[np.uint32], values: Floats) -> Floats:
        return np.bincount(ends, values, self.size).astype(float, copy=False)


def graph_of(size: int, first: Integers, second: Integers) -> tuple[Graph, Integers]:
    """The graph that joins each first vertex to its second, and the edge of each such pair."""
    lower, gaps = np.minimum(first, second).astype(np.int64), np.abs(first - second)
    present = np.bincount(gaps) > 0
    if present.sum() <= _MOST_BANDS:
        offsets, edges = np.flatnonzero(present), (np.cumsum(present) - 1)[gaps] * size + lower
        tails = np.tile(np.arange(size, dtype=np.uint32), len(offsets))
        heads = tails.copy()
        heads[edges] = lower + gaps
        return Graph(size, tails, heads, offsets), edges
    keys, edges = np.unique(lower * size + gaps, return_inverse=True)
    order = interleaved(keys // size)
    starts, gaps = np.divmod(keys[order], size)
    graph = Graph(size, starts.astype(np.uint32), (starts + gaps).astype(np.uint32), gaps[:0])
    return graph, np.argsort(order)[edges]


def interleaved(rows: Integers) -> Integers:
    """An order of sorted rows that stays local, but in which equal ones seldom meet.

    A loop that adds to each row in turn then need not wait for its last sum.
    """
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return np.argsort(rows // 32 * (rank.max(initial=0) + 1) + rank, kind="stable")
