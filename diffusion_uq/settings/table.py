"""A table of the study file: frozen, strictly typed, and helpful about misspelt words."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, model_validator
from pydantic_core import PydanticCustomError

T = TypeVar("T")


def nearest(word: str, valid: Iterable[str]) -> str:
    """A sentence that lists the valid words, and names the one like `word` if any is close."""
    names = list(valid)
    if not names:
        return "There are none."
    folded = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(word.lower(), folded, n=1):
        return f"The nearest valid one is {folded[close[0]]!r} (of {', '.join(names)})."
    return f"Choose from {', '.join(names)}."


def choice(*valid: str) -> BeforeValidator:
    """A check that a value is one of these words, in any letter case."""

    def check(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in valid:
            raise ValueError(f"{value!r} is not a choice. {nearest(word, valid)}")
        return word

    return BeforeValidator(check)


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


OneOrList = Annotated[
    list[T],
    BeforeValidator(as_list),
    PlainSerializer(lambda values: values[0] if len(values) == 1 else values),
]
"""A list, for which a single value may stand."""


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        folded = {str(key).lower(): value for key, value in table.items()}
        if len(folded) < len(table):
            raise ValueError("has a key twice, in different letter case.")
        if cls.model_config.get("extra") != "allow":
            for key in folded:
                if key not in cls.model_fields:
                    context = {"key": key, "hint": nearest(key, cls.model_fields)}
                    raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
        return folded

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def require_one(self, *keys: str) -> None:
        given = self.given(*keys)
        if not given:
            raise ValueError(f"needs {' or '.join(keys)}.")
        if len(given) > 1:
            raise ValueError(
                f"has {' and '.join(given)}: keep one. (--set KEY= with no value removes a key.)"
            )

    def forbid(self, *keys: str, reason: str) -> None:
        if given := self.given(*keys):
            raise ValueError(f"{given[0]} has no meaning {reason}.")
