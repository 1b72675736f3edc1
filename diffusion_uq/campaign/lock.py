"""One run at a time in a folder, with nothing to clear after a kill.

The kernel releases ``flock`` when its holder dies, but Windows has none, and Lustre and NFS may be
mounted without it, or with locks that each host keeps to itself. So the holder also signs the lock
file with its host and process, and renews that every few seconds. The signature decides where
``flock`` cannot. It is watched for a change, and never dated, since the hosts' clocks may differ.

A process has one descriptor of the file at a time: on SMB a lock bars the use of any other. And it
opens the file anew for each look, since only that makes NFS ask the server.
"""

import itertools
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from diffusion_uq.campaign.lines import open_binary
from diffusion_uq.errors import InputError
from diffusion_uq.ranks.polling import in_background

HEARTBEAT_SECONDS = 3.0
LEASE_SECONDS = 30.0
_HEARTBEATS_THAT_STATUS_WAITS = 3
# Outlasts a glance from `status`, and the last moments of a run that was just killed.
_SECONDS_OF_RETRYING = 2.0
_RETRY_INTERVAL = 0.05

_open_descriptors: set[int] = set()


def _close_in_child() -> None:
    """A process forked by a model shares the lock, and could keep it after the run was killed."""
    while _open_descriptors:
        os.close(_open_descriptors.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)


@dataclass(frozen=True)
class Signature:
    """The lock file's text and time, and whether its signer may be alive despite ``flock``."""

    text: str
    modified: int
    may_live: bool


class FolderLock:
    """Each method raises InputError if another run has the folder. Closing releases it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held = ExitStack()
        self._found: Signature | None = None

    def acquire(self, warn: Callable[[str], None]) -> None:
        """Keep other runs out, and write nothing."""
        _, self._found = self._open_locked()
        if self._found.may_live:
            self.close()
            warn(
                f"the folder was last locked on {self._found.text.partition(' ')[0]}; waiting up "
                f"to {LEASE_SECONDS:.0f} s to see whether that run is alive"
            )
            if _is_renewed(self._path, self._found, LEASE_SECONDS):
                raise in_use(self._path, self._found.text)
            self._reopen()

    def sign(self) -> None:
        """Show hosts that cannot see our ``flock`` that this run is alive."""
        descriptor = self._reopen()
        signer, beats = f"{socket.gethostname()} {os.getpid()}\n", itertools.count()

        def write(text: str) -> None:
            with suppress(OSError):
                os.lseek(descriptor, 0, os.SEEK_SET)
                os.ftruncate(descriptor, os.write(descriptor, text.encode()))
                os.fsync(descriptor)

        def renew() -> None:
            # The text changes too, since some servers update a file's time only when it is closed.
            write(signer + " " * (next(beats) % 64))

        renew()
        self._held.callback(write, "")
        self._held.enter_context(in_background(renew, HEARTBEAT_SECONDS, HEARTBEAT_SECONDS))

    def close(self) -> None:
        self._held.close()

    def _reopen(self) -> int:
        """Without ``flock``, another run may have signed since the last look."""
        self.close()
        descriptor, signature = self._open_locked()
        if signature.text and signature != self._found:
            raise in_use(self._path, signature.text)
        return descriptor

    def _open_locked(self) -> tuple[int, Signature]:
        descriptor = self._held.enter_context(_opened(self._path, os.O_RDWR | os.O_CREAT))
        deadline = time.monotonic() + _SECONDS_OF_RETRYING
        while (signature := _lock_and_read(descriptor, exclusive=True)) is None:
            if time.monotonic() > deadline:
                text = ""
                with suppress(OSError):  # On SMB, the other run's lock bars reading.
                    text = _read(descriptor)
                raise in_use(self._path, text)
            time.sleep(_RETRY_INTERVAL)
        return descriptor, signature


def is_held(path: Path) -> bool:
    """Whether a run is alive in the folder. Needs no right to write."""
    try:
        found, patience = _glance(path), _HEARTBEATS_THAT_STATUS_WAITS * HEARTBEAT_SECONDS
        return found is None or (found.may_live and _is_renewed(path, found, patience))
    except FileNotFoundError:
        return False


def in_use(path: Path, signed: str = "") -> InputError:
    host, _, process = signed.strip().partition(" ")
    who = f" (process {process} on {host})" if process.isdecimal() else ""
    return InputError(
        f"Another run is using {path.parent.parent}{who}. Wait for it to end, stop it, or choose "
        "another folder."
    )


def _is_renewed(path: Path, first: Signature, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while (latest := _glance(path)) == first and time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 20)
    return latest is None or (latest != first and latest.may_live)


def _glance(path: Path) -> Signature | None:
    with _opened(path, os.O_RDONLY) as descriptor:
        return _lock_and_read(descriptor, exclusive=False)


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = open_binary(path, flags)
    _open_descriptors.add(descriptor)
    try:
        yield descriptor
    finally:
        if descriptor in _open_descriptors:
            _open_descriptors.remove(descriptor)
            os.close(descriptor)


def _lock_and_read(descriptor: int, exclusive: bool) -> Signature | None:
    """None if another process has the lock."""
    try:
        fcntl = import_module("fcntl")
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        is_locked = True
    except (BlockingIOError, PermissionError):
        return None
    except (ImportError, OSError):
        is_locked = False
    text = _read(descriptor)
    host, _, process = text.strip().partition(" ")
    may_live = process.isdecimal() and (
        host != socket.gethostname() or not (is_locked or _has_ended(int(process)))
    )
    return Signature(text, os.fstat(descriptor).st_mtime_ns, may_live)


def _read(descriptor: int) -> str:
    return os.read(descriptor, 1024).decode(errors="replace")


def _has_ended(process: int) -> bool:
    try:
        os.getsid(process)  # On Windows, the usual os.kill(process, 0) would send it Ctrl-C.
    except (AttributeError, OverflowError, OSError) as error:
        return isinstance(error, ProcessLookupError)
    return False
