"""All that can be settled, and refused, before any solve."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import spam
from diffusion_uq import progress
from diffusion_uq.errors import InputError
from diffusion_uq.estimators.refinement import Goal, Refiner
from diffusion_uq.estimators.sampling.allocation import Target
from diffusion_uq.estimators.sampling.points import RANDOMISATIONS
from diffusion_uq.forecast.footprint import Footprint, meshes_that_fit, require_fit
from diffusion_uq.forward.meshes import plan_meshes
from diffusion_uq.forward.parts import Expansions
from diffusion_uq.forward.pde import PDE, expand_fields
from diffusion_uq.forward.samples import ExactSampler, PDESampler, Sampler
from diffusion_uq.forward.simulator import Simulator
from diffusion_uq.ranks import World
from diffusion_uq.study.grid import blaming_the_grid
from diffusion_uq.study.inputs import InputLaws
from diffusion_uq.study.loading import LoadedStudy, Source, load_study
from diffusion_uq.study.tables import Study

_NOTHING_UNCERTAIN = (
    "Nothing in the study is uncertain. Name one of [inputs] in place of a number, or add a "
    "random field. For a single solve, use diffusion_uq.Model(study).solve([])."
)


@dataclass(frozen=True)
class Plan:
    loaded: LoadedStudy
    model: PDE | Simulator
    footprint: Footprint
    ranks_on_host: int = 1

    @cached_property
    @progress.step("building the grid")
    def grid(self) -> spam.Grid | Refiner:
        """Only the leader needs it."""
        study = self.loaded.study
        if not self.model.input_names:
            raise InputError(_NOTHING_UNCERTAIN)
        if not study.is_adaptive:
            return study.grid.build(self.model.inputs)
        with blaming_the_grid():
            return Refiner(self.model, goal_of(study))

    @cached_property
    def sampler(self) -> Sampler:
        return PDESampler(self.model) if isinstance(self.model, PDE) else ExactSampler(self.model)

    @property
    def target(self) -> Target:
        """That of sampling."""
        accuracy = self.loaded.study.accuracy
        assert accuracy is not None
        fitting = meshes_that_fit(self.model, self.ranks_on_host)
        return Target(accuracy.tolerance, accuracy.max_solves, accuracy.max_work, fitting)

    @property
    def seed(self) -> int:
        accuracy = self.loaded.study.accuracy
        return (accuracy and accuracy.seed) or 0

    @cached_property
    def key_suffix(self) -> str:
        """A change in a callable cannot be noticed, so each run's solves get keys of their own."""
        return f" #{secrets.token_hex(8)}" if self.loaded.files.has_callables else ""

    @property
    def pde(self) -> PDE:
        if not isinstance(self.model, PDE):
            raise InputError("This needs the PDE, which [model] replaces.")
        return self.model

    def close(self) -> None:
        if isinstance(self.model, PDE):
            self.model.close()
            self.__dict__.pop("sampler", None)  # It has solvers of its own.


def prepare(world: World, source: Source, overrides: Mapping[str, Any] | None) -> Plan:
    """A collective call: a mistake that shows on any rank is raised on all."""
    plan = read_plan(world, source, overrides)
    build_and_check(world, plan, head_start=False)
    return plan


def read_plan(world: World, source: Source, overrides: Mapping[str, Any] | None) -> Plan:
    """The first half of `prepare`, in which all ranks come to agree on the study."""
    loaded = world.together(lambda: load_study(source, overrides))
    study, own = loaded.study, (loaded.resolved(), loaded.files.digests)
    leaders = world.share(own)

    def agree() -> None:
        if own != leaders:
            raise InputError(f"Rank {world.rank} reads a different study or files than rank 0.")

    world.together(agree)
    fit = partial(require_fit, study, ranks_on_host=world.ranks_on_host)
    if model := study.model:
        inputs = world.together(lambda: InputLaws([study.named_inputs()]))
        return Plan(loaded, Simulator(model.python, inputs), world.lead(partial(fit, None, [])))
    with progress.step("reading the mesh"):
        meshes = world.together(lambda: plan_meshes(loaded))

    def expand() -> tuple[Expansions, Footprint]:
        fit(meshes[0], None)  # Before the mesh is built.
        expansions = expand_fields(study, meshes)
        return expansions, fit(meshes[0], expansions)

    # One rank expands the covariances, so that s means the same on all of them.
    expansion, footprint = world.lead(expand)
    memories = world.host_memories(len(meshes))
    pde = world.together(lambda: PDE(study, meshes, expansion, memories))
    return Plan(loaded, pde, footprint, world.ranks_on_host)


def build_and_check(world: World, plan: Plan, head_start: bool) -> None:
    """The second half. With `head_start` the others set up the solver while the leader plans."""

    def build() -> None:
        if world.leads and isinstance(plan.grid, spam.Grid):
            plan.model.require_well_posed(plan.grid.nodes)
        if isinstance(plan.model, PDE):
            _ = plan.model[0].coefficient  # Building the model checks it.
            if head_start and not world.leads:
                # An error comes again at the first node, and is recorded there.
                with suppress(Exception):
                    _ = plan.model[0].solver

    world.together(partial(_check_sampling, plan) if plan.loaded.study.is_sampled else build)


def _check_sampling(plan: Plan) -> None:
    """Setting up the first level checks the model."""
    if isinstance(plan.model, PDE):
        _ = plan.model[0].pieces
    if not plan.sampler.dimension(0):
        raise InputError(_NOTHING_UNCERTAIN)
    accuracy, work = plan.loaded.study.accuracy, RANDOMISATIONS * plan.sampler.work[0]
    if accuracy and (accuracy.max_solves < RANDOMISATIONS or accuracy.max_work < work):
        raise InputError(
            f"An error needs at least {RANDOMISATIONS} samples. Raise accuracy.max_solves to "
            f"{RANDOMISATIONS} or more, and accuracy.max_work to {work:,.0f} or more."
        )


def goal_of(study: Study) -> Goal:
    grid, scheme = study.grid, (study.grid.rule, study.grid.growth)
    if accuracy := study.accuracy:
        return Goal(accuracy.tolerance, accuracy.max_solves, *scheme, accuracy.max_work)
    return Goal(grid.tolerance or 0.0, grid.max_nodes or 100_000, *scheme)
