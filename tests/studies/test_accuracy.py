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
    assert [budget["mesh"]["error"], budget["grid"]["error"], budget["total"]] == [None] * 3
    assert budget["truncated_variance"] is None
    assert ended.out.count("not estimated") == 4


def test_coefficients_that_do_not_decay_get_a_warning(scratch):
    (scratch / "jump.py").write_text("def a(x, s):\n    return 1 + (s[0] + s[1] > 0.3)\n")
    study = {"mesh": {"cells": 4}, "field": {"python": "jump.py:a", "terms": 2}}
    (warning,) = diffusion_uq.run(study).summary["warnings"]
    assert "do not decay" in warning


def test_mesh_error_of_a_gmsh_mesh_comes_from_a_finer_one(tmp_path):
    overrides = {"grid.level": 3, "solution.statistics": False}
    estimated = diffusion_uq.run(PLATE, tmp_path / "fixed", overrides=overrides).summary["outputs"]
    overrides["accuracy.tolerance"] = 1e-3
    finer = diffusion_uq.run(PLATE, tmp_path / "finer", overrides=overrides).summary["outputs"]
    error = abs(estimated["outflow"]["mean"] - finer["outflow"]["mean"])
    assert 0.5 < estimated["outflow"]["error_budget"]["mesh"]["error"] / error < 2
