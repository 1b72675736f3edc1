"""The forward model behind the campaign: tasks go out to the ranks, and records come back.

A record holds its outputs sorted by name, so that their order in the study may change.
"""

from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.campaign import Campaign, Failure, Outcome, Record, Task
from diffusion_uq.estimators.evaluator import Evaluations, solving_order
from diffusion_uq.forward.interface import Failed, ForwardModel
from diffusion_uq.forward.simulator import Simulator


def solve_tasks(
    model: ForwardModel, tasks: Sequence[Task]
) -> Iterator[tuple[int, Outcome | Failure]]:
    """What every rank does with a block."""
    points, keep = np.array([task.point for task in tasks]), any(t.keep_array for t in tasks)
    order = None
    # The error budget's solves are few, and the last, so they need not enrich a reduced basis.
    for position, found in enumerate(
        model.evaluate(points, tasks[0].model, keep, enrich=not tasks[0].optional)
    ):
        if isinstance(found, Failed):
            yield position, Failure(found.cause)
            continue
        order = _by_name(model) if order is None else order
        details = {
            **found.details,
            "errors": found.errors[order].tolist(),
            "deficits": found.deficits[order].tolist(),
        }
        if isinstance(found.corrections, np.ndarray) and found.corrections.any():
            details["corrections"] = found.corrections[order].tolist()
        yield position, Outcome(tuple(found.values[order].tolist()), details, found.solution)


class CampaignEvaluator:
    """The leader's `Evaluator`. Every key ends in `suffix`."""

    def __init__(
        self, model: ForwardModel, campaign: Campaign, label: str, keep_solutions: bool, suffix: str
    ) -> None:
        self.model, self.campaign = model, campaign
        self._label, self._keep_solutions = label, keep_solutions
        self._suffix = suffix
        self._records: dict[str, Record] = {}

    def key(self, name: str, fidelity: int) -> str:
        return f"{self.model.fidelities[fidelity].name} {name}{self._suffix}"

    def record(self, name: str, fidelity: int) -> Record:
        return self._records[self.key(name, fidelity)]

    def __call__(
        self, names: Sequence[str], points: Floats, fidelities: Integers, extra: bool = False
    ) -> Evaluations:
        for fidelity in np.unique(fidelities).tolist():
            chosen = fidelities == fidelity
            self.model.require_well_posed(points if chosen.all() else points[chosen], fidelity)
        work = np.array([fidelity.work for fidelity in self.model.fidelities])
        order = solving_order(points)
        order = order[np.argsort(-work[fidelities[order]], stable=True)]  # The dearest go first.
        keep = self._keep_solutions and not extra
        tasks = [
            Task(self.key(names[n], fidelity), points[n], fidelity, keep, extra)
            for n, fidelity in zip(order, fidelities[order].tolist(), strict=True)
        ]
        records = self.campaign.evaluate(tasks, "estimating the error" if extra else self._label)
        self._records |= {record.key: record for record in records}
        return self._tabulate([records[n] for n in np.argsort(order)])

    def solutions(self, names: Sequence[str], fidelity: int, entries: slice) -> Floats:
        records = [self.record(name, fidelity) for name in names]
        return np.array([record.read_array(entries.start, entries.stop) for record in records])

    def _tabulate(self, records: list[Record]) -> Evaluations:
        if isinstance(self.model, Simulator):
            for record in records:
                self.model.adopt_output_names(record.details["outputs"])
        none = [0.0] * len(self.model.output_names)
        rows = [
            (r.values, *(r.details.get(key, none) for key in ("errors", "deficits", "corrections")))
            for r in records
        ]
        table = np.array(rows, dtype=float)[:, :, np.argsort(_by_name(self.model))]
        return Evaluations(*table.transpose(1, 0, 2))


def _by_name(model: ForwardModel) -> Integers:
    return np.array([k for k, _ in sorted(enumerate(model.output_names), key=itemgetter(1))])
