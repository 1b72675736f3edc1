"""What must be positive and is affine in s, so that it can be checked before any solve."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.fields import AffineCoefficient

_TINY = 1e-12
_NEVER = _TINY**2.1  # A probability so low that 1 / _TINY adds nothing to a variance.


@dataclass(frozen=True, eq=False)
class Positive:
    """A part of the coefficient, or a transfer coefficient, as a function of its own inputs."""

    subject: str
    remedy: str
    values: AffineCoefficient
    columns: slice
    inputs: Sequence[Any]
    """The laws of all of s."""

    @classmethod
    def of_input(cls, key: str, name: str, column: int, inputs: Sequence[Any]) -> Self:
        remedy = f'Give {name} a law of positive values, such as "gamma", or a narrower one.'
        itself = AffineCoefficient(np.zeros(1), np.ones((1, 1)))
        return cls(
            f"the input {name}, which is {key},", remedy, itself, slice(column, column + 1), inputs
        )

    def failing(self, nodes: Floats) -> dict[int, float]:
        """The least value at each row of `nodes` where it is not positive."""
        own, (low, high) = nodes[:, self.columns], self._support
        if self._least > 0 and ((low <= own) & (own <= high)).all():
            return {}
        rows, minima = self.values.nonpositive(own)
        return dict(zip(rows.tolist(), minima.tolist(), strict=True))

    def require(self, nodes: Floats) -> None:
        if failing := self.failing(nodes):
            worst = min(failing, key=failing.__getitem__)
            subject = self.subject[0].upper() + self.subject[1:]
            raise InputError(
                f"{subject} is not positive at {len(failing):,} of {len(nodes):,} nodes: it falls "
                f"to {failing[worst]:.3g} at s = {nodes[worst].round(4).tolist()}. {self.remedy}"
            )

    def warnings(self) -> list[str]:
        if self._least > 0 or self._shuns_zero:
            return []
        return [
            f"{self.subject} is not positive over the whole input range: its minimum is "
            f"{self._least:.3g}. The nodes are checked, but the problem is "
            "ill-posed for the most extreme inputs, and the surrogate means nothing there."
        ]

    @cached_property
    def _support(self) -> tuple[Floats, Floats]:
        return support_of(self.inputs[self.columns])

    @cached_property
    def _least(self) -> float:
        return self.values.extremes(*self._support)[0]

    @property
    def _shuns_zero(self) -> bool:
        """Whether it never comes near zero in practice, as under a lognormal or a narrow law."""
        laws = self.inputs[self.columns]
        try:
            with warnings.catch_warnings(action="ignore"):
                marks = [(law.ppf(_NEVER), law.median(), law.isf(_NEVER)) for law in laws]
        except (ArithmeticError, RuntimeError, ValueError):
            return False  # Not every law knows such far quantiles.
        low, middle, high = np.reshape(marks, (-1, 3)).T
        low, high = np.fmax(low, self._support[0]), np.fmin(high, self._support[1])
        return bool(self.values.extremes(low, high)[0] > _TINY * abs(self.values(middle).min()))


def support_of(laws: Sequence[Any]) -> tuple[Floats, Floats]:
    low, high = np.reshape([law.support() for law in laws], (-1, 2)).T
    return low, high
