"""Errors that comparing nested meshes would hide, each against its right value."""

from pathlib import Path

import numpy as np
import pytest
from known_answers import problems
from known_answers.trial import Trial
from running import command, models, summary

FLOW_CELL = {
    "equation": {"source": 0.0},
    "boundary": {"left": {"value": 1.0}, "right": {"value": 0.0}, "elsewhere": {"flux": 0.0}},
    "outputs": {"q": {"kind": "flux", "boundary": "right"}},
    "grid": {"level": 2},
}


def uniform(*ranges):
    return [{"distribution": "uniform", "low": low, "high": high} for low, high in ranges]


def materials(second, *ranges):
    return {"field": {"mean": 0.0, "mode": lambda x, k: second(x) == k, "inputs": uniform(*ranges)}}


LEVEL = {"field": {"mean": 0.0, "mode": lambda x, k: np.ones(len(x)), "inputs": uniform((1, 2))}}
CLAY = FLOW_CELL | materials(lambda x: (x[:, 0] >= 0.25) & (x[:, 0] < 0.37), (1, 2), (0.01, 0.02))


def well(radius):
    def source(x):
        return -np.exp(-((x - 0.5) ** 2).sum(1) / (2 * radius**2)) / (2 * np.pi * radius**2)

    return FLOW_CELL | LEVEL | {"equation": {"source": source}}


def ratios(trial, truth, key="total"):
    errors = trial.true_errors(truth)[key]
    return np.array([trial.estimates(k)[key] for k in range(len(errors))]) / errors


def test_a_layer_that_all_meshes_misplace_alike():
    trial = Trial.of(CLAY, {"mesh.cells": 32})
    assert 0.5 < ratios(trial, lambda s: [1 / (0.88 / s[0] + 0.12 / s[1])])[0] < 5
    (warning,) = trial.warnings
    assert "does not resolve the coefficient" in warning
    assert "near (0.3594," in warning


def test_a_layer_between_grid_lines_is_no_cause_for_doubt():
    layer = materials(lambda x: abs(x[:, 0] - 0.375) < 0.125, (1, 2), (0.01, 0.02))
    trial = Trial.of(FLOW_CELL | layer, {"mesh.cells": 16})
    assert trial.budget.of(0)["mesh"]["error"] < 1e-12
    assert trial.warnings == []


@pytest.mark.parametrize("cells", [[8, 8], [4, 4, 4]])
def test_the_means_of_a_thin_layer_bracket_the_flow_and_the_harmonic_one_is_exact(cells):
    layer = materials(lambda x: abs(x[:, 0] - 0.4) < 0.002, (1, 2), (0.001, 0.002))
    model, s = models(FLOW_CELL | layer, {"mesh.cells": cells}), np.array([[1.0, 0.001]])
    variants = model.checks.variants(0)
    upper, lower, shifted = (next(model.evaluate(s, each)).values[0] for each in variants)
    assert lower == pytest.approx(1 / (0.996 + 0.004 / 0.001), rel=0.02)
    assert upper == pytest.approx(1 / (1 + 0.004), rel=1e-3)
    assert shifted == pytest.approx(1 / (0.996 + 0.004 / 0.001), rel=0.03)


def test_a_box_that_misses_data_is_compared_with_a_mesh_that_is_not_nested():
    layer = materials(lambda x: abs(x[:, 0] - 0.4) < 0.002, (1, 2), (0.001, 0.002))
    model, s = models(FLOW_CELL | layer, {"mesh.cells": 8}), np.array([[1.0, 0.001]])
    found = [next(model.evaluate(s, each, True)) for each in model.checks.variants(0)]
    assert [len(each.solution) for each in found] == [9**2, 9**2, 10**2]


def test_a_well_that_the_meshes_lose_is_not_called_accurate():
    trial = Trial.of(well(0.002) | {"accuracy": {"tolerance": 1e-2, "max_cells": 32}, "grid": {}})
    assert trial.surrogate.stopped_by == "finest fidelity"
    assert trial.surrogate.expansion.mean[0] == pytest.approx(1.5, abs=0.01)  # It should be 1.
    assert 0.8 < ratios(trial, lambda s: [s[0] - 0.5])[0] < 2
    assert "does not resolve the source" in trial.warnings[0]


