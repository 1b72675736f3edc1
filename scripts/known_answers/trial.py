"""One study through the estimators, with no folder and no report, and held against the truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

import spam
from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.errors import NodesFailed
from diffusion_uq.estimators.budget import Budget, error_budget
from diffusion_uq.estimators.evaluator import Evaluations
from diffusion_uq.estimators.surrogate import Surrogate, on_fixed_grid
from diffusion_uq.forward.interface import Evaluation, Failed, ForwardModel
from diffusion_uq.ranks import World
from diffusion_uq.workflow.plan import prepare

Truth = Callable[[Floats], Sequence[Floats | float]]
"""From the inputs, (d, n), to each output at the n points."""


class InMemory:
    """An `Evaluator` that solves on the spot."""

    def __init__(self, model: ForwardModel) -> None:
        self.model = model
        self.solved: dict[tuple[int, str], Evaluation] = {}

    def __call__(
        self, names: Sequence[str], points: Floats, fidelities: Integers, extra: bool = False
    ) -> Evaluations:
        keys = list(zip(fidelities.tolist(), names, strict=True))
        new = {key: row for row, key in enumerate(keys) if key not in self.solved}
        for fidelity in sorted({fidelity for fidelity, _ in new}):
            rows = [row for key, row in new.items() if key[0] == fidelity]
            results = self.model.evaluate(points[rows], fidelity, enrich=not extra)
            for row, result in zip(rows, results, strict=True):
                if isinstance(result, Failed):
                    raise NodesFailed(result.cause)
                self.solved[keys[row]] = result
        found = [self.solved[key] for key in keys]
        table = [np.broadcast_arrays(e.values, e.errors, e.deficits, e.corrections) for e in found]
        return Evaluations(*np.stack(table, axis=1))

    def solutions(self, names: Sequence[str], fidelity: int, entries: slice) -> Floats:
        raise KeyError("No solution is kept.")


@dataclass(frozen=True)
class Trial:
    evaluate: InMemory
    surrogate: Surrogate
    budget: Budget
    warnings: list[str]

    @classmethod
    def of(cls, study: Any, overrides: dict[str, Any] | None = None) -> "Trial":
        plan = prepare(World(), study, overrides)
        evaluate, grid = InMemory(plan.model), plan.grid
        if isinstance(grid, spam.Grid):
            surrogate = on_fixed_grid(evaluate, grid)
        else:
            surrogate = grid.refine(evaluate)
        budget = error_budget(evaluate, surrogate)
        return cls(evaluate, surrogate, budget, [*plan.model.warnings(), *budget.warnings])

    @property
    def has_converged(self) -> bool:
        return self.surrogate.stopped_by == "tolerance"

    def true_errors(self, truth: Truth) -> dict[str, Floats]:
        """For each output: the RMS error, those of the two moments, and its own RMS as `size`."""
        expansion = self.surrogate.expansion
        shares = qmc.Sobol(len(expansion.inputs), seed=0).random(2**13).T
        s = np.array([law.ppf(row) for law, row in zip(expansion.inputs, shares, strict=True)])
        found, exact = expansion(s.T).T, np.array(np.broadcast_arrays(*truth(s), s[0])[:-1])
        return {
            "total": np.sqrt(np.mean((found - exact) ** 2, axis=1)),
            "mean_error": np.abs(np.mean(found - exact, axis=1)),
            "std_error": np.abs(found.std(axis=1) - exact.std(axis=1)),
            "size": np.sqrt(np.mean(exact**2, axis=1)),
        }

    def estimates(self, output: int) -> dict[str, float | None]:
        return {"total": self.budget.of(output)["total"], **self.budget.moment_errors(output)}
