"""The error budget: each source's share of the surrogate's RMS error, for each output."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.campaign import Record
from diffusion_uq.errors import InputError, NodesFailed
from diffusion_uq.study.tables import Study
from diffusion_uq.workflow.decay import Decay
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
    try:
        if grid_points >= _LEAST_GRID_POINTS and not adaptation:
            grid = _grid_error(sampler, surrogate, decay, grid_points)
        return _mesh_error(sampler, mesh_points), grid
    except (NodesFailed, InputError) as error:
        return Estimate(None, f"an extra solve was not possible. {error}"), grid


def _grid_error(sampler: Sampler, surrogate: Surrogate, decay: Decay, count: int) -> Estimate:
    """The error against solves at random inputs, by importance sampling.

    Most of it lies in a few corners, which so few plain samples would miss. It is large where
    the expansion's last layer is, so that guides the choice.
    """
    candidates = _random_inputs(sampler, _CANDIDATES)
    squares = decay.last_layer(candidates) ** 2
    importance = 0.25 + (squares / (squares.mean(axis=0) + np.finfo(float).tiny)).mean(axis=1)
    order = np.argsort(importance)
    steps = (np.arange(count) + 0.5) / count * importance.sum()
    drawn = order[np.searchsorted(np.cumsum(importance[order]), steps)]
    drawn = _well_posed(sampler, candidates, drawn)
    solved = sampler.values(_solved_on(sampler, 1, candidates, drawn)[0])
    misses = surrogate.expansion(candidates[drawn]) - solved
    errors = _rms(misses * np.sqrt(importance.mean() / importance[drawn, None]))
    return Estimate(errors, f"against {len(set(drawn))} extra solves at random inputs")


def _mesh_error(sampler: Sampler, count: int) -> Estimate:
    """Richardson's estimate, with the order that three meshes show, held between 1 and 2."""
    models, candidates = sampler.models, _random_inputs(sampler, count)
    drawn = _well_posed(sampler, candidates, np.arange(count))
    records = _solved_on(sampler, len(models), candidates, drawn)
    values = [sampler.comparable_values(each) for each in records]
    differences = [_rms(step) for step in np.diff(values, axis=0)]
    dimension = models[0].system.mesh.dimension
    widening = (models[0].plan.cells / models[1].plan.cells) ** (1 / dimension)
    growth: Any = widening**2
    if len(differences) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.clip(np.nan_to_num(differences[1] / differences[0]), widening, growth)
    meshes = ", ".join(model.plan.name for model in models)
    basis = f"by extrapolation from the meshes {meshes}, at {len(drawn)} random input"
    limit = values[0] + (values[0] - values[1]) / (growth - 1)
    return Estimate(_rms(sampler.values(records[0]) - limit), basis + "s" * (len(drawn) > 1))


def _random_inputs(sampler: Sampler, count: int) -> Floats:
    """The start of one fixed sequence. A place in it names a stored solve."""
    laws = sampler.models.field.inputs
    # NumPy promises that a bit generator's raw stream never changes; its distributions may.
    shares = ((np.random.PCG64(1).random_raw((count, len(laws))) >> 12) + 0.5) / 2**52
    return np.transpose([law.ppf(column) for law, column in zip(laws, shares.T, strict=True)])


def _well_posed(sampler: Sampler, candidates: Floats, drawn: Integers) -> Integers:
    usable = np.delete(drawn, list(sampler.models[0].nonpositive(candidates[drawn])))
    if not len(usable):
        raise InputError("The coefficient is not positive at the random inputs.")
    return usable


def _solved_on(
    sampler: Sampler, mesh_count: int, candidates: Floats, drawn: Integers
) -> list[list[Record]]:
    """The records on each of the first meshes. It is one batch, so that the ranks wait once."""
    places, meshes = np.tile(drawn, mesh_count), np.repeat(np.arange(mesh_count), len(drawn))
    names = [f"random {n}" for n in places]
    records = sampler.solve(names, candidates[places], meshes, extra=True)
    return [records[start : start + len(drawn)] for start in range(0, len(records), len(drawn))]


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
