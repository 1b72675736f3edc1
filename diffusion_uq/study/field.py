"""The [field] table, and the random field that it describes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from diffusion_uq import fields
from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.settings import (
    Formula,
    OneOrList,
    Table,
    UserFunction,
    choice,
    evaluate,
    or_function,
)
from diffusion_uq.study.inputs import MAX_INPUTS, STANDARD_LAWS, Input, StandardLaws

if TYPE_CHECKING:
    Covariance = str | UserFunction
    Inputs = list[Input] | UserFunction
else:
    Covariance = or_function(Annotated[str, choice(*fields.KERNELS)])
    Inputs = or_function(Annotated[list[Input], Field(min_length=1)])

_OF_A_KERNEL = ("length", "smoothness", "variance_share", "std", "log_variance")


class FieldTable(Table):
    # The three ways to give a field.
    covariance: Covariance | None = None
    mode: UserFunction | None = None
    python: UserFunction | None = None

    kind: Annotated[str, choice("affine", "lognormal")] | None = None
    length: OneOrList[PositiveFloat] | None = None
    smoothness: PositiveFloat | None = None

    # The moments of a, or those of log a.
    mean: Formula | None = None
    std: NonNegativeFloat | None = None
    log_mean: Formula | None = None
    log_variance: NonNegativeFloat | None = None

    terms: Annotated[int, Field(ge=1, le=MAX_INPUTS)] | None = None
    variance_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    distribution: Annotated[str, choice(*STANDARD_LAWS)] | None = None
    inputs: Inputs | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one("covariance", "mode", "python")
        if self.covariance is not None:
            self._check_covariance()
        else:
            self.forbid(*_OF_A_KERNEL, reason="without a covariance")
            self.require_one("inputs", "terms")
            if self.inputs is not None:
                self.forbid("distribution", reason="beside inputs, which name their own")
        if self.python:
            self.forbid("kind", "mean", "log_mean", reason="beside python, which gives all of a")
            return self._completed()
        self._check_moments()
        return self._completed(kind="affine")

    def _completed(self, **defaults: str) -> Self:
        """Fill in what was left unsaid, so that saying it later is no change."""
        if self.inputs is None:
            defaults["distribution"] = "normal" if self.kind == "lognormal" else "uniform"
        return self.model_copy(update={k: v for k, v in defaults.items() if not self.given(k)})

    def _check_covariance(self) -> None:
        self.require_one("terms", "variance_share")
        self.forbid("inputs", reason="beside a covariance: use distribution")
        if isinstance(self.covariance, UserFunction):
            self.forbid("length", "smoothness", reason="for your own kernel")
        else:
            self.require_one("length")
            self.kernel()

    def _check_moments(self) -> None:
        of_a, of_log = self.given("mean", "std"), self.given("log_mean", "log_variance")
        if self.kind != "lognormal":
            self.forbid(*of_log, reason='unless kind = "lognormal"')
            wanted = ["mean", "std"] if self.covariance else ["mean"]
            if of_a != wanted:
                raise ValueError(f"needs {' and '.join(wanted)}.")
        elif self.mode:
            self.forbid("mean", reason="beside modes of log a: give log_mean")
            self.require_one("log_mean")
        elif sorted([len(of_a), len(of_log)]) != [0, 2]:
            raise ValueError(
                "a lognormal field takes either mean and std, which are those of a, "
                "or log_mean and log_variance, which are those of log a."
            )
        elif of_a:
            if self.distribution not in (None, "normal") or not isinstance(self.mean, float):
                raise ValueError(
                    "mean and std fix log a only for normal inputs and a constant mean: "
                    "give log_mean and log_variance instead."
                )
            self._centre_and_spread()

    def kernel(self) -> fields.Kernel:
        if isinstance(self.covariance, str):
            return fields.named_kernel(self.covariance, tuple(self.length or ()), self.smoothness)
        return self.covariance  # type: ignore[return-value]

    def expand(self, domain: Callable[[], fields.Domain]) -> fields.KarhunenLoeve | None:
        if self.covariance is None:
            return None
        expansion = fields.karhunen_loeve(
            self.kernel(), domain(), terms=self.terms, variance_share=self.variance_share
        )
        _check_count(len(expansion.eigenvalues))
        return expansion

    def build(self, expansion: fields.KarhunenLoeve | None) -> fields.Field:
        laws = self._laws(len(expansion.eigenvalues) if expansion else self.terms or 0)
        if self.python:
            return fields.FunctionField(self.python, laws)
        centre, spread = self._centre_and_spread()

        def modes(x: Floats) -> Floats:
            if expansion:
                values = expansion.modes(x)
                values *= spread
                return values
            values = np.empty((len(laws), len(x)))
            for k, row in enumerate(values):
                row[:] = evaluate(self.mode or 0.0, x, k)
            return values.T

        kind = fields.LognormalField if self.kind == "lognormal" else fields.AffineField
        return kind(partial(evaluate, centre), modes, laws)

    def _centre_and_spread(self) -> tuple[Formula, float]:
        """The mean and standard deviation of whichever of a and log a is affine in s."""
        if self.kind != "lognormal":
            return self.mean or 0.0, self.std or 0.0
        if isinstance(self.mean, float):
            log_mean, log_variance = fields.log_moments(self.mean, self.std or 0.0)
            return log_mean, math.sqrt(log_variance)
        return self.log_mean or 0.0, math.sqrt(self.log_variance or 0.0)

    def _laws(self, terms: int) -> Sequence[Any]:
        if self.inputs is None:
            return StandardLaws(self.distribution or "uniform", terms)
        if isinstance(self.inputs, UserFunction):
            laws = self.inputs()
            if not isinstance(laws, list | tuple):
                raise InputError(f"{self.inputs.reference} should return a list of distributions.")
        else:
            laws = [law for entry in self.inputs for law in [entry.law()] * entry.count]
        _check_count(len(laws))
        return tuple(laws)


def _check_count(inputs: int) -> None:
    if inputs > MAX_INPUTS:
        raise InputError(f"field: {inputs:,} inputs are past the limit of {MAX_INPUTS:,}.")
