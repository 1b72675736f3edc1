"""What the PDE's solves at some nodes would cost, found without making any."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.forward.discrete import DiscreteModel
from diffusion_uq.solvers import Unsolved, estimate_seconds
from diffusion_uq.solvers.interface import positive_coefficient

_SAMPLED_NODES = 8
_ERROR_BUDGET_SECONDS = 1.5


@dataclass(frozen=True)
class Forecast:
    coefficient_range: str
    seconds: float
    """On one core."""


def forecast_solves(
    model: DiscreteModel, nodes: Floats, sizes: Iterable[tuple[float, int]]
) -> Forecast:
    """For solves at points like `nodes`: so many of them, on each mesh of so many cells."""
    method, keep_u = model.study.solver.method, model.study.solution.statistics
    (extremes, seconds_a_node), seconds = _coefficient_range(model, nodes), _ERROR_BUDGET_SECONDS
    for count, cells in sizes:
        scale = cells / model.plan.cells
        seconds += scale * count * seconds_a_node + estimate_seconds(
            model.system, model.coefficient, method, count, nodes.shape[1], keep_u, scale
        )
    return Forecast(extremes, seconds)


def _coefficient_range(model: DiscreteModel, nodes: Floats) -> tuple[str, float]:
    """In words, and the time that the user's function takes, if it had to be tried."""
    extremes = model.coefficient_range
    if extremes and np.isfinite(extremes).all():
        return f"{extremes[0]:.3g} to {extremes[1]:.3g} over all inputs", 0.0
    outermost = nodes[np.argsort(-np.linalg.norm(nodes - nodes.mean(axis=0), axis=1))]
    least, greatest, start = np.inf, 0.0, time.process_time()
    for s in (sampled := outermost[:_SAMPLED_NODES]):
        try:
            a = positive_coefficient(model.system, model.coefficient, s)
        except Unsolved as failure:
            raise InputError(f"At s = {s.round(4).tolist()}: {failure}") from None
        least, greatest = min(least, a.min()), max(greatest, a.max())
    seconds = (time.process_time() - start) / len(sampled)
    return f"{least:.3g} to {greatest:.3g} at the {len(sampled)} outermost nodes", seconds
