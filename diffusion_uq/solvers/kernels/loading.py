"""Compiling the kernels once for an installation and a kind of processor, and loading them."""

import hashlib
import os
import sys
import tempfile
import time
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

_READY = "ready"  # The file that marks a folder as whole.
_PATIENCE = 120.0  # Seconds to wait for another process that is compiling.


@dataclass(frozen=True)
class Kernels:
    assemble: Callable[..., None]
    multiply: Callable[..., None]
    solve: Callable[..., int]


@cache
def load() -> Kernels:
    folder = _cache_folder()
    if folder is None:
        _say("Compiling the solver. Set NUMBA_CACHE_DIR to a writable folder to do this only once.")
        return _compile(None)
    if not (ready := folder / _READY).exists():
        with _locked(folder / "lock"):  # Of the ranks that start together, one compiles.
            if not ready.exists():
                _say("Compiling the solver. This happens once, and takes up to half a minute.")
                return _compile(folder)
    return _compile(folder)


def _compile(folder: Path | None) -> Kernels:
    """Or load what an earlier call has left in the folder."""
    from diffusion_uq.solvers.kernels import assembly, conjugate_gradients, networks
    from diffusion_uq.solvers.kernels.options import OPTIONS

    numba: Any = import_module("numba")
    is_stored = True

    def compiled(kernel: Any) -> Any:
        nonlocal is_stored
        function = kernel.py_func
        *arguments, _ = typing.get_type_hints(function, include_extras=True).values()
        # With a signature, no later call can start another compilation.
        signature = tuple(map(_numba_type, arguments))
        if folder is not None:
            with suppress(Exception):  # A full disk or a damaged file costs only time.
                return numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function)
            is_stored = False
            (folder / _READY).unlink(missing_ok=True)
            for path in folder.glob("*/*.nb?"):
                path.unlink(missing_ok=True)
        return numba.njit(signature, nogil=True, **OPTIONS)(function)

    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        entries = assembly.assemble, networks.multiply, conjugate_gradients.solve
        kernels = Kernels(*map(compiled, entries))
    finally:
        numba.config.CACHE_DIR = before
    if folder is not None and is_stored:
        with suppress(OSError):
            (folder / _READY).touch()
    return kernels


def _numba_type(hint: Any) -> Any:
    """For a number, a contiguous array, or a named tuple of these."""
    numba: Any = import_module("numba")
    if hint in (int, float, bool):
        return numba.typeof(hint())
    if hasattr(hint, "_fields"):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return numba.types.BaseTuple.from_types([*map(_numba_type, fields)], hint)
    dimensions, *record = getattr(hint, "__metadata__", [1])
    dtype = hint.__origin__ if hasattr(hint, "__metadata__") else hint
    while typing.get_args(dtype):
        dtype = typing.get_args(dtype)[-1]
    return numba.typeof(np.empty([0] * dimensions, record[0] if record else dtype))


def _cache_folder() -> Path | None:
    """One for each version of the code and each processor, so that no two write the same files."""
    llvm, numba = import_module("llvmlite.binding"), import_module("numba")
    here = Path(__file__).parent
    key = [here, sys.version, numba.__version__, np.__version__, llvm.get_host_cpu_name()]
    with suppress(RuntimeError):
        key.append(llvm.get_host_cpu_features().flatten())
    key += [path.read_bytes() for path in sorted(here.glob("*.py"))]
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home]):
        with suppress(OSError, RuntimeError):
            folder = Path(root).expanduser().absolute() / "diffusion-uq" / name
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Without locks, or if the holder hangs, all compile. Numba replaces only whole files."""
    with path.open("a") as file:
        with suppress(ImportError, OSError):
            import fcntl

            deadline = time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.1)
        yield


def _say(line: str) -> None:
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)
