"""Append-only files of checksummed lines: CRC-32 in eight hex digits, a space, a JSON object."""

import json
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from diffusion_uq.atomic import sync_directory

# NumPy's scalars and arrays become plain ones. Floats are written so that they read back exactly.
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=lambda value: value.tolist())


def encode(entry: dict[str, Any]) -> bytes:
    text = _ENCODER.encode(entry).encode()
    return b"%08x %b\n" % (zlib.crc32(text), text)


def decode(lines: list[bytes]) -> list[dict[str, Any]]:
    """The entries of intact lines. One call of the parser is much faster than one a line."""
    entries: list[dict[str, Any]] = json.loads(b"[%b]" % b",".join(line[9:] for line in lines))
    return entries


@dataclass(frozen=True)
class Lines:
    """The intact lines of a file, and how many others it had, not counting a torn last one."""

    intact: list[bytes]
    damaged: int


def read_lines(path: Path) -> Lines:
    *whole, tail = path.read_bytes().split(b"\n")
    intact = [line for line in whole if _is_intact(line)]
    damaged = len(whole) - len(intact)
    return Lines([*intact, tail] if _is_intact(tail) else intact, damaged)


def _is_intact(line: bytes) -> bool:
    return len(line) > 9 and line[:9] == b"%08x " % zlib.crc32(line[9:])


class AppendOnlyFile:
    """Made at the first write. It has no buffer, so a killed process loses nothing it wrote."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.bytes_written = 0
        self._bytes_synced = 0
        self._descriptor: int | None = None

    def append(self, data: bytes | memoryview) -> None:
        if self._descriptor is None:
            self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            sync_directory(self.path.parent)
        remaining = memoryview(data)
        while remaining:
            written = os.write(self._descriptor, remaining)
            self.bytes_written += written
            remaining = remaining[written:]

    def sync(self) -> None:
        if self._descriptor is not None and self._bytes_synced < self.bytes_written:
            os.fsync(self._descriptor)
            self._bytes_synced = self.bytes_written

    def close(self) -> None:
        if self._descriptor is not None:
            try:
                self.sync()
            finally:
                os.close(self._descriptor)
                self._descriptor = None
