"""The error of flat sides that stand for curves. Refinement keeps them, so no mesh shows it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.curves import missing_volumes
from diffusion_uq.fem.mesh import Mesh, links
from diffusion_uq.fem.quadrature import cell_quadrature, distinct_cells, group_quadrature
from diffusion_uq.fem.regions import Sites
from diffusion_uq.fem.system import Extremum
from diffusion_uq.fem.topology import outer_facets
from diffusion_uq.forward.discrete import DiscreteModel


@dataclass(frozen=True)
class Curve:
    share: float
    """By which outputs may be off."""
    what: str
    near: Floats

    @property
    def warning(self) -> str:
        return (
            f"{self.what} looks curved near {self.near.round(6).tolist()}, but the mesh has flat "
            "sides there, and refinement keeps them. That may move the outputs by about "
            f"{100 * self.share:.2g}%, which is not in the error budget. Mesh the curve more "
            "finely in Gmsh: halving its cells leaves a quarter of that. If you mean a polygon, "
            "give each of its sides two cells or more."
        )


def coarsest_curve(model: DiscreteModel) -> Curve | None:
    """The one that matters most, judged by the geometry alone."""
    if not model.study.mesh.file:
        return None
    return max([*_of_parts(model), *_of_conditions(model)], key=lambda c: c.share, default=None)


def datums(model: DiscreteModel) -> Floats:
    """The part of each output that is only the level of u, as of a temperature in kelvin."""
    system, s = model.system, np.array([law.median() for law in model.field.inputs])
    found = {
        name: system.shift(s) if isinstance(j, Extremum) else j.constant(s) * (each.kind != "flux")
        for (name, each), j in zip(model.problem.outputs.items(), system.outputs, strict=True)
    }
    return np.array([found[name] for name in model.study.outputs], dtype=float)


def _of_parts(model: DiscreteModel) -> Iterator[Curve]:
    """The integral of u over a disc with a source is off by twice the share of its area."""
    mesh, problem = model.system.mesh, model.problem
    sites, parts = Sites.centres(mesh, problem.regions), {}
    for name in [*problem.regions, *(getattr(j, "region", None) for j in problem.outputs.values())]:
        if name is not None and not (found := sites.find(name, "regions"))[1]:
            parts[f"the outline of the region {found[0]}"] = mesh.regions[found[0]]
    for what, cells in {"the boundary": np.arange(len(mesh.cells)), **parts}.items():
        facets = outer_facets(mesh.cells[cells], mesh.dimension) if what in parts else mesh.facets
        if (missing := missing_volumes(mesh.vertices, facets)).any():
            volume = np.abs(cell_quadrature(mesh, distinct_cells(mesh, 1)).weights[cells]).sum()
            yield Curve(float(2 * missing.sum() / volume), what, _worst(mesh, facets, missing))


def _of_conditions(model: DiscreteModel) -> Iterator[Curve]:
    """A well or a pipe acts by its radius, however small it is beside the domain."""
    mesh = model.system.mesh
    for patch in model.boundary.patches:
        if patch.rows.shape[1] < mesh.dimension or patch.condition.flux == 0:
            continue
        missing = missing_volumes(mesh.vertices, patch.rows)
        pieces = connected_components(links(patch.rows), directed=False)[1][patch.rows[:, 0]]
        for piece in np.unique(pieces[missing > 0]):
            facets, own = patch.rows[pieces == piece], missing[pieces == piece]
            gap = own.sum() / group_quadrature(mesh, facets, 1).weights.sum()
            radius = np.ptp(mesh.vertices[facets], axis=(0, 1)).max() / 2
            yield Curve(float(gap / radius), f"boundary.{patch.name}", _worst(mesh, facets, own))


def _worst(mesh: Mesh, facets: Integers, missing: Floats) -> Floats:
    return np.asarray(mesh.vertices[facets[missing.argmax()]].mean(axis=0))
