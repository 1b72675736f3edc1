"""A study whose size is chosen as it runs is forecast by a pilot: its first seconds, in memory."""

import time
from dataclasses import dataclass

from diffusion_uq.forecast.footprint import memory_on
from diffusion_uq.forward.pde import PDE
from diffusion_uq.solvers import kernels

SECONDS = 2.0
"""Of the CPU, so that a busy machine gives the same forecast."""
_MOST_BYTES = 120e6
TOO_SLOW = "a pilot run did not get far enough"
TOO_SHORT = "the pilot was far shorter than the run"
UNRESOLVED = "the pilot's meshes do not resolve the data"


class NoForecast(Exception):
    """Its text completes "the size of the run is not known, since ..."."""


@dataclass(frozen=True)
class Outlook:
    solves: dict[int, float]
    """By mesh."""
    seconds: float
    """On one core."""
    is_extrapolated: bool
    doubt: str | None = None
    """Why it cannot be trusted."""
    ends_short: bool = False
    """Whether a budget, the memory or the finest mesh would keep the run from its tolerance."""


def require_small(pde: PDE, mesh: int) -> None:
    """A mesh's set-up cannot be cut short. It takes about as long as its arrays are large."""
    if memory_on(pde, mesh).own > _MOST_BYTES:
        raise NoForecast(f"the mesh {pde[mesh].plan.name} is too large for a pilot run")


class Clock:
    """It starts once the solver is compiled, which no later run has to wait for."""

    def __init__(self, pde: PDE) -> None:
        if pde[0].study.solver.method != "plain":
            kernels.load()
        self._start = time.process_time()

    @property
    def spent(self) -> float:
        return time.process_time() - self._start

    @property
    def left(self) -> float:
        return SECONDS - self.spent
