"""The ``solves`` folder: whose it is, what study it holds, and what its latest run did."""

import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, Literal

from diffusion_uq.atomic import PARTIAL_PATTERN, replacing
from diffusion_uq.campaign.lines import (
    SECONDS_BETWEEN_SYNCS,
    AppendOnlyFile,
    decode,
    encode,
    read_lines,
)
from diffusion_uq.campaign.values import Task
from diffusion_uq.errors import InputError

FORMAT = 1
SOLVES = "solves"
MANIFEST = "manifest.json"
LOCK = "lock"
RUN_LOG = "latest-run"

State = Literal["running", "stopped", "failed", "finished"]
Description = dict[str, Any]

# What desktops, file systems and batch systems leave in a folder that is as good as empty.
_HARMLESS = (
    *(".DS_Store", "._*", "Thumbs.db", "desktop.ini", ".gitignore", ".gitkeep"),
    *(".nfs*", "lost+found", "slurm-*.out", "slurm-*.err", "nohup.out", "*.log"),
    PARTIAL_PATTERN + "*",
)


@dataclass(frozen=True)
class Manifest:
    """``run`` is the number of the latest run. ``recovered`` means read from the spare copy."""

    run: int
    description: Description
    recovered: bool = False

    def describe_damage(self) -> list[str]:
        return [f"{MANIFEST} is missing or damaged; its copy was read"] * self.recovered


def read_manifest(solves: Path) -> Manifest | None:
    """The folder's manifest, or None if no run has got as far as to write one."""
    with suppress(FileNotFoundError, NotADirectoryError, json.JSONDecodeError, UnicodeError):
        if manifest := _parse_manifest(json.loads((solves / MANIFEST).read_bytes()), solves):
            return manifest
    if entries := _read_run_log(solves):
        return _parse_manifest(entries[0], solves, recovered=True)
    return None


def _parse_manifest(entry: object, solves: Path, recovered: bool = False) -> Manifest | None:
    match entry:
        case {"format": int(version)} if version > FORMAT:
            raise InputError(
                f"{solves.parent} has format {version}, and this release reads up to {FORMAT}. "
                "Upgrade diffusion-uq, or choose another folder."
            )
        case {"format": int(), "run": int(run), "description": dict(description)}:
            return Manifest(run, description, recovered)
    return None


def is_new(directory: Path) -> bool:
    """Whether no run has started in this folder, so that all of a study is still to solve."""
    return not os.access(directory / SOLVES, os.F_OK)  # Unlike `exists`, it never raises.


def require_unused(directory: Path) -> None:
    """Refuse a folder without a manifest, unless there is nothing in it to overwrite."""
    if not directory.exists():
        return
    if not directory.is_dir():
        raise InputError(f"{directory} is a file. Choose a new or empty folder for the results.")
    solves = directory / SOLVES
    found = [path for path in directory.iterdir() if path != solves or not path.is_dir()]
    found += [path for path in solves.glob("*") if path.name != LOCK]
    others = sorted(
        str(path.relative_to(directory))
        for path in found
        if not any(fnmatch(path.name, pattern) for pattern in _HARMLESS)
    )
    if others:
        raise InputError(
            f"{directory} holds other files ({', '.join(others[:3])}) and no readable "
            f"{SOLVES}/{MANIFEST}, so it is left as it is. Choose a new or empty folder."
        )


class RunLog:
    """Tells `status` what the run wants and how it ended. It starts with a copy of the manifest."""

    def __init__(self, solves: Path, manifest: Manifest) -> None:
        """Begin a run: store its manifest, and replace the log of the run before."""
        entry = {"format": FORMAT, "run": manifest.run, "description": manifest.description}
        with replacing(solves / MANIFEST) as partial:
            partial.write_text(json.dumps(entry, indent=2) + "\n")
        with replacing(solves / RUN_LOG) as partial:
            partial.write_bytes(encode(entry))
        self.description = manifest.description
        self._file = AppendOnlyFile(solves / RUN_LOG)
        self._wanted: dict[str, bool] = {}
        self._has_ended = False
        self._next_sync = 0.0

    def want(self, tasks: Iterable[Task]) -> None:
        new = {
            task.key: task.keep_array
            for task in tasks
            if task.key not in self._wanted or task.keep_array > self._wanted[task.key]
        }
        if new and not self._has_ended:
            self._wanted |= new
            self._file.append(encode({"wanted": new}))
            if time.monotonic() > self._next_sync:  # On NFS, other hosts see only what is synced.
                self._file.sync()
                self._next_sync = time.monotonic() + SECONDS_BETWEEN_SYNCS

    def end(self, state: State, message: str = "") -> None:
        """Only the first call counts."""
        if self._has_ended:
            return
        self._has_ended = True
        # On a full disk the run's own error matters more, and a log without an end reads "stopped".
        with suppress(OSError):
            self._file.append(encode({"state": state, "message": message}))
        with suppress(OSError):
            self._file.close()


@dataclass(frozen=True)
class LatestRun:
    """``wanted`` tells for each key whether its array is wanted too."""

    wanted: dict[str, bool]
    state: State
    message: str


def read_latest_run(solves: Path) -> LatestRun:
    entries = _read_run_log(solves)
    wanted = {key: array for entry in entries for key, array in entry.get("wanted", {}).items()}
    last = entries[-1] if entries else {}
    return LatestRun(wanted, last.get("state", "stopped"), last.get("message", ""))


def note_silence(solves: Path, run: int, monitor: int, silent: str) -> None:
    """Tell `status` which ranks this one has stopped hearing from, if any."""
    path = solves / f"run{run}-rank{monitor}.silent"
    with suppress(OSError):
        if not silent:
            path.unlink()
            return
        with replacing(path) as partial:
            partial.write_text(silent, encoding="utf-8")


def read_silences(solves: Path, run: int) -> list[str]:
    silences = []
    for path in sorted(solves.glob(f"run{run}-rank*.silent")):
        with suppress(OSError):
            silences.append(path.read_text(encoding="utf-8", errors="replace"))
    return silences


def _read_run_log(solves: Path) -> list[dict[str, Any]]:
    try:
        return list(decode(read_lines(solves / RUN_LOG).intact))
    except (FileNotFoundError, NotADirectoryError):
        return []
