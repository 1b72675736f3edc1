"""What a problem's statement lets one doubt before any solve, and no finer mesh would cure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.boundary import Patch
from diffusion_uq.fem.outputs import Average, PointValue
from diffusion_uq.fem.quantities import Quantity
from diffusion_uq.fem.regions import Sites
from diffusion_uq.fem.setting import weights_at
from diffusion_uq.fem.system import Extremum, Functional
from diffusion_uq.forward.discrete import DiscreteModel
from diffusion_uq.forward.positivity import support_of

_SAME = 1e-6
"""Points closer than this share of the domain's size are one."""


@dataclass(frozen=True, eq=False)
class _Pole:
    """A source on a point, or in three dimensions on a curve. u is infinite there."""

    key: str
    vertices: Integers
    """Those between which it lies."""
    signs: set[float]
    """Those that u can have there."""
    at: Floats | None = None


def divergent_outputs(model: DiscreteModel) -> dict[str, str]:
    """The outputs that read u at a pole, each with the reason and the remedy."""
    found = {}
    for pole in _poles(model):
        for name, discrete in zip(model.problem.outputs, model.system.outputs, strict=True):
            if pole.signs and _reads(model, name, discrete, pole):
                found[name] = (
                    f"it takes u at {pole.key}, where u is infinite, so its value grows with "
                    "each finer mesh and means nothing. Take u a little way off, as at a well's "
                    "radius, or spread the source over a region."
                )
    return found


def modelling_warnings(model: DiscreteModel) -> Iterator[str]:
    study, mesh = model.study, model.system.mesh
    for patch in _thin_patches(model):
        if patch.condition.flux is None:
            shape = "point" if patch.rows.shape[1] == 1 else "curve in three dimensions"
            yield (
                f"boundary.{patch.name} is a {shape}, which acts like a hole of about a fifth of "
                "a cell in radius. If anything flows through it, the results change with each "
                "finer mesh, and the mesh error is too low. Mesh the hole, or prescribe a flux."
            )
    regions = study.regions or {}
    sites = Sites(mesh, regions, model.system.positions, by_cell=True)
    for name in (name for name, region in regions.items() if region.box and region.anisotropy):
        inside = sites.within(name, f"regions.{name}").reshape(len(mesh.cells), -1)
        if cut := np.count_nonzero(inside.any(axis=1) != inside.all(axis=1)):
            yield (
                f"regions.{name}.box cuts through {cut:,} cells, each of which takes the "
                "anisotropy of its centre. The mesh error may be too low. Make the region a "
                "physical group in Gmsh."
            )
    own = [name for name, region in regions.items() if region.source is not None]
    by_default = (own or study.sources) and "source" not in study.equation.model_fields_set
    if by_default and not sites.owners(own, "a source").all():
        yield (
            "equation.source is not given, so there is a source of 1 beside those of "
            "[regions] and [sources]. Write source = 0 under [equation] if you want none."
        )


def _thin_patches(model: DiscreteModel) -> list[Patch]:
    """Those of two dimensions fewer than the domain, or three."""
    mesh = model.system.mesh
    if not mesh.embedded:
        return []
    return [patch for patch in model.boundary.patches if patch.rows.shape[1] < mesh.dimension]


def _poles(model: DiscreteModel) -> Iterator[_Pole]:
    """A source where u is fixed makes none: it all leaves at once."""
    mesh, free = model.system.mesh, model.system.free
    for name, source in model.problem.sources.items():
        key, at = f"sources.{name}", np.array(source.at)
        if free[vertices := np.flatnonzero(weights_at(mesh, source.at, key))].any():
            yield _Pole(key, vertices, _signs(model, source.rate, at[None]), at)
    for patch in _thin_patches(model):
        if patch.condition.flux is not None and len(own := patch.vertices[free[patch.vertices]]):
            signs = _signs(model, patch.condition.flux, mesh.vertices[own])
            yield _Pole(f"boundary.{patch.name}", own, {-sign for sign in signs})


def _signs(model: DiscreteModel, quantity: Quantity, x: Floats) -> set[float]:
    """A quantity is one input, or none, so the two corners of their range show its signs."""
    values = model.problem.columns.evaluate(quantity, x)
    corners = np.sign(support_of(model.field.inputs))
    return set(np.sign([values(s) for s in corners]).ravel().tolist()) - {0.0}


def _reads(model: DiscreteModel, name: str, discrete: Functional | Extremum, pole: _Pole) -> bool:
    output, mesh = model.problem.outputs[name], model.system.mesh
    if isinstance(discrete, Extremum):
        among = np.isin(pole.vertices, discrete.vertices)
        reaches = among.any() if pole.at is None else among.all()
        return bool(reaches) and (1.0 if discrete.greatest else -1.0) in pole.signs
    read = np.flatnonzero(discrete.weights.support)
    if isinstance(output, PointValue) and pole.at is not None:
        return bool(abs(pole.at - output.at).max() <= _SAME * np.ptp(mesh.vertices, axis=0).max())
    # Along a line, the pole of a plane is integrable. That of space is not, nor is any at a point.
    rows = mesh.embedded.get(getattr(output, "boundary", None) or "")
    on_thin_group = rows is not None and rows.shape[1] < mesh.dimension
    if isinstance(output, Average) and on_thin_group and pole.at is not None:
        return bool(np.isin(pole.vertices, read).all())
    return isinstance(output, PointValue | Average) and bool(np.isin(read, pole.vertices).all())
