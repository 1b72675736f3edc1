"""The [field] table, and the random field that it describes."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from diffusion_uq import fields
from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.fields.kernel_checks import variance_range
from diffusion_uq.fields.truncation import OR_SAMPLE
from diffusion_uq.settings import UserFunction, evaluate
from diffusion_uq.study.data_file import DataFile
from diffusion_uq.study.field_keys import FieldKeys
from diffusion_uq.study.inputs import (
    InputGroup,
    StandardLaws,
    input_group,
)

_LITTLE_VARIANCE = 0.2
_SHORT = 0.02  # A correlation length under this share of the domain may be in other units.
_NEARLY_ONE = 1.05


class FieldTable(FieldKeys):
    def input_group(self, expansion: fields.KarhunenLoeve | None) -> InputGroup:
        if self.inputs is not None:
            return input_group(self.inputs)
        if self.terms == "all":
            return InputGroup()
        terms = len(expansion.eigenvalues) if expansion else self.terms or 0
        return InputGroup(StandardLaws(self.distribution or "uniform", terms))

    def expand(
        self, domain: Callable[[], fields.Domain], whole: Callable[[], fields.Domain] | None = None
    ) -> fields.KarhunenLoeve | None:
        """What one rank settles for all. For a region's field, `whole` is the mesh's domain."""
        if self.mode or self.python:
            return None
        own = domain()
        box = whole() if whole and (self.measurements or self.realisations) else own
        kriging = None
        if self.measurements:
            kriging = fields.Kriging(self._prior(), self.measurements.read(self._prior(), box))
            kriging.require_bounded(own)
        if self.terms == "all":
            fields.require_stationary(self.kernel(), own)
            if kriging is None:
                return None
            fields.require_stable(kriging, own)
            return fields.unexpanded(kriging.data, own)
        expand: Callable[..., fields.KarhunenLoeve]
        if self.realisations:
            expand = partial(fields.principal_components, self._stack(self.realisations), own, box)
        elif kriging:
            expand = partial(fields.conditioned_expansion, kriging, own)
        else:
            expand = partial(fields.karhunen_loeve, self.kernel(), own)
        try:
            return expand(terms=self.terms, variance_share=self.variance_share)
        except InputError as error:
            if self.length is None:
                raise
            raise InputError(f"{error}{self._beside(own, 'units' not in str(error))}") from None

    def warnings(
        self, key: str, expansion: fields.KarhunenLoeve | None, domain: Callable[[], fields.Domain]
    ) -> Iterator[str]:
        """Of what is valid, but unlikely to be meant. `key` is the table's place in the study."""
        for k, entry in enumerate(self.inputs if isinstance(self.inputs, list) else []):
            if problem := entry.half_given():
                yield f"{key}.inputs[{k}] {problem}"
        if expansion and isinstance(self.terms, int) and expansion.captured < _LITTLE_VARIANCE:
            yield (
                f"{key}.terms = {self.terms} keeps only {100 * expansion.captured:.2g}% of the "
                "field's variance, so the results leave out most of its randomness."
                f"{self._beside(domain())} To keep more, raise {key}.terms"
                + ("." if self.realisations else f", {OR_SAMPLE}")
            )
        if isinstance(self.covariance, UserFunction):
            low, high = variance_range(self.covariance, domain())
            if not low / _NEARLY_ONE <= 1 <= high * _NEARLY_ONE:
                found = " to ".join(dict.fromkeys([f"{low:.3g}", f"{high:.3g}"]))
                spread = "std" if self.log_variance is None else "log_variance"
                yield (
                    f"{key}.covariance has the variance k(x, x) = {found}, not 1. That multiplies "
                    f"the variance that {key}.{spread} gives. Divide the kernel by its variance."
                )

    def _beside(self, domain: fields.Domain, of_units: bool = True) -> str:
        """Sentences that compare the correlation length, if there is one, with the domain."""
        if self.length is None:
            return ""
        length, size = (" by ".join(f"{x:.4g}" for x in xs) for xs in (self.length, domain.sides))
        is_short = min(self.length) < _SHORT * domain.sides.max()
        units = " Check that both are in the same units." if is_short and of_units else ""
        return f" The correlation length is {length}, in a domain of {size}.{units}"

    def build(self, expansion: fields.KarhunenLoeve | None) -> fields.Field:
        """`expansion` is what `expand` returned."""
        if self.untruncated:
            prior = self._prior()
            if not self.measurements:
                return fields.UntruncatedField(prior)
            assert isinstance(expansion, fields.ConditionedExpansion)
            return fields.UntruncatedField(prior, fields.Kriging(prior, expansion.measurements))
        laws = self.input_group(expansion).laws
        if self.python:
            return fields.FunctionField(self.python, laws)
        if self.realisations and isinstance(expansion, fields.PrincipalComponents):
            law_std = 1 / math.sqrt(3) if self.distribution == "uniform" else 1.0
            return fields.stack_field(self._stack(self.realisations), expansion, laws, law_std)
        if expansion:
            return fields.covariance_field(self._prior(), expansion, laws)

        def modes(x: Floats) -> Floats:
            values = np.empty((len(laws), len(x)))
            for k, row in enumerate(values):
                row[:] = evaluate(self.mode or 0.0, x, k)
            return values.T

        kind = fields.LognormalField if self.kind == "lognormal" else fields.AffineField
        return kind(partial(evaluate, self._centre_and_spread()[0]), modes, laws)

    def _prior(self) -> fields.Prior:
        centre, spread = self._centre_and_spread()
        return fields.Prior(
            self.kernel(), partial(evaluate, centre), spread, self.kind == "lognormal"
        )

    def _stack(self, file: DataFile) -> fields.Stack:
        return fields.Stack(file.name, file.path, self.kind == "lognormal")
