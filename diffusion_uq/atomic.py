"""Replace a file so that a reader, or a crash, sees either the old one or the whole new one."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL_PATTERN = ".partial-????????-"
"""How the name of a file starts while it is being written. The real name follows."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` if the block succeeds.

    It has the same suffix, for writers that choose their format by it.
    """
    remove_leftovers(path.parent, glob.escape(path.name))
    partial = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
        sync_directory(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def remove_leftovers(directory: Path, pattern: str = "*") -> None:
    """Delete what killed processes left half written."""
    for leftover in directory.glob(PARTIAL_PATTERN + pattern):
        leftover.unlink(missing_ok=True)


def sync_directory(directory: Path) -> None:
    """Make the names in a folder durable, on file systems that can be asked to."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
