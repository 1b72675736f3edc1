"""What a run would do and cost, for `diffusion-uq check`."""

from typing import Any

import numpy as np

import spam
from diffusion_uq import progress
from diffusion_uq.arrays import Floats
from diffusion_uq.campaign.progress import duration
from diffusion_uq.errors import InputError
from diffusion_uq.estimators.sampling.allocation import FIRST_LEVELS, FIRST_SAMPLES
from diffusion_uq.estimators.sampling.points import RANDOMISATIONS
from diffusion_uq.forecast.adaptive import forecast_refinement
from diffusion_uq.forecast.footprint import Footprint, at_the_end
from diffusion_uq.forecast.pilot import NoForecast, Outlook
from diffusion_uq.forecast.sampled import forecast_sampling
from diffusion_uq.forecast.solves import forecast_solves
from diffusion_uq.forward.pde import PDE
from diffusion_uq.study.grid import SAMPLE
from diffusion_uq.study.tables import Study
from diffusion_uq.workflow import statement
from diffusion_uq.workflow.plan import Plan, goal_of

_START_SECONDS = 3.0
_NAMES_SHOWN = 10
_MANY_INPUTS, _MANY_NODES = 50, 100_000


def forecast(plan: Plan) -> str:
    study, names = plan.loaded.study, plan.model.input_names
    scheme = f"{study.grid.rule}, {study.grid.growth} growth"
    lines = {"study": study.title or plan.loaded.name, "inputs": f"{len(names)}"}
    if 0 < len(names) <= _NAMES_SHOWN:
        lines["inputs"] += f" ({', '.join(names)})"
    lines |= statement.laws(names, plan.model.inputs)
    if isinstance(plan.model, PDE):
        lines |= statement.equation(plan.model[0])
    if study.is_sampled:
        return _as_table(lines | _of_sampling(plan))
    if isinstance(plan.grid, spam.Grid):
        nodes, count = plan.grid.nodes, len(plan.grid.nodes)
        lines["nodes"] = f"{count:,} ({scheme})"
        lines["polynomial terms"] = f"{len(plan.grid.degrees):,}"
    else:
        first = plan.grid.first_batch
        nodes, count = first.nodes if first else np.empty((0, len(names))), 1000
        lines["nodes"] = lines["polynomial terms"] = f"chosen as the run goes ({scheme})"
    if isinstance(plan.model, PDE):
        lines |= _of_the_pde(study, plan.model, nodes, count)
    else:
        lines["estimated time"] = "one call of your function a node; `check` makes none"
    lines |= _memory(plan.footprint)
    if study.is_adaptive and isinstance(plan.model, PDE):
        lines |= _by_a_pilot(plan, in_part=lines["estimated time"])
    if len(names) > _MANY_INPUTS or count > _MANY_NODES:
        lines["advice"] = f"an expansion this large is costly. For statistics alone, {SAMPLE}."
    return _as_table(lines)


def forecast_by_sizes(footprint: Footprint) -> str:
    """For a study that is too large to build here."""
    grid, solver = footprint.grid, footprint.solver
    lines = {"inputs": f"{footprint.inputs}"}
    if grid:
        lines |= {
            "nodes": f"about {grid.nodes:,.0f}",
            "polynomial terms": f"about {grid.terms:,.0f}",
        }
    if solver:
        lines["unknowns"] = f"about {solver.vertices:,}"
    return _as_table(lines | _memory(footprint))


def _memory(footprint: Footprint, when: str = "", word: str = "roughly") -> dict[str, str]:
    text = f"{word} {footprint.a_rank() / 1e9:.2f} GB a rank{when}"
    if footprint.of_grid > 0.1 * footprint.a_rank():
        text += f", of which {footprint.of_grid / 1e9:.2f} GB on rank 0 alone"
    return {"estimated memory": text}


def _as_table(lines: dict[str, str]) -> str:
    rows = (f"{name:<18} {text}".replace("\n", "\n" + 19 * " ") for name, text in lines.items())
    return "\n".join(rows)


