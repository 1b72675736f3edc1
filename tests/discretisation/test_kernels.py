"""The compiled kernels against plainly written versions, and how they come to be compiled."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import PLATE, models
from scipy.sparse import kron

from diffusion_uq.fem.mesh import box_mesh
from diffusion_uq.fem.outputs import Integral
from diffusion_uq.fem.problem import Problem, discretize
from diffusion_uq.solvers import kernels
from diffusion_uq.solvers.coarsening import algebraic, geometric
from diffusion_uq.solvers.iteration import Iteration
from diffusion_uq.solvers.kernels import loading
from diffusion_uq.solvers.kernels.records import Batch, Goal, Work
from diffusion_uq.solvers.multigrid import reference_hierarchy, room_for
from diffusion_uq.solvers.terms import pack

COOLED = {"boundary.top": {"transfer": 3.0, "ambient": 1.0}, "grid.level": 0}


def slow_cycle(system, reference, conductances, ground):
    """M, as a dense matrix on the free vertices."""
    graph, free = system.stiffness.graph, system.free
    steps = geometric(system, reference) if system.mesh.axes else None
    steps = steps or algebraic(system, graph.matrix(reference) / reference.max())
    galerkin = graph.matrix(reference).toarray()[free][:, free]
    diagonals = np.array([graph.diagonal(c.clip(0)) for c in (conductances, reference)])
    matrix = (graph.matrix(conductances).toarray() + np.diag(ground))[free][:, free]
    l1, levels = (diagonals[0] + ground)[free], []
    for step in steps:
        whole = kron(step.across, step.along).toarray()
        p, free = whole[free][:, step.free], step.free
        levels.append((matrix, np.diag(0.875 / l1), p))
        galerkin, diagonals, ground = p.T @ galerkin @ p, diagonals @ whole, ground @ whole
        ratio = abs(diagonals[0] / diagonals[1])[free]
        links = (np.diag(galerkin.diagonal()) - galerkin) * 2 / np.add.outer(1 / ratio, 1 / ratio)
        leaks = ratio * galerkin.sum(axis=1) + ground[free]
        matrix = np.diag(links.sum(axis=1) + leaks) - links
        l1 = links.clip(0).sum(axis=1) + abs(leaks)
    m = np.linalg.inv(matrix)
    for a, s, p in reversed(levels):
        smoothing = np.eye(len(a)) - s @ a
        m = s + smoothing @ s + smoothing @ p @ m @ p.T @ smoothing.T
    return m


def check_the_cycle(system, seed):
    random, n = np.random.default_rng(seed), system.size
    a = random.lognormal(sigma=0.3, size=len(system.positions))
    a *= np.exp(np.sin(5 * system.positions).sum(axis=1))
    reference, c = (system.stiffness.conductances(values) for values in (np.ones_like(a), a))
    hierarchy, instance = reference_hierarchy(system, reference), system.at(np.empty(0))
    cycle, ground = room_for(hierarchy), np.zeros(n if system.transfers else 0)
    work = Work(instance.load, ground, np.zeros(n), np.zeros(n, np.float32), np.zeros((2, 1)))
    guess = random.normal(size=(1, n))
    batch = Batch.of(c[None], np.ones(1), np.empty((1, 0)), guess, len(system.outputs))
    goal, problem = Goal(1e-12, 1.0, 0, 1.0), pack(system, compliant=False)
    assert kernels.load().solve(hierarchy, cycle, problem, work, goal, np.full(1, 0.5), batch) == 0

    residual = instance.residual(c, batch.u[0])
    assert work.residual == pytest.approx(residual, abs=1e-12 * abs(residual).max())
    wanted = slow_cycle(system, reference, c, instance.ground) @ residual[system.free]
    found = cycle.x[:n][system.free]  # In units of the kernel's choosing.
    assert found * (wanted @ wanted) / (wanted @ found) == pytest.approx(
        wanted, abs=1e-4 * abs(wanted).max()
    )
    assert not cycle.x[:n][~system.free].any()


@pytest.mark.parametrize("cells", [[3, 2], [16, 16], [13, 22], [50, 3], [5, 6, 7], [2, 3, 20]])
@pytest.mark.parametrize("more", [COOLED, {"grid.level": 0}])
def test_the_cycle_on_boxes(cells, more):
    check_the_cycle(models("paper", {"mesh.cells": cells} | more)[0].system, 0)


def test_the_cycle_on_a_gmsh_mesh():
    check_the_cycle(models(PLATE)[0].system, 0)


@given(st.lists(st.integers(2, 9), min_size=2, max_size=3), st.integers(0, 99))
def test_one_value_a_cell_assembles_as_that_value_at_every_point(cells, seed):

    mesh = box_mesh([0] * len(cells), [1] * len(cells), cells)
    system = discretize(Problem(1.0, {}, {"g": Integral(kind="integral")}), mesh)
    a = np.random.default_rng(seed).lognormal(size=(2, len(mesh.cells)))
    found = np.full((2, len(system.stiffness.graph.tails)), np.nan)
    Iteration(system, None, None).assemble(a, found)
    wanted = [system.stiffness.conductances(row.repeat(2 ** len(cells))) for row in a]
    np.testing.assert_allclose(found, wanted, atol=1e-13 * a.max())


def test_a_second_process_loads_the_kernels_without_compiling():
    kernels.load()
    script = (
        "from diffusion_uq.solvers import kernels; "
        "print([len(k.stats.cache_misses) for k in vars(kernels.load()).values()])"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("[0, 0, 0]\n", "")


def test_each_processor_has_its_own_cache(tmp_path, monkeypatch):

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    own = loading._cache_folder()
    assert own == loading._cache_folder()
    assert own.is_relative_to(tmp_path)
    monkeypatch.setattr(llvmlite.binding, "get_host_cpu_name", lambda: "another")
    assert loading._cache_folder() != own


def test_with_nowhere_to_write_it_compiles_and_names_the_remedy(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, os.fspath(tmp_path / "file"))
    monkeypatch.setattr(loading, "_compile", lambda folder: ("compiled in", folder))
    assert loading.load.__wrapped__() == ("compiled in", None)
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_of_several_that_start_together_one_compiles(tmp_path, monkeypatch, capsys):

    def is_compiling(folder):
        was_ready = (folder / "ready").exists()
        time.sleep(0.2)
        (folder / "ready").touch()
        return not was_ready

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(loading, "_compile", is_compiling)
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda _: loading.load.__wrapped__(), range(4))) == 1
    assert capsys.readouterr().err.count("Compiling") == 1


@pytest.mark.parametrize("is_stored", [True, False])
def test_only_a_whole_cache_is_marked_as_ready(tmp_path, monkeypatch, is_stored):
    def njit(*_, cache=False, **__):
        if cache and not is_stored:
            raise OSError("No space left on device")
        return lambda function: function

    kernels.load()
    monkeypatch.setattr("numba.njit", njit)
    loading._compile(tmp_path)
    assert (tmp_path / "ready").exists() == is_stored
