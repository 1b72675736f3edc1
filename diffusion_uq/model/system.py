"""A problem on a mesh: everything in A(a) u = f and its outputs that does not depend on a."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.model.boundary import Boundary, Condition
from diffusion_uq.model.mesh import Mesh
from diffusion_uq.model.outputs import Functional, Output
from diffusion_uq.model.quadrature import cell_quadrature, distinct_cells
from diffusion_uq.model.stiffness import Stiffness
from diffusion_uq.settings import Formula, evaluate


@dataclass(frozen=True)
class Problem:
    source: Formula
    conditions: Mapping[str, Condition]
    outputs: Mapping[str, Output]
    degree: int = 2
    """The polynomial degree that the quadrature integrates exactly."""


@dataclass(frozen=True, eq=False)
class System:
    """Vectors hold all vertices, fixed ones too. The solution is u + shift."""

    mesh: Mesh
    positions: Floats
    """Where the coefficient is needed."""
    stiffness: Stiffness
    load: Floats
    free: NDArray[np.bool_]
    lifting: Floats
    """u at the fixed vertices, and zero elsewhere."""
    shift: float
    """Taken off the boundary values, so that a large common level costs no digits."""
    outputs: tuple[Functional, ...]

    @property
    def unknowns(self) -> int:
        return int(self.free.sum())

    def residual(self, conductances: Floats, u: Floats) -> Floats:
        """f - A u. At the fixed vertices it is the outflow, and does not tend to zero."""
        residual: Floats = self.load - self.stiffness.graph.apply(conductances, u)
        return residual


def discretize(problem: Problem, mesh: Mesh) -> System:
    basis = distinct_cells(mesh, problem.degree)
    cells = cell_quadrature(mesh, basis)
    boundary = Boundary.place(mesh, problem.conditions, problem.degree)
    fixed, values = boundary.fixed_values()
    if fixed.all():
        raise InputError("mesh: every vertex lies on a Dirichlet boundary. Use more cells.")
    shift = float(values[fixed].min())
    outputs = [
        output.functional(cells, boundary, f"outputs.{name}")
        for name, output in problem.outputs.items()
    ]
    sources = cells.load(evaluate(problem.source, cells.positions))
    return System(
        mesh=mesh,
        positions=cells.positions,
        stiffness=Stiffness(mesh, basis),
        load=sources - boundary.outflow(boundary.everywhere),
        free=~fixed,
        lifting=np.where(fixed, values - shift, 0.0),
        shift=shift,
        outputs=tuple(replace(j, constant=j.constant + shift * j.weights.sum()) for j in outputs),
    )
