"""One-dimensional laws and rules."""

from functools import cache

import numpy as np
import pytest
import scipy.special
import scipy.stats as st
from expansions.problems import NORMAL, SCHEMES, UNIFORM
from hypothesis import given
from hypothesis import strategies as some

import spam

BOUNDED = [st.uniform(2, 3), st.beta(2, 5), st.beta(0.5, 0.5), st.triang(0.3), st.truncnorm(-1, 2)]
UNBOUNDED = [
    st.norm(1, 2),
    st.gamma(2.5, scale=3),
    st.expon(),
    st.lognorm(0.3),
    st.weibull_min(0.8),
    st.laplace(),
]


def laws_for(rule):
    return BOUNDED if rule == "clenshaw-curtis" else BOUNDED + UNBOUNDED


@cache
def moment(law, power):
    """SciPy integrates these numerically, and loses digits."""
    if law.dist.name == "lognorm":
        return np.exp((law.args[0] * power) ** 2 / 2)
    if law.dist.name in ("expon", "laplace"):
        return 0 if power % 2 and law.dist.name == "laplace" else scipy.special.factorial(power)
    return law.moment(power)


def rule_of(law, points, rule="gauss"):
    grid = spam.tensor_grid([law], points - 1, rule, "linear")
    order = np.argsort(grid.nodes[:, 0])
    return grid.nodes[order, 0], grid.weights[order]


@pytest.mark.parametrize(("rule", "growth"), SCHEMES)
def test_every_rule_has_its_declared_exactness(rule, growth):
    for law in laws_for(rule):
        for level in range(3):
            grid = spam.sparse_grid([law], level, rule, growth)
            for power in range(spam.rules.RULES[rule].exactness(len(grid.nodes)) + 1):
                monomial = grid.nodes[:, 0] ** power
                error = grid.weights @ monomial - moment(law, power)
                assert abs(error) <= 1e-8 * (np.abs(grid.weights) @ np.abs(monomial)) + 1e-14


@pytest.mark.parametrize(("rule", "growth"), SCHEMES)
def test_every_accepted_pair_reproduces_its_basis(rule, growth):
    laws = laws_for(rule)
    for first in range(0, len(laws), 3):
        grid = spam.sparse_grid(laws[first : first + 3], 3, rule, growth)
        identity = np.eye(len(grid.degrees))
        basis = spam.Expansion(grid.inputs, grid.degrees, identity)(grid.nodes)
        np.testing.assert_allclose(spam.project(grid, basis).coefficients, identity, atol=1e-10)


