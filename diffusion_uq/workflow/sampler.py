"""The leader's way to have nodes solved."""

from dataclasses import dataclass

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.campaign import Campaign, Record, Task
from diffusion_uq.study.tables import Study
from diffusion_uq.workflow.models import Models


def node_names(rule: str, labels: Integers) -> list[str]:
    """Names made of integers alone, which a node keeps in every grid of its rule."""
    return [" ".join([rule, *(f"{k + 1}:{row[k]}" for k in np.flatnonzero(row))]) for row in labels]


def solving_order(nodes: Floats) -> Integers:
    """Roughly outermost first: a solver that learns from those can interpolate the rest."""
    spread = np.ptp(nodes, axis=0)
    distances = (np.abs(nodes - np.median(nodes, axis=0)) / np.where(spread, spread, 1)).sum(axis=1)
    jitter = np.random.default_rng(0).uniform(1, 1.3, len(nodes))
    return np.argsort(-distances * jitter, stable=True)


@dataclass(frozen=True)
class Sampler:
    study: Study
    models: Models
    campaign: Campaign

    def solve(
        self, names: list[str], nodes: Floats, meshes: Integers, extra: bool = False
    ) -> list[Record]:
        """A record for each node, on the mesh with the number beside it.

        `extra` nodes serve only the error budget.
        """
        keep_u = self.study.solution.statistics and not extra
        for mesh in np.unique(meshes):
            self.models[mesh].require_positive(nodes[meshes == mesh])
        cells = np.array([model.plan.cells for model in self.models])
        order = solving_order(nodes)
        order = order[np.argsort(-cells[meshes[order]], stable=True)]  # The dearest go first.
        tasks = [
            Task(f"{self.models[mesh].plan.name} {names[n]}", nodes[n], mesh, keep_u, extra)
            for n, mesh in zip(order, meshes[order].tolist(), strict=True)
        ]
        label = "refining" if self.study.is_adaptive else "solving"
        records = self.campaign.evaluate(tasks, "estimating the error" if extra else label)
        return [records[n] for n in np.argsort(order)]

    def values(self, records: list[Record]) -> Floats:
        """(records, outputs), in the study's order. Meshes that are combined must be comparable."""
        if self.study.accuracy:
            return self.comparable_values(records)
        return self._in_study_order([record.values for record in records])

    def comparable_values(self, records: list[Record]) -> Floats:
        """Values whose error falls steadily from mesh to mesh."""
        return self._in_study_order([np.add(r.values, r.details["deficits"]) for r in records])

    def errors(self, records: list[Record]) -> Floats:
        return self._in_study_order([record.details["errors"] for record in records])

    def _in_study_order(self, rows: np.typing.ArrayLike) -> Floats:
        stored = list(self.study.problem().outputs)
        return np.array(rows, dtype=float)[:, [stored.index(name) for name in self.study.outputs]]
