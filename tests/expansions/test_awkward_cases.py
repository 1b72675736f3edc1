"""Unusual but honest laws, functions and mistakes."""

import numpy as np
import pytest
import scipy.special
import scipy.stats as st
from expansions.problems import NORMAL, UNIFORM, draw, rms

import spam


def identity(law, level=3):
    grid = spam.sparse_grid([law], level)
    return spam.project(grid, grid.nodes[:, 0])


@pytest.mark.parametrize(
    "law",
    [st.pearson3(-1), st.pearson3(3), st.arcsine(2, 3), st.rdist(0.5), st.genpareto(-4)],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_undeclared_bounds_and_poles_keep_their_moments(law):
    grid = spam.sparse_grid([law], 3)
    z = (grid.nodes[:, 0] - law.mean()) / law.std()
    moments = [grid.weights @ z**power for power in (1, 2, 3)]
    assert moments == pytest.approx([0, 1, law.stats("s")], abs=1e-10)


def test_a_law_survives_an_interruption():
    interruptions = [KeyboardInterrupt]

    class Ramp(st.rv_continuous):
        def _pdf(self, x):
            if interruptions:
                raise interruptions.pop()
            return 2 * x

        def _cdf(self, x):
            return x**2

        def _ppf(self, q):
            return np.sqrt(q)

    law = Ramp(a=0, b=1)()
    with pytest.raises(KeyboardInterrupt):
        identity(law)
    assert identity(law).mean == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("law", "error", "message"),
    [
        (st.norm, TypeError, "call it"),
        (st.gamma(np.inf), ValueError, "finite shapes"),
        (st.vonmises(2), ValueError, "periodic"),
    ],
)
def test_a_bad_law_gets_the_same_clear_error_every_time(law, error, message):
    for _ in range(2):
        with pytest.raises(error, match=message):
            identity(law)


def test_masked_values_are_refused():
    grid = spam.sparse_grid([UNIFORM], 1)
    with pytest.raises(ValueError, match="1 of 3 nodes"):
        spam.project(grid, np.ma.masked_less(grid.nodes[:, 0], 0))


def test_slips_with_an_expansion_name_the_remedy(tmp_path):
    with pytest.raises(TypeError, match=r"such as \[0\]"):
        identity(UNIFORM).sobol(0)
    with pytest.raises(FileNotFoundError, match="create the folder"):
        identity(UNIFORM).save(tmp_path / "absent" / "f.npz")


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_refinement_refuses_values_that_cannot_be_squared(unit):
    with pytest.raises(ValueError, match="rescale"):
        spam.adapt(lambda s: unit * np.exp(s[:, 0]), [UNIFORM])


def test_without_a_probe_the_error_is_unknown():
    result = spam.adapt(lambda s: s.prod(axis=1), [UNIFORM] * 3, max_evaluations=7)
    assert (result.reason, result.error) == ("budget", np.inf)


def test_leja_rules_leave_the_axes_to_find_a_product():
    inputs = [UNIFORM] * 4
    result = spam.adapt(lambda s: s.prod(axis=1), inputs, 1e-3, 3000, "leja", "odd")
    points = draw(inputs, 100)
    assert result.converged
    assert rms(result.expansion(points) - points.prod(axis=1)) < 1e-12


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-4])
def test_the_tolerance_holds_where_the_rms_comes_from_the_tails(tolerance):
    result = spam.adapt(lambda s: np.exp(4 * s[:, 0]), [NORMAL], tolerance)
    k = np.arange(150)
    exact = np.exp(8 + k * np.log(4) - scipy.special.gammaln(k + 1) / 2)
    found = result.expansion.coefficients
    assert result.converged
    assert np.linalg.norm(exact - np.pad(found, (0, len(k) - len(found)))) < tolerance * np.exp(16)


def test_a_diverging_interpolant_does_not_pass_for_converged():
    assert not spam.adapt(np.log, [st.lognorm(0.5)], 1e-2, rule="leja", growth="odd").converged
