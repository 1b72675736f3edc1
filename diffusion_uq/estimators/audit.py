"""Checks on a refinement, by solves that are no part of it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

import spam
from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError, NodesFailed
from diffusion_uq.estimators import grid_error
from diffusion_uq.estimators.comparison import POINTS, Comparison
from diffusion_uq.estimators.estimate import Estimate, total
from diffusion_uq.estimators.evaluator import Evaluator
from diffusion_uq.estimators.extra_solves import ExtraSolves
from diffusion_uq.estimators.mesh_error import MeshStudy, no_limit
from diffusion_uq.estimators.richardson import TINY, is_regular, rms
from diffusion_uq.estimators.surrogate import Surrogate
from diffusion_uq.forward.interface import Checks

REFUTED = "refuted"
"""The refinement believes that it has met the tolerance, but the audit does not."""

_PESSIMISM, _SOLVES_A_FACTOR = 3, 6
"""A few solves may lower the refinement's own grid error by this factor, and many by more."""
_SURELY = 0.7  # A measured error this far within the tolerance overrules a refinement that gave up.
_NEGLIGIBLE = 1e-10  # beside the largest output


def judged_on_one_mesh(
    evaluate: Evaluator, surrogate: Surrogate, result: spam.Adaptation, tolerance: float
) -> Surrogate:
    """With the greater of the refinement's own error and that at further random inputs."""
    model, grid = evaluate.model, grid_error.of_refinement(result)
    spare = model.checks.spare_work / model.fidelities[0].work if model.checks else 0
    count = grid_error.points_for(
        len(result.nodes), max(spare, grid_error.SHARE * len(result.nodes))
    )
    if np.isfinite(result.error).all():
        with suppress(NodesFailed, InputError):
            extra = ExtraSolves(evaluate, grid_error.CANDIDATES)
            measured, _ = grid_error.from_extra_solves(extra, surrogate, count)
            grid = replace(measured, basis=f"{grid.basis}, and {measured.basis}").at_least(
                result.grid_error
            )
    is_refuted = result.converged and _worst(result, grid) > tolerance
    return replace(surrogate, grid_error=grid, stopped_by=REFUTED if is_refuted else result.reason)


class Audit:
    """Of a refinement over meshes."""

    def __init__(self, evaluate: Evaluator, checks: Checks, tolerance: float) -> None:
        self._model, self._checks, self._tolerance = evaluate.model, checks, tolerance
        self._extra = ExtraSolves(evaluate, grid_error.CANDIDATES)
        self._comparisons: dict[int, Comparison] = {}

    def fidelity_error(self, finest: int) -> Floats:
        """For `spam.Refinement.tell`: where meshes miss data, their differences are no guide."""
        errors = np.full(len(self._model.output_names), np.nan)
        if self._misses_data(finest):
            found = self._compare(finest)
            values = found.levels[-1].plain
            hopeless = 10 * (rms(values) + found.levels[-1].distance(values))
            errors = np.minimum(found.errors(values), hopeless)
        divergent = [name in self._checks.divergent for name in self._model.output_names]
        return np.where(divergent, np.inf, errors)

    def judged(self, surrogate: Surrogate, result: spam.Adaptation) -> Surrogate:
        """With its errors. Where a few solves on the finest mesh are cheap, they measure them."""
        finest, own = int(result.fidelities.max()), grid_error.of_refinement(result)
        mesh, grid = Estimate(result.fidelity_error, "from the decay of mesh differences"), own
        stalled = result.diverges
        if misses_data := self._misses_data(finest):
            found, expansion = self._compare(finest), result.expansion
            mesh = found.estimate(found.levels[-1].plain, expansion.mean, expansion.std)
            stalled = np.isinf(found.convergence.remainder)
        count = min(grid_error.MOST_POINTS, self._spare_solves(finest))
        if count >= grid_error.FEWEST_POINTS and finest and np.isfinite(result.error).all():
            with suppress(NodesFailed, InputError):
                if finest >= 2 and not misses_data:
                    study = MeshStudy(self._model, self._checks, 0, finest)
                    if not (measured := study.estimate(self._extra, surrogate)).obstacles:
                        # A point value may only seem to stall, for want of its corrections.
                        order = study.compare(self._extra, surrogate)[0].convergence.order
                        mesh, stalled = measured, stalled & ~is_regular(order)
                grid, _ = grid_error.from_extra_solves(self._extra, surrogate, count, finest)
                grid = grid.at_least(result.grid_error / max(_PESSIMISM, count / _SOLVES_A_FACTOR))
        mesh = replace(mesh, obstacles=no_limit(self._model, self._checks, stalled))
        reason = self._reason(result, mesh, grid, is_measured=grid is not own)
        moments = result.expansion.mean, result.expansion.std
        if reason == "tolerance" and self._checks.is_too_flat(total([mesh, grid]), *moments):
            reason = "flat sides"
        return replace(surrogate, mesh_error=mesh, grid_error=grid, stopped_by=reason)

    def _reason(
        self, result: spam.Adaptation, mesh: Estimate, grid: Estimate, is_measured: bool
    ) -> str:
        if result.reason not in ("tolerance", "finest fidelity", "divergence"):
            return result.reason
        if mesh.obstacles:
            return "divergence"
        worst = _worst(result, mesh, grid)
        if result.converged:
            return "tolerance" if worst <= self._tolerance else REFUTED
        is_met = is_measured and worst <= _SURELY * self._tolerance
        return "tolerance" if is_met else "finest fidelity"

    def _misses_data(self, finest: int) -> bool:
        return finest > 0 and any(map(self._checks.variants, _window(finest)))

    def _compare(self, finest: int) -> Comparison:
        if finest not in self._comparisons:
            count = POINTS if self._spare_solves(finest) >= 3 * POINTS else 2
            found = Comparison.solve(self._extra, self._checks, _window(finest), count)
            self._comparisons[finest] = found
        return self._comparisons[finest]

    def _spare_solves(self, mesh: int) -> int:
        return int(self._checks.spare_work / self._model.fidelities[mesh].work)


def _worst(result: spam.Adaptation, *parts: Estimate) -> float:
    """The greatest error of any output, relative to its RMS. One that is mere noise is ignored."""
    size = np.hypot(result.expansion.mean, result.expansion.std)
    errors = total(parts)
    matters = np.maximum(size, errors) > _NEGLIGIBLE * size.max()
    return float(np.max(errors[matters] / (size[matters] + TINY), initial=0))


def _window(finest: int) -> range:
    return range(max(finest - 2, 0), finest + 1)
