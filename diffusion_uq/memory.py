"""How much memory this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from diffusion_uq.errors import InputError

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# The least address space that libraries and threads map but never fill. `ulimit -v` counts it.
_RESERVED = 0.4e9
_LEAST_FOR_LIBRARIES = 0.25e9


@dataclass(frozen=True, order=True)
class Allowance:
    size: float
    """Bytes."""
    source: str


def allowance(processes_on_host: int = 1) -> Allowance:
    """The tightest limit that can be found. Those of a host or a job are split among processes."""
    split = f", split among {processes_on_host} ranks" * (processes_on_host > 1)
    common = [Allowance(a.size / processes_on_host, a.source + split) for a in _common_limits()]
    return min([*common, *_own_limits(), Allowance(math.inf, "no known limit")])


def require_room_for_libraries() -> None:
    """Short of memory, they end the process as they load, and do not say why."""
    if (limit := allowance()).size < _LEAST_FOR_LIBRARIES:
        raise InputError(f"There is too little memory to start ({limit.source}). Raise the limit.")


def _common_limits() -> Iterator[Allowance]:
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        yield Allowance(size, "this machine's memory")
    with suppress(OSError):
        for line in (_PROC / "cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            file = "memory.limit_in_bytes" if controllers else "memory.max"  # Version 1, or 2.
            group = Path(name.lstrip("/"))
            for each in (group, *group.parents):  # Slurm sets its limit some levels up.
                with suppress(OSError, ValueError):
                    size = int((_CGROUPS / controllers / each / file).read_text())
                    yield Allowance(size, "the cgroup limit of the job or container")


def _own_limits() -> Iterator[Allowance]:
    with suppress(ImportError):
        import resource

        if (size := resource.getrlimit(resource.RLIMIT_DATA)[0]) != resource.RLIM_INFINITY:
            yield Allowance(size, "ulimit -d")
        if (size := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            source = f"ulimit -v is {size / 1e9:.1f} GB, and libraries take {_RESERVED / 1e9} GB"
            yield Allowance(max(size - _RESERVED, 0), source)
