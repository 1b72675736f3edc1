"""All that can be settled, and refused, before any solve."""

from collections.abc import Mapping
from dataclasses import dataclass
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
    grid: spam.Grid | spam.Refinement


def prepare(world: World, source: Source, overrides: Mapping[str, Any] | None) -> Plan:
    """A collective call: a mistake that shows on any rank is raised on all."""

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
    memories = [world.host_memory() or Unshared() for _ in range(mesh_count)]

    def build() -> Plan:
        if leaders_study != (loaded.resolved(), loaded.files.digests):
            raise InputError(f"Rank {world.rank} reads a different study or files than rank 0.")
        models = Models(study, meshes, memories, expansion)
        if study.is_adaptive:
            refinement = start_refinement(study, models)
            _ = models[0].coefficient  # Building the model checks it.
            return Plan(loaded, models, refinement)
        grid = study.grid.build(models.field.inputs)
        models[0].require_positive(grid.nodes)
        return Plan(loaded, models, grid)

    return world.together(build)