def test_refinement_goes_on_until_it_has_found_the_well():
    trial = Trial.of(well(0.006) | {"accuracy": {"tolerance": 2e-2}, "grid": {}})
    assert trial.has_converged
    assert trial.surrogate.expansion.mean[0] == pytest.approx(1.0, rel=2e-2)


def test_a_checkerboard_converges_far_below_first_order():
    board = materials(lambda x: (x[:, 0] < 0.5) ^ (x[:, 1] < 0.5), (0.8, 1.2), (80, 120))
    trial = Trial.of(FLOW_CELL | board, {"mesh.cells": 64})
    assert trial.surrogate.expansion.mean[0] - 9.9664 > 5
    for key in ("total", "mean_error"):
        assert 0.8 < ratios(trial, lambda s: [np.sqrt(s[0] * s[1])], key)[0] < 1.5


def test_the_order_is_measured_on_a_gmsh_mesh():
    def a(x, s):
        waves = s[0] * np.sin(2 * x[:, 0] + 0.3) + s[1] * np.cos(2 * x[:, 1])
        return np.exp(0.5 * waves + 0.3 * s[2] * x[:, 0] * x[:, 1])

    study = {
        "mesh": {"file": str(Path(__file__).with_name("half-drained.msh"))},
        "boundary": {"drain": {"value": 0.0}, "top": {"value": 1.0}, "elsewhere": {"flux": 0.0}},
        "field": {"python": a, "terms": 3},
        "outputs": {
            "q": {"kind": "flux", "boundary": "drain"},
            "p": {"kind": "point", "at": [0.6, 0.1]},
        },
    }
    trial = Trial.of(FLOW_CELL | study)
    errors = abs(trial.surrogate.expansion.mean - [0.846083, 0.310812])
    estimates = [trial.estimates(k)["mean_error"] for k in range(2)]
    assert estimates == pytest.approx(errors, rel=0.35)


@pytest.mark.parametrize("table", ["mesh.cells = 8\ngrid.level = 2", "accuracy.tolerance = 0.5"])
def test_a_flux_at_a_jump_of_u_is_said_not_to_converge(scratch, table):
    (scratch / "s.toml").write_text(
        f"{table}\nboundary.left.value = 1.0\n"
        'outputs = { q = { kind = "flux", boundary = "left" }, g = { kind = "integral" } }\n'
        'field = { covariance = "gaussian", length = 1, mean = 1.0, std = 0.1, terms = 1 }\n'
    )
    ended = command("run", "s.toml", "-o", "out")
    assert ended.status == ("accuracy" in table)
    for text in (ended.err, command("check", "s.toml").err):
        assert "does not converge" in text
        assert "u jumps at the corner [0.0, 0.0]" in text
    q, g = summary(scratch / "out")["outputs"].values()
    assert (q["error_budget"]["total"], q["mean_error"]) == (None, None)
    assert g["error_budget"]["total"] > 0


@pytest.mark.parametrize(
    "table", [{"mesh": {"cells": 64}}, {"accuracy": {"tolerance": 0.3, "max_cells": 64}}]
)
def test_a_divergence_that_nothing_foretells_is_measured(table):
    """The values agree at the corners, and jump just beside them."""
    study = (
        LEVEL
        | table
        | {"boundary": {"left": {"value": lambda x: 0 + (abs(x[:, 1] - 0.5) < 0.4999999)}}}
    )
    trial = Trial.of(study | {"outputs": {"q": {"kind": "flux", "boundary": "left"}}})
    assert trial.estimates(0)["total"] is None
    assert not trial.has_converged
    assert any("do not fall" in warning for warning in trial.warnings)


@pytest.mark.parametrize(
    "kind", [problems.narrow_inlet, problems.narrow_weight, problems.moving_peak, problems.tensor]
)
def test_a_problem_of_the_family(kind, tmp_path):
    study, truth = kind(problems.Draw(np.random.default_rng(5), 2, tmp_path / "mesh.msh"))
    found = ratios(Trial.of(study, {"grid.level": 2}), truth)
    assert ((found > 0.5) & (found < 3)).all()


