"""Solves of the first release are reused if, and only if, it read their mesh rightly."""

import hashlib
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from running import ROOT, command, contents

import diffusion_uq
from diffusion_uq.fem.gmsh import read_mesh
from diffusion_uq.fem.gmsh.first_release import misread_groups
from diffusion_uq.fem.refinement import refined
from diffusion_uq.study.identity import admit
from diffusion_uq.study.loading import load_study


@pytest.mark.parametrize(
    ("file", "checksum"),
    [
        ("data/examples/plate.msh", "f3bb5552df7985ed"),
        ("tests/meshes/plate-format2.msh", "f3bb5552df7985ed"),
        ("tests/meshes/plate-quads-binary.msh", "e6a3758891eb9c33"),
    ],
)
def test_vertices_and_cells_are_numbered_as_in_the_first_release(file, checksum):
    mesh = refined(read_mesh(ROOT / file), 2)
    numbers = np.concatenate([mesh.vertices, mesh.cells, mesh.regions["inset"]], axis=None)
    assert hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16] == checksum


def test_solves_on_a_misread_mesh_open_but_are_not_reused(scratch):
    shutil.copytree(ROOT / "tests/stored/gmsh-misread", scratch, dirs_exist_ok=True)
    before = contents(scratch)
    ended = command("run", "study.toml", "-o", "results")
    assert ended.status == 2
    assert "misread the boundary 'inlet' of mesh.msh" in ended.err
    assert contents(scratch) == before

    flow = diffusion_uq.load("results").expansions["flow"]
    assert flow.mean == pytest.approx(0.483250938784)
    (scratch / "points.csv").write_text("s1\n0.5\n")
    for ended in (command("predict", "results", "points.csv"), command("report", "results")):
        assert ended.status == 0
        assert "misread Gmsh groups" in ended.err

    # A folder that the current reader began is reused, although its mesh has minus signs.
    loaded, solved = load_study("study.toml"), {"key": SimpleNamespace(cause=None, details={})}
    described = admit(loaded, scratch, None, {})
    details = [record.details for record in solved.values()]
    assert admit(loaded, scratch, described, details) == described


def test_solves_that_use_no_misread_group_are_reused(scratch):
    shutil.copytree(ROOT / "tests/stored/gmsh-read-well", scratch, dirs_exist_ok=True)
    assert misread_groups(scratch / "mesh.msh", 1) == {"walls"}
    assert diffusion_uq.run("study.toml", "results").summary["solved"] == 0
    assert "misread" not in command("report", "results").err


@pytest.mark.parametrize(
    ("version", "curves", "surfaces"), [(4.1, {"2", "signed"}, {"2"}), (2.2, set(), set())]
)
def test_which_groups_were_misread(mesh_file, version, curves, surfaces):
    path = mesh_file(
        """SetFactory("OpenCASCADE");
        Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 1};
        Physical Curve(1) = {1}; Physical Curve(2) = {1, 2}; Physical Curve("named", 3) = {1, 2};
        Physical Curve("signed", 4) = {3, -4};
        Physical Surface(1) = {1}; Physical Surface(2) = {1, 2};""",
        MshFileVersion=version,
    )
    assert (misread_groups(path, 1), misread_groups(path, 2)) == (curves, surfaces)
