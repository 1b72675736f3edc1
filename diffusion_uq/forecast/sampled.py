"""The pilot of a study by sampling. It draws the run's own first samples, and times them."""

from dataclasses import dataclass

import numpy as np

from diffusion_uq.errors import NotSolved
from diffusion_uq.estimators.sampling.allocation import FIRST_LEVELS, Target, sample
from diffusion_uq.estimators.sampling.levels import Level
from diffusion_uq.estimators.sampling.points import Points, blocks
from diffusion_uq.estimators.sampling.projection import projected
from diffusion_uq.forecast import pilot
from diffusion_uq.forecast.pilot import Clock, NoForecast, Outlook
from diffusion_uq.forward.coupling import SampleFailed
from diffusion_uq.forward.pde import PDE
from diffusion_uq.forward.samples import PDESampler, Samples

_FARTHEST = 100  # Times the pilot's length.


def forecast_sampling(pde: PDE, target: Target, seed: int) -> Outlook:
    first = min(FIRST_LEVELS, len(pde))
    pilot.require_small(pde, first - 1)
    draw = _TimedSamples(pde, seed)
    try:
        known, reason = sample(draw.sampler, draw, target)
    except NotSolved:
        raise NoForecast(pilot.TOO_SLOW) from None
    except SampleFailed as failure:
        raise NoForecast(f"a sample of a pilot run failed: {failure}") from None
    counts, seconds, doubt = list(map(len, known.levels)), draw.clock.spent, None
    if is_extrapolated := reason == "unfinished":
        if len(counts) < first:
            raise NoForecast(pilot.TOO_SLOW)
        if not np.isfinite(known.mesh_error).all():
            raise NoForecast("the differences between a pilot run's meshes do not fall")
        counts, reason = projected(known, target)
        seconds += sum(draw.seconds_to(level, count) for level, count in enumerate(counts))
        if (known.unseen_error > known.extrapolation.error).any():
            doubt = pilot.UNRESOLVED
        elif seconds > _FARTHEST * draw.clock.spent:
            doubt = pilot.TOO_SHORT
    # A level's samples are solved on its own mesh, and on the one below.
    solves = dict(enumerate(np.add(counts, [*counts[1:], 0]).tolist()))
    return Outlook(solves, seconds, is_extrapolated, doubt, reason != "tolerance")


@dataclass
class _Timing:
    """Of one level."""

    points: Points
    set_up: float = 0.0
    seconds: float = 0.0
    samples: int = 0


class _TimedSamples:
    """A `Draw` that stops when the pilot's time is up."""

    def __init__(self, pde: PDE, seed: int) -> None:
        self._pde, self._seed, self._timings = pde, seed, list[_Timing]()
        self.sampler, self.clock = PDESampler(pde), Clock(pde)

    def __call__(self, level: int, samples: range) -> Level:
        if level and self.seconds_to(level, samples.stop) > self.clock.left:
            raise NotSolved
        if level == len(self._timings):
            self._set_up(level)
        timing, start, parts = self._timings[level], self.clock.spent, []
        for block in blocks(samples, self.sampler.batch(level), self.sampler.work[level]):
            if self.clock.left < 0:
                raise NotSolved
            found = self._solve(level, block)
            parts.append(Level(found.values[0], found.values[1] if level else None, found.errors))
        timing.seconds += self.clock.spent - start
        timing.samples += len(samples)
        return Level.joined(parts)

    def seconds_to(self, level: int, count: int) -> float:
        """Until a level has so many samples. A new one costs in proportion to its work."""
        timed = max(k for k, timing in enumerate(self._timings[: level + 1]) if timing.samples)
        timing = self._timings[timed]
        a_sample = timing.seconds / timing.samples
        if level == timed:
            return a_sample * (count - timing.samples)
        # The first level's set-up includes imports, which are not repeated.
        set_up = timing.set_up if timed else 0.0
        return (set_up + a_sample * count) * self.sampler.work[level] / self.sampler.work[timed]

    def _set_up(self, level: int) -> None:
        start = self.clock.spent
        self._timings.append(_Timing(Points(self._seed, level, self.sampler.dimension(level))))
        self._solve(level, range(1))
        self._timings[level].set_up = self.clock.spent - start

    def _solve(self, level: int, block: range) -> Samples:
        points, keep_u = self._timings[level].points, self._pde[0].study.solution.statistics
        return self.sampler(level, points.uniforms(block), points.random(block), keep_u)
