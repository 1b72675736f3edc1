"""The shifts in a run's summary and advice."""

import json
from copy import deepcopy

import pytest
from running import command
from running import summary as summary_in

from diffusion_uq.ranks import World
from diffusion_uq.report.truncation import advice
from diffusion_uq.results.folder import FORMAT
from diffusion_uq.workflow import truncation
from diffusion_uq.workflow.plan import prepare


def completed(directory, study="paper", overrides=None, nodes=10):
    plan = prepare(World(), study, {"mesh.cells": 8} | (overrides or {}))
    summary = {
        "format": FORMAT,
        **dict.fromkeys(["study", "files", "versions"], "the same"),
        "meshes": [{"nodes": nodes, "unknowns": 49}],
        "outputs": {"g": {"mean": 0.18, "error_budget": {}}},
        "timings": {"error_budget": 0.0},
    }
    truncation.add_truncation(plan, summary, directory)
    (directory / "summary.json").write_text(json.dumps(summary))
    return summary["outputs"]["g"]["error_budget"]["truncation"]


def test_the_papers_run_advises_more_terms_first(tmp_path):
    ended = command(
        "run", "paper", "-o", tmp_path, "--set", "mesh.cells=16", "--set", "grid.level=3"
    )
    budget = summary_in(tmp_path)["outputs"]["g"]["error_budget"]
    assert budget["truncation"]["mean_shift"] == pytest.approx(1.8e-3, rel=0.3)
    assert budget["total"] < 1.4e-3
    for text in (ended.out, (tmp_path / "report.html").read_text()):
        assert f"{budget['truncation']['mean_shift']:+.1e}" in text
        assert text.index("truncation moves the mean") < text.index(budget["remedy"])
    # Six terms of this affine field are ill-posed, and all of them more so.
    assert budget["truncation"]["remedy"].startswith('use field.kind = "lognormal" with distr')
    assert ended.out.count("of its variance") == 1


def test_only_a_lognormal_field_is_advised_to_keep_all_terms(tmp_path):
    assert completed(tmp_path, overrides={"field.std": 0.01})["remedy"] == "raise field.terms"
    lognormal = {"field.kind": "lognormal", "field.distribution": "normal"}
    assert completed(tmp_path, overrides=lognormal, nodes=9)["remedy"].endswith('terms = "all"')


def test_a_long_cause_of_failure_is_cut_to_its_first_line(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("cannot load\nbecause of much else")

    monkeypatch.setattr(truncation, "truncation_shifts", fail)
    assert completed(tmp_path)["basis"] == "not estimated: cannot load"


def test_a_repeated_run_reuses_the_shifts_and_a_failure_is_only_reported(tmp_path, monkeypatch):
    first = deepcopy(completed(tmp_path))
    monkeypatch.setattr(truncation, "truncation_shifts", lambda *_: 1 / 0)
    assert completed(tmp_path) == first
    failed = completed(tmp_path, nodes=11)
    assert (failed["mean_shift"], failed["basis"]) == (None, "not estimated: division by zero")
    monkeypatch.undo()
    assert completed(tmp_path, nodes=11) == first


def test_a_mesh_too_fine_for_the_run_is_said_to_be(tmp_path, monkeypatch):
    monkeypatch.setattr("diffusion_uq.forward.truncation._MOST_WORK_OF_A_SMALL_RUN", 1000)
    assert "not estimated: the mesh is too fine" in completed(tmp_path)["basis"]


def test_a_field_without_a_covariance_has_no_entry(tmp_path):
    assert completed(tmp_path, "eigel") is None


@pytest.mark.parametrize(
    ("shift", "error", "total", "expected"),
    [
        (-2.0, 0.1, 1.0, "moves the mean by more than all other errors: act."),
        (0.7, 0.1, None, "moves the mean by more than all other estimated errors: act."),
        (0.5, 0.9, 1.0, "may be the largest error. To be sure, act."),
        (0.5, 0.1, 1.0, ""),
        (0.0, 0.0, 0.0, ""),
        (None, None, 1.0, ""),
    ],
)
def test_the_advice_claims_no_more_than_is_known(shift, error, total, expected):
    entry = {"mean_shift": shift, "mean_shift_error": error, "std_shift": 0, "std_shift_error": 0}
    grid = {"error": 0.6 if total is None else total}
    budget = {"total": total, "grid": grid, "truncation": entry | {"remedy": "act"}}
    assert advice({"error_budget": budget}).removeprefix("The field's truncation ") == expected


def test_the_advice_says_that_a_probabilitys_error_leaves_the_shift_out():
    entry = {"mean_shift": 0, "mean_shift_error": 0, "std_shift": 2, "std_shift_error": 0.1}
    output = {"error_budget": {"total": 1.0, "truncation": entry | {"remedy": "act"}}}
    assert "probabilities" in advice(output | {"exceedance": [{"threshold": 1}]})
    assert "probabilities" not in advice(output | {"exceedance": []})
