"""Accuracy on demand, and the honesty of the error budget."""

import launching
import numpy as np
import pytest
from running import COMMAND, PLATE, command, outputs, random_inputs, settings, summary, table

import diffusion_uq


@pytest.mark.parametrize("study", ["paper", "flow-cell"])
def test_error_is_within_the_tolerance_and_near_its_estimate(tmp_path, study):
    nodes, paid = None, 0
    for tolerance in (1e-2, 1e-3):
        results = diffusion_uq.run(study, tmp_path, overrides={"accuracy.tolerance": tolerance})
        ((name, expansion),) = results.expansions.items()
        if nodes is None:
            nodes = random_inputs(expansion.inputs, 400)
            coarse, fine = (outputs(study, {"mesh.cells": n}, nodes)[:, 0] for n in (16, 32))
            converged = fine + (fine - coarse) / 3
        error = np.sqrt(np.mean((expansion(nodes) - converged) ** 2))
        assert error <= tolerance * np.sqrt(np.mean(converged**2))
        assert 1 / 5 < results.summary["outputs"][name]["error_budget"]["total"] / error < 5
        # The tighter tolerance has used every solve of the looser one.
        paid += results.summary["solved"]
        assert paid == results.summary["nodes"]

    found = table(tmp_path / "nodes.csv")
    assert found["weight"] @ found[name] == pytest.approx(expansion.mean, rel=1e-12)
    counts = [mesh["nodes"] for mesh in results.summary["meshes"]]
    assert counts == sorted(counts, reverse=True)


def test_rank_counts_do_not_change_the_result(tmp_path):
    words = ["run", "paper", "--set", "accuracy.tolerance=3e-4", "-o"]
    assert command(*words, tmp_path / "one").status == 0
    assert launching.run([*COMMAND, *words, tmp_path / "three"], 3).returncode == 0
    one, three = (table(tmp_path / name / "coefficients.csv") for name in ("one", "three"))
    assert (one["degree2"] == three["degree2"]).all()
    np.testing.assert_allclose(one["g"], three["g"], rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("key", "limit"), [("max_solves", 60), ("max_work", 1e5), ("max_cells", 16)]
)
def test_a_limit_stops_the_run_which_keeps_what_it_has(tmp_path, key, limit):
    overrides = {"accuracy.tolerance": 1e-5, f"accuracy.{key}": limit}
    ended = command("run", "paper", "-o", tmp_path, *settings(overrides))
    assert ended.status == 1
    for text in (
        ended.err,
        (tmp_path / "report.html").read_text(),
        command("status", tmp_path).out,
    ):
        assert "not reached" in text
        assert f"accuracy.{key}" in text
    assert diffusion_uq.load(tmp_path).expansions["g"].mean == pytest.approx(0.1868, rel=0.03)
    with pytest.raises(diffusion_uq.IncompleteError, match="not reached"):
        diffusion_uq.run("paper", tmp_path, overrides=overrides)


def test_what_is_not_estimated_says_so(tmp_path):
    ended = command(
        "run", "cookies", "-o", tmp_path, *settings({"mesh.cells": 10, "grid.level": 0})
    )
    budget = summary(tmp_path)["outputs"]["g"]["error_budget"]
    assert [budget["grid"]["error"], budget["total"]] == [None] * 2
    assert budget["truncated_variance"] is None
    assert ended.out.count("not estimated") == 2


@pytest.mark.parametrize("field", [{"python": "fine.py:a"}, {"mode": "fine.py:mode", "mean": 1}])
def test_a_coarse_mesh_that_fails_costs_only_the_estimate_that_needs_it(scratch, field):
    (scratch / "fine.py").write_text(
        "def a(x, s): return 6 + s.sum() if len(x) >= 256 else -1.0\n"
        "def mode(x, k): return 0.1 * x[:, 0] ** k if len(x) >= 256 else [1.0, 2.0]\n"
    )
    study = {"mesh": {"cells": 8}, "field": field | {"terms": 5}, "grid": {"level": 3}}
    budget = diffusion_uq.run(study).summary["outputs"]["g"]["error_budget"]
    assert "an extra solve was not possible" in budget["mesh"]["basis"]
    assert "extra solves at random inputs" in budget["grid"]["basis"]


