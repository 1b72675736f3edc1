"""Tell a frozen process from a busy one, without its help. Only Linux can, by /proc."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path

# Among the fields after the name, in proc_pid_stat(5).
_STATE, _PARENT, _TERMINAL, _START_TIME = 0, 1, 4, 19


@dataclass(frozen=True)
class Process:
    """In another container the same number may be another process, which `started` shows."""

    host: str
    number: int
    started: str | None

    @classmethod
    def own(cls) -> "Process":
        fields = _fields(os.getpid())
        return cls(socket.gethostname(), os.getpid(), fields[_START_TIME] if fields else None)

    def is_active(self) -> bool | None:
        """False if it is stopped, or held in the kernel as by a hung mount. None if unknown.

        Only a process on the same host may ask.
        """
        fields = _fields(self.number)
        return fields[_STATE] in "RS" if fields and fields[_START_TIME] == self.started else None


def has_terminal(number: int) -> bool | None:
    """Whether a process has a controlling terminal. None if unknown."""
    fields = _fields(number)
    return fields[_TERMINAL] != "0" if fields else None


def title_of_parent(number: int) -> bytes:
    """The command line that `ps` shows for a process's parent. Empty if unknown."""
    try:
        return Path("/proc", _fields(number)[_PARENT], "cmdline").read_bytes()
    except (IndexError, OSError):
        return b""


def _fields(number: int) -> list[str]:
    try:
        return Path(f"/proc/{number}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return []
