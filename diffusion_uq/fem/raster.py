"""Sampling the domain for pictures. In three dimensions they show a slice."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.points import interpolation
from diffusion_uq.pictures import Pictures

_MOST_PIXELS, _LEAST_PIXELS = 160, 40  # A long thin domain is drawn stretched.
_CUTS = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.1, 0.9)


@dataclass(frozen=True, eq=False)
class Raster:
    centres: Floats
    """(rows, columns, dim)"""
    extent: Floats
    where: str
    """Which slice this is, to end a caption."""
    _weights: csr_array

    @classmethod
    def over(cls, mesh: Mesh) -> "Raster":
        low, sides = mesh.vertices.min(axis=0), np.ptp(mesh.vertices, axis=0)
        plane, start, where = [0, 1], low.copy(), ""
        if mesh.dimension == 3:
            normal, share = (2, 0.5) if mesh.axes else _best_cut(mesh)
            plane = [axis for axis in range(3) if axis != normal]
            start[normal] += share * sides[normal]
            where = f", at {'xyz'[normal]} = {start[normal]:g}"
            where += "" if normal == 2 else f" ({'xyz'[plane[0]]} across, z up)"
        counts = np.maximum(
            _LEAST_PIXELS, np.rint(_MOST_PIXELS * sides[plane] / sides[plane].max())
        )
        shares = np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts)), axis=-1)
        centres = start + shares @ np.diag(sides)[plane]
        extent = np.ravel([low[plane], (low + sides)[plane]], order="F")
        return cls(centres, extent, where, interpolation(mesh, centres.reshape(-1, len(low))))

    @property
    def inside(self) -> np.typing.NDArray[np.bool_]:
        return np.reshape(np.diff(self._weights.indptr) > 0, self.centres.shape[:2])

    @property
    def positions(self) -> Floats:
        return self.centres[self.inside]

    def interpolate(self, at_vertices: Floats) -> Floats:
        return np.asarray((self._weights @ at_vertices)[self.inside.ravel()])

    def pictures(self, at_positions: dict[str, Floats]) -> Pictures:
        images = np.full((len(at_positions), *self.inside.shape), np.nan)
        for image, values in zip(images, at_positions.values(), strict=True):
            image[self.inside] = values
        captions = [caption + self.where for caption in at_positions]
        return Pictures(self.extent, dict(zip(captions, images, strict=True)))


def _best_cut(mesh: Mesh) -> tuple[int, float]:
    """The axis to cut across, and the share of the way along it.

    The slice should meet the most regions, and then have a long outline, which shows the shape.
    Of about equal ones, the first wins.
    """
    size = np.ptp(mesh.vertices, axis=0)
    shares = (mesh.vertices - mesh.vertices.min(axis=0)) / size
    cells, facets = (
        np.array([bound(shares[rows], axis=1) for bound in (np.min, np.max)])
        for rows in (mesh.cells, mesh.facets)
    )
    sides = (facets[1] - facets[0]) * size
    cuts, regions, outlines = list(product(_CUTS, (2, 1, 0))), [], []
    for share, axis in cuts:
        met, crossed = (
            (low[:, axis] < share + 1e-9) & (high[:, axis] > share + 1e-9)
            for low, high in (cells, facets)
        )
        regions.append(sum(met[own].any() for own in mesh.regions.values()))
        outlines.append(np.hypot(*np.delete(sides[crossed], axis, axis=1).T).sum())
    scores = np.where(np.equal(regions, max(regions)), outlines, 0)
    share, axis = cuts[np.argmax(scores >= 0.7 * scores.max())]
    return axis, share
