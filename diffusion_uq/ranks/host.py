"""Memory that the ranks of one host hold in common.

It is an anonymous file of Linux, which goes when its last user does, even after kill -9. MPI's
shared windows need all ranks at once to make them, and live in /dev/shm, which containers limit.
"""

import fcntl
import mmap
import os
import socket
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path


class HostMemory:
    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDWR)
        weakref.finalize(self, os.close, self._descriptor)

    def map(self, size: int) -> mmap.mmap | None:
        """The first `size` bytes, which start as zeros. None if the system refuses them."""
        try:
            with self.locked():
                if os.fstat(self._descriptor).st_size < size:
                    os.ftruncate(self._descriptor, size)
            return mmap.mmap(self._descriptor, size)
        except OSError:
            return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One rank at a time. Each sees all that those before it have written."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX)
            yield
        finally:
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)


@dataclass(frozen=True)
class Offer:
    """Where other processes can find an anonymous file."""

    host: str
    path: Path
    name: str


@contextmanager
def offering() -> Iterator[Offer | None]:
    """A new, empty file, to be accepted before the block ends. None on other systems."""
    name = f"diffusion-uq-{uuid.uuid4().hex}"
    try:
        descriptor = os.memfd_create(name)
    except (AttributeError, OSError):
        yield None
        return
    try:
        yield Offer(socket.gethostname(), Path(f"/proc/{os.getpid()}/fd/{descriptor}"), name)
    finally:
        os.close(descriptor)


def accept_first(offers: Iterable[Offer | None]) -> HostMemory | None:
    """The first that this process can reach, so that all who can reach it take the same."""
    host = socket.gethostname()
    for offer in offers:
        with suppress(OSError):
            # In another container the same path may lead to some other file.
            if offer and offer.host == host and offer.name in str(offer.path.readlink()):
                return HostMemory(offer.path)
    return None