@pytest.mark.parametrize(
    ("law", "roots"),
    [
        (UNIFORM, scipy.special.roots_legendre),
        (NORMAL, scipy.special.roots_hermitenorm),
        (st.gamma(3), lambda n: scipy.special.roots_genlaguerre(n, 2)),
        (st.beta(2, 4, -1, 2), lambda n: scipy.special.roots_jacobi(n, 3, 1)),
        # The same laws under other names take the numerical route.
        (st.chi2(6, scale=0.5), lambda n: scipy.special.roots_genlaguerre(n, 2)),
        (st.semicircular(), scipy.special.roots_chebyu),
        (st.gennorm(2, scale=np.sqrt(2)), scipy.special.roots_hermitenorm),
    ],
)
def test_gauss_rules_match_scipy_even_in_their_smallest_weights(law, roots):
    nodes, weights = rule_of(law, 40)
    expected_nodes, expected_weights = roots(40)
    np.testing.assert_allclose(nodes, expected_nodes, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(weights, expected_weights / expected_weights.sum(), rtol=1e-9)


@pytest.mark.parametrize("law", [UNIFORM, NORMAL, st.gamma(2), st.beta(3, 9), st.triang(0.2)])
def test_gauss_rules_of_hundreds_of_points_stay_finite(law):
    nodes, weights = rule_of(law, 500)
    assert np.isfinite(nodes).all()
    assert (weights >= 0).all()
    assert weights.sum() == pytest.approx(1, abs=1e-13)
    assert weights @ (nodes - law.mean()) ** 2 == pytest.approx(law.var(), rel=1e-11)


@pytest.mark.parametrize("level", [1, 10, 100])
def test_a_narrow_normal_far_from_zero_keeps_its_spread(level):
    grid = spam.sparse_grid([st.norm(10, 0.1)], level)
    assert spam.project(grid, grid.nodes[:, 0]).std == pytest.approx(0.1, rel=1e-12)


@given(some.floats(0.2, 30), some.floats(0.2, 30), some.floats(-50, 50), some.floats(0.01, 50))
def test_any_beta_law_gives_its_own_moments(a, b, loc, scale):
    law = st.beta(a, b, loc=loc, scale=scale)
    grid = spam.sparse_grid([law], 2)
    expansion = spam.project(grid, grid.nodes[:, 0])
    assert expansion.mean == pytest.approx(law.mean(), abs=1e-11)
    assert expansion.std == pytest.approx(law.std(), rel=1e-9)


def test_a_histogram_with_jumps_is_a_law():
    law = st.rv_histogram(([1, 3, 2], [0, 1, 2, 3]), density=False)()
    nodes, weights = rule_of(law, 6)
    exact = np.diff(np.arange(4.0) ** 12) / 12 @ [1, 3, 2] / 6
    assert weights @ nodes**11 == pytest.approx(exact, rel=1e-10)


def test_missing_moments_are_named():
    assert len(spam.sparse_grid([st.t(8)], 1).nodes) == 3
    with pytest.raises(ValueError, match=r"t\(8.0,\) allows rules of at most 4 points.*order 9"):
        spam.sparse_grid([st.t(8.0)], 2)
    with pytest.raises(ValueError, match=r"cauchy.*moments"):
        spam.sparse_grid([st.cauchy()], 0)


def test_three_point_clenshaw_curtis_is_simpsons_rule():
    grid = spam.sparse_grid([UNIFORM], 1, "clenshaw-curtis")
    found = dict(zip(grid.nodes[:, 0], grid.weights, strict=True))
    assert found == pytest.approx({-1: 1 / 6, 0: 2 / 3, 1: 1 / 6})


def test_end_points_stay_inside_the_support():
    law = st.uniform(0.1, 0.2)
    nodes = spam.sparse_grid([law], 3, "clenshaw-curtis").nodes
    assert law.support()[0] <= nodes.min() < nodes.max() <= law.support()[1]


def test_leja_points_maximise_their_product_with_ties_to_the_right():
    uniform = spam.sparse_grid([UNIFORM], 3, "leja").nodes[:, 0]
    np.testing.assert_allclose(uniform, [0, 1, -1, 3**-0.5], atol=1e-4)
    normal = spam.sparse_grid([NORMAL], 1, "leja").nodes[:, 0]
    np.testing.assert_allclose(normal, [0, 2**0.5], atol=1e-3)  # the peak of x exp(-x^2 / 4)


@pytest.mark.parametrize(
    ("rule", "law", "level", "expected"),
    [
        ("gauss", UNIFORM, 1, {0: 0, 3: -(0.6**0.5), 5: 0.6**0.5}),
        ("gauss", st.expon(), 1, {3: 0.4157745568, 4: 2.2942803603, 5: 6.2899450829}),
        ("gauss", st.laplace(), 1, {0: 0, 3: -(12**0.5), 5: 12**0.5}),
        ("clenshaw-curtis", UNIFORM, 2, {0: 0, 1: -1, 2: 1, 11: -(0.5**0.5), 13: 0.5**0.5}),
        ("leja", UNIFORM, 4, {0: 0.0, 1: 1.0, 2: -1.0, 3: 0.5773748312, 4: -0.6586727883}),
        (
            "leja",
            NORMAL,
            4,
            {0: 0.0, 1: 1.4142558241, 2: -1.7628901887, 3: 2.716749895, 4: -3.033085533},
        ),
    ],
)
def test_labels_are_frozen(rule, law, level, expected):
    """Stored results are keyed by these labels. A change here gives old values to new nodes."""
    grid = spam.sparse_grid([law], level, rule)
    found = dict(zip(grid.labels[:, 0].tolist(), grid.nodes[:, 0], strict=True))
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("rule", spam.rules.RULES)
@pytest.mark.parametrize("law", [UNIFORM, st.beta(2, 3), st.truncnorm(-2, 2)])
def test_a_label_means_one_point_at_every_level_and_growth(rule, law):
    points = {0: spam.sparse_grid([law], 0, rule).nodes[0, 0]}
    for growth in spam.rules.RULES[rule].growths:
        for level in range(5):
            grid = spam.sparse_grid([law], level, rule, growth)
            for label, point in zip(grid.labels[:, 0], grid.nodes[:, 0], strict=True):
                assert points.setdefault(label, point) == point
    assert np.diff(sorted(points.values())).min() > 1e-9
