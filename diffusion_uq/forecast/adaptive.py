"""The pilot of an adaptive grid. It is the run's own refinement, but solves on coarse meshes only.

The nodes that a tolerance needs hardly depend on the mesh, and Richardson's extrapolation tells
what finer meshes would give. So the pilot counts the solves on each mesh, which are then priced.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy

import spam
from diffusion_uq.arrays import Floats
from diffusion_uq.estimators.refinement import Goal, Refiner
from diffusion_uq.forecast import pilot
from diffusion_uq.forecast.pilot import Clock, NoForecast, Outlook
from diffusion_uq.forecast.solves import forecast_solves
from diffusion_uq.forward.interface import Failed, hierarchy
from diffusion_uq.forward.pde import PDE
from spam.adaptive.refinement import AIM

_CHEAP_CELLS = 2**12
_SECOND_ORDER, _SLOWEST = 1 / 4, 0.9  # As ratios of one difference between meshes to the last.
_STRIDE, _WINDOW = 1.3, 8  # Growth in solves: between marks, and over those that give the rate.
_FARTHEST = 10  # Times the pilot's solves. Past this, about half of all forecasts miss by over 2.


@dataclass(frozen=True)
class _Mark:
    """A refinement's progress. Errors are relative, and those of the worst output."""

    solves: int
    grid_error: float
    mesh_error: float


def forecast_refinement(pde: PDE, goal: Goal, refiner: Refiner) -> Outlook:
    solve, refinement = _CoarseSolves(pde), refiner.start(goal.tolerance)
    counts, marks, own_seconds = Counter[int](), list[_Mark](), 0.0
    while (batch := refinement.ask()) is not None and (values := solve(batch)) is not None:
        start = solve.clock.spent
        refinement.tell(values)
        own_seconds += solve.clock.spent - start
        counts.update(batch.fidelities.tolist())
        if not marks or counts.total() > _STRIDE * marks[-1].solves:
            marks.append(_mark(refinement.result()))
    if not marks:
        raise NoForecast(pilot.TOO_SLOW)
    solves, result = {mesh: float(counts[mesh]) for mesh in sorted(counts)}, refinement.result()
    ends_short = bool(goal.tolerance) and not result.converged
    if batch is not None and not goal.tolerance:
        solves = {0: goal.max_evaluations}
    elif batch is not None:
        solves, ends_short = _extrapolated(pde, goal, solves, [*marks, _mark(result)], solve.ratio)
    growth = sum(solves.values()) / counts.total()
    seconds = growth * own_seconds + solve.seconds_for(solves, result.nodes)
    doubt = None
    if pde[0].study.accuracy and pde.divergent:
        doubt = "an output does not converge with the mesh"
    elif pde[0].study.accuracy and pde.checks.variants(solve.meshes[-1]):
        doubt = pilot.UNRESOLVED
    elif goal.tolerance and growth > _FARTHEST:
        doubt = pilot.TOO_SHORT
    return Outlook(solves, seconds, batch is not None, doubt, ends_short)


def _mark(result: spam.Adaptation) -> _Mark:
    size = np.hypot(result.expansion.mean, result.expansion.std)
    size = np.where(size > 1e-10 * size.max(), size, np.inf)  # Noise has no relative error.
    with np.errstate(invalid="ignore"):
        errors = (float(np.max(each / size)) for each in (result.grid_error, result.fidelity_error))
        return _Mark(result.evaluations, *errors)


def _extrapolated(
    pde: PDE, goal: Goal, solves: dict[int, float], marks: list[_Mark], ratio: float
) -> tuple[dict[int, float], bool]:
    """The solves at the end, and whether that comes before the tolerance is met.

    The grid's error falls as a power of the solves, and the mesh's by `ratio` with each mesh.
    """
    now, aim, finest = marks[-1], AIM * goal.tolerance, max(solves)
    # The estimate leaps whenever a probe finds something new, and soon falls back.
    counts, errors = np.transpose([(mark.solves, mark.grid_error) for mark in marks])
    errors = np.minimum.accumulate(errors)
    recent = (_WINDOW * counts >= now.solves) & np.isfinite(errors) & (errors > 0)
    if len(set(counts[recent])) < 3 or not math.isfinite(now.mesh_error):
        raise NoForecast(pilot.TOO_SLOW)
    rate = -float(scipy.stats.theilslopes(np.log(errors[recent]), np.log(counts[recent])).slope)
    if rate <= 0:
        raise NoForecast("the error of a pilot run did not fall")
    mesh_error, solves = now.mesh_error, dict(solves)
    while mesh_error > aim / math.sqrt(2) and finest + 1 < len(pde):
        # Each further mesh needs a smaller share of the solves than the one before.
        solves[finest + 1] = solves[finest] * ratio ** (1 / rate)
        mesh_error, finest = mesh_error * ratio, finest + 1
    # On its finest mesh, a refinement stops once the grid's error no longer matters.
    left = max(math.sqrt(max(aim**2 - mesh_error**2, 0)), mesh_error / 5)
    wanted = max(float(errors[-1]) / left, 1) ** min(1 / rate, 10)
    work = sum(count * pde.fidelities[mesh].work for mesh, count in solves.items())
    allowed = min(goal.max_evaluations / sum(solves.values()), (goal.max_work or math.inf) / work)
    ends_short = wanted > allowed or mesh_error > aim
    return {mesh: max(n * min(wanted, allowed), 1) for mesh, n in solves.items()}, ends_short


