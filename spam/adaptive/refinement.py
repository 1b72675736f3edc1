"""Dimension-adaptive refinement, after Gerstner and Griebel, Computing 71 (2003).

Each round takes the candidates that promise to remove most squared error for their cost. The
tolerance decides only when to stop, never what to ask for.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf, nan, prod, sqrt

import numpy as np
from numpy.typing import ArrayLike

from spam.adaptive import probes
from spam.adaptive.adaptation import Adaptation, Batch, Reason
from spam.adaptive.budget import Budget, as_amount, most_profitable
from spam.adaptive.estimate import Estimate, check_magnitude, estimate
from spam.adaptive.margin import Candidates, Margin
from spam.adaptive.steps import FIDELITY, Key, Steps, fidelity_of, product
from spam.adaptive.surpluses import Surpluses
from spam.arrays import Floats, Integers, as_values, read_only
from spam.expansion import Expansion
from spam.laws import Distribution, as_inputs, laws_of
from spam.rules import scheme

AIM = 0.7  # of the tolerance: an error that lies in a few corners is easily underestimated
_MINOR = 0.2  # a part of the error this much smaller than the rest adds 2% to it
_CAUTION = 1e4  # how much larger than at the probes a feature that the grid has missed may be
_ROUNDING = 8 * np.finfo(float).eps  # relative, for each evaluation


@dataclass(frozen=True, eq=False)
class _Round:
    """A batch lists the new nodes of the admitted indices, then the new probes."""

    admitted: list[int]
    nodes: list[Key]
    batch: Batch


class Refinement:
    """Adaptive refinement that leaves the evaluations to its caller.

        while (batch := refinement.ask()) is not None:
            refinement.tell(f(batch.nodes))
        refinement.result()

    `tolerance` bounds each output's RMS error relative to its RMS. `costs` are those of one
    evaluation at each fidelity, coarsest first; the error is then measured against the limit of
    ever finer fidelities. Neither `max_evaluations` nor `max_cost` is ever exceeded.
    """

    def __init__(
        self,
        inputs: Iterable[Distribution],
        tolerance: float = 1e-6,
        max_evaluations: int | None = 100_000,
        rule: str = "gauss",
        growth: str | None = None,
        costs: ArrayLike | None = None,
        max_cost: float | None = None,
    ) -> None:
        self._inputs = as_inputs(inputs)
        laws = laws_of(self._inputs)
        self._tolerance = as_amount(tolerance, "tolerance")
        self._budget = Budget(len(laws), max_evaluations, costs, max_cost)
        self._fidelities = len(self._budget.costs)
        self._probes = probes.design(laws)
        self._steps = Steps(laws, scheme(rule, growth), self._probes)
        self._margin = Margin(self._steps.directions, self._fidelities)
        self._new_nodes: list[float] = []  # per index; infinite where the rule cannot go
        self._grid_counts, self._probe_counts = [0] * self._fidelities, [0] * self._fidelities
        self._history: list[tuple[_Round, Floats]] = []
        self._probed: list[Floats] = []
        self._estimate: Estimate | None = None
        self._reason: Reason = "unfinished"
        origin = self._admit([0])
        self._round: _Round | None = self._plan(
            origin + self._admit(range(1, len(self._margin.indices)))
        )

    def ask(self) -> Batch | None:
        """The evaluations needed next, or None when done. It stays the same until `tell`."""
        return None if self._round is None else self._round.batch

    def tell(self, values: ArrayLike, fidelity_error: ArrayLike = nan) -> None:
        """Give the values, (n,) or (n, ...), of the batch. If they are refused, nothing changes.

        `fidelity_error` is for a caller who knows the RMS error of the finest fidelity so far
        better than differences show it. NaN means unknown, and infinity that there is no limit.
        """
        if self._round is None:
            raise ValueError(f"the refinement has stopped ({self._reason}) and takes no values")
        checked = as_values(values, self._round.batch.nodes).copy()
        told = np.broadcast_to(np.asarray(fidelity_error, dtype=float), checked.shape[1:]).ravel()
        if (told < 0).any():
            raise ValueError(f"fidelity_error must be 0 or more, not {told.min()}")
        if not self._history:
            check_magnitude(checked)
            self._surpluses = Surpluses(self._steps, self._fidelities, checked[0].size)
        elif checked.shape[1:] != self._output_shape:
            raise ValueError(
                f"values must keep the output shape {self._output_shape} of the first batch, "
                f"not {checked.shape[1:]}"
            )
        self._history.append((self._round, checked))
        self._absorb(self._round, checked.reshape(len(checked), -1))
        candidates = self._margin.candidates()
        self._estimate = estimate(self._surpluses, candidates, self._probed, told, self._estimate)
        self._cost = self._budget.cost
        self._reason, chosen = self._decide(self._estimate, candidates)
        self._round = self._plan(self._admit(chosen)) if chosen else None

    def result(self) -> Adaptation:
        """The expansion from all that has been told, also before the end."""
        if self._estimate is None:
            raise ValueError("there is no result before the first batch has been told")
        rounds, shape = [done for done, _ in self._history], self._output_shape
        on_grid = np.concatenate([np.arange(len(r.batch.nodes)) < len(r.nodes) for r in rounds])
        weights = np.zeros(len(on_grid))
        weights[on_grid] = self._surpluses.weights
        degrees, coefficients = self._surpluses.expansion()
        indices, index_fidelities = self._margin.table([n for r in rounds for n in r.admitted])
        diverges = self._estimate.unlimited | (
            self._estimate.stalled & (self._reason != "tolerance")
        )
        is_final = self._reason in ("tolerance", "finest fidelity")
        return Adaptation(
            expansion=Expansion(self._inputs, degrees, coefficients.reshape(-1, *shape)),
            reason="divergence" if is_final and diverges.any() else self._reason,
            error=self._estimate.error.reshape(shape)[()],
            grid_error=self._estimate.grid_error.reshape(shape)[()],
            fidelity_error=self._estimate.fidelity_error.reshape(shape)[()],
            cost=self._cost,
            indices=read_only(indices),
            index_fidelities=read_only(index_fidelities),
            nodes=read_only(np.concatenate([r.batch.nodes for r in rounds])),
            labels=read_only(np.concatenate([r.batch.labels for r in rounds])),
            fidelities=read_only(np.concatenate([r.batch.fidelities for r in rounds])),
            weights=read_only(weights),
            values=read_only(np.concatenate([values for _, values in self._history])),
            diverges=diverges.reshape(shape)[()],
        )

    @property
    def _output_shape(self) -> tuple[int, ...]:
        return tuple(self._history[0][1].shape[1:])

    def _absorb(self, done: _Round, values: Floats) -> None:
        count = len(done.nodes)
        self._surpluses.record(done.nodes, values[:count])
        for number in done.admitted:
            self._margin.measure(number, self._surpluses.add(self._margin.indices[number]))
        for fidelity in range(np.count_nonzero(self._grid_counts)):
            if fidelity == len(self._probed):
                self._probed.append(values[:0])
            new = values[count:][done.batch.fidelities[count:] == fidelity]
            self._probed[fidelity] = np.concatenate([self._probed[fidelity], new])

    def _decide(self, known: Estimate, candidates: Candidates) -> tuple[Reason, list[int]]:
        """A reason to stop, or the candidates to take."""
        # It takes three fidelities to see how fast their differences fall.
        third = candidates.fidelities == 2
        if (
            len(self._probed) == 2
            and self._budget.allows(np.ones(1), candidates.fidelities[third]).any()
        ):
            return "unfinished", candidates.numbers[third].tolist()
        matters = np.isfinite(known.scale)
        scale = known.scale[matters]
        error = known.error[matters] / scale
        rounding = _ROUNDING * sqrt(sum(self._grid_counts) + probes.COUNT)
        doubt = np.where(known.surprised[matters] & (error > rounding), _CAUTION, 1)
        unmet = doubt * error > AIM * self._tolerance
        checked = self._probe_counts[0] > 0 and np.isfinite(known.error).all()
        if checked and not unmet.any():
            return "tolerance", []
        if unmet.any() and (error[unmet] <= rounding).all():
            return "rounding floor", []
        minor = doubt * known.grid_error[matters] <= _MINOR * known.fidelity_error[matters]
        if self._grid_counts[-1] and unmet.any() and minor[unmet].all():
            return "finest fidelity", []

        nodes = self._count_new_nodes()[candidates.numbers]
        gains = (known.gains[:, matters] / scale).max(axis=1, initial=0)
        possible = self._budget.allows(nodes, candidates.fidelities)
        if np.linalg.norm(gains[possible]) <= _MINOR * np.linalg.norm(gains[~possible]):
            blocked = np.argmax(np.where(possible, -1, gains))
            return "rule exhausted" if nodes[blocked] == inf else "budget", []
        if known.surprised[matters].any():
            # A blind search goes cheapest first. Leja levels all cost the same, so it would run
            # to the end of every axis and plane before it tried one more input.
            nodes = np.maximum(nodes, candidates.depths)
        prices = nodes * self._budget.costs[candidates.fidelities]
        chosen = most_profitable(gains[possible], prices[possible], self._budget.cost)
        return "unfinished", candidates.numbers[possible][chosen].tolist()

    def _count_new_nodes(self) -> Floats:
        for index in self._margin.indices[len(self._new_nodes) :]:
            try:
                self._new_nodes.append(prod(len(step.new_nodes) for step in self._steps.of(index)))
            except ValueError:  # the law has no such moments, or the rule no such size
                self._new_nodes.append(inf)
        return np.array(self._new_nodes, dtype=float)

    def _admit(self, numbers: Iterable[int]) -> list[int]:
        """Put into the index set those of the candidates that the budget pays for."""
        admitted, nodes = [], self._count_new_nodes()
        for number in numbers:
            fidelity = fidelity_of(self._margin.indices[number])
            if self._budget.spend(nodes[number], fidelity):
                self._margin.admit(number)
                self._grid_counts[fidelity] += int(nodes[number])
                admitted.append(number)
        return admitted

    def _plan(self, admitted: list[int]) -> _Round:
        keys = [
            key
            for number in admitted
            for key in product([s.new_nodes for s in self._steps.of(self._margin.indices[number])])
        ]
        unpacked = self._steps.unpack(keys)
        labels, (probe_fidelities, new_probes) = unpacked[:, 1:], self._buy_probes()
        batch = Batch(
            read_only(np.vstack([self._steps.coordinates(labels), self._probes.nodes[new_probes]])),
            read_only(np.vstack([labels, self._probes.labels[new_probes]])),
            read_only(np.concatenate([unpacked[:, FIDELITY], probe_fidelities])),
        )
        return _Round(admitted, keys, batch)

    def _buy_probes(self) -> Integers:
        """Two rows: the fidelity and the number of each further probe."""
        bought, coarser = [], probes.COUNT
        for fidelity, evaluations in enumerate(self._grid_counts):
            # A probe measures a difference, so it needs the fidelity below too.
            wanted = min(probes.wanted(fidelity, evaluations), coarser)
            while self._probe_counts[fidelity] < wanted and self._budget.spend_on_probe(fidelity):
                bought.append((fidelity, self._probe_counts[fidelity]))
                self._probe_counts[fidelity] += 1
            coarser = self._probe_counts[fidelity]
        return np.array(bought, dtype=np.int64).reshape(-1, 2).T


def adapt(
    f: Callable[[Floats], ArrayLike],
    inputs: Iterable[Distribution],
    tolerance: float = 1e-6,
    max_evaluations: int | None = 100_000,
    rule: str = "gauss",
    growth: str | None = None,
) -> Adaptation:
    """Refine until each output's RMS error is within `tolerance` of its RMS, or the budget ends.

    `f` maps nodes (n, d) to values (n,) or (n, ...). Check `converged` on the result.
    """
    refinement = Refinement(inputs, tolerance, max_evaluations, rule, growth)
    while (batch := refinement.ask()) is not None:
        values, shape = f(batch.nodes.copy()), batch.nodes.shape
        if np.shape(values)[:1] != shape[:1]:
            raise ValueError(
                f"f gets all points at once, shape (n, d) = {shape}, and must return one row for "
                f"each, not shape {np.shape(values)}: write s[:, 0] for the first input"
            )
        refinement.tell(values)
    return refinement.result()
