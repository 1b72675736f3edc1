"""All that can be settled, and refused, before any solve."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import spam
from diffusion_uq.errors import InputError
from diffusion_uq.fields import KarhunenLoeve
from diffusion_uq.ranks import World
from diffusion_uq.solvers import Unshared
from diffusion_uq.study.loading import LoadedStudy, Source, load_study
from diffusion_uq.workflow.meshes import MeshPlan, domain_of, plan_meshes
from diffusion_uq.workflow.models import Models
from diffusion_uq.workflow.surrogate import start_refinement


@dataclass(frozen=True)
class Plan:
    loaded: LoadedStudy
    models: Models

    @cached_property
    def grid(self) -> spam.Grid | spam.Refinement:
        """Only the leader needs it."""
        study = self.loaded.study
        if study.is_adaptive:
            return start_refinement(study, self.models)
        return study.grid.build(self.models.field.inputs)


def prepare(world: World, source: Source, overrides: Mapping[str, Any] | None) -> Plan:
    """A collective call: a mistake that shows on any rank is raised on all."""
    plan = read_plan(world, source, overrides)
    build_and_check(world, plan, head_start=False)
    return plan


def read_plan(world: World, source: Source, overrides: Mapping[str, Any] | None) -> Plan:
    """The first half of `prepare`, in which all ranks come to agree on the study."""

    def read() -> tuple[LoadedStudy, list[MeshPlan]]:
        loaded = load_study(source, overrides)
        return loaded, plan_meshes(loaded)

    loaded, meshes = world.together(read)
    study = loaded.study

    def expand() -> tuple[KarhunenLoeve | None, int, object]:
        expansion = study.field.expand(lambda: domain_of(meshes[0].build()))
        return expansion, len(meshes), (loaded.resolved(), loaded.files.digests)

    # One rank expands the covariance, so that s means the same on all of them.
    expansion, mesh_count, leaders_study = world.lead(expand)
    memories = [memory or Unshared() for memory in world.host_memories(mesh_count)]

    def agree() -> Plan:
        if leaders_study != (loaded.resolved(), loaded.files.digests):
            raise InputError(f"Rank {world.rank} reads a different study or files than rank 0.")
        return Plan(loaded, Models(study, meshes, memories, expansion))

    return world.together(agree)


def build_and_check(world: World, plan: Plan, head_start: bool) -> None:
    """The second half. With `head_start` the others set up the solver while the leader plans."""
    model = plan.models[0]

    def build() -> None:
        if world.leads and isinstance(plan.grid, spam.Grid):
            model.require_positive(plan.grid.nodes)
        _ = model.coefficient  # Building the model checks it.
        if head_start and not world.leads:
            with suppress(Exception):  # It comes again at the first node, and is recorded there.
                _ = model.solver

    world.together(build)
