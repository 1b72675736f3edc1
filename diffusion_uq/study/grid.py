"""The [grid] table, and the grid of `spam` that it describes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

import spam
from diffusion_uq.errors import InputError
from diffusion_uq.settings import Table, choice
from spam import index_sets, sizes

Tolerance = Annotated[float, Field(ge=1e-10, lt=1)]

SAMPLE = 'set accuracy.method = "sampling" with an accuracy.tolerance such as 1e-2'
"""The advice wherever an expansion cannot do the job."""

_OWN_KEYS = {
    "sparse": ("anisotropy",),
    "tensor": ("levels",),
    "indices": ("indices",),
    "adaptive": ("tolerance", "max_nodes"),
}


class GridTable(Table):
    kind: Annotated[str, choice(*_OWN_KEYS)] = "sparse"
    level: NonNegativeInt = 4
    rule: Annotated[str, choice(*spam.rules.RULES)] = "gauss"
    growth: Annotated[str, choice(*spam.rules.GROWTHS)] | None = None
    anisotropy: list[PositiveFloat] | None = None
    levels: list[NonNegativeInt] | None = None
    indices: list[list[NonNegativeInt]] | None = None
    tolerance: Tolerance | None = None
    max_nodes: PositiveInt | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for kind, keys in _OWN_KEYS.items():
            if kind != self.kind:
                self.forbid(*keys, reason=f'unless kind = "{kind}"')
        if self.kind == "indices":
            self.require_one("indices")
        if self.kind == "adaptive" and not self.given("tolerance", "max_nodes"):
            raise ValueError("an adaptive grid needs tolerance, max_nodes or both.")
        return self.model_copy(update={"growth": spam.rules.scheme(self.rule, self.growth).growth})

    def build(self, inputs: Sequence[Any]) -> spam.Grid:
        """The grid, unless it is adaptive."""
        scheme = self.rule, self.growth
        with blaming_the_grid():
            if self.indices is not None:
                return spam.index_grid(inputs, self.indices, *scheme)
            if self.kind == "tensor":
                return spam.tensor_grid(inputs, self.levels or self.level, *scheme)
            return spam.sparse_grid(inputs, self.level, *scheme, anisotropy=self.anisotropy)

    def size(self, inputs: int) -> sizes.GridSize:
        """About how large `build` would make it. Past the limits, this refuses as that does."""
        scheme = spam.rules.scheme(self.rule, self.growth)
        with blaming_the_grid():
            if self.indices is not None:
                size = sizes.of_indices(self.indices, scheme)
            elif self.kind == "tensor":
                size = sizes.of_tensor(np.array(self.levels or [self.level] * inputs), scheme)
            else:
                size = sizes.of_simplex(
                    self.level, np.array(self.anisotropy or [1.0] * inputs), scheme
                )
            # Only for these is the count of nodes known to be no overestimate.
            is_sure = self.rule == "gauss" and not self.anisotropy
            index_sets.check_size(size.nodes if is_sure else size.terms, inputs)
        return size


@contextmanager
def blaming_the_grid() -> Iterator[None]:
    """What `spam` refuses is a mistake in the study."""
    try:
        yield
    except (TypeError, ValueError) as error:
        # Its advice is for those who call it themselves.
        problem = str(error).replace("use spam.adapt", f'use grid.kind = "adaptive". Or {SAMPLE}.')
        raise InputError(f"grid (grid.level, grid.rule) or field.inputs: {problem}") from None
