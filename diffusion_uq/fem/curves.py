"""How far flat facets lie from the curved surface that their angles suggest."""

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.topology import distinct_rows, facets_of

_FLAT = 1e-3
_SHARP = np.radians(55)  # Gmsh gives a circle at least seven sides, which turn by 51 degrees.


def missing_volumes(vertices: Floats, facets: Integers) -> Floats:
    """Between each facet and the surface. Segments in 2-D have missing areas.

    A chord of width w that turns by a small angle t from the next misses t w^2 / 12 of the arc.
    The same sum over a surface's edges, times their lengths, is right for cylinders and spheres.
    """
    ridges = facets[:, :, None] if facets.shape[1] == 2 else facets_of(facets, 2)
    ridges = ridges.reshape(facets.size, -1)
    _, kinds = distinct_rows(ridges)
    shared = np.flatnonzero(np.bincount(kinds)[kinds] == 2)
    pairs = shared[np.argsort(kinds[shared], stable=True)].reshape(-1, 2)
    ridges, pairs = ridges[pairs[:, 0]], pairs // facets.shape[1]

    # From each ridge, at right angles to it, to the centres of its two facets.
    arms = vertices[facets].mean(axis=1)[pairs] - vertices[ridges[:, :1]]
    lengths = np.ones(len(ridges))
    if ridges.shape[1] == 2:
        along = np.diff(vertices[ridges], axis=1)
        lengths = np.linalg.norm(along[:, 0], axis=1)
        arms -= along * (np.vecdot(arms, along) / lengths[:, None] ** 2)[:, :, None]
    reaches = np.linalg.norm(arms, axis=2)
    angles = np.arccos(np.clip(-np.vecdot(arms[:, 0], arms[:, 1]) / reaches.prod(axis=1), -1, 1))
    widths = reaches.min(axis=1) * (3 if facets.shape[1] == 3 else 2)

    # A polygon may have a shallow corner too, but its sides are flat beyond it.
    is_bent = (angles > _FLAT) & (angles < _SHARP)
    is_curved = np.asarray(np.isin(facets, ridges[is_bent]).all(axis=1))
    volumes = is_bent * is_curved[pairs].any(axis=1) * angles * lengths * widths**2 / 12
    return np.bincount(pairs.ravel(), volumes.repeat(2) / 2, len(facets)).astype(float)
