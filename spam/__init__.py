"""Sparse polynomial chaos by the Sparse Pseudospectral Approximation Method (SPAM)."""

from spam import rules
from spam.expansion import Expansion, load
from spam.grids import Grid, index_grid, sparse_grid, tensor_grid
from spam.projection import project

__all__ = [
    "Expansion",
    "Grid",
    "index_grid",
    "load",
    "project",
    "rules",
    "sparse_grid",
    "tensor_grid",
]
