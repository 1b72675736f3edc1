"""From solves to an expansion, on a fixed grid or adaptively."""

from dataclasses import dataclass

import numpy as np

import spam
from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.campaign import Record
from diffusion_uq.study.grid import blaming_the_grid
from diffusion_uq.study.tables import Study
from diffusion_uq.workflow.models import Models
from diffusion_uq.workflow.sampler import Sampler, node_names

_OVERHEAD_IN_CELLS = 1000
"""What a solve costs apart from its cells. Work is counted, never timed, so that it repeats."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The expansion of all outputs together, and the solves that it is made of."""

    expansion: spam.Expansion
    direct: spam.Expansion
    indices: Integers
    nodes: Floats
    weights: Floats
    meshes: Integers
    records: list[Record]
    adaptation: spam.Adaptation | None = None

    @property
    def unvaried(self) -> list[int]:
        """The inputs, counted from 1, that have one value at all nodes of the grid."""
        return [int(k) + 1 for k in np.flatnonzero(~self.indices.any(axis=0))]


def on_fixed_grid(sampler: Sampler, grid: spam.Grid) -> Surrogate:
    names, meshes = node_names(grid.rule, grid.labels), np.zeros(len(grid.nodes), dtype=np.int64)
    records = sampler.solve(names, grid.nodes, meshes)
    values = sampler.values(records)
    expansion, direct = spam.project(grid, values), spam.project(grid, values, method="direct")
    return Surrogate(expansion, direct, grid.indices, grid.nodes, grid.weights, meshes, records)


def start_refinement(study: Study, models: Models) -> spam.Refinement:
    """With [accuracy] the mesh is one more direction of refinement, and each has its cost."""
    inputs, grid, accuracy = models.field.inputs, study.grid, study.accuracy
    with blaming_the_grid():
        if accuracy is None:
            budget = grid.max_nodes or 100_000
            return spam.Refinement(inputs, grid.tolerance or 0.0, budget, grid.rule, grid.growth)
        costs = [model.plan.cells + _OVERHEAD_IN_CELLS for model in models]
        return spam.Refinement(
            inputs,
            accuracy.tolerance,
            accuracy.max_solves,
            grid.rule,
            grid.growth,
            costs=costs,
            max_cost=accuracy.max_work,
        )


def by_refinement(sampler: Sampler, refinement: spam.Refinement) -> Surrogate:
    study, records = sampler.study, []
    while (batch := refinement.ask()) is not None:
        names = node_names(study.grid.rule, batch.labels)
        new = sampler.solve(names, batch.nodes, batch.fidelities)
        refinement.tell(sampler.values(new))
        records += new
    found = refinement.result()
    return Surrogate(
        found.expansion,
        found.direct,
        found.indices,
        found.nodes,
        found.weights,
        found.fidelities,
        records,
        found,
    )
