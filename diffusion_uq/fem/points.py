"""The value of u at points."""

import numpy as np
from scipy.sparse import csr_array

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.location import Located, locate
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.quadrature import shape_values

_MARGIN = -1e-6
"""A point on the boundary may miss it by this share of a cell."""


def interpolation(mesh: Mesh, points: Floats) -> csr_array:
    """Each vertex's shape function at each point. The row of a point outside the mesh is empty."""
    found = _on_lattice(mesh, points) if mesh.axes else locate(mesh, points[:, None], _MARGIN)
    deepest_first = np.argsort(-found.shapes.min(axis=1), kind="stable")
    rows, first = np.unique(found.points[deepest_first], return_index=True)
    shapes, columns = (
        found.shapes[deepest_first[first]],
        mesh.cells[found.cells[deepest_first[first]]],
    )
    kept = np.nonzero(abs(shapes) >= 1e-13)
    size = len(points), len(mesh.vertices)
    return csr_array((shapes[kept], (rows[kept[0]], columns[kept])), shape=size)


def point_weights(mesh: Mesh, point: Floats) -> Floats | None:
    """Each vertex's shape function at a point, or None if the point is outside the mesh."""
    row = interpolation(mesh, point[None])
    return row.toarray()[0] if row.nnz else None


def _on_lattice(mesh: Mesh, points: Floats) -> Located:
    """A box needs no search."""
    low, high, counts = np.transpose([(x[0], x[-1], len(x) - 1) for x in mesh.axes or ()])
    places = (points - low) / (high - low) * counts
    inside = np.flatnonzero(((places >= _MARGIN) & (places <= counts - _MARGIN)).all(axis=1))
    index = np.clip(np.floor(places[inside]), 0, counts - 1)
    cells = np.ravel_multi_index(tuple(index.astype(int).T), tuple(counts.astype(int)))
    return Located(inside, cells, shape_values(mesh.geometry.elem(), (places[inside] - index).T))
