"""A few random inputs, solved on up to three successive meshes and on their variants."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.estimators.estimate import Estimate
from diffusion_uq.estimators.evaluator import Evaluations
from diffusion_uq.estimators.extra_solves import ExtraSolves
from diffusion_uq.estimators.richardson import TINY, Convergence, convergence, is_regular, rms
from diffusion_uq.forward.interface import Checks

POINTS = 4


@dataclass(frozen=True, eq=False)
class MeshValues:
    """The values on one mesh, (points, outputs)."""

    name: str
    spacing: float
    plain: Floats
    variants: list[Floats] | None
    """See `Checks.variants`."""
    rounding: Floats

    @property
    def best(self) -> list[Floats]:
        return self.variants or [self.plain]

    def distance(self, values: Floats) -> Floats:
        """From the furthest of its best values."""
        return np.asarray(np.max([rms(values - best) for best in self.best], axis=0))


@dataclass(frozen=True, eq=False)
class Comparison:
    levels: list[MeshValues]
    """Two or three, coarsest first."""

    @classmethod
    def solve(cls, extra: ExtraSolves, checks: Checks, meshes: Sequence[int], count: int) -> Self:
        places, variants = extra.well_posed(np.arange(count)), list(map(checks.variants, meshes))
        is_smooth = not any(variants)
        plain = checks.steadier(meshes) if is_smooth else meshes
        wanted = [*plain, *(each for group in variants for each in group or ())]
        found = dict(zip(wanted, extra.solve([(each, places) for each in wanted]), strict=True))
        levels = [
            MeshValues(
                extra.model.fidelities[mesh].name,
                extra.model.fidelities[mesh].spacing,
                found[own].comparable + is_smooth * found[own].corrections,
                None if group is None else [found[each].comparable for each in group],
                _precision(found[own]),
            )
            for mesh, own, group in zip(meshes, plain, variants, strict=True)
        ]
        return cls(levels)

    @property
    def misses_data(self) -> bool:
        return any(level.variants for level in self.levels)

    @cached_property
    def convergence(self) -> Convergence:
        # Variants mend most of what a mesh misses, but not all.
        missed = [level.distance(level.plain) for level in self.levels]
        blurs = 2 * np.array(self._gaps) + np.divide(missed, 4)
        return convergence(
            [level.best[0] for level in self.levels],
            [level.spacing for level in self.levels],
            noise=blurs[:-1] + blurs[1:],
            rounding=np.sum([level.rounding for level in self.levels], axis=0),
        )

    def errors(self, values: Floats) -> Floats:
        """The RMS distance from the limit, of other values at the same inputs."""
        found, (*_, coarser, finest) = self.convergence, self.levels
        # A gap that closes faster than in first order does so by luck, and may hide a singularity.
        due = self._gaps[-2] * finest.spacing / coarser.spacing
        luck = np.maximum(due - finest.distance(finest.best[0]), 0)
        return finest.distance(values - found.correction) + found.remainder + luck

    def cancels(self, values: Floats) -> np.typing.NDArray[np.bool_]:
        """Whether other values happen to lie nearer to the limit than it is known."""
        found, finest = self.convergence, self.levels[-1]
        distance = np.maximum(finest.distance(values - found.correction), finest.rounding)
        return is_regular(found.order) & (distance < found.remainder)

    def estimate(self, values: Floats, mean: Floats, std: Floats) -> Estimate:
        """The same for an output of these moments. It is infinite if there seems to be no limit."""
        # The error grows with the output, of whose tails so few inputs know nothing.
        size = np.hypot(mean, std) + TINY
        errors = self.errors(values) * np.clip(size / (rms(values) + TINY), 1, 3)
        return Estimate(errors, self._basis(), of_std=self._varying_share(values, std / size))

    @cached_property
    def _gaps(self) -> list[Floats]:
        """Between each mesh's variants. One that is too large to check has what is due to it."""
        gaps: list[Floats] = []
        for k, level in enumerate(self.levels):
            if k and level.variants is None:
                coarser = self.levels[k - 1]
                missed = np.maximum(gaps[-1], coarser.distance(coarser.plain))
                gaps.append(missed * level.spacing / coarser.spacing)
            else:
                gaps.append(level.distance(level.best[0]))
        return gaps

    def _varying_share(self, values: Floats, variation: Floats) -> Floats:
        """Only the part of the error that varies with the inputs moves the standard deviation.

        It is taken to vary at least as much as the output does, relative to its size.
        """
        if len(values) < POINTS:
            return np.ones(len(variation))
        *_, coarser, finest = self.levels
        steps = [best - other for best in finest.best for other in (values, coarser.best[0])]
        shares = [np.std(step, axis=0, ddof=1) / (rms(step) + TINY) for step in steps]
        return np.asarray(np.clip(2 * np.max(shares, axis=0), variation, 1))

    def _basis(self) -> str:
        names, count = ", ".join(level.name for level in self.levels), len(self.levels[0].plain)
        basis = f"by extrapolation from the meshes {names}, at {count} random input"
        basis += "s" * (count > 1)
        if len(self.levels) < 3:
            basis += ", with first order assumed for want of a third mesh"
        if self.misses_data:
            basis += ", and from the data sampled finely within cells"
        if self.levels[-1].variants is None:
            basis += f"; the data could not be sampled within the cells of {self.levels[-1].name}"
        return basis


def _precision(found: Evaluations) -> Floats:
    """Of comparable values: rounding, the solver's error, and that of the deficits themselves."""
    return rms(1e-11 * np.abs(found.values) + 10 * found.errors + np.abs(found.deficits) / 32)
