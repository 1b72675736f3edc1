"""A results folder, read back. Nothing in it is unpickled, and none of the study's code runs."""

import json
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import spam
from diffusion_uq.errors import InputError
from diffusion_uq.pictures import Pictures
from diffusion_uq.results.migration import migrated
from diffusion_uq.text import read_text

FORMAT = 2

SUMMARY = "summary.json"
NODES = "nodes.csv"
SOLVES = "solves.csv"
COEFFICIENTS = "coefficients.csv"
EXPANSION = "expansion.npz"
FIELD_PICTURES = "field.npz"
SOLUTION_PICTURES = "solution.npz"
SOLUTION_MESH = "solution.vtu"
SOLUTION_FIGURE = "solution.png"
REPORT = "report.html"


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a run found."""

    directory: Path
    summary: dict[str, Any]
    """The contents of summary.json."""
    expansions: dict[str, spam.Expansion]
    """The SPAM expansion of each output, by name. A run by sampling has none."""

    def __repr__(self) -> str:
        return f"Results({str(self.directory)!r}, outputs={list(self.summary['outputs'])})"

    def _repr_html_(self) -> str:
        """What a notebook shows. The report comes after the results, so it is imported late."""
        return str(import_module("diffusion_uq.report.notebook").table(self.summary))


def load(directory: str | os.PathLike[str]) -> Results:
    """Open the folder that a run has written."""
    folder = Path(directory)
    summary = read_summary(folder)
    if summary is None:
        raise InputError(
            f"{folder} has no {SUMMARY}: it is not a results folder, or no run in it has "
            f"finished. `diffusion-uq status {folder}` tells which."
        )
    if summary["method"] == "sampling":
        return Results(folder, summary, {})
    with _damage_in(folder / EXPANSION):
        joint = spam.load(folder / EXPANSION)
    with _damage_in(folder / SUMMARY):
        means = [output["mean"] for output in summary["outputs"].values()]
        if means != joint.mean.tolist() or summary["terms"] != len(joint.degrees):
            raise ValueError(f"it does not belong with {EXPANSION}")
    return Results(folder, summary, by_output(summary["outputs"], joint))


def by_output(names: Iterable[str], joint: spam.Expansion) -> dict[str, spam.Expansion]:
    return {name: joint[k] for k, name in enumerate(names)}


def read_summary(folder: Path) -> dict[str, Any] | None:
    if not (folder / SUMMARY).is_file():
        return None
    with _damage_in(folder / SUMMARY):
        summary: dict[str, Any] = json.loads(read_text(folder / SUMMARY))
        if summary["format"] <= FORMAT:
            return migrated(summary)
    raise InputError(
        f"{folder} has format {summary['format']}, and this release reads up to {FORMAT}. "
        "Upgrade diffusion-uq."
    )


def direct_expansions(results: Results) -> dict[str, spam.Expansion]:
    """Those by direct integration, for comparison. A large run has none."""
    path, like = results.directory / COEFFICIENTS, next(iter(results.expansions.values()))
    columns = len(like.inputs) + 1 + 2 * np.arange(len(results.expansions))
    with _damage_in(path):
        lines = read_text(path).splitlines()[1:]
        table = np.loadtxt(lines, delimiter=",", usecols=columns.tolist(), ndmin=2)
        if np.isnan(table).all():
            return {}
        return by_output(results.expansions, spam.Expansion(like.inputs, like.degrees, table))


def read_pictures(path: Path) -> Pictures | None:
    with _damage_in(path):
        return Pictures.load(path) if path.exists() else None


@contextmanager
def _damage_in(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Run the study on this folder again: "
            "that writes the file anew from the stored solves."
        ) from None
