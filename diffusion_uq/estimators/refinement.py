"""Dimension-adaptive refinement. Over several fidelities, multi-index stochastic collocation.

See Gerstner and Griebel, Computing 71 (2003), and Haji-Ali, Nobile, Tamellini and Tempone,
Comput. Methods Appl. Mech. Engrg. 306 (2016).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

import spam
from diffusion_uq.errors import NotSolved
from diffusion_uq.estimators.audit import REFUTED, Audit, judged_on_one_mesh
from diffusion_uq.estimators.evaluator import Evaluator, node_names
from diffusion_uq.estimators.surrogate import Surrogate, affords_direct_integration
from diffusion_uq.forward.interface import ForwardModel, hierarchy

_ATTEMPTS = 6
_OVERHEAD = 1000
"""What an evaluation costs on top of its fidelity's work."""


@dataclass(frozen=True)
class Goal:
    """How far to refine, and by which rule."""

    tolerance: float
    max_evaluations: int
    rule: str
    growth: str | None
    max_work: float | None = None
    """Given if the fidelity is one more direction of refinement. Else the first is used."""


class Refiner:
    def __init__(self, model: ForwardModel, goal: Goal) -> None:
        self._goal, self._checks = goal, None if goal.max_work is None else model.checks
        costs = [model.fidelities[k].work + _OVERHEAD for k in hierarchy(model)]
        self.start = partial(
            spam.Refinement,
            model.inputs,
            max_evaluations=goal.max_evaluations,
            rule=goal.rule,
            growth=goal.growth,
            costs=None if goal.max_work is None else costs,
            max_cost=goal.max_work,
        )
        self.first_batch = self.start().ask()

    def refine(self, evaluate: Evaluator) -> Surrogate:
        """If the run is stopped after the first batch, this gives what has been found."""
        audit = Audit(evaluate, self._checks, self._goal.tolerance) if self._checks else None
        for attempt in range(_ATTEMPTS):
            # A tighter tolerance repeats the same steps, whose solves are at hand.
            surrogate = self._refine_to(self._goal.tolerance / 2**attempt, evaluate, audit)
            if surrogate.stopped_by != REFUTED:
                break
        return surrogate

    def _refine_to(self, tolerance: float, evaluate: Evaluator, audit: Audit | None) -> Surrogate:
        refinement, names, errors, finest = self.start(tolerance), [], [], 0
        try:
            while (batch := refinement.ask()) is not None:
                new = node_names(self._goal.rule, batch.labels)
                found = evaluate(new, batch.nodes, batch.fidelities)
                finest = max(finest, int(batch.fidelities.max()))
                if audit:
                    refinement.tell(found.comparable, audit.fidelity_error(finest))
                else:
                    refinement.tell(found.values)
                names += new
                errors.append(found.errors)
        except NotSolved:
            if not names:
                raise
        result = refinement.result()
        compare = affords_direct_integration(len(result.nodes), len(result.expansion.degrees))
        surrogate = Surrogate(
            expansion=result.expansion,
            direct=result.direct if compare else None,
            rule=self._goal.rule,
            growth=self._goal.growth,
            indices=result.indices,
            index_fidelities=result.index_fidelities,
            names=names,
            nodes=result.nodes,
            fidelities=result.fidelities,
            weights=result.weights,
            values=result.values,
            solver_errors=np.concatenate(errors),
            adaptation=result,
            is_multi_index=audit is not None,
            stopped_by=result.reason,
        )
        if audit:
            return audit.judged(surrogate, result)
        return judged_on_one_mesh(evaluate, surrogate, result, self._goal.tolerance)
