"""How far the modes that a truncated field omits would move each output's mean and deviation.

Each quasi-random input is solved three times: with the truncated field, and with a draw of the
omitted part added and subtracted. The antithetic pair cancels the term that is linear in that
part, which has mean zero and is most of the noise (Hammersley and Morton, 1956).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy
from numpy.typing import NDArray

from diffusion_uq.arrays import Floats

_PROBES = 16  # Inputs at which the effect of what the mesh cannot carry is gauged.
_MOST_MISMATCH = 0.25  # Between the coarse mesh's mean and the run's, over the output's RMS.
_ROUNDING = 1e-9

NEAR_ZERO = "the omitted modes took the coefficient to zero or near it"


class WholeField(Protocol):
    """A cheap model in which the part that a truncated field omits can be put back.

    Results are (points, outputs), with NaN where there is no solution.
    """

    @property
    def inputs(self) -> Sequence[Any]: ...

    @property
    def variables(self) -> int:
        """The number of standard normal variables that make a draw of the omitted part."""

    @property
    def name(self) -> str: ...

    def truncated(self, points: Floats) -> Floats: ...

    def whole(self, points: Floats, normals: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The outputs, and for each point whether the coefficient had to be kept positive."""

    def subgrid_probes(self, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Outputs with the two errors that variation finer than the mesh may cause.

        They are `whole` with a wrong effective conductivity, and `truncated` with noise.
        """


@dataclass(frozen=True, eq=False)
class Shifts:
    """Whole field minus truncated. Arrays have a row for the mean and one for the deviation."""

    values: Floats
    noise: Floats
    """Standard errors of the sampling."""
    bias: Floats
    """The likely size of the error from what is finer than the mesh."""
    mismatched: NDArray[np.bool_]
    """Whether the coarse mesh gets the output itself wrong."""
    basis: str

    def of(self, output: int) -> dict[str, Any]:
        values, noise, bias = (x[:, output] for x in (self.values, self.noise, self.bias))
        errors, notes = np.hypot(noise, bias), [self.basis]
        if self.mismatched[output]:
            errors = np.maximum(errors, np.abs(values))
            notes.append("this output's mean on that mesh is far from the run's, so trust neither")
        else:
            hidden: dict[str, list[str]] = {}
            for k in np.flatnonzero(3 * errors > np.abs(values)):
                cause = "sampling noise" if noise[k] > bias[k] else "variation finer than the mesh"
                hidden.setdefault(cause, []).append(("the mean", "the standard deviation")[k])
            notes += [f"{why} hides the shift of {' and '.join(of)}" for why, of in hidden.items()]
        return entry("; ".join(notes), [*values.tolist(), *errors.tolist()])


def entry(basis: str, numbers: Sequence[float | None] = (None,) * 4) -> dict[str, Any]:
    """As in summary.json."""
    keys = ("mean_shift", "std_shift", "mean_shift_error", "std_shift_error")
    return dict(zip(keys, numbers, strict=True)) | {"basis": basis}


def truncation_shifts(model: WholeField, means: Floats, samples: int, seed: int = 0) -> Shifts:
    """`means` are the run's own. `samples` is a power of two."""
    random = np.random.default_rng(seed)
    shares = scipy.stats.qmc.Sobol(len(model.inputs), bits=52, rng=random).random(samples)
    points = np.transpose([law.ppf(q) for law, q in zip(model.inputs, shares.T, strict=True)])
    normals = random.standard_normal((samples, model.variables))
    truncated = model.truncated(points)
    (plus, held), (minus, also_held) = (model.whole(points, z) for z in (normals, -normals))
    solved = np.isfinite([truncated, plus, minus]).all(axis=(0, 2))
    if solved.sum() < 0.75 * samples:
        raise ArithmeticError(
            f"{samples - solved.sum()} of {samples} random inputs had no solution"
        )
    truncated, plus, minus = truncated[solved], plus[solved], minus[solved]
    values, noise = _shifts(truncated, plus, minus)

    few, std = slice(_PROBES), truncated.std(axis=0)
    scaled, noisy = model.subgrid_probes(points[solved][few], normals[solved][few])
    aliased = np.hypot(std, np.sqrt(np.mean((noisy - truncated[few]) ** 2, axis=0))) - std
    bias = np.abs([f(scaled, axis=0) - f(plus[few], axis=0) for f in (np.mean, np.std)])
    bias[1] += aliased
    if not np.isfinite([values, noise, bias]).all():
        raise ArithmeticError("a solve failed, or an output overflowed")

    size = np.sqrt(np.mean(truncated**2, axis=0))
    # An output that the field does not affect differs only by the solver's rounding.
    affected = np.abs([plus - truncated, minus - truncated]).max(axis=(0, 1)) > _ROUNDING * size
    mismatch = np.abs(truncated.mean(axis=0) - means) - 2 * std / np.sqrt(len(truncated))
    return Shifts(
        values=np.where(affected, values, 0.0),
        noise=noise * affected,
        bias=bias * affected,
        mismatched=affected & (mismatch > _MOST_MISMATCH * size),
        basis=_basis(model, len(truncated), samples, int((held | also_held)[solved].sum())),
    )


def _basis(model: WholeField, solved: int, samples: int, held: int) -> str:
    notes = [f"from {solved} antithetic pairs of solves on {model.name}"]
    if held:
        notes.append(f"{NEAR_ZERO} in {held} of {solved} samples, where it was kept positive")
    if solved < samples:
        notes.append(f"{samples - solved} more samples had no solution, and were left out")
    return "; ".join(notes)


def _shifts(truncated: Floats, plus: Floats, minus: Floats) -> tuple[Floats, Floats]:
    """The shifts, and their standard errors by the jackknife."""
    n, centre = len(truncated), truncated.mean(axis=0)
    before, pair = truncated - centre, np.array([plus, minus]) - centre
    powers = np.array([[before, pair.mean(axis=0)], [before**2, (pair**2).mean(axis=0)]])
    total = powers.sum(axis=2, keepdims=True)

    def shifts(mean: Floats, square: Floats) -> Floats:
        std = np.sqrt(np.maximum(square - mean**2, 0))
        return np.array([mean[1] - mean[0], std[1] - std[0]])

    leaving_one_out = shifts(*(total - powers) / (n - 1))
    return shifts(*total / n)[:, 0], np.sqrt(n - 1) * leaving_one_out.std(axis=1)
