"""Sampling the domain for pictures. A box in three dimensions is cut at half its height."""

from dataclasses import dataclass

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.model.mesh import Mesh
from diffusion_uq.results.pictures import Pictures

_PIXELS = 160


@dataclass(frozen=True, eq=False)
class Raster:
    mesh: Mesh
    centres: Floats
    """(rows, columns, dim)"""
    inside: np.typing.NDArray[np.bool_]

    @classmethod
    def over(cls, mesh: Mesh) -> "Raster":
        low, sides = mesh.vertices.min(axis=0), np.ptp(mesh.vertices, axis=0)
        counts = [*np.maximum(24, np.rint(_PIXELS * sides[:2] / sides[:2].max())), 1][: len(low)]
        shares = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
        centres = low + sides * np.stack(shares, axis=-1).reshape(*shares[0].shape[:2], -1)
        return cls(mesh, centres, np.isfinite(_interpolate(mesh, mesh.vertices[:, 0], centres)))

    @property
    def positions(self) -> Floats:
        return self.centres[self.inside]

    def interpolate(self, at_vertices: Floats) -> Floats:
        return _interpolate(self.mesh, at_vertices, self.positions)

    def pictures(self, at_positions: dict[str, Floats]) -> Pictures:
        images = {caption: np.full(self.inside.shape, np.nan) for caption in at_positions}
        for caption, values in at_positions.items():
            images[caption][self.inside] = values
        plane = self.mesh.vertices[:, :2]
        return Pictures(np.ravel([plane.min(axis=0), plane.max(axis=0)], order="F"), images)


def _interpolate(mesh: Mesh, values: Floats, positions: Floats) -> Floats:
    if mesh.axes:
        from scipy.interpolate import interpn

        return np.asarray(
            interpn(mesh.axes, values.reshape([len(a) for a in mesh.axes]), positions)
        )
    from matplotlib.tri import LinearTriInterpolator, Triangulation

    cells, (x, y) = mesh.cells, mesh.vertices.T
    triangles = np.vstack([cells[:, [0, k, k + 1]] for k in range(1, cells.shape[1] - 1)])
    surface = LinearTriInterpolator(Triangulation(x, y, triangles), values)
    return np.asarray(surface(positions[..., 0], positions[..., 1]).filled(np.nan))
