"""The shifts that a field's omitted modes cause, against closed forms and longer series."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as some
from running import PLATE, models
from truncation_cases import by_a_longer_series, estimated, flow_cell, numbers

from diffusion_uq.estimators.truncation import truncation_shifts
from diffusion_uq.forward.truncation import CoarseWholeField


def layers(length, **field):
    """a varies only across the flow, so the outflow is its mean over y."""
    study = flow_cell(covariance="separable-exponential", length=[1e5, length], terms=1, **field)
    y = (np.arange(1000) + 0.5) / 1000
    mode = models(study).field.parts[0].expansion.modes(np.transpose([0.5 + 0 * y, y]))
    return study, np.exp(-np.abs(y - y[:, None]) / length), mode @ mode.T


def lognormal_moments(covariance):
    means = np.exp(covariance.diagonal() / 2)
    return np.array([means.mean(), np.sqrt(np.mean(np.outer(means, means) * np.expm1(covariance)))])


def test_the_papers_shifts():
    """The reference has 200 modes, and 2,048 paired samples on 32 cells."""
    (entry,) = estimated("paper", {"mesh.cells": 16})
    shifts, errors = numbers(entry)
    assert shifts == pytest.approx([1.8e-3, 1.4e-3], rel=0.3)
    assert (errors < shifts / 4).all()
    assert "hides" not in entry["basis"]


@pytest.mark.parametrize("length", [0.3, 0.01])
def test_lognormal_layers_have_a_closed_form(length):
    study, whole, kept = layers(length)
    exact = lognormal_moments(whole) - lognormal_moments(kept)
    (entry,) = estimated(study)
    shifts, errors = numbers(entry)
    assert (np.abs(shifts - exact) < 2 * errors).all()
    if length > 0.1:
        assert (np.abs(np.log2(shifts / exact)) < 1).all()
    else:
        assert "finer than the mesh hides the shift of the mean" in entry["basis"]


def test_each_region_adds_its_own_variance_with_that_of_the_studys_law(scratch):
    """In each strip along the flow, a = 1 + std (odd(y) s + s' / 2), and only s is kept.

    The outflow depends on s' alone, which is uniform on [-1, 1].
    """
    (scratch / "two.py").write_text(
        "import numpy as np\n"
        "def low(x, y): return 3 * np.outer(8 * x[:, 1] - 1, 8 * y[:, 1] - 1) + 0.25\n"
        "def high(x, y): return np.outer(8 * x[:, 1] - 5, 8 * y[:, 1] - 5) / 3 + 0.25\n"
    )
    study, field = flow_cell(), {"mean": 1.0, "terms": 1}
    del study["field"]
    study["regions"] = {
        name: {"box": box, "field": field | {"covariance": f"two.py:{name}", "std": std}}
        for name, box, std in [
            ("low", [[0, 0], [1, 0.25]], 0.3),
            ("high", [[0, 0.25], [1, 1]], 0.1),
        ]
    }
    shifts, _ = numbers(estimated(study)[0])
    exact = np.hypot(0.3 * 0.25, 0.1 * 0.75) / 2 / np.sqrt(3)
    assert shifts == pytest.approx([0, exact], rel=0.15, abs=1e-8)


def test_fine_scales_do_not_pass_for_their_arithmetic_mean():
    """In two dimensions they conduct as their geometric mean, 1. The arithmetic one is 1.65."""
    study = flow_cell(covariance="separable-exponential", length=0.005)
    shifts, errors = numbers(estimated(study)[0])
    assert abs(shifts[0]) < 0.1
    assert (2 * errors > np.abs(shifts)).all()


def test_a_mesh_file_agrees_with_a_longer_series():
    short = {"field.terms": 2, "field.variance_share": None}
    truth = by_a_longer_series(PLATE, short, terms=20, count=128)
    found = np.array([numbers(entry) for entry in estimated(PLATE, short)])
    shifts, errors = found.transpose(1, 2, 0)
    assert (np.abs(shifts - truth) < 3 * errors).all()
    assert shifts[0, 0] == pytest.approx(truth[0, 0], rel=0.5)
    assert shifts[1, 2] == pytest.approx(truth[1, 2], rel=0.5)


def test_a_series_that_turns_negative_says_what_was_used():
    (entry,) = estimated("paper", {"mesh.cells": 8, "field.terms": 1, "field.std": 0.15})
    assert "samples, where it was kept positive" in entry["basis"]
    assert entry["mean_shift"] > 0


def test_an_output_that_the_field_does_not_affect_has_no_shift():
    study = flow_cell(length=0.3)
    study["boundary"]["left"] = {"flux": -2.0}
    (entry,) = estimated(study)
    assert not numbers(entry).any()
    assert "hides" not in entry["basis"]


def test_an_output_that_the_coarse_mesh_gets_wrong_is_doubted():
    model = CoarseWholeField(models("paper", {"mesh.cells": 8}), work=0)
    entry = truncation_shifts(model, np.array([0.5]), 16).of(0)
    assert "trust neither" in entry["basis"]
    assert entry["mean_shift_error"] >= entry["mean_shift"]


class Quadratic:
    """s + b z + c z^2, for standard normal s and z."""

    variables, name = 1, "no mesh"

    def __init__(self, b, c):
        self.b, self.c, self.inputs = b, c, [scipy.stats.norm()]

    def truncated(self, s):
        return s

    def whole(self, s, z):
        return s + self.b * z + self.c * z**2, np.zeros(len(s), dtype=bool)

    def subgrid_probes(self, s, z):
        return self.whole(s, z)[0], s


@settings(max_examples=5)
@given(some.floats(0.1, 1), some.floats(0.01, 0.3))
def test_the_stated_errors_are_the_observed_ones(b, c):
    model, exact = Quadratic(b, c), [c, np.sqrt(1 + b**2 + 2 * c**2) - 1]
    found = [numbers(truncation_shifts(model, np.zeros(1), 128, seed).of(0)) for seed in range(40)]
    shifts, errors = np.transpose(found, (1, 0, 2))
    observed = np.sqrt(np.mean((shifts - exact) ** 2, axis=0))
    assert errors.mean(axis=0) == pytest.approx(observed, rel=0.4)
