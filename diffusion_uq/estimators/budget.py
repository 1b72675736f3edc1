"""The error budget: each source's share of the surrogate's RMS error, for each output."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError, NodesFailed
from diffusion_uq.estimators import grid_error
from diffusion_uq.estimators.comparison import POINTS
from diffusion_uq.estimators.decay import Decay
from diffusion_uq.estimators.estimate import Estimate, total
from diffusion_uq.estimators.evaluator import Evaluator
from diffusion_uq.estimators.extra_solves import ExtraSolves
from diffusion_uq.estimators.mesh_error import MeshStudy
from diffusion_uq.estimators.surrogate import Surrogate
from diffusion_uq.estimators.warnings import of_the_grid, of_the_mesh


@dataclass(frozen=True, eq=False)
class Budget:
    sources: dict[str, Estimate]
    """The grid, and unless the model is exact, the mesh and the solver."""
    decay: Decay
    warnings: list[str]

    def of(self, output: int) -> dict[str, Any]:
        parts = {name: estimate.of(output) for name, estimate in self.sources.items()}
        known = {name: part["error"] for name, part in parts.items() if part["error"] is not None}
        # An unknown error may well be the largest.
        is_whole = len(known) == len(parts)
        return parts | {
            "total": math.hypot(*known.values()) if is_whole else None,
            "largest": max(known, key=known.__getitem__) if is_whole else None,
        }

    def culprit(self, output: int) -> str:
        """The source to deal with first: one that is not estimated, or else the largest."""
        if "mesh" in self.sources and output in self.sources["mesh"].obstacles:
            return "divergence"
        errors = self.of(output)
        unknown = [name for name in reversed(self.sources) if errors[name]["error"] is None]
        return str(errors["largest"] or unknown[0])

    def moment_errors(self, output: int) -> dict[str, float | None]:
        if self.of(output)["total"] is None:
            return {"mean_error": None, "std_error": None}
        parts = [
            [(each.errors * share)[output] for share in (each.of_mean, each.of_std)]
            for each in self.sources.values()
            if each.errors is not None
        ]
        mean, std = np.hypot.reduce(parts).tolist()
        return {"mean_error": mean, "std_error": std}


def error_budget(evaluate: Evaluator, surrogate: Surrogate) -> Budget:
    """Makes a few extra evaluations: about 9% of the run's work, or the model's spare work."""
    model, checks = evaluate.model, evaluate.model.checks
    work = model.fidelities[0].work
    allowance = grid_error.SHARE * len(surrogate.nodes) * work
    study = MeshStudy(model, checks, allowance) if checks and not surrogate.mesh_error else None
    left = max(allowance - (study.work if study else 0), checks.spare_work if checks else 0)
    extra = ExtraSolves(evaluate, POINTS if surrogate.adaptation else grid_error.CANDIDATES)
    grid, solved = _grid_error(extra, surrogate, left / work)
    sources = {"grid": grid}
    if mesh := _mesh_error(study, extra, surrogate) if study else surrogate.mesh_error:
        worst = surrogate.solver_errors.max(axis=0)
        solver = Estimate(worst, "the largest estimate of any node, from its residual")
        sources = {"mesh": mesh, "grid": grid, "solver": solver}
    warnings = [*of_the_mesh(model, mesh), *of_the_grid(model, surrogate, grid, solved)]
    if checks:
        mean, std = surrogate.expansion.mean, surrogate.expansion.std
        warnings += checks.further_warnings(total(sources.values()), mean, std)
    return Budget(sources, surrogate.decay, warnings)


def _grid_error(extra: ExtraSolves, surrogate: Surrogate, solves: float) -> tuple[Estimate, Floats]:
    """With the values of all solves on the way to it."""
    values = surrogate.values
    if surrogate.grid_error:
        return surrogate.grid_error, values
    if surrogate.unvaried:
        return Estimate(None, "the grid leaves some inputs unvaried"), values
    try:
        count = grid_error.points_for(len(values), solves)
        estimate, more = grid_error.from_extra_solves(extra, surrogate, count)
    except (NodesFailed, InputError) as error:
        return Estimate(None, f"an extra solve was not possible. {error}"), values
    return estimate, np.vstack([values, more])


def _mesh_error(study: MeshStudy, extra: ExtraSolves, surrogate: Surrogate) -> Estimate:
    try:
        return study.estimate(extra, surrogate)
    except (NodesFailed, InputError) as error:
        return Estimate(None, f"an extra solve was not possible. {error}")
