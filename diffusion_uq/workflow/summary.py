"""The contents of summary.json."""

import math
import platform
from collections import Counter, defaultdict
from importlib.metadata import version
from typing import Any

from diffusion_uq.results.folder import FORMAT
from diffusion_uq.study.loading import LoadedStudy
from diffusion_uq.study.tables import Study
from diffusion_uq.workflow.budget import error_budgets, way_on
from diffusion_uq.workflow.decay import Decay, decay_of
from diffusion_uq.workflow.models import Models
from diffusion_uq.workflow.sampler import Sampler
from diffusion_uq.workflow.surrogate import Surrogate

_PACKAGES = ("diffusion-uq", "numpy", "scipy", "scikit-fem", "pyamg", "mpi4py")
_REASONS = {
    "budget": "the budget is spent",
    "finest fidelity": "the finest mesh allowed is too coarse",
    "rounding floor": "rounding errors are as large as what is left",
    "rule exhausted": "the rule has no higher level",
}


def summarize(loaded: LoadedStudy, sampler: Sampler, surrogate: Surrogate) -> dict[str, Any]:
    """Makes the extra solves of the error budget, too."""
    study, models, expansion = loaded.study, sampler.models, surrogate.expansion
    solved = len(sampler.campaign.solved)
    decay = decay_of(expansion, surrogate.indices, study.grid.rule, study.grid.growth)
    budgets = error_budgets(sampler, surrogate, decay)
    first, total = expansion.sobol_first, expansion.sobol_total
    outputs = {
        name: {
            "mean": float(expansion.mean[k]),
            "std": float(expansion.std[k]),
            "sobol_first": first[:, k].tolist(),
            "sobol_total": total[:, k].tolist(),
            "error_budget": budgets[k],
        }
        for k, name in enumerate(study.outputs)
    }
    return {
        "format": FORMAT,
        "name": loaded.name,
        "inputs": len(expansion.inputs),
        "nodes": len(surrogate.nodes),
        "terms": len(expansion.degrees),
        "solved": solved,
        "extra_solves": len(sampler.campaign.solved) - solved,
        "shortfall": _shortfall(loaded.study, surrogate),
        "outputs": outputs,
        "warnings": _warnings(sampler, surrogate, decay),
        "field": _describe_field(models),
        "meshes": [
            {"name": models[m].plan.name, "unknowns": models[m].system.unknowns, "nodes": count}
            for m, count in sorted(Counter(surrogate.meshes.tolist()).items())
        ],
        "ranks": _work_by_rank(surrogate),
        "study": loaded.resolved(),
        "files": loaded.files.digests,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
    }


def _describe_field(models: Models) -> dict[str, Any]:
    """None stands for what is unknown or unbounded, since JSON has no infinity."""
    expansion, extremes = models.expansion, models[0].coefficient_range
    return {
        "eigenvalues": models.eigenvalues,
        "captured_variance": expansion.captured if expansion else None,
        "range": [a if math.isfinite(a) else None for a in extremes] if extremes else None,
    }


def _shortfall(study: Study, surrogate: Surrogate) -> str | None:
    """Why the tolerance was not reached, if there was one and it was not."""
    adaptation = surrogate.adaptation
    tolerance = study.accuracy.tolerance if study.accuracy else study.grid.tolerance
    if adaptation is None or adaptation.converged or tolerance is None:
        return None
    return (
        f"The tolerance {tolerance:g} was not reached: {_REASONS[adaptation.reason]}. The results "
        f"hold all that was found. To go further, {way_on(study, adaptation.reason)}."
    )


def _warnings(sampler: Sampler, surrogate: Surrogate, decay: Decay) -> list[str]:
    study, warnings = sampler.study, sampler.models[0].warnings()
    if unvaried := surrogate.unvaried:
        names = ", ".join(f"s{k}" for k in unvaried[:10]) + ", ..." * (len(unvaried) > 10)
        warnings.append(
            f"the grid never varies {names}. The standard deviation leaves out whatever these "
            "inputs cause, and their Sobol indices are 0 for that reason alone."
        )
    # One level has no decay to judge, and a refinement that converged has judged for itself.
    if surrogate.indices.max() > 1 and not (
        surrogate.adaptation and surrogate.adaptation.converged
    ):
        warnings += [
            f"the coefficients of {name} do not decay: the grid's last layer adds {rate:.0%} or "
            "more of what the one before it did. The output may not be smooth in the inputs, or "
            "the grid is too coarse. Trust neither the surrogate nor its grid error yet."
            for name, rate, is_slow in zip(study.outputs, decay.rate, decay.is_slow, strict=True)
            if is_slow
        ]
    if others := {r.details["method"] for r in surrogate.records} - {study.solver.method}:
        warnings.append(
            f"stored solves by the {min(others)} method were used. "
            "To compare the methods, give each a folder of its own."
        )
    return warnings


def _work_by_rank(surrogate: Surrogate) -> list[dict[str, Any]]:
    """Over all the runs that made these solves."""
    seconds = defaultdict(list)
    for record in surrogate.records:
        seconds[record.rank].append(record.seconds)
    return [
        {"rank": rank, "solves": len(each), "seconds": sum(each)}
        for rank, each in sorted(seconds.items())
    ]
