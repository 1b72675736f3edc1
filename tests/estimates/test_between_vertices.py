"""Point values and peaks, whose interpolation errors jump about from mesh to mesh."""

import numpy as np
import pytest
from known_answers import problems
from known_answers.meshes import write_mesh
from known_answers.trial import Trial
from running import models, summary
from verify_estimates import outcomes

import diffusion_uq
from diffusion_uq.fem.mesh import box_mesh
from diffusion_uq.fem.patches import Patches
from diffusion_uq.fem.points import point_weights
from diffusion_uq.fem.recovery import PointRecovery

LEVEL = {"inputs": {"k": {"distribution": "uniform", "low": 1, "high": 2}}}


def recovered(mesh, point, u):
    """By the quadratic alone, and with its correction."""
    weights = point_weights(mesh, point)
    corners = np.flatnonzero(weights)
    recovery = PointRecovery(Patches(mesh, {}, np.arange(0)), point, corners, weights[corners])
    value = (weights + recovery.deficit()) @ u
    return value, value + recovery.correction(u)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_quartic_is_recovered_exactly(dimension):
    random = np.random.default_rng(dimension)
    mesh = box_mesh([0] * dimension, random.uniform(1, 1000, dimension), [6] * dimension)
    sides = mesh.vertices.max(axis=0)
    point, slopes = random.uniform(0.35, 0.65, dimension), random.uniform(1, 2, dimension)
    plain, corrected = recovered(mesh, point * sides, (mesh.vertices / sides @ slopes) ** 4)
    assert corrected == pytest.approx((point @ slopes) ** 4, rel=1e-10)
    assert plain != pytest.approx(corrected, rel=1e-5)


def test_the_order_of_a_point_value_shows_on_coarse_meshes(tmp_path):
    draw = problems.Draw(np.random.default_rng([1221, 14, 7]), 3, tmp_path / "mesh.msh")
    study, truth = problems.tensor(draw)
    diffusion_uq.run(study | {"grid": {"level": 3}}, tmp_path / "out", quiet=True)
    found = summary(tmp_path / "out")["outputs"]["p"]
    error = found["mean"] - truth([1.0])[1] * np.log(1.4 / 0.6) / 0.8  # the mean of 1 / s
    assert "4x4x4, 8x8x8, 16x16x16" in found["error_budget"]["mesh"]["basis"]
    assert 0.8 < found["mean_error"] / abs(error) < 2


def test_a_smooth_point_value_that_seems_to_stall_is_not_said_to_diverge(tmp_path):
    study, truth = problems.tensor(problems.Draw(np.random.default_rng(109), 2, tmp_path / "m.msh"))
    trial = Trial.of(study | {"accuracy": {"tolerance": 0.02, "min_cells": 4, "max_cells": 16}})
    assert trial.surrogate.adaptation.diverges[1]
    assert (trial.has_converged, trial.warnings) == (True, [])
    assert 0.8 < trial.estimates(1)["total"] / trial.true_errors(truth)["total"][1] < 2


def test_an_integral_converges_with_a_point_source_between_vertices():
    """By reciprocity it is the solution for a unit source, at the well: a sine series."""
    study = LEVEL | {
        "equation": {"source": 0.0},
        "regions": {"all": {"box": [[0, 0], [1, 1]], "coefficient": "k"}},
        "sources": {"w": {"at": [0.31, 0.43], "rate": 1.0}},
    }
    n = np.pi * np.arange(1, 200, 2)
    exact = np.sum(4 * np.sin(0.31 * n) / n**3 * (1 - np.cosh(0.07 * n) / np.cosh(n / 2)))
    trial = Trial.of(study, {"mesh.cells": 64, "grid.level": 5})
    assert trial.warnings == []
    error = trial.true_errors(lambda s: [exact / s[0]])["total"][0]
    assert trial.estimates(0)["total"] == pytest.approx(error, rel=0.3)


def peak(study, **output):
    """At k = 1, on the study's own mesh: the value at the vertices, and with its deficit."""
    model = models(LEVEL | study | {"outputs": {"m": output}})
    found = next(model.evaluate(np.ones((1, 1)), enrich=False))
    return found.values[0], found.values[0] + found.deficits[0]


@pytest.mark.parametrize(("cells", "contrast", "right"), [(4, 1, 1 / 32), (8, 100, 0.0)])
def test_no_peak_is_fitted_across_a_change_of_material(cells, contrast, right):
    """A layer of width 1/4 is heated. It is insulated on the left, or else held at u = 0."""
    heated = {"box": [[0, 0], [0.25, 1]], "coefficient": 1 / contrast, "source": 1.0}
    left = {"flux": 0.0} if right else {"value": 0.0}
    study = {
        "mesh": {"cells": cells},
        "equation": {"source": 0.0},
        "regions": {"heated": heated, "rest": {"box": [[0.25, 0], [1, 1]], "coefficient": "k"}},
        "boundary": {"left": left, "right": {"value": 0.0}, "elsewhere": {"flux": 0.0}},
    }
    # u = contrast (c x - x^2 / 2) in the layer, whose flux c - 1/4 continues to the right.
    c = (contrast / 32 + 3 / 16) / (contrast / 4 + 3 / 4)
    exact = right + 3 / 16 if right else contrast * c**2 / 2
    assert peak(study, kind="max")[1] == pytest.approx(exact, rel=1e-8)


