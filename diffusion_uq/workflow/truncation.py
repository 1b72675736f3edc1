"""The `truncation` entry of each output's error budget."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from diffusion_uq.errors import InputError
from diffusion_uq.estimators.truncation import NEAR_ZERO, entry, truncation_shifts
from diffusion_uq.forward.parts import Part
from diffusion_uq.forward.pde import PDE
from diffusion_uq.forward.truncation import CoarseWholeField, truncated_parts
from diffusion_uq.results.folder import read_summary
from diffusion_uq.workflow.plan import Plan

_SAME_RUN = ("study", "files", "meshes", "versions")


def add_truncation(plan: Plan, summary: dict[str, Any], directory: Path) -> None:
    """Complete a summary that has all else, before it replaces the one in `directory`."""
    started = time.perf_counter()
    entries: list[Any] = [None] * len(summary["outputs"])
    if isinstance(plan.model, PDE) and (parts := truncated_parts(plan.model)):
        stored = None if plan.loaded.files.has_callables else _stored(summary, directory)
        entries = [
            each | {"remedy": _remedy(parts, NEAR_ZERO in each["basis"])}
            for each in stored or _estimated(plan.model, summary)
        ]
    for output, own in zip(summary["outputs"].values(), entries, strict=True):
        output["error_budget"]["truncation"] = own
    summary["timings"]["error_budget"] += time.perf_counter() - started


def _estimated(pde: PDE, summary: dict[str, Any]) -> list[dict[str, Any]]:
    work = sum(mesh["nodes"] * mesh["unknowns"] for mesh in summary["meshes"])
    means = np.array([output["mean"] for output in summary["outputs"].values()])
    try:
        with np.errstate(all="ignore"):
            model = CoarseWholeField(pde, work)
            shifts = truncation_shifts(model, means, model.samples)
    except Exception as error:  # Whatever the cause, the run's own results stand.
        cause = str(error).strip().partition("\n")[0]
        return [entry(f"not estimated: {cause}")] * len(means)
    return [shifts.of(k) for k in range(len(means))]


def _remedy(parts: list[Part], nears_zero: bool) -> str:
    """More modes can make an affine field negative, and all of them are Gaussian and unbounded."""
    tables = {part.key: part.table for part in parts if part.table}
    keys = [f"{key}.{'terms' if t.terms else 'variance_share'}" for key, t in tables.items()]
    remedy = f"raise {' or '.join(keys)}"
    affine = [f"{key}.kind" for key, table in tables.items() if table.kind == "affine"]
    are_normal = all(table.distribution == "normal" for table in tables.values())
    laws = "" if are_normal else ' with distribution = "normal"'
    if any(table.distribution == "uniform" for table in tables.values()):
        laws += ' (three times the variance of "uniform")'
    if affine and nears_zero:
        kinds = " and ".join(f'{key} = "lognormal"' for key in affine)
        return f"use {kinds}{laws}, which stays positive with more modes, and then {remedy}"
    if affine or not any(isinstance(table.covariance, str) for table in tables.values()):
        return remedy
    return f'{remedy}, or use [accuracy] and terms = "all"{laws}'


def _stored(summary: dict[str, Any], directory: Path) -> list[dict[str, Any]] | None:
    """The entries of an earlier run that made the very same solves."""
    with suppress(InputError, KeyError, TypeError):
        old = read_summary(directory)
        if old and all(old[key] == summary[key] for key in _SAME_RUN):
            found = [
                old["outputs"][name]["error_budget"]["truncation"] for name in summary["outputs"]
            ]
            if all(each["mean_shift"] is not None for each in found):
                return found
    return None
