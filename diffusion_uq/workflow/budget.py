"""The error budget: each source's share of the surrogate's RMS error, for each output."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.campaign import Record
from diffusion_uq.errors import InputError, NodesFailed
from diffusion_uq.study.tables import Study
from diffusion_uq.workflow.decay import Decay
from diffusion_uq.workflow.extra_solves import ExtraSolves
from diffusion_uq.workflow.sampler import Sampler
from diffusion_uq.workflow.surrogate import Surrogate

_EXTRA_SHARE = 0.09
_MESH_POINTS = 4
_LEAST_GRID_POINTS, _MOST_GRID_POINTS = 12, 32
_CANDIDATES = 10_000


@dataclass(frozen=True, eq=False)
class Estimate:
    errors: Floats | None
    basis: str
    """How it was found, or why it was not."""

    def of(self, output: int) -> dict[str, Any]:
        if self.errors is None:
            return {"error": None, "basis": f"not estimated: {self.basis}"}
        if not math.isfinite(error := float(self.errors[output])):
            return {"error": None, "basis": "not estimated: the budget ran out too soon"}
        return {"error": error, "basis": self.basis}


def error_budgets(sampler: Sampler, surrogate: Surrogate, decay: Decay) -> list[dict[str, Any]]:
    mesh, grid = _mesh_and_grid(sampler, surrogate, decay)
    worst = sampler.errors(surrogate.records).max(axis=0)
    solver = Estimate(worst, "the largest estimate of any node, from its residual")
    expansion, budgets = sampler.models.expansion, []
    for output in range(len(worst)):
        parts = {"mesh": mesh.of(output), "grid": grid.of(output), "solver": solver.of(output)}
        known = {name: part["error"] for name, part in parts.items() if part["error"] is not None}
        # An unknown grid error may well be the largest; the solver's is so only if all are known.
        largest = max(known, key=known.__getitem__)
        is_named = "grid" in known and (largest != "solver" or "mesh" in known)
        budgets.append(
            parts
            | {
                "total": math.hypot(*known.values()) if len(known) == len(parts) else None,
                "largest": largest if is_named else None,
                "remedy": _remedy(sampler.study, surrogate, largest if is_named else "grid"),
                "truncated_variance": 1 - expansion.captured if expansion else None,
            }
        )
    return budgets


def _mesh_and_grid(
    sampler: Sampler, surrogate: Surrogate, decay: Decay
) -> tuple[Estimate, Estimate]:
    adaptation, models = surrogate.adaptation, sampler.models
    if adaptation:
        grid = Estimate(adaptation.grid_error, "from the refinement's last steps and its probes")
        if sampler.study.accuracy:
            return Estimate(adaptation.fidelity_error, "from the decay of mesh differences"), grid
    elif not surrogate.unvaried:
        grid = Estimate(decay.next_layer, "roughly, from the decay of the coefficients")
    else:
        grid = Estimate(None, "the grid leaves some inputs unvaried")

    # A solve counts as one, or as more if its mesh is finer than the study's own.
    allowance = _EXTRA_SHARE * len(surrogate.nodes)
    others = sum(max(1, model.plan.cells / models[0].plan.cells) for model in list(models)[1:])
    mesh_points = min(_MESH_POINTS, int(allowance / (1 + others)))
    if not mesh_points:
        return Estimate(None, "the extra solves would cost over 10% of so small a run"), grid
    grid_points = min(_MOST_GRID_POINTS, int(allowance - mesh_points * (1 + others)))
    samples_grid = grid_points >= _LEAST_GRID_POINTS and not adaptation
    extra = ExtraSolves(sampler, _CANDIDATES if samples_grid else mesh_points)
    try:
        if samples_grid:
            importance = _importance(decay, extra.inputs)
            drawn = extra.well_posed(_draw(importance, grid_points))
            # All in one batch, for speed. Each estimate then asks for its own, and fails alone.
            with suppress(NodesFailed, InputError):
                extra.solve([(0, drawn), *extra.on_every_mesh(mesh_points)])
            solved = sampler.values(extra.solve([(0, drawn)])[0])
            grid = _grid_error(surrogate.expansion(extra.inputs[drawn]) - solved, importance, drawn)
        return _mesh_error(sampler, extra.solve(extra.on_every_mesh(mesh_points))), grid
    except (NodesFailed, InputError) as error:
        return Estimate(None, f"an extra solve was not possible. {error}"), grid


def _importance(decay: Decay, candidates: Floats) -> Floats:
    """Most of the grid's error lies in a few corners, which a few plain samples would miss.

    It is large where the expansion's last layer is, so that guides the choice.
    """
    squares = decay.last_layer(candidates) ** 2
    return np.asarray(0.25 + (squares / (squares.mean(axis=0) + np.finfo(float).tiny)).mean(axis=1))


def _draw(importance: Floats, count: int) -> Integers:
    """Systematic sampling, in proportion to the importance."""
    order = np.argsort(importance)
    steps = (np.arange(count) + 0.5) / count * importance.sum()
    drawn: Integers = order[np.searchsorted(np.cumsum(importance[order]), steps)]
    return drawn


def _grid_error(misses: Floats, importance: Floats, drawn: Integers) -> Estimate:
    errors = _rms(misses * np.sqrt(importance.mean() / importance[drawn, None]))
    return Estimate(errors, f"against {len(set(drawn))} extra solves at random inputs")


def _mesh_error(sampler: Sampler, records: list[list[Record]]) -> Estimate:
    """Richardson's estimate, with the order that three meshes show, held between 1 and 2."""
    models, count = sampler.models, len(records[0])
    values = [sampler.comparable_values(each) for each in records]
    differences = [_rms(step) for step in np.diff(values, axis=0)]
    dimension = models[0].system.mesh.dimension
    widening = (models[0].plan.cells / models[1].plan.cells) ** (1 / dimension)
    growth: Any = widening**2
    if len(differences) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.clip(np.nan_to_num(differences[1] / differences[0]), widening, growth)
    meshes = ", ".join(model.plan.name for model in models)
    basis = f"by extrapolation from the meshes {meshes}, at {count} random input"
    limit = values[0] + (values[0] - values[1]) / (growth - 1)
    return Estimate(_rms(sampler.values(records[0]) - limit), basis + "s" * (count > 1))


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))


def _remedy(study: Study, surrogate: Surrogate, source: str) -> str:
    if source == "solver":
        return "lower solver.tolerance"
    if source == "mesh" and not study.accuracy:
        return "use a finer mesh.file" if study.mesh.file else "raise mesh.cells"
    if surrogate.adaptation:
        return way_on(study, surrogate.adaptation.reason)
    if study.grid.indices:
        return "add to grid.indices"
    if study.grid.anisotropy:
        return "raise grid.level, or even out grid.anisotropy"
    return "raise grid.levels" if study.grid.levels else "raise grid.level"


def way_on(study: Study, reason: str) -> str:
    """The setting that takes a refinement further, given why it stopped."""
    table = "accuracy" if study.accuracy else "grid"
    budgets = "accuracy.max_solves or accuracy.max_work" if study.accuracy else "grid.max_nodes"
    return {
        "tolerance": f"lower {table}.tolerance",
        "budget": f"raise {budgets}",
        "finest fidelity": "raise accuracy.max_cells",
        "rounding floor": "lower solver.tolerance",
        "rule exhausted": "choose another grid.rule",
    }[reason]
