"""The inputs s: their probability laws and their names."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import scipy
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from diffusion_uq.errors import InputError
from diffusion_uq.settings import Table, UserFunction, nearest, or_function
from diffusion_uq.settings.user_files import showing_their_lines
from diffusion_uq.study.names import require_input_names
from spam.laws import as_inputs

MAX_INPUTS = 1000

STANDARD_LAWS: dict[str, Callable[[], Any]] = {
    "uniform": lambda: scipy.stats.uniform(-1, 2),
    "unit-variance-uniform": lambda: scipy.stats.uniform(-math.sqrt(3), 2 * math.sqrt(3)),
    "normal": lambda: scipy.stats.norm(),
}

_INTERVAL = {"uniform": {"low": -1.0, "high": 1.0}, "beta": {"low": 0.0, "high": 1.0}}
_PLACING = _INTERVAL | {"normal": {"mean": 0.0, "std": 1.0}}

_BY_MOMENTS: dict[str, Callable[[float, float], dict[str, float]]] = {
    "gamma": lambda mean, cv: {"a": cv**-2, "scale": mean * cv**2},
    "lognorm": lambda mean, cv: {
        "s": math.sqrt(math.log1p(cv**2)),
        "scale": mean / math.hypot(1, cv),
    },
}
"""SciPy's parameters, from the mean and the coefficient of variation."""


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
    takes `mean` and `std`. Gamma and lognormal laws may be given by those two alone.
    """

    __pydantic_extra__: dict[str, float] = Field(init=False)
    distribution: str
    name: str | None = None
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
        placing, given = self._placing, self.__pydantic_extra__
        moments = ["mean", "std"] if name in _BY_MOMENTS else []
        keys = [*shapes, *placing, *moments, "name", "count"]
        for key in given.keys() - keys:
            raise ValueError(f"unknown key {key!r}. {nearest(key, keys)}")
        if moments and not (given and given.keys().isdisjoint(moments)):
            given = _from_moments(name, given, shapes[0])
        if missing := [shape for shape in shapes if shape not in given]:
            raise ValueError(f"the {name} distribution needs {' and '.join(missing)}.")
        location, scale = (given.get(key, default) for key, default in placing.items())
        if name in _INTERVAL:
            scale -= location
        if scale <= 0:
            first, second = placing
            unsaid = (
                "" if placing.keys() <= given.keys() or name not in _INTERVAL else " Give both."
            )
            raise ValueError(f"{second} should exceed {first if name in _INTERVAL else 0}.{unsaid}")
        law = family(*(given[shape] for shape in shapes), loc=location, scale=scale)
        if math.isnan(law.support()[0]):
            raise ValueError(f"the {name} distribution cannot have {given}.")
        return law

    @property
    def _placing(self) -> dict[str, float]:
        """The two keys that shift and stretch the law, with their defaults."""
        return _PLACING.get(self.distribution.lower(), {"loc": 0.0, "scale": 1.0})

    def half_given(self) -> str | None:
        """What to tell one who gave a parameter beside which the other's default is unlikely."""
        given, (first, second) = self.__pydantic_extra__, self._placing
        if second not in given and given.get(first, 0) not in (0, self._placing[first]):
            said, unsaid = first, second
        elif second in given and first not in given and self._placing[first]:
            said, unsaid = second, first
        else:
            return None
        return (
            f"has {said} = {given[said]:g} but no {unsaid}, whose default of "
            f"{self._placing[unsaid]:g} is unlikely to be meant. Give {unsaid} too."
        )


def _from_moments(name: str, given: dict[str, float], shape: str) -> dict[str, float]:
    if given.keys() != {"mean", "std"}:
        raise ValueError(
            f"the {name} distribution needs either mean and std, or {shape} and scale."
        )
    mean, std = given["mean"], given["std"]
    if mean <= 0 or not 1e-100 < std / mean < 1e100:
        raise ValueError("mean and std should exceed 0. They are those of the input, not its log.")
    return _BY_MOMENTS[name](mean, std / mean)


def _whole(entry: Input) -> Input:
    """A field's inputs only get a warning, since the first release accepted them."""
    if problem := entry.half_given():
        raise ValueError(problem)
    return entry


def _as_function(entries: Any) -> Any:
    """A dict study may hold SciPy's objects themselves. Like a callable, no file records them."""
    listed = entries.values() if isinstance(entries, dict) else entries
    if not isinstance(entries, dict | list) or not any(hasattr(law, "cdf") for law in listed):
        return entries
    if any(isinstance(law, dict) for law in listed):
        raise ValueError("give all of the laws as tables, or all as scipy.stats objects.")

    def inputs() -> Any:
        return entries

    return inputs


if TYPE_CHECKING:
    InputList = list[Input] | UserFunction
    InputTable = dict[str, Input] | UserFunction
else:
    InputList, InputTable = (
        Annotated[or_function(Annotated[kind, Field(min_length=1)]), BeforeValidator(_as_function)]
        for kind in (list[Input], dict[str, Annotated[Input, AfterValidator(_whole)]])
    )


@dataclass(frozen=True)
class InputGroup:
    """Consecutive inputs. Those whose name is None are called by their place in s."""

    laws: Sequence[Any] = ()
    names: Sequence[str | None] = ()


def input_group(entries: InputList | InputTable) -> InputGroup:
    """An entry with a name and a count of 3 gives NAME1, NAME2 and NAME3."""
    if isinstance(entries, UserFunction):
        return _returned_by(entries)
    laws: list[Any] = []
    names: list[str | None] = []
    pairs = entries.items() if isinstance(entries, dict) else [(e.name, e) for e in entries]
    for name, entry in pairs:
        if entry.name not in (None, name):
            raise InputError(f"inputs.{name}.name: its key is its name. Remove one of them.")
        laws += [entry.law()] * entry.count
        numbered = [name and f"{name}{k + 1}" for k in range(entry.count)]
        names += numbered if entry.count > 1 else [name]
    return InputGroup(tuple(laws), names)


def _returned_by(function: UserFunction) -> InputGroup:
    laws, names = function(), []
    if isinstance(laws, Mapping):
        laws, names = list(laws.values()), [str(name) for name in laws]
    if not isinstance(laws, list | tuple):
        raise InputError(
            f"{function.reference} should return a list of distributions, or a dict by name."
        )
    with showing_their_lines(function.path):  # A law of their own runs their code.
        try:
            return InputGroup(as_inputs(laws), names)
        except (TypeError, ValueError) as error:
            problem = str(error)
    if names and (numbered := re.match(r"input (\d+)", problem)):
        raise InputError(f"The input {names[int(numbered[1])]}{problem[numbered.end() :]}")
    raise InputError(f"{function.reference}, counting from 0: {problem}")


class InputLaws(Sequence[Any]):
    """All of s, group after group. Counting and naming them builds no law."""

    def __init__(self, groups: Iterable[InputGroup]) -> None:
        self._groups = list(groups)
        given = [name for g in self._groups for name in g.names or [None] * len(g.laws)]
        if len(given) > MAX_INPUTS:
            raise InputError(f"The study has {len(given):,} inputs; the limit is {MAX_INPUTS:,}.")
        self.names = [f"s{k}" if name is None else name for k, name in enumerate(given, 1)]
        require_input_names(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int | slice) -> Any:
        return self._laws[index]

    @cached_property
    def _laws(self) -> tuple[Any, ...]:
        return tuple(law for group in self._groups for law in group.laws)
