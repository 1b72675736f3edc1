"""Taking one node from a guess to the tolerance, with the cheapest preconditioner that works."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.model.system import System
from diffusion_uq.solvers.amg import Fresh
from diffusion_uq.solvers.gmres import gmres
from diffusion_uq.solvers.interface import Limits, Solution, not_converged
from diffusion_uq.solvers.measures import (
    EnergyOutputs,
    corrected_outputs,
    relative,
    rounding_energy,
)
from diffusion_uq.solvers.multigrid import Coarsening, Cycle, Preconditioner, Scaled

_RESTART = 16
_LEAST_GAIN = 3.0
"""A preconditioner is given up once an iteration divides r . M r by less than this."""


@dataclass(frozen=True, eq=False)
class _Verdict:
    values: Floats
    errors: Floats
    energy: float
    """r . M r now"""
    target: float
    """The r . M r at which the tolerance will be met."""
    error: float
    """What is compared with the tolerance."""


class Iteration:
    def __init__(self, system: System, reference: Floats, limits: Limits) -> None:
        self._system, self._limits, self._graph = system, limits, system.stiffness.graph
        self._shortcut = EnergyOutputs.of(system)
        self._coarsening = Coarsening(system, reference)
        self._cycle = Cycle(self._coarsening, reference)
        self._diagonal = self._graph.diagonal(reference)
        self._fixed = np.flatnonzero(~system.free)
        self._ladder = [self._scaled, self._refreshed, self._fresh]
        self._weakest = 0.5
        """The least eigenvalue of M A that any solve has shown. Estimates are divided by it."""

    def converge(self, conductances: Floats, u: Floats, keep_u: bool, margin: float) -> Solution:
        """Improve u in place. If it needs work at all, aim `margin` times under the target."""
        diagonal = self._graph.diagonal(conductances)
        preconditioner = self._ladder[0](conductances, diagonal)
        iterations = 0
        while True:
            residual = self._system.residual(conductances, u)
            verdict = self._judge(conductances, u, residual, preconditioner, keep_u)
            if verdict.error <= self._limits.tolerance:
                break
            if verdict.energy <= (floor := rounding_energy(diagonal, u)):
                break
            most = min(_RESTART, self._limits.max_iterations - iterations)
            if most == 0 or not np.isfinite(verdict.energy):
                raise not_converged(iterations, verdict.error, self._limits)

            apply = partial(self._apply_on_free, conductances)
            residual[self._fixed] = 0
            target = max(verdict.target / margin, floor / 4, verdict.energy * 1e-26)
            correction = gmres(apply, preconditioner, residual, target, most)
            u += correction.step
            iterations += correction.iterations
            self._weakest = min(self._weakest, correction.weakest)
            if correction.gain < _LEAST_GAIN and not correction.reached and self._ladder[1:]:
                del self._ladder[0]
                self._weakest = 0.5
                preconditioner = self._ladder[0](conductances, diagonal)
        solution = u + self._system.shift if keep_u else None
        return Solution(verdict.values, verdict.errors, iterations, solution)

    def _judge(
        self,
        conductances: Floats,
        u: Floats,
        residual: Floats,
        preconditioner: Preconditioner,
        keep_u: bool,
    ) -> _Verdict:
        inner = residual.copy()
        inner[self._fixed] = 0
        if self._shortcut and not keep_u:
            energy = preconditioner.energy(inner)
            values = self._shortcut.values(u, residual, energy)
            errors = np.abs(self._shortcut.scales) * energy / self._weakest
            error, order = relative(errors, values), 1
        else:
            step = preconditioner(inner)
            energy = float(inner @ step)
            values, errors = corrected_outputs(self._system, conductances, u, residual, step)
            errors /= self._weakest
            norms = np.sqrt(
                np.abs([energy / self._weakest, float(u @ (self._system.load - residual))])
            )
            error, order = relative(np.append(errors, norms[0]), np.append(values, norms[1])), 2
        shortfall = self._limits.tolerance / min(error or 1.0, 1e3 if order == 2 else 1e6)
        return _Verdict(values, errors, abs(energy), abs(energy) * shortfall**order, error)

    def _apply_on_free(self, conductances: Floats, vector: Floats) -> Floats:
        product = self._graph.apply(conductances, vector)
        product[self._fixed] = 0
        return product

    def _scaled(self, conductances: Floats, diagonal: Floats) -> Preconditioner:
        return Scaled(self._cycle, np.sqrt(self._diagonal / diagonal))

    def _refreshed(self, conductances: Floats, diagonal: Floats) -> Preconditioner:
        return Cycle(self._coarsening, conductances)

    def _fresh(self, conductances: Floats, diagonal: Floats) -> Preconditioner:
        return Fresh(self._system, self._graph.matrix(conductances))
