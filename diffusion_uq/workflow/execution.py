"""One run: read and check the study on all ranks, then lead its campaign from rank 0."""

import os
import sys
import time
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from diffusion_uq.campaign import Campaign, Record, is_new, run_campaign
from diffusion_uq.errors import InputError
from diffusion_uq.ranks import World
from diffusion_uq.results import folder
from diffusion_uq.study.identity import admit
from diffusion_uq.study.loading import Source
from diffusion_uq.workflow.blocks import BlockSolver
from diffusion_uq.workflow.evaluations import solve_tasks
from diffusion_uq.workflow.expansion import run_expansion
from diffusion_uq.workflow.plan import build_and_check, read_plan
from diffusion_uq.workflow.sampling import run_sampling


def execute(
    world: World,
    source: Source,
    directory: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any] | None,
    quiet: bool,
) -> folder.Results | None:
    """A collective call, which gives the leader the results."""
    started = time.perf_counter()
    plan = read_plan(world, source, overrides)
    shown = Path("results", plan.loaded.name) if directory is None else Path(directory)
    leaders = world.share(shown)
    world.together(lambda: _require_one_folder(leaders, shown))
    is_sampled = plan.loaded.study.is_sampled
    target, told = shown.absolute(), set()

    def warn(warnings: list[str]) -> None:
        for warning in warnings:
            if not quiet and warning not in told:
                print(f"warning: {warning}", file=sys.stderr, flush=True)
        told.update(warnings)

    def drive(campaign: Campaign) -> folder.Results:
        warn(plan.model.warnings())
        lead = run_sampling if is_sampled else run_expansion
        results = lead(plan, campaign, target, world.size, started)
        warn(results.summary["warnings"])
        return results

    def admission(
        stored: Mapping[str, Any] | None, records: Mapping[str, Record]
    ) -> dict[str, Any]:
        units = {"units": "blocks of samples"} if is_sampled else {}
        solved = [record.details for record in records.values() if record.cause is None]
        names = {"input_names": list(plan.model.input_names)}
        return admit(plan.loaded, shown, stored, solved) | units | names

    with closing(plan):
        # A folder with solves may refuse the study or hold all of it, and should say so at once.
        build_and_check(world, plan, head_start=is_new(target))
        return run_campaign(
            world,
            target,
            admission,
            BlockSolver(plan) if is_sampled else partial(solve_tasks, plan.model),
            drive,
            quiet=quiet,
            salvage=plan.loaded.study.is_adaptive,
        )


def _require_one_folder(leaders: Path, own: Path) -> None:
    if own != leaders:
        raise InputError(f"All ranks share one results folder, but they name {leaders} and {own}.")
