"""Published values and closed forms. scripts/verify_published.py has the full-size runs."""

import meshio
import numpy as np
import pytest
import scipy.stats
from running import PLATE, models, outputs, random_inputs

import diffusion_uq
import spam

LAYERS = """
import numpy as np
def across(x, s): return 10 ** (2 * s[(4 * x[:, 0]).astype(int)])
def along(x, s): return 10 ** (2 * s[(4 * x[:, 1]).astype(int)])
def level(x, s): return 1 / (2 + s[0] + s[1] ** 2)
"""


def test_cookies_published_values():
    model = models("cookies", {"grid.level": 0})[0]
    grid = spam.sparse_grid(model.field.inputs, 1, "clenshaw-curtis")
    nodes = [[-0.2, -0.2, -0.3, -0.4, -0.5, -0.6, -0.7, -0.8], [-0.595] * 8, *grid.nodes]
    point, centre, *values = (s.values[0] for s in model.solver.solve(np.array(nodes)))
    published = [0.05725576523730292, 0.062255257529767, 0.064176316082952]
    assert [point, centre, grid.weights @ values] == pytest.approx(published, rel=1e-10)


def test_eigel_approaches_the_published_value(tmp_path):
    results = diffusion_uq.run("eigel", tmp_path, overrides={"accuracy.tolerance": 1e-4})
    assert np.sqrt(results.expansions["g"].mean) == pytest.approx(0.190117126, abs=2e-5)


@pytest.mark.parametrize("method", ["recycled", "plain"])
@pytest.mark.parametrize(("layers", "mean"), [("across", scipy.stats.hmean), ("along", np.mean)])
def test_flow_through_layers(scratch, layers, mean, method):
    (scratch / "layers.py").write_text(LAYERS)
    field = {"python": f"layers.py:{layers}", "terms": 4}
    nodes = np.array([[1, -1, 0.3, 1], [-1, 1, 1, -0.5], [0.2, 0.1, -0.6, 0.9]])
    found = outputs("flow-cell", {"mesh.cells": 32, "field": field, "solver.method": method}, nodes)
    np.testing.assert_allclose(found[:, 0], mean(10 ** (2 * nodes), axis=1), rtol=1e-11)


def test_flow_cell_against_quasi_monte_carlo(tmp_path):
    expansion = diffusion_uq.run("flow-cell", tmp_path, overrides={"mesh.cells": 8}).expansions
    nodes = scipy.stats.norm.ppf(scipy.stats.qmc.Sobol(6, seed=0).random(4096))
    samples = outputs("flow-cell", {"mesh.cells": 8}, nodes)
    assert expansion["outflow"].mean == pytest.approx(samples.mean(), rel=1e-3)
    assert expansion["outflow"].std == pytest.approx(samples.std(), rel=1e-2)


def test_lognormal_moments_are_those_of_the_coefficient():
    common = {"mesh.cells": 4, "field.length": 30.0, "field.terms": 3}
    of_log = {"field.mean": None, "field.std": None, "field.log_mean": -11.067}
    by_a = models("flow-cell", common)[0]
    by_log = models("flow-cell", common | of_log | {"field.log_variance": 0.495})[0]
    grid = spam.tensor_grid(by_a.field.inputs, [5, 1, 1])
    for model in (by_a, by_log):
        a = spam.project(grid, [model.coefficient(s) for s in grid.nodes])
        np.testing.assert_allclose(a.mean, 2e-5, rtol=1e-3)
        np.testing.assert_allclose(a.std, 1.6e-5, rtol=1e-3)


@pytest.mark.parametrize(
    ("distribution", "variance"), [("uniform", 1 / 3), ("unit-variance-uniform", 1), ("normal", 1)]
)
def test_standard_inputs(distribution, variance):
    overrides = {"mesh.cells": 4, "field.distribution": distribution, "grid.level": 0}
    law = models("paper", overrides).field.inputs[0]
    assert (law.mean(), law.var()) == pytest.approx((0, variance))


GRIDS = [
    {"level": 2},
    {"level": 4, "anisotropy": [2, 1], "rule": "leja"},
    {"kind": "tensor", "levels": [1, 2], "rule": "clenshaw-curtis"},
    {"kind": "indices", "indices": [[0, 0], [1, 0], [0, 1]]},
    {"kind": "adaptive", "tolerance": 1e-8},
]


@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: "-".join(grid))
def test_every_grid_and_the_statistics_of_u_on_a_polynomial_response(scratch, grid):
    """With a constant a, u is 2 + s1 + s2^2 times the solution for a = 1."""
    (scratch / "layers.py").write_text(LAYERS)
    study = {"mesh": {"cells": 6}, "field": {"python": "layers.py:level", "terms": 2}}
    unit = next(models(study)[0].solver.solve(np.array([[-1.0, 0]]), keep_u=True))
    results = diffusion_uq.run(study | {"grid": grid, "solution": {"statistics": True}}, "out")
    mean, std, g = 7 / 3, np.sqrt(1 / 3 + 4 / 45), results.expansions["g"]
    assert [g.mean, g.std] == pytest.approx(
        [mean * unit.values[0], std * unit.values[0]], rel=1e-10
    )
    fields = meshio.read(scratch / "out/solution.vtu").point_data
    np.testing.assert_allclose(fields["mean"], mean * unit.u, atol=1e-12)
    np.testing.assert_allclose(fields["std"], std * unit.u, atol=1e-12)
    assert (scratch / "out/solution.png").exists()


def test_example_on_a_gmsh_mesh_predicts_fresh_solves(tmp_path):
    results = diffusion_uq.run(PLATE, tmp_path)
    nodes = random_inputs(results.expansions["outflow"].inputs, 20)
    solved = dict(zip(sorted(results.expansions), outputs(PLATE, {}, nodes).T, strict=True))
    assert list(results.expansions) == ["outflow", "behind_hole", "stored"]
    for name, expansion in results.expansions.items():
        np.testing.assert_allclose(expansion(nodes), solved[name], rtol=0.02)
