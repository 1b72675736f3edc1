"""The leader's part in a run by sampling: sample, find the statistics, and write."""

import time
from itertools import pairwise
from pathlib import Path
from typing import Any

from diffusion_uq.campaign import Campaign, Record
from diffusion_uq.estimators.sampling import statistics
from diffusion_uq.estimators.sampling.allocation import Reason, sample
from diffusion_uq.estimators.sampling.estimate import Estimate
from diffusion_uq.estimators.sampling.solution import solution_statistics
from diffusion_uq.fem.points import interpolation
from diffusion_uq.results import folder
from diffusion_uq.results.writing import remove_expansion, write_summary
from diffusion_uq.study.advice import remedy, shortfall
from diffusion_uq.workflow.blocks import CampaignSamples, size_of
from diffusion_uq.workflow.plan import Plan
from diffusion_uq.workflow.reporting import Reporter
from diffusion_uq.workflow.summary import describe_run, other_methods, timings, truncated_variance
from diffusion_uq.workflow.truncation import add_truncation


def run_sampling(
    plan: Plan, campaign: Campaign, directory: Path, ranks: int, started: float
) -> folder.Results:
    study, model, reporter = plan.loaded.study, plan.model, Reporter(plan, directory)
    draw, target = CampaignSamples(plan, campaign), plan.target
    campaign.meanwhile(reporter.draw_field)
    solving = time.perf_counter()
    estimate, reason = sample(plan.sampler, draw, target, draw.watch)
    if reason == "tolerance" and model.checks:
        std = abs(estimate.rms**2 - estimate.mean**2) ** 0.5
        if model.checks.is_too_flat(estimate.error, estimate.mean, std):
            reason = "flat sides"

    estimating, levels = time.perf_counter(), range(len(estimate.levels))
    records = [record for level in levels for record in draw.records[level]]
    solves = {r: size_of(r) * (2 if level else 1) for level in levels for r in draw.records[level]}
    # A level's samples are solved on its own mesh, and on the one below.
    counts = [*map(len, estimate.levels), 0]
    by_mesh = {level: counts[level] + counts[level + 1] for level in levels}
    draws, new = plan.sampler.draws(len(levels)), {record.key for record in campaign.solved}
    summary = describe_run(plan, by_mesh, solves) | {
        "samples": sum(counts),
        "levels": [_level(plan, level, draw.records[level]) for level in levels],
        "covariance_error": max((each.error for each in draws), default=None),
        "nodes": estimate.evaluations,
        "solved": sum(count for record, count in solves.items() if record.key in new),
        "extra_solves": 0,
        "outputs": _outputs(plan, estimate, reason),
        "shortfall": shortfall(study, reason),
        "warnings": [
            *model.warnings(),
            *(warning for each in draws for warning in each.warnings),
            *statistics.warnings(estimate, model.output_names),
            *other_methods(study, records),
        ],
        "timings": timings(ranks, started, solving, estimating),
    }
    add_truncation(plan, summary, directory)

    if study.solution.statistics:
        meshes = [plan.pde[level].system.mesh for level in levels]
        prolongations = [interpolation(coarse, fine.vertices) for coarse, fine in pairwise(meshes)]
        moments = map(draw.solution_moments, levels)
        reporter.write_solution(meshes[-1], *solution_statistics(moments, prolongations))
    else:
        reporter.remove_solution()
    reporter.ensure_field_pictures()
    write_summary(directory, summary)
    remove_expansion(directory)
    return reporter.finish()


def _level(plan: Plan, level: int, records: list[Record]) -> dict[str, Any]:
    return {
        "mesh": plan.sampler.names[level],
        "samples": sum(map(size_of, records)),
        "work": plan.sampler.work[level],
        "seconds": sum(record.seconds for record in records),
    }


def _outputs(plan: Plan, estimate: Estimate, reason: Reason) -> dict[str, Any]:
    study, names, outputs = plan.loaded.study, plan.model.output_names, {}
    for k, thresholds in enumerate(study.thresholds(names)):
        outputs[names[k]] = statistics.statistics(estimate, k, thresholds)
        budget = outputs[names[k]]["error_budget"]
        budget["remedy"] = remedy(study, budget["largest"] or "mesh", reason)
        budget["truncated_variance"] = truncated_variance(plan)
    return outputs
