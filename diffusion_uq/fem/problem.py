"""A problem as the user states it, and its discretization on a mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from diffusion_uq import progress
from diffusion_uq.errors import InputError
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.boundary import Boundary, Condition
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.outputs import Output
from diffusion_uq.fem.patches import Patches
from diffusion_uq.fem.quadrature import Quadrature, cell_quadrature, distinct_cells
from diffusion_uq.fem.quantities import Columns, Quantity
from diffusion_uq.fem.recovery import PointRecovery
from diffusion_uq.fem.regions import Region, Sites, Tensor, as_matrix
from diffusion_uq.fem.setting import Setting, weights_at
from diffusion_uq.fem.stiffness import Anisotropy, Stiffness
from diffusion_uq.fem.system import System
from diffusion_uq.settings import Table


class PointSource(Table):
    at: list[float]
    rate: Quantity
    """What it puts in. A negative rate takes out."""


@dataclass(frozen=True)
class Problem:
    """-div(a K grad u) = source + point sources, in which K is the anisotropy."""

    source: Quantity
    conditions: Mapping[str, Condition]
    outputs: Mapping[str, Output]
    degree: int = 2
    """The polynomial degree that the quadrature integrates exactly."""
    anisotropy: Tensor | None = None
    regions: Mapping[str, Region] = field(default_factory=dict)
    """In each, its own source and anisotropy replace those above."""
    sources: Mapping[str, PointSource] = field(default_factory=dict)
    columns: Columns = field(default_factory=Columns)


@progress.step("assembling the problem")
def discretize(
    problem: Problem, mesh: Mesh, cells: Quadrature | None = None, facet_degree: int | None = None
) -> System:
    """`cells` and `facet_degree` set other rules for all data but the coefficient."""
    basis, degree = distinct_cells(mesh, problem.degree), facet_degree or problem.degree
    own_rule = cell_quadrature(mesh, basis)
    boundary = Boundary.place(mesh, problem.conditions, degree, problem.columns)
    boundary = replace(boundary, keeps_means=facet_degree is not None)
    setting = Setting(mesh, cells or own_rule, problem.regions, boundary)
    if boundary.fixed.all():
        raise InputError("mesh: every vertex lies on a Dirichlet boundary. Use more cells.")
    for name in problem.regions:
        setting.sites.within(name, f"regions.{name}")  # Even one that nothing uses must exist.
    return System(
        mesh=mesh,
        positions=own_rule.positions,
        stiffness=Stiffness(mesh, basis, _anisotropy(problem, mesh)),
        load=_sources(problem, setting) - boundary.outflow(),
        free=~boundary.fixed,
        lifting=(boundary.values - boundary.shift) * boundary.fixed,
        shift=boundary.shift,
        outputs=tuple(
            output.discretize(setting, f"outputs.{name}")
            for name, output in problem.outputs.items()
        ),
        transfers=tuple(conductances for conductances, _ in boundary.transfers()),
    )


def _sources(problem: Problem, setting: Setting) -> Affine:
    """Against each vertex's shape function."""
    own = {name: r.source for name, r in problem.regions.items() if r.source is not None}
    cells, evaluate = setting.cells, problem.columns.evaluate
    owners = setting.sites.owners(own, "a source")

    def load(number: int, source: Quantity) -> Affine:
        places = np.flatnonzero(owners == number)
        return (
            evaluate(source, cells.positions[places]).scattered(places, len(owners)).map(cells.load)
        )

    sources = [problem.source, *own.values()]
    loads = [load(k, sources[k]) for k in np.flatnonzero(np.bincount(owners)).tolist()]
    for name, point in problem.sources.items():
        weights = weights_at(setting.mesh, point.at, f"sources.{name}.at")
        loads.append(evaluate(point.rate, np.array([point.at])) * weights)
    return sum(loads[1:], loads[0])


def source_deficits(problem: Problem, boundary: Boundary) -> Iterator[Affine]:
    """For each point source between vertices, the load that makes up for interpolation.

    By reciprocity an output takes its dual solution at the source, with a point value's error.
    """
    mesh, patches = boundary.mesh, Patches.of(boundary, problem.regions)
    for name, source in problem.sources.items():
        at, weights = np.array(source.at), weights_at(mesh, source.at, f"sources.{name}.at")
        if len(corners := np.flatnonzero(weights)) > 1 and not boundary.fixed[corners].all():
            deficit = PointRecovery(patches, at, corners, weights[corners]).sharp_deficit()
            yield problem.columns.evaluate(source.rate, at[None]) * deficit


def _anisotropy(problem: Problem, mesh: Mesh) -> Anisotropy | None:
    """A cell takes the tensor of its centre."""
    own = {name: r.anisotropy for name, r in problem.regions.items() if r.anisotropy}
    if not own and not problem.anisotropy:
        return None
    given = {"equation": problem.anisotropy or [1.0] * mesh.dimension}
    given |= {f"regions.{name}": tensor for name, tensor in own.items()}
    for key, tensor in given.items():
        if len(tensor) != mesh.dimension:
            raise InputError(f"{key}.anisotropy needs {mesh.dimension} rows or factors.")
    index = Sites.centres(mesh, problem.regions).owners(own, "an anisotropy")
    return Anisotropy(np.array([as_matrix(tensor) for tensor in given.values()]), index)
