"""Which samples to take next, and when to stop.

Each step doubles the samples of one level, or adds a level: whichever removes most squared error
for its work. The tolerance decides only when to stop, so a tighter one reuses every sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import NotSolved
from diffusion_uq.estimators.sampling.bias import noise
from diffusion_uq.estimators.sampling.estimate import Estimate, Hierarchy
from diffusion_uq.estimators.sampling.levels import Level
from diffusion_uq.estimators.sampling.points import RANDOMISATIONS

FIRST_LEVELS, FIRST_SAMPLES = 3, 256
"""Fewer levels show no rate of convergence, and fewer samples on the coarsest no distribution."""

_OVERHEAD = 30  # What a sample costs on top of its work.
_MINOR = 0.25  # A part of the error this much smaller than the rest adds 3% to it.
_MOST_BIAS = 2  # Times the sampling error. An extrapolation must not swamp what is measured.
_MOST_FLAT = 2**16

Reason = Literal[
    "tolerance",
    "budget",
    "memory",
    "finest fidelity",
    "divergence",
    "flat sides",
    "rounding floor",
    "unfinished",
]
Draw = Callable[[int, range], Level]
"""Gives some samples of a level, by their numbers."""


@dataclass(frozen=True)
class Target:
    tolerance: float
    max_evaluations: int
    max_work: float
    levels_in_memory: float = np.inf


def sample(
    hierarchy: Hierarchy,
    draw: Draw,
    target: Target,
    watch: Callable[[float], None] = lambda error: None,
) -> tuple[Estimate, Reason]:
    """Sample until each mean's RMS error is within the tolerance of its output's RMS.

    Before each further step, `watch` is told the largest relative error so far.
    """

    def grow(known: Estimate, level: int, samples: range) -> Level:
        watch(float(np.max(known.error / np.maximum(known.rms, np.finfo(float).tiny ** 0.5))))
        return Level.joined([*known.levels[level : level + 1], draw(level, samples)])

    return carry_on(Estimate(hierarchy, [draw(0, range(RANDOMISATIONS))]), grow, target)


def carry_on(
    known: Estimate, grow: Callable[[Estimate, int, range], Level], target: Target
) -> tuple[Estimate, Reason]:
    """`grow` gives a level as it is with some more samples."""
    hierarchy = known.hierarchy
    while not isinstance(level := _next_step(known, target.tolerance), str):
        have = sum(map(len, known.levels[level : level + 1]))
        samples = range(have, 2 * have or RANDOMISATIONS)
        if (
            known.evaluations + len(samples) * (2 if level else 1) > target.max_evaluations
            or known.work + len(samples) * hierarchy.work[level] > target.max_work
        ):
            return known, "budget"
        if level >= target.levels_in_memory:
            return known, "memory"
        try:
            grown = grow(known, level, samples)
        except NotSolved:
            return known, "unfinished"
        known = Estimate(hierarchy, [*known.levels[:level], grown, *known.levels[level + 1 :]])
    return known, level


def _next_step(known: Estimate, tolerance: float) -> int | Reason:
    """The level to add or to double, or why none."""
    levels = known.levels
    has_finer = len(levels) < len(known.hierarchy.work)
    if has_finer and len(levels) < FIRST_LEVELS:
        return len(levels)
    if len(levels[0]) < FIRST_SAMPLES:
        return 0

    # An output that is zero but for noise has no relative error.
    matters = np.maximum(known.rms, known.mesh_error) > noise(levels)
    unmet = matters & (known.error > tolerance * known.rms)
    if not unmet.any():
        # If nothing has varied yet, all that varies may lie in a rare event.
        is_flat = not any(level.variance.any() for level in levels)
        return 0 if is_flat and len(levels[0]) < min(3 / tolerance, _MOST_FLAT) else "tolerance"

    diverges = np.isinf(known.unseen_error)
    can_refine = has_finer & ~diverges
    bias = np.where(can_refine, known.mesh_error, 0)
    lasting_bias = np.where(can_refine, 0, known.mesh_error)
    lasting = np.maximum(lasting_bias, _MINOR * noise(levels))
    improvable = matters & (np.hypot(known.sampling_error, bias) > _MINOR * lasting)
    if (unmet & improvable).any():
        return _most_profitable(known, improvable, bias)
    if (unmet & diverges).any():
        return "divergence"
    return "finest fidelity" if (lasting_bias > noise(levels))[unmet].any() else "rounding floor"


def _most_profitable(known: Estimate, outputs: NDArray[np.bool_], bias: Floats) -> int:
    """For the sum of these outputs' squared relative errors. A new level would remove `bias`."""
    if np.isinf(bias).any():
        return len(known.levels)
    weights = np.divide(1, np.hypot(known.rms, bias), out=np.zeros_like(bias), where=outputs) ** 2
    gains = [weights @ level.variance_of_mean / 2 for level in known.levels]
    counts = list(map(len, known.levels))
    if gain := weights @ bias**2:
        if gain > _MOST_BIAS**2 * 2 * sum(gains):
            return len(known.levels)
        gains, counts = [*gains, gain], [*counts, RANDOMISATIONS]
    costs = np.add(known.hierarchy.work[: len(counts)], _OVERHEAD) * counts
    return int(np.argmax(gains / costs))