def test_a_peak_that_nested_meshes_put_at_the_same_vertex():
    """The values at the vertices are exact, and the peak is near x = 0.38 for all inputs."""
    study = FLOW_CELL | LEVEL | {"equation": {"source": 25 / 3}, "outputs": {"m": {"kind": "max"}}}
    trial = Trial.of(study, {"mesh.cells": 32, "field.inputs": uniform((0.999, 1.001))})

    def peak(s):
        x = 0.5 - s[0] * 0.12
        return [1 - x + 25 / 6 * x * (1 - x) / s[0]]

    assert 0.5 < ratios(trial, peak)[0] < 3


def test_a_bias_common_to_all_inputs_does_not_count_against_the_deviation():
    trial = Trial.of(well(0.002), {"mesh.cells": 64})
    estimates = trial.estimates(0)
    assert estimates["mean_error"] > 0.2
    assert estimates["std_error"] < estimates["mean_error"] / 3


def test_a_peak_very_near_a_vertex_meets_a_tight_tolerance():
    """-u'' = 1 between u = 0 and u = 0.001, so the peak is at x = 0.501."""
    boundary = {"left": {"value": 0.0}, "right": {"value": 0.001}, "elsewhere": {"flux": 0.0}}
    study = {
        "inputs": {"k": uniform((1, 2))[0]},
        "regions": {"all": {"box": [[0, 0], [1, 1]], "coefficient": "k", "source": "k"}},
        "boundary": boundary,
        "outputs": {"m": {"kind": "max"}},
        "accuracy": {"tolerance": 1e-6},
    }
    trial = Trial.of(study)
    assert trial.has_converged
    assert trial.surrogate.expansion.mean[0] == pytest.approx(0.501**2 / 2, rel=1e-6)


def test_a_narrow_patch_in_an_ambient():
    """Only its mean reaches the outflow, through the film and the wall in series."""
    left = {"transfer": 1.0, "ambient": lambda x: abs(x[:, 1] - 0.34) < 0.02}
    trial = Trial.of(FLOW_CELL | LEVEL, {"mesh.cells": 16, "boundary.left": left})
    assert 0.8 < ratios(trial, lambda s: [0.04 / (1 + 1 / s[0])])[0] < 2
    assert "ambient" in trial.warnings[0]


def test_an_exact_point_value_beside_another_material_is_left_alone():
    regions = {"wall": {"box": [[0.5, 0], [1, 1]], "coefficient": 100.0}}
    tables = {"regions": regions, "outputs": {"p": {"kind": "point", "at": [0.53, 0.4]}}}
    trial = Trial.of(FLOW_CELL | LEVEL | tables, {"mesh.cells": 8})
    assert trial.budget.of(0)["mesh"]["error"] < 1e-12


def test_an_output_that_is_zero_only_because_its_cause_was_missed():
    study = FLOW_CELL | LEVEL | {"grid": {}, "accuracy": {"tolerance": 0.1, "max_cells": 32}}
    trial = Trial.of(study, {"boundary.left.value": lambda x: abs(x[:, 1] - 0.36) < 0.01})
    assert trial.surrogate.expansion.mean[0] == 0
    assert not trial.has_converged
    assert 0.5 < ratios(trial, lambda s: [0.02 * s[0]])[0] < 3


def test_a_sudden_fall_of_the_differences_is_checked_on_a_finer_mesh(monkeypatch):
    """The heated layer has 7 cells, which the coarser meshes can only make 3 and 1."""
    monkeypatch.setattr("diffusion_uq.forward.checks._SPARE_UNKNOWNS", 10_000)
    study = LEVEL | {
        "equation": {"source": 0.0},
        "regions": {"heated": {"box": [[0, 0], [7 / 16, 1]], "source": 1.0}},
        "boundary": {"right": {"value": 0.0}, "elsewhere": {"flux": 0.0}},
        "outputs": {"g": {"kind": "average", "region": "heated"}},
    }
    trial = Trial.of(study, {"mesh.cells": 16, "grid.level": 5})
    assert 0.9 < ratios(trial, lambda s: [7 / 16 * (9 / 16 + 7 / 48) / s[0]])[0] < 1.5
