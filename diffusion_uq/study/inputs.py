"""The `inputs` of a field: a list of probability laws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import scipy
from pydantic import Field, model_validator

from diffusion_uq.settings import Table, nearest

MAX_INPUTS = 1000

STANDARD_LAWS: dict[str, Callable[[], Any]] = {
    "uniform": lambda: scipy.stats.uniform(-1, 2),
    "unit-variance-uniform": lambda: scipy.stats.uniform(-math.sqrt(3), 2 * math.sqrt(3)),
    "normal": lambda: scipy.stats.norm(),
}

_INTERVAL = {"uniform": {"low": -1.0, "high": 1.0}, "beta": {"low": 0.0, "high": 1.0}}


@dataclass(frozen=True)
class StandardLaws(Sequence[Any]):
    """Inputs of one law. A rank that only counts them is spared the slow import of scipy.stats."""

    name: str
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: int | slice) -> Any:
        return self._laws[index]

    @cached_property
    def _laws(self) -> tuple[Any, ...]:
        return (STANDARD_LAWS[self.name](),) * self.size


class Input(Table, extra="allow"):
    """Any continuous law of `scipy.stats`, by its name and parameters there.

    Uniform and beta laws take `low` and `high` instead of `loc` and `scale`, and the normal law
    takes `mean` and `std`.
    """

    __pydantic_extra__: dict[str, float] = Field(init=False)
    distribution: str
    count: Annotated[int, Field(ge=1, le=MAX_INPUTS)] = 1

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        self.law()
        return self

    def law(self) -> Any:
        name = self.distribution.lower()
        family = getattr(scipy.stats, "norm" if name == "normal" else name, None)
        if not isinstance(family, scipy.stats.rv_continuous):
            hint = nearest(name, ["uniform", "normal", "beta", "gamma", "lognorm", "triang"])
            raise ValueError(f"distribution {name!r} is not a law of scipy.stats. {hint}")
        shapes = (family.shapes or "").replace(",", " ").split()
        placing = {"mean": 0.0, "std": 1.0} if name == "normal" else {"loc": 0.0, "scale": 1.0}
        placing = _INTERVAL.get(name, placing)
        given = self.__pydantic_extra__
        for key in given.keys() - {*shapes, *placing}:
            raise ValueError(f"unknown key {key!r}. {nearest(key, [*shapes, *placing, 'count'])}")
        if missing := [shape for shape in shapes if shape not in given]:
            raise ValueError(f"the {name} distribution needs {' and '.join(missing)}.")
        location, scale = (given.get(key, default) for key, default in placing.items())
        if name in _INTERVAL:
            scale -= location
        if scale <= 0:
            first, second = placing
            raise ValueError(f"{second} should exceed {first if name in _INTERVAL else 0}.")
        law = family(*(given[shape] for shape in shapes), loc=location, scale=scale)
        if math.isnan(law.support()[0]):
            raise ValueError(f"the {name} distribution cannot have {given}.")
        return law
