"""Fields and their coefficients, against the slow and obvious way."""

import itertools

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from diffusion_uq.errors import InputError
from diffusion_uq.fields import (
    AffineCoefficient,
    AffineField,
    FunctionField,
    LognormalField,
    log_moments,
)

INPUTS = (scipy.stats.uniform(-1, 2),) * 2
X = np.random.default_rng(0).random((7, 2))
S = np.array([0.3, -0.8])


def test_the_three_fields_agree_with_their_formulas():
    affine = 2 + X[:, 0] + np.sin(X) @ S
    parts = (lambda x: 2 + x[:, 0], np.sin, INPUTS)
    assert_allclose(AffineField(*parts).at(X)(S), affine)
    assert_allclose(LognormalField(*parts).at(X)(S), np.exp(affine))
    assert_allclose(FunctionField(lambda x, s: x @ s, INPUTS).at(X)(S), X @ S)


def test_a_scalar_fills_the_positions():
    assert_allclose(AffineField(lambda x: 2, lambda x: 1, INPUTS).at(X)(S), [1.5] * 7)
    assert_array_equal(FunctionField(lambda x, s: s[0], INPUTS).at(X)(S), [0.3] * 7)


def test_modes_in_the_right_layout_are_not_copied():
    modes = np.ones((2, 7))
    assert np.shares_memory(AffineField(lambda x: 1, lambda x: modes.T, INPUTS).at(X).modes, modes)


@pytest.mark.parametrize(
    ("offset", "modes", "message"),
    [
        (lambda x: x, np.sin, r"offset\(x\).*shape \(7,\).*shape \(7, 2\)"),
        (lambda x: 1, lambda x: x.T, r"modes\(x\).*shape \(7, 2\).*shape \(2, 7\)"),
        (lambda x: 1, lambda x: x[:, :1], r"shape \(7, 1\)"),
        (lambda x: None, np.sin, "returned None"),
        (lambda x: 1, lambda x: x * 1j, "complex"),
        (lambda x: 1, lambda x: [1, x[:, 0]], "unequal"),
        (lambda x: np.nan, np.sin, "finite.*nan at x"),
        (lambda x: 1, lambda x: np.where(x > 0.9, -np.inf, 0), "finite.*-inf at x"),
    ],
)
def test_bad_offsets_and_modes_are_refused(offset, modes, message):
    with pytest.raises(InputError, match=message):
        AffineField(offset, modes, INPUTS).at(X)


def test_a_coefficient_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"coefficient\(x, s\).*shape \(7,\)"):
        FunctionField(lambda x, s: x * s, INPUTS).at(X)(S)


@pytest.mark.parametrize("argument", [0, 1])
def test_a_user_cannot_change_our_arrays(argument):
    with pytest.raises(ValueError, match="read-only"):
        FunctionField(lambda *both: both[argument].fill(0), INPUTS).at(X)(S)
    assert X.flags.writeable


@given(st.integers(0, 1000), st.integers(1, 4))
def test_extremes_are_those_of_the_corners(seed, d):
    rng = np.random.default_rng(seed)
    a = AffineCoefficient(rng.normal(size=30), rng.normal(size=(d, 30)))
    box = np.sort(rng.normal(size=(d, 2)))
    corners = [a(np.array(s)) for s in itertools.product(*box)]
    assert_allclose(a.extremes(*box.T), [np.min(corners), np.max(corners)])


def test_extremes_with_unbounded_inputs():
    parts = (lambda x: 1, lambda x: np.array([[0, 1], [0, 0]]), INPUTS)
    low, high = [-np.inf, -2], [np.inf, np.inf]
    assert AffineField(*parts).at(X[:2]).extremes(low, high) == (-1, np.inf)
    assert LognormalField(*parts).at(X[:2]).extremes(low, high) == (np.exp(-1), np.inf)
    assert LognormalField(*parts).at(X[:2]).extremes(-np.inf, 0) == (0, np.e)


@pytest.mark.parametrize(("mean", "fails"), [(1.0, True), (5.0, True), (20.0, False)])
def test_nonpositive_finds_the_failing_nodes(mean, fails):
    rng = np.random.default_rng(1)
    a = AffineCoefficient(np.full(200_000, mean), rng.normal(size=(4, 200_000)))
    nodes = rng.uniform(-1, 1, (40, 4))
    minima = np.array([a(s).min() for s in nodes])
    rows, values = a.nonpositive(nodes)
    assert_array_equal(rows, np.flatnonzero(minima <= 0))
    assert_allclose(values, minima[rows])
    assert (len(rows) > 0) == fails


def test_log_moments():
    log_mean, log_variance = log_moments(2e-5, 1.6e-5)
    assert_allclose([log_mean, log_variance], [-11.067, 0.495], atol=5e-4)
    law = scipy.stats.lognorm(np.sqrt(log_variance), scale=np.exp(log_mean))
    assert_allclose([law.mean(), law.std()], [2e-5, 1.6e-5], rtol=1e-13)
    with pytest.raises(InputError, match="not of log a"):
        log_moments(-11.067, 0.7)


@pytest.mark.parametrize("mean", [-1.0, 0.5, 1.5])
def test_nonpositive_skips_nothing_that_matters_where_the_modes_are_smooth(mean):
    x, nodes = np.linspace(0, 1, 30_000), np.random.default_rng(2).uniform(-1, 1, (1000, 4))
    a = AffineCoefficient(mean + x / 5, np.sin(np.outer([3, 7, 20, 45], x)))
    minima = np.array([a(s).min() for s in nodes])
    rows, values = a.nonpositive(nodes)
    assert_array_equal(rows, np.flatnonzero(minima <= 0))
    assert_allclose(values, minima[rows], rtol=0, atol=1e-14)
