"""Functions that a study names as "file.py:function"."""

import hashlib
import linecache
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import ValidationInfo, WrapSerializer, WrapValidator
from pydantic_core import core_schema

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.settings.table import nearest
from diffusion_uq.text import read_text


class UserCodeError(InputError):
    """The user's Python raised an exception. The message shows their lines and none of ours."""


@dataclass
class UserFiles:
    """The files that one study brings along, each Python file run once."""

    folder: Path
    shipped: Path | None = None
    """For a built-in study, where its own files are. All others are in `folder`."""
    digests: dict[str, str] = field(default_factory=dict)
    """A hash of the contents of each file, by its name in the study."""
    _modules: dict[str, ModuleType] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        if self.shipped and (self.shipped / name).is_file():
            return self.shipped / name
        return self.folder / Path(name).expanduser()

    def track(self, name: str) -> None:
        """Note the contents of a data file."""
        try:
            with self.path(name).open("rb") as file:
                self.digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"Cannot read {self.path(name)}: {error.strerror}.") from None

    def module(self, name: str) -> ModuleType:
        if name not in self._modules:
            self._modules[name] = self._run(name)
        return self._modules[name]

    def _source(self, name: str) -> str:
        source = read_text(self.path(name))
        self.digests[name] = hashlib.sha256(source.encode()).hexdigest()
        return source

    def _run(self, name: str) -> ModuleType:
        path, source = self.path(name).resolve(), self._source(name)
        module = ModuleType(f"_study_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module  # Dataclasses look their module up.
        linecache.cache[str(path)] = (len(source), None, source.splitlines(True), str(path))
        if str(path.parent) not in sys.path:
            sys.path.insert(0, str(path.parent))
        before = set(sys.modules)
        with _showing_their_lines(path):
            exec(compile(source, str(path), "exec"), module.__dict__)
        for imported in sorted(set(sys.modules) - before):
            # A module beside the file is part of the model: hash it, and read it anew next time.
            file = Path(getattr(sys.modules[imported], "__file__", None) or "")
            stem = path.parent.joinpath(*imported.split("."))
            if file in (stem.with_suffix(".py"), stem / "__init__.py"):
                self._source((Path(name).parent / file.relative_to(path.parent)).as_posix())
                del sys.modules[imported]
        return module


@dataclass(frozen=True)
class UserFunction:
    reference: str
    path: Path
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        with _showing_their_lines(self.path):
            return self.function(*arguments)

    @classmethod
    def load(cls, reference: Any, info: ValidationInfo) -> "UserFunction":
        file, _, name = str(reference).rpartition(":")
        if not file.lower().endswith(".py"):
            raise ValueError(f'should have the form "file.py:function", not {reference!r}.')
        files: UserFiles = info.context  # type: ignore[assignment]
        module = files.module(file)
        functions = {key: value for key, value in vars(module).items() if callable(value)}
        if name not in functions:
            raise ValueError(f"{file} has no function {name!r}. {nearest(name, functions)}")
        return cls(reference, files.path(file).resolve(), functions[name])

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        written = core_schema.plain_serializer_function_ser_schema(lambda value: value.reference)
        return core_schema.with_info_plain_validator_function(cls.load, serialization=written)


def or_function(own_type: Any) -> Any:
    """The annotation for a value of `own_type` that may also be "file.py:function"."""

    def check(value: Any, usual: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if isinstance(value, str) and ".py" in value.lower():
            return UserFunction.load(value, info)
        if isinstance(value, str) and own_type is float:
            raise ValueError(f'should be a number or "file.py:function", not {value!r}.')
        return usual(value)

    def write(value: Any, usual: Callable[[Any], Any]) -> Any:
        return value.reference if isinstance(value, UserFunction) else usual(value)

    return Annotated[own_type, WrapValidator(check), WrapSerializer(write)]


if TYPE_CHECKING:
    Formula = float | UserFunction
else:
    Formula = or_function(float)
"""A constant, or a function of positions: (n, dim) to (n,)."""


def evaluate(formula: Formula, x: Floats, *more: Any) -> Floats:
    if not isinstance(formula, UserFunction):
        return np.full(len(x), formula)
    result = formula(x.copy(), *more)
    try:
        values = np.broadcast_to(np.asarray(result, dtype=float), len(x))
    except (TypeError, ValueError):
        raise InputError(
            f"{formula.reference} should return one number for each row of x, shape ({len(x)},), "
            f"not {type(result).__name__} of shape {getattr(result, 'shape', '?')}."
        ) from None
    if not np.isfinite(values).all():
        where = x[np.argmin(np.isfinite(values))]
        raise InputError(f"{formula.reference} is not finite at x = {where.tolist()}.")
    return values


@contextmanager
def _showing_their_lines(path: Path) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if _is_theirs(Path(frame.filename), path.parent)]
        *source, summary = traceback.format_exception_only(error)
        lines = [f"{path.name} raised {summary}", *traceback.format_list(theirs), *source]
        raise UserCodeError("".join(lines).rstrip()) from None


def _is_theirs(file: Path, folder: Path) -> bool:
    ours = Path(__file__).parents[1]
    if file.parent == folder:
        return True
    installed = "site-packages" in file.parts or file.is_relative_to(sys.base_prefix)
    return file.is_relative_to(folder) and not installed and not file.is_relative_to(ours)