def ramp(x):
    return x[:, 0] + 0.3 * x[:, 1] - 0.2 * x[:, -1]


def linear(tmp_path, dimension, seed, box):
    """u = ramp(x), which any mesh has exactly."""
    axes = [np.linspace(0, 1, 5)] * dimension
    file = write_mesh(tmp_path / "m.msh", axes, np.random.default_rng(seed), {})
    return {
        "mesh": {"file": file},
        "equation": {"source": 0.0},
        "boundary": {"elsewhere": {"value": ramp}},
        "regions": {"all": {"coefficient": "k"}, "Probe": {"box": box.tolist()}},
    }


@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (2, 1), (2, 2), (3, 0), (3, 1)])
@pytest.mark.parametrize("kind", ["max", "min"])
def test_an_extreme_over_a_box_that_cuts_cells_stays_in_the_box(tmp_path, dimension, seed, kind):
    random = np.random.default_rng(seed)
    box = random.uniform([[-0.2], [0.6]], [[0.4], [1.1]], (2, dimension))
    corners = np.reshape(np.meshgrid(*box.clip(0, 1).T), (dimension, -1)).T
    _, found = peak(linear(tmp_path, dimension, seed, box), kind=kind, region="probe")
    assert found == pytest.approx(getattr(np, kind)(ramp(corners)), abs=1e-7)


def test_the_error_of_a_vertex_just_outside_a_box_is_stated(tmp_path):
    """On all meshes the greatest value is at (1/2, 0), a vertex of cells that the box cuts."""
    study = LEVEL | linear(tmp_path, 2, 0, np.array([[0, 0], [0.49, 0.99]]))
    study["boundary"] = {"elsewhere": {"value": lambda x: x[:, 0] - x[:, 1]}}
    study["outputs"] = {"m": {"kind": "max", "region": "probe"}}
    trial = Trial.of(study, {"grid.level": 1})
    error = trial.surrogate.expansion.mean[0] - 0.49
    assert error > 0.005
    assert trial.estimates(0)["total"] == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "seed", "dimension"), [("tensor", [14, 7], 3), ("separable", [13, 1], 2)]
)
def test_caution_gives_way_to_further_solves(tmp_path, kind, seed, dimension):
    """In the first, two errors cancel. In the second, the refinement is far too cautious."""
    draw = problems.Draw(np.random.default_rng([20261221, *seed]), dimension, tmp_path / "m.msh")
    for run in outcomes(getattr(problems, kind), draw):
        assert 0.7 < min(run.ratios["total"]) <= max(run.ratios["total"]) < 2.5


@pytest.mark.parametrize("cells", [[4, 4], [3, 3, 3]])
def test_the_mean_at_a_jump_is_no_extreme_of_either_side(cells):
    side = {"left": "min", "top": "max"}
    study = LEVEL | {
        "mesh": {"cells": cells},
        "regions": {"all": {"box": [[0] * len(cells), [1] * len(cells)], "coefficient": "k"}},
        "boundary": {"left": {"value": 100}},
        "outputs": {name: {"kind": kind, "boundary": name} for name, kind in side.items()},
    }
    assert diffusion_uq.Model(study)([[1.5]])[0] == pytest.approx([100, 0])


def test_accuracy_can_reuse_the_peaks_of_a_fixed_mesh(tmp_path):
    """u = x (1 - x) / 2k + x / 10 has the peak 1 / 8k + 1 / 20 + k / 200."""
    study = LEVEL | {
        "regions": {"all": {"box": [[0, 0], [1, 1]], "coefficient": "k"}},
        "boundary": {"left": {"value": 0}, "right": {"value": 0.1}, "elsewhere": {"flux": 0}},
        "outputs": {"peak": {"kind": "max"}},
    }
    diffusion_uq.run(study | {"mesh": {"cells": 16}, "grid": {"level": 2}}, tmp_path, quiet=True)
    accuracy = {"tolerance": 1e-4, "min_cells": 8, "max_solves": 200}
    found = diffusion_uq.run(study | {"accuracy": accuracy}, tmp_path, quiet=True).summary
    assert found["solved"] < found["nodes"]
    assert found["outputs"]["peak"]["mean"] == pytest.approx(np.log(2) / 8 + 0.0575, rel=1e-7)