class _CoarseSolves:
    """Gives a batch's values from solves on the `meshes`, or None once the pilot's time is up."""

    def __init__(self, pde: PDE) -> None:
        meshes = hierarchy(pde)
        cheap = sum(pde[mesh].plan.cells <= _CHEAP_CELLS for mesh in meshes)
        if pde[0].study.accuracy:
            self.meshes = meshes[: max(cheap, 3)]  # It takes three to see a rate.
        else:
            self.meshes = [meshes[min(max(cheap - 1, 0), meshes.index(0))]]
        pilot.require_small(pde, self.meshes[-1])
        self._pde, self.clock = pde, Clock(pde)
        self._known: dict[int, dict[bytes, Floats]] = {mesh: {} for mesh in self.meshes}
        self._ratios: Floats = np.array(_SECOND_ORDER)
        self._seconds_to_build_a_cell = 0.0

    @property
    def ratio(self) -> float:
        """Of one difference between meshes to the one before, for the slowest output."""
        return float(self._ratios.max())

    def __call__(self, batch: spam.Batch) -> Floats | None:
        values = np.empty((len(batch.nodes), len(self._pde.output_names)))
        try:
            for fidelity in np.unique(batch.fidelities).tolist():
                chosen = batch.fidelities == fidelity
                values[chosen] = self._on(fidelity, batch.nodes[chosen])
        except TimeoutError:
            return None
        return values

    def seconds_for(self, solves: dict[int, float], nodes: Floats) -> float:
        """Meshes that have not been built are priced by their size."""
        pde = self._pde
        model = pde[min(max(solves), self.meshes[-1]) if pde[0].study.accuracy else 0]
        sizes = [(count, pde[mesh].plan.cells) for mesh, count in solves.items()]
        building = self._seconds_to_build_a_cell * sum(cells for _, cells in sizes)
        return building + forecast_solves(model, nodes, sizes).seconds

    def _on(self, fidelity: int, nodes: Floats) -> Floats:
        if len(self.meshes) == 1:
            return self._solved(self.meshes[0], nodes)
        if fidelity in self.meshes:
            return self._solved(fidelity, nodes)
        three = np.array([self._solved(mesh, nodes) for mesh in self.meshes[-3:]])
        if not self._ratios.ndim:  # Once, so that the values stay those of one smooth function.
            before, last = np.linalg.norm(np.diff(three, axis=0), axis=1)
            self._ratios = np.clip(last / (before + np.finfo(float).tiny), _SECOND_ORDER, _SLOWEST)
        factor = sum(self._ratios ** (k + 1) for k in range(fidelity - self.meshes[-1]))
        return np.asarray(three[2] + factor * (three[2] - three[1]))

    def _solved(self, mesh: int, nodes: Floats) -> Floats:
        known = self._known[mesh]
        if not known:
            start, _ = self.clock.spent, self._pde[mesh].coefficient
            self._seconds_to_build_a_cell = (self.clock.spent - start) / self._pde[mesh].plan.cells
        if len(new := nodes[[s.tobytes() not in known for s in nodes]]):
            self._pde.require_well_posed(new, mesh)
            for s, found in zip(new, self._pde.evaluate(new, mesh), strict=True):
                if isinstance(found, Failed):
                    raise NoForecast(f"a solve of a pilot run failed: {found.cause}")
                if self.clock.left < 0:
                    raise TimeoutError
                known[s.tobytes()] = found.values + found.deficits * (len(self.meshes) > 1)
        return np.array([known[s.tobytes()] for s in nodes])
