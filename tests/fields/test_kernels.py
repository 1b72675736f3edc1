"""The named kernels, against GSTools and closed forms."""

import gstools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffusion_uq.errors import InputError
from diffusion_uq.fields import KERNELS, Domain, karhunen_loeve, named_kernel

X = np.random.default_rng(0).random((30, 3))
LENGTHS = (0.3, 0.8, 0.1)


def wrapped(model):
    def kernel(x, y):
        lags = (x[:, None] - y).reshape(-1, model.dim)
        return model.cov_spatial(lags.T).reshape(len(x), len(y))

    return kernel


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("name", "smoothness", "model", "factor"),
    [
        ("exponential", None, gstools.Exponential, 1),
        ("gaussian", None, gstools.Gaussian, np.sqrt(np.pi / 2)),
        *[("matern", nu, gstools.Matern, np.sqrt(0.5)) for nu in (0.2, 0.5, 1, 1.5, 2.5, 19)],
    ],
)
def test_against_gstools(name, smoothness, model, factor, dim):
    options = {"nu": smoothness} if smoothness else {}
    theirs = wrapped(model(dim=dim, len_scale=factor * np.array(LENGTHS[:dim]), **options))
    x = X[:, :dim]
    ours = named_kernel(name, LENGTHS[:dim], smoothness)
    assert_allclose(ours(x, x[:20]), theirs(x, x[:20]), atol=1e-13)


def test_a_gstools_model_can_be_expanded():
    kernel = wrapped(gstools.Gaussian(dim=2, len_scale=0.3 * np.sqrt(np.pi / 2)))
    expansion = karhunen_loeve(kernel, Domain((0, 0), (1, 1)), terms=1)
    assert_allclose(expansion.eigenvalues, 0.348241563, atol=1e-9)


def test_the_separable_exponential_is_a_product():
    expected = np.exp(-np.abs(X[:, None] - X) / LENGTHS).prod(axis=2)
    assert_allclose(named_kernel("separable-exponential", LENGTHS, None)(X, X), expected)


@pytest.mark.parametrize(
    ("smoothness", "other", "tolerance"),
    [
        (0.5, ("exponential", None), 1e-15),
        (1e9, ("gaussian", None), 1e-9),
        *[(nu + 1e-12, ("matern", nu), 2e-12) for nu in (0.5, 1.5, 2.5, 30)],
    ],
)
def test_the_branches_of_matern_meet(smoothness, other, tolerance):
    expected = named_kernel(other[0], (0.4,), other[1])(X, X)
    found = named_kernel("matern", (0.4,), smoothness)(X, X)
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@given(st.floats(-1, 6))
def test_matern_falls_from_one_to_zero(log_smoothness):
    r = np.concatenate([[0], np.logspace(-150, 30, 400)])
    values = KERNELS["matern"](r[None], 10**log_smoothness)
    assert_allclose(values[[0, -1]], [1, 0], atol=1e-15)
    assert np.all(np.diff(values) < 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("spherical", (1,), None), "Choose from.*matern"),
        (("matern", (1,), None), "needs a finite smoothness"),
        (("matern", (1,), 0), "needs a finite smoothness"),
        (("gaussian", (1,), 1.5), "has no smoothness"),
        (("gaussian", (1, -1, 1), None), "positive"),
        (("gaussian", (1, 1), None), "each of the 3 axes"),
    ],
)
def test_bad_kernels_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        named_kernel(*arguments)(X, X)
