"""The paper's lemmas, theorems and corollary, its figures, and Dakota's coefficients."""

import itertools
from math import comb

import numpy as np
import pytest
from expansions.problems import NORMAL, REFERENCE, UNIFORM, draw, legendre_products
from matplotlib.figure import Figure
from matplotlib.image import imread

import spam
from diffusion_uq import paper_figures


def f(s):
    return 1 / (3 + np.sin(s @ np.arange(1, s.shape[1] + 1)))


def gauss_tensor(sizes):
    rules = [np.polynomial.legendre.leggauss(n) for n in sizes]
    nodes = np.array(list(itertools.product(*(x for x, _ in rules))))
    return nodes, np.prod(list(itertools.product(*(w / 2 for _, w in rules))), axis=1)


def lagrange_interpolant(sizes, points):
    nodes, _ = gauss_tensor(sizes)
    cardinal = np.ones((len(points), len(nodes)))
    for k, (j, node) in itertools.product(range(len(sizes)), enumerate(nodes)):
        for other in set(nodes[:, k]) - {node[k]}:
            cardinal[:, j] *= (points[:, k] - other) / (node[k] - other)
    return cardinal @ f(nodes)


def smolyak(d, level):
    """The paper's c(m) and numbers of points, with its m counted from 1."""
    for m in itertools.product(range(1, level + 2), repeat=d):
        if level + 1 <= sum(m) <= level + d:
            gap = level + d - sum(m)
            yield (-1) ** gap * comb(d - 1, gap), [2**k - 1 for k in m]


@pytest.mark.parametrize("sizes", [[7], [4, 3]])
def test_lemma_1_the_coefficients_are_an_orthogonal_transform_of_the_values(sizes):
    grid = spam.tensor_grid([UNIFORM] * len(sizes), np.subtract(sizes, 1), growth="linear")
    p, w = legendre_products(grid.degrees, grid.nodes).T, np.diag(np.sqrt(grid.weights))
    q = p @ w
    np.testing.assert_allclose(q @ q.T, np.eye(len(q)), atol=1e-14)
    coefficients = spam.project(grid, f(grid.nodes)).coefficients
    np.testing.assert_allclose(coefficients, q @ w @ f(grid.nodes), atol=1e-14)


@pytest.mark.parametrize("sizes", [[7], [4, 3]])
def test_lemma_2_the_pseudospectral_approximation_is_the_interpolant(sizes):
    grid = spam.tensor_grid([UNIFORM] * len(sizes), np.subtract(sizes, 1), growth="linear")
    points = draw(grid.inputs, 50)
    expansion = spam.project(grid, f(grid.nodes))
    np.testing.assert_allclose(expansion(points), lagrange_interpolant(sizes, points), atol=1e-13)


def test_theorem_1_spam_is_the_smolyak_combination_of_interpolants():
    grid = spam.sparse_grid([UNIFORM] * 3, 3, growth="exponential")
    points = draw(grid.inputs, 50)
    expected = sum(c * lagrange_interpolant(sizes, points) for c, sizes in smolyak(3, 3))
    np.testing.assert_allclose(spam.project(grid, f(grid.nodes))(points), expected, atol=1e-12)


@pytest.mark.parametrize(("rule", "interpolates"), [("gauss", False), ("clenshaw-curtis", True)])
def test_spam_passes_through_the_values_only_with_nested_rules(rule, interpolates):
    grid = spam.sparse_grid([UNIFORM] * 2, 3, rule)
    misfit = np.abs(spam.project(grid, f(grid.nodes))(grid.nodes) - f(grid.nodes)).max()
    assert misfit < 1e-13 if interpolates else misfit > 1e-4


def test_corollary_the_mean_is_the_sparse_quadrature():
    grid = spam.sparse_grid([UNIFORM] * 3, 3, growth="exponential")
    tensors = [(c, *gauss_tensor(sizes)) for c, sizes in smolyak(3, 3)]
    expected = sum(c * weights @ f(nodes) for c, nodes, weights in tensors)
    assert spam.project(grid, f(grid.nodes)).mean == pytest.approx(expected, abs=1e-14)
    assert grid.weights @ f(grid.nodes) == pytest.approx(expected, abs=1e-14)


def test_theorem_2_spam_keeps_the_basis_orthonormal_and_direct_integration_does_not():
    grid = spam.sparse_grid([UNIFORM] * 2, 4, growth="exponential")
    basis, identity = legendre_products(grid.degrees, grid.nodes), np.eye(len(grid.degrees))
    np.testing.assert_allclose(spam.project(grid, basis).coefficients, identity, atol=1e-13)
    direct = spam.project(grid, basis, "direct").coefficients
    np.testing.assert_allclose(direct, basis.T * grid.weights @ basis, atol=1e-12)
    assert np.abs(direct - identity).max() > 1


@pytest.mark.parametrize(
    ("name", "inputs", "level", "function"),
    [
        ("exp_d2_l4", [UNIFORM] * 2, 4, lambda s: np.exp(s.sum(axis=1))),
        ("rational_d5_l4", [UNIFORM] * 5, 4, lambda s: 1 / (1 + s @ (0.3 / np.arange(1, 6)))),
        ("hermite_d3_l3", [NORMAL] * 3, 3, lambda s: np.exp(s @ [0.3, 0.2, 0.1])),
    ],
)
def test_coefficients_match_dakota(name, inputs, level, function):
    reference = np.loadtxt(REFERENCE / f"dakota_{name}.csv", delimiter=",", skiprows=1)
    grid = spam.sparse_grid(inputs, level)
    expansion = spam.project(grid, function(grid.nodes))
    np.testing.assert_array_equal(expansion.degrees, reference[:, :-1])
    np.testing.assert_allclose(expansion.coefficients, reference[:, -1], rtol=0, atol=1e-12)


def test_the_figures_are_drawn_and_their_errors_match_the_reference(tmp_path, monkeypatch):
    # The five four-panel figures share all their code and are slow, so one is drawn for all.
    draw_panels = paper_figures.plots.coefficients
    monkeypatch.setattr(
        paper_figures.plots, "coefficients", lambda c: draw_panels(c) if c.number == 1 else Figure()
    )
    monkeypatch.setitem(paper_figures.plots.STYLE, "savefig.dpi", 100)
    written = paper_figures.draw_all(tmp_path)
    stems = ["orthonormality", "bivariate_errors", *(f"bivariate_{k}" for k in range(1, 6))]
    expected = {tmp_path / f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf", "csv")}
    assert set(written) == set(tmp_path.iterdir()) == expected
    assert all(imread(tmp_path / f"{stem}.png").std() > 0.05 for stem in stems[:3])

    found, reference = (
        np.genfromtxt(folder / "bivariate_errors.csv", delimiter=",", names=True)
        for folder in (tmp_path, REFERENCE)
    )
    assert found.dtype.names == reference.dtype.names
    for column in reference.dtype.names:
        np.testing.assert_allclose(found[column], reference[column], rtol=1e-6, atol=1e-20)

    exponential = np.genfromtxt(tmp_path / "bivariate_2.csv", delimiter=",", skip_header=1)
    np.testing.assert_allclose(exponential[0], [0, 0, *[np.sinh(1) ** 2] * 3])
