"""Small Gmsh files: a lattice with some cells left out, shaken, and perhaps cut into simplices."""

from collections.abc import Callable, Mapping
from itertools import permutations
from pathlib import Path

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.topology import outer_facets

Where = Callable[[Floats], np.typing.NDArray[np.bool_]]
"""Of points, (n, dim)."""

_GMSH_TYPES = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4}


def write_mesh(
    path: Path,
    axes: list[Floats],
    random: np.random.Generator,
    sides: Mapping[str, Where],
    kept: Where = lambda x: np.ones(len(x), dtype=bool),
    placed: Callable[[Floats], Floats] = lambda x: x,
) -> str:
    """Triangles or quadrilaterals, at random, or tetrahedra.

    Tests are made at the centres, before the lattice is `placed`.
    """
    dimension = len(axes)
    vertices = np.reshape(np.meshgrid(*axes, indexing="ij"), (dimension, -1)).T
    numbers = np.arange(len(vertices)).reshape([len(axis) for axis in axes])
    strides = np.array(numbers.strides) // numbers.itemsize
    # Each path along the edges, from a cell's first corner to its last, spans a simplex.
    shapes = [np.cumsum([0, *order]) for order in permutations(strides)]
    if dimension == 2 and random.random() < 0.5:
        shapes = [np.array([0, strides[0], strides.sum(), strides[1]])]
    cells = np.vstack([numbers[(slice(-1),) * dimension].reshape(-1, 1) + s for s in shapes])
    cells = cells[kept(vertices[cells].mean(axis=1))]
    facets = outer_facets(cells, dimension)
    shake = random.uniform(-0.15, 0.15, vertices.shape) * [axis[1] - axis[0] for axis in axes]
    shake[facets] = 0
    groups = {name: facets[on(vertices[facets].mean(axis=1))] for name, on in sides.items()}
    path.write_text(_format_2(placed(vertices + shake), groups, cells))
    return str(path)


def _format_2(vertices: Floats, sides: Mapping[str, Integers], cells: Integers) -> str:
    dimension = vertices.shape[1]
    groups = [*((dimension - 1, *side) for side in sides.items()), (dimension, "all", cells)]
    elements = [
        [_GMSH_TYPES[own, len(row)], 2, tag, tag, *(row + 1)]
        for tag, (own, _, rows) in enumerate(groups, 1)
        for row in rows
    ]
    sections = {
        "PhysicalNames": [[own, tag, f'"{name}"'] for tag, (own, name, _) in enumerate(groups, 1)],
        "Nodes": [[k, *x, 0][:4] for k, x in enumerate(vertices.tolist(), 1)],
        "Elements": [[k, *element] for k, element in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *(" ".join(map(str, r)) for r in rows), f"$End{name}"]
    return "\n".join([*lines, ""])
