"""The memory that solves on a mesh take, from sizes alone: nothing is built to find it.

scripts/benchmark_size.py holds these measured constants to the peaks of real runs.
"""

import math
from dataclasses import dataclass

from diffusion_uq.errors import InputError
from diffusion_uq.forward.meshes import MeshPlan
from diffusion_uq.forward.pde import LARGEST_BLOCK
from diffusion_uq.solvers.affine import MOST_VECTORS
from diffusion_uq.study.tables import Study

MAX_MODE_VALUES = 2 * 10**9
_SNAPSHOTS_A_PAIR_OF_INPUTS = 6


@dataclass(frozen=True)
class _Shape:
    """Of a mesh, for each cell."""

    vertices: float
    edges: float
    points: int
    """Of the quadrature of degree 2."""
    recycled: float
    plain: float
    """Bytes, for the mesh, the system and the multigrid of either method."""


_BOXES = {2: _Shape(1, 4, 4, 400, 1200), 3: _Shape(1, 13, 8, 1500, 6500)}
_FILES = {
    (2, 3): _Shape(1 / 2, 3 / 2, 3, 500, 800),
    (2, 4): _Shape(1, 4, 4, 1200, 1800),
    (3, 4): _Shape(1 / 5.5, 1.25, 4, 800, 1200),
    (3, 8): _Shape(1, 13, 8, 5000, 6000),
}
"""By dimension and corners."""


@dataclass(frozen=True)
class SolverMemory:
    vertices: int
    own: float
    """Bytes on each rank."""
    shared: float
    """Bytes that the ranks of a host have in common."""


def solver_memory(
    study: Study, first: MeshPlan, cells: int, modes: int, inputs: int, nodes: float
) -> SolverMemory:
    """For a mesh like the `first`, of so many cells.

    `modes` counts the inputs of expanded fields. Too many of those are refused.
    """
    if study.mesh.file:
        built = first.build()  # It has been read already.
        dimension, shape = built.dimension, _FILES[built.dimension, built.cells.shape[1]]
    else:
        dimension = len(study.mesh.lower or ())
        shape = _BOXES[dimension]
    points = cells * shape.points * ((study.mesh.quadrature // 2 + 1) / 2) ** dimension
    if modes * points > MAX_MODE_VALUES:
        raise InputError(
            f"field.terms: {modes:,} modes at about {points:,.0f} quadrature points are past the "
            f"limit of {MAX_MODE_VALUES:,} values. Use fewer terms or cells."
        )
    vertices, is_plain = cells * shape.vertices, study.solver.method == "plain"
    own = cells * (shape.plain if is_plain else shape.recycled)
    own += 8 * points * (modes + dimension + (20 if is_plain else 3))
    shared = 0.0
    if not is_plain and all(table.kind == "affine" for table in study.fields().values()):
        snapshots = min(nodes, _SNAPSHOTS_A_PAIR_OF_INPUTS * inputs**2, MOST_VECTORS)
        basis = 8 * vertices * (snapshots + min(nodes, LARGEST_BLOCK))
        shared = min(basis, 1e6 * study.solver.memory_mb) + 8 * cells * shape.edges * inputs
    return SolverMemory(math.ceil(vertices), own, shared)
