"""One run at a time in a folder, with nothing to clear after a kill.

The kernel releases ``flock`` when its holder dies, but Lustre and NFS may be mounted without it,
or with locks that each host keeps to itself. So the holder also signs the lock file with its host
and process, and renews that every few seconds. The signature decides where ``flock`` cannot.
"""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from diffusion_uq.errors import InputError
from diffusion_uq.ranks.polling import in_background

HEARTBEAT_SECONDS = 3.0
LEASE_SECONDS = 30.0
# Outlasts a glance from `status`, and the last moments of a run that was just killed.
_SECONDS_OF_RETRYING = 2.0
_RETRY_INTERVAL = 0.05

Signature = tuple[str, float]
"""Host and process, and the time of signing."""

_open_descriptors: set[int] = set()


def _close_in_child() -> None:
    """A process forked by a model shares the lock, and could keep it after the run was killed."""
    while _open_descriptors:
        os.close(_open_descriptors.pop())


os.register_at_fork(after_in_child=_close_in_child)


@contextmanager
def locked(path: Path) -> Iterator[Signature]:
    """Keep other runs out, or raise InputError. Writes nothing, and yields what it found."""
    with _opened(path, os.O_RDWR | os.O_CREAT) as descriptor:
        deadline = time.monotonic() + _SECONDS_OF_RETRYING
        while (granted := _try_flock(descriptor, fcntl.LOCK_EX)) is False:
            if time.monotonic() > deadline:
                raise in_use(path)
            time.sleep(_RETRY_INTERVAL)
        # A fresh signature is either a live run's, and will be renewed, or will go stale.
        _, first_signed = _read_signature(path)
        deadline = time.monotonic() + LEASE_SECONDS
        while _signer_may_live(path, flock_works=bool(granted)) and time.monotonic() < deadline:
            time.sleep(_RETRY_INTERVAL)
            signature, signed_at = _read_signature(path)
            if signature and signed_at != first_signed:
                raise in_use(path)
        yield _read_signature(path)


@contextmanager
def signed(path: Path, found: Signature) -> Iterator[None]:
    """Show hosts that cannot see our ``flock`` that this run is alive, unless one was quicker."""
    signature = f"{socket.gethostname()} {os.getpid()}\n"

    def renew() -> None:
        with suppress(OSError), path.open("r+") as file:
            file.write(signature)
            file.truncate()

    if _read_signature(path) != found:
        raise in_use(path)
    path.write_text(signature)
    try:
        with in_background(renew, HEARTBEAT_SECONDS, HEARTBEAT_SECONDS):
            yield
    finally:
        with suppress(OSError):
            os.truncate(path, 0)


def is_held(path: Path) -> bool:
    """Whether a run is alive in the folder. Needs no right to write."""
    try:
        with _opened(path, os.O_RDONLY) as descriptor:
            granted = _try_flock(descriptor, fcntl.LOCK_SH)
        return granted is False or _signer_may_live(path, flock_works=bool(granted))
    except FileNotFoundError:
        return False


def in_use(path: Path) -> InputError:
    return InputError(
        f"Another run is using {path.parent.parent}. Wait for it to end, stop it, or choose "
        "another folder."
    )


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    _open_descriptors.add(descriptor)
    try:
        yield descriptor
    finally:
        if descriptor in _open_descriptors:
            _open_descriptors.remove(descriptor)
            os.close(descriptor)


def _try_flock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was granted, or None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _read_signature(path: Path) -> Signature:
    with path.open(errors="replace") as file:  # Opening makes NFS refresh the time.
        return file.read().strip(), os.fstat(file.fileno()).st_mtime


def _signer_may_live(path: Path, flock_works: bool) -> bool:
    signature, signed_at = _read_signature(path)
    host, _, process = signature.partition(" ")
    if not process.isdecimal() or time.time() - signed_at > LEASE_SECONDS:
        return False
    if host != socket.gethostname():
        return True
    return not flock_works and _process_exists(int(process))


def _process_exists(process: int) -> bool:
    try:
        os.kill(process, 0)  # Signal 0 sends nothing.
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
