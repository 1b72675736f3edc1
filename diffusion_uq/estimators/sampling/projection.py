"""Where sampling would end, foreseen from its first samples.

The allocation carries on with what further samples are expected to show. As in the complexity
theorem of Giles, Acta Numerica 24 (2015), the differences fall geometrically from level to level,
and the variance of a level's mean falls as a power of its samples.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.estimators.richardson import TINY
from diffusion_uq.estimators.sampling.allocation import Reason, Target, carry_on
from diffusion_uq.estimators.sampling.estimate import Estimate, Hierarchy
from diffusion_uq.estimators.sampling.levels import Level
from diffusion_uq.estimators.sampling.points import RANDOMISATIONS

_SHOW_A_RATE = 8 * RANDOMISATIONS
_MONTE_CARLO, _BEST = 1, 2  # Powers of the samples, in the variance of their mean.


def projected(known: Estimate, target: Target) -> tuple[list[int], Reason]:
    """The samples of each level at the end, and why it comes."""
    rates = [np.full_like(known.mean, _MONTE_CARLO)]
    for level in known.levels:
        rates.append(_rate(level) if len(level) >= _SHOW_A_RATE else rates[-1])
    ratio, last = _ratio(known), len(known.levels) - 1

    def expect(_: Estimate, level: int, samples: range) -> Level:
        like = known.levels[min(level, last)]
        if level > last:
            like = replace(like, coarse=like.fine - ratio ** (level - last) * like.differences)
        rate = rates[1 + min(level, last)]
        return _Expected(like.fine, like.coarse, like.solver_error, like, samples.stop, rate)

    start = Estimate(_Continued(known.hierarchy, last), known.levels)
    end, reason = carry_on(start, expect, target)
    return list(map(len, end.levels)), reason


def _ratio(known: Estimate) -> Floats:
    """Of one level's differences to those before. The finest have few samples, so take several."""
    sizes = [level.rms + TINY for level in known.levels[1:][-4:]]
    ratio = (sizes[-1] / sizes[0]) ** (1 / max(len(sizes) - 1, 1))
    return np.asarray(ratio.clip(known.hierarchy.least_ratio(len(known.levels) - 1), 1))


def _rate(level: Level) -> Floats:
    """With one point for each shift, quasi-Monte Carlo is plain Monte Carlo."""
    fall = (level.variance / RANDOMISATIONS + TINY) / (level.variance_of_mean + TINY)
    rate = np.log(fall) / math.log(len(level) / RANDOMISATIONS)
    return np.asarray(rate.clip(_MONTE_CARLO, _BEST))


@dataclass(frozen=True, eq=False)
class _Expected(Level):
    """`count` samples `like` those at hand."""

    like: Level
    count: int
    rate: Floats

    def __len__(self) -> int:
        return self.count

    @cached_property
    def variance_of_mean(self) -> Floats:
        return np.asarray(self.like.variance_of_mean * (len(self.like) / self.count) ** self.rate)


@dataclass(frozen=True)
class _Continued:
    """A `Hierarchy` that builds no level past the `last`. What is unseen falls in first order."""

    built: Hierarchy
    last: int

    @property
    def work(self) -> list[float]:
        return list(self.built.work)

    def least_ratio(self, level: int) -> float:
        return self.built.least_ratio(min(level, self.last))

    def unseen(self, level: int, sizes: Floats) -> Floats:
        return self.built.unseen(min(level, self.last), sizes) * 0.5 ** max(level - self.last, 0)