def test_coefficients_that_do_not_decay_get_a_warning(scratch):
    (scratch / "jump.py").write_text("def a(x, s):\n    return 1 + (s[0] + s[1] > 0.3)\n")
    study = {"mesh": {"cells": 4}, "field": {"python": "jump.py:a", "terms": 2}}
    decay, tails = diffusion_uq.run(study).summary["warnings"]
    assert "do not decay" in decay
    assert all('accuracy.method = "sampling"' in warning for warning in (decay, tails))


def test_mesh_error_of_a_gmsh_mesh_comes_from_a_finer_one(tmp_path):
    overrides = {"grid.level": 3, "solution.statistics": False}
    estimated = diffusion_uq.run(PLATE, tmp_path / "fixed", overrides=overrides).summary["outputs"]
    overrides["accuracy.tolerance"] = 1e-3
    # The hole lacks 1% of its area, which raises the flow by more than this tolerance.
    with pytest.raises(diffusion_uq.IncompleteError, match="flat sides"):
        diffusion_uq.run(PLATE, tmp_path / "finer", overrides=overrides)
    finer = summary(tmp_path / "finer")["outputs"]
    error = abs(estimated["outflow"]["mean"] - finer["outflow"]["mean"])
    assert 0.5 < estimated["outflow"]["error_budget"]["mesh"]["error"] / error < 2


@pytest.fixture
def level_field(scratch):
    """a = exp(0.2 sum s), so that u is a known multiple of Poisson's solution."""
    (scratch / "level.py").write_text("import math\ndef a(x, s): return math.exp(0.2 * sum(s))\n")
    return {"mesh": {"cells": 32}, "field": {"python": "level.py:a", "terms": 3}}


def poisson(x, y):
    k = np.pi * np.arange(1, 200, 2)
    waves = np.sin(k * x) * np.cosh(k * (y - 0.5)) / np.cosh(k / 2)
    return x * (1 - x) / 2 - 4 * np.sum(waves / k**3)


def test_point_values_between_vertices_have_honest_mesh_errors(level_field):
    points = {"a": [0.26, 0.26], "b": [0.3, 0.7], "c": [0.51, 0.13]}
    study = level_field | {"outputs": {n: {"kind": "point", "at": x} for n, x in points.items()}}
    fixed = diffusion_uq.run(study).summary["outputs"]
    chosen = diffusion_uq.run(study, overrides={"accuracy.tolerance": 1e-3}).summary["outputs"]
    for name, point in points.items():
        mean = poisson(*point) * (np.sinh(0.2) / 0.2) ** 3
        estimate = fixed[name]["error_budget"]["mesh"]["error"]
        assert 0.5 < estimate / abs(fixed[name]["mean"] - mean) < 2
        assert chosen[name]["mean"] == pytest.approx(mean, rel=1e-3)


def test_an_input_that_is_never_varied_is_pointed_out(level_field):
    found = diffusion_uq.run(
        level_field | {"grid": {"kind": "tensor", "levels": [3, 3, 0]}}
    ).summary
    budget = found["outputs"]["g"]["error_budget"]
    assert (budget["grid"]["error"], budget["remedy"]) == (None, "raise grid.levels")
    assert "never varies s3" in found["warnings"][0]


@pytest.mark.parametrize(
    "grid", [{"kind": "tensor", "levels": [3, 3, 1]}, {"anisotropy": [1, 1, 3]}]
)
def test_an_input_that_is_varied_little_is_not_overlooked(level_field, grid):
    results = diffusion_uq.run(level_field | {"grid": grid}, overrides={"mesh.cells": 4})
    g, nodes = results.expansions["g"], np.random.default_rng(0).uniform(-1, 1, (1000, 3))
    error = np.std(g(nodes) - g([[0, 0, 0]]) * np.exp(-0.2 * nodes.sum(axis=1)))
    assert results.summary["outputs"]["g"]["error_budget"]["grid"]["error"] > error / 2


def test_an_output_that_vanishes_by_symmetry_does_not_hold_up_refinement(level_field, scratch):
    (scratch / "odd.py").write_text("def weight(x): return x[:, 0] - 0.5\n")
    both = {"g": {"kind": "integral"}, "z": {"kind": "integral", "weight": "odd.py:weight"}}
    found = diffusion_uq.run(
        level_field | {"outputs": both, "accuracy": {"tolerance": 1e-2}}
    ).summary
    assert found["nodes"] < 100
    assert (found["outputs"]["z"]["mean"], found["outputs"]["z"]["std"]) == (0, 0)