def _of_sampling(plan: Plan) -> dict[str, str]:
    accuracy, sampler = plan.loaded.study.accuracy, plan.sampler
    assert accuracy is not None
    first, *finer = sampler.names[:FIRST_LEVELS]
    least = f"at least {FIRST_SAMPLES}"
    budget = f"{accuracy.max_solves:,} solves"
    if not isinstance(plan.model, PDE):
        return {
            "method": "quasi-Monte Carlo sampling",
            "samples": f"chosen as the run goes: {least}, and at most {accuracy.max_solves:,}",
            "estimated time": "one call of your function a sample; `check` makes none",
            **_memory(plan.footprint),
        }
    least += f" on {first}, and {RANDOMISATIONS} on {' and on '.join(finer)}"
    unknowns, finest = plan.model[0].system.unknowns, sampler.names[-1]
    return {
        "method": "multilevel quasi-Monte Carlo sampling",
        "samples": f"chosen as the run goes: {least}",
        "unknowns": f"{unknowns:,} on the mesh {first}, refined as needed up to {finest}",
        **_captured_variance(plan.loaded.study, plan.model),
        "budget": f"{budget}, or {accuracy.max_work:.3g} cells solved",
        **_by_a_pilot(plan),
    }


@progress.step("making a pilot run")
def _by_a_pilot(plan: Plan, in_part: str | None = None) -> dict[str, str]:
    """`in_part` is the time of a part of the run, which is known without a pilot."""
    try:
        outlook = _outlook(plan)
        return _of_outlook(plan, outlook, at_the_end(plan.footprint, plan.pde, outlook.solves))
    except NoForecast as reason:
        unknown = f"not known, since {reason}"
    except InputError as error:
        unknown = f"not known, since the run may meet this error: {error}"
    time = f"{in_part}. The total is {unknown}" if in_part else unknown
    return {"estimated time": time, **_memory(plan.footprint, " at the start")}


def _of_outlook(plan: Plan, outlook: Outlook, footprint: Footprint) -> dict[str, str]:
    time = f"{duration(_START_SECONDS + outlook.seconds)} on one core"
    if outlook.doubt:
        time = f"not known. A pilot run suggests {time}, but {outlook.doubt}"
    else:
        time = f"roughly {time}, {'extrapolated ' * outlook.is_extrapolated}from a pilot run"
    word, total = "perhaps" if outlook.doubt else "roughly", sum(outlook.solves.values())
    meshes = "meshes up to" if plan.loaded.study.accuracy else "the mesh"
    solves = f"{float(f'{total:.2g}'):,.0f} on {meshes} {plan.pde[max(outlook.solves)].plan.name}"
    solves += ", which may not reach the tolerance" * outlook.ends_short
    return {
        "estimated time": time,
        **_memory(footprint, word=word),
        "estimated solves": f"{word} {solves}",
    }


def _outlook(plan: Plan) -> Outlook:
    if plan.loaded.study.is_sampled:
        return forecast_sampling(plan.pde, plan.target, plan.seed)
    assert not isinstance(plan.grid, spam.Grid)
    return forecast_refinement(plan.pde, goal_of(plan.loaded.study), plan.grid)


def _of_the_pde(study: Study, pde: PDE, nodes: Floats, count: int) -> dict[str, str]:
    model, cost = pde[0], forecast_solves(pde[0], nodes, [(count, pde[0].plan.cells)])
    mesh = f"on the mesh {model.plan.name}"
    basis = f" for each {count:,} nodes {mesh}" if study.is_adaptive else ""
    finest = f", refined as needed up to {pde[-1].plan.name}" if study.accuracy else ""
    lines = {
        "unknowns": f"{model.system.unknowns:,} {mesh}{finest}",
        **_captured_variance(study, pde),
        "coefficient range": cost.coefficient_range,
        "estimated time": f"roughly {duration(_START_SECONDS + cost.seconds)} on one core{basis}",
    }
    if study.solution.statistics:
        lines["disk for u"] = f"{8 * count * len(model.system.mesh.vertices) / 1e9:.2g} GB{basis}"
    return lines


def _captured_variance(study: Study, pde: PDE) -> dict[str, str]:
    fields = zip(pde.describe_field()["parts"], study.fields().values(), strict=True)
    is_alone = len(study.fields()) == 1
    captured = [_captured(field, table.untruncated, is_alone) for field, table in fields]
    return {"captured variance": ", ".join(captured)} if captured else {}


def _captured(field: dict[str, Any], is_whole: bool, is_alone: bool) -> str:
    share = 1.0 if is_whole else field["captured_variance"]
    whose = "this field" if is_alone else field["key"]
    return f"{share:.1%}" + f" of {whose}" * (not is_alone) if share else f"not known for {whose}"
