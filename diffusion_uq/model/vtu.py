"""Values at the vertices, as a file for ParaView."""

from pathlib import Path

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.atomic import replacing
from diffusion_uq.model.mesh import Mesh


def write_vtu(path: Path, mesh: Mesh, values: dict[str, Floats]) -> None:
    from skfem.io.meshio import to_meshio  # meshio is slow to import.

    bare = type(mesh.geometry)(mesh.geometry.p, mesh.geometry.t)
    output = to_meshio(bare, point_data=values, encode_cell_data=False)
    output.points = np.pad(output.points, [(0, 0), (0, 3 - mesh.dimension)])
    with replacing(path) as partial:
        output.write(partial)
