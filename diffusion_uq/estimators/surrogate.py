"""A polynomial expansion of all outputs, and the evaluations that it is made of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import spam
from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.estimators.decay import Decay, decay_of
from diffusion_uq.estimators.estimate import Estimate
from diffusion_uq.estimators.evaluator import Evaluator, node_names

_MOST_DIRECT_PRODUCTS = 10**8


@dataclass(frozen=True, eq=False)
class Surrogate:
    expansion: spam.Expansion
    direct: spam.Expansion | None
    """By direct integration, for comparison. None if that would cost too much."""
    rule: str
    growth: str | None
    indices: Integers
    index_fidelities: Integers
    """The finest fidelity at which each row of `indices` is used."""
    # These have a row for each evaluation.
    names: list[str]
    nodes: Floats
    fidelities: Integers
    weights: Floats
    values: Floats
    solver_errors: Floats
    adaptation: spam.Adaptation | None = None
    is_multi_index: bool = False
    """Whether it approximates the limit of ever finer fidelities, and not just the first."""
    stopped_by: str | None = None
    """Why the refinement ended."""
    # If the refinement was audited:
    mesh_error: Estimate | None = None
    grid_error: Estimate | None = None

    @cached_property
    def decay(self) -> Decay:
        return decay_of(self.expansion, self.indices, self.rule, self.growth)

    @property
    def unvaried(self) -> list[int]:
        """The inputs that have one value at all nodes of the grid."""
        return [int(k) for k in np.flatnonzero(~self.indices.any(axis=0))]


def affords_direct_integration(nodes: int, terms: int) -> bool:
    """It evaluates every term at every node, where SPAM's work is linear in the nodes."""
    return nodes * terms <= _MOST_DIRECT_PRODUCTS


def on_fixed_grid(evaluate: Evaluator, grid: spam.Grid) -> Surrogate:
    """The Sparse Pseudospectral Approximation Method, at the model's first fidelity."""
    # From a copy, since a grid keeps its labels once asked, and they are as large as its nodes.
    names = node_names(grid.rule, replace(grid).labels)
    first = np.zeros(len(grid.nodes), dtype=np.int64)
    found = evaluate(names, grid.nodes, first)
    compare = affords_direct_integration(len(grid.nodes), len(grid.degrees))
    return Surrogate(
        expansion=spam.project(grid, found.values),
        direct=spam.project(grid, found.values, method="direct") if compare else None,
        rule=grid.rule,
        growth=grid.growth,
        indices=grid.indices,
        index_fidelities=np.zeros(len(grid.indices), dtype=np.int64),
        names=names,
        nodes=grid.nodes,
        fidelities=first,
        weights=grid.weights,
        values=found.values,
        solver_errors=found.errors,
    )
