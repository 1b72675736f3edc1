"""The numerical expansion: accuracy, signs and ties, and what it refuses."""

import pickle

import numpy as np
import pytest
from numpy.polynomial.legendre import legval2d, legval3d
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from diffusion_uq.errors import InputError
from diffusion_uq.fields import Domain, karhunen_loeve, named_kernel
from diffusion_uq.fields.legendre import LegendreSeries

SQUARE = Domain((0, 0), (1, 1))
CUBE = Domain((0, 0, 0), (1, 1, 1))
GAUSSIAN = named_kernel("gaussian", (0.3,), None)
MATERN = named_kernel("matern", (0.3,), 1.5)
EXPONENTIAL = named_kernel("exponential", (0.3,), None)
X = np.random.default_rng(0).random((400, 2))
X_IN_DISC = X[np.hypot(*(X - 0.5).T) < 0.45]


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threads gain nothing on these sizes, and lose much when tests run side by side."""
    with threadpool_limits(1):
        yield


def meshed(vertices, keep=lambda centres: slice(None)):
    """The region of the Delaunay triangles, with a three-point rule on each."""
    triangles = vertices[Delaunay(vertices).simplices]
    triangles = triangles[keep(triangles.mean(axis=1))]
    areas = np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])) / 2
    points = ((np.eye(3) / 2 + 1 / 6) @ triangles).reshape(-1, 2)
    return Domain(vertices.min(axis=0), vertices.max(axis=0), points, np.repeat(areas / 3, 3))


def disc(rings, seed=0):
    rng = np.random.default_rng(seed)
    z = [0j]
    for ring in range(1, rings + 1):
        count = 6 * ring + rng.integers(3)
        turns = (np.arange(count) + rng.random() + 0.3 * rng.random(count)) / count
        z.extend(ring / rings / 2 * np.exp(2j * np.pi * turns))
    return meshed(np.column_stack([np.real(z), np.imag(z)]) + 0.5)


def rough_square(cells, seed=0):
    vertices = np.indices((cells + 1,) * 2).reshape(2, -1).T / cells
    shifts = np.random.default_rng(seed).uniform(-0.3, 0.3, vertices.shape) / cells
    return meshed(vertices + shifts * (vertices % 1 > 0))


@pytest.mark.parametrize(
    ("kernel", "expected", "tolerance"),
    [
        (GAUSSIAN, [0.348241563, *[0.171232114] * 2, 0.084195685, *[0.055432348] * 2], 1e-9),
        (MATERN, [0.3042374, *[0.1403309] * 2, 0.0723483, 0.0526104, 0.0514702], 1e-7),
    ],
)
def test_reference_eigenvalues(kernel, expected, tolerance):
    expansion = karhunen_loeve(kernel, SQUARE, terms=6)
    assert_allclose(expansion.eigenvalues, expected, rtol=0, atol=tolerance)
    assert expansion.captured == pytest.approx(sum(expected))


@pytest.mark.parametrize(
    ("domain", "lengths", "terms", "tolerance"),
    [
        (SQUARE, (1.0,), 20, 1e-6),
        (SQUARE, (0.1,), 20, 1e-6),
        (Domain((5e5, -40), (5e5 + 3000, 0)), (900.0, 25.0), 12, 1e-6),
        (CUBE, (1.0,), 9, 2e-5),
    ],
)
def test_numerical_against_semi_analytic(domain, lengths, terms, tolerance):
    kernel = named_kernel("separable-exponential", lengths, None)
    exact = karhunen_loeve(kernel, domain, terms=terms)
    found = karhunen_loeve(lambda x, y: kernel(x, y), domain, terms=terms)
    x = domain.lower + domain.sides * np.random.default_rng(0).random((500, domain.dim))
    assert_allclose(found.eigenvalues, exact.eigenvalues, rtol=1e-10)
    assert_allclose(found.modes(x), exact.modes(x), rtol=0, atol=tolerance)


def test_a_kernel_that_is_not_stationary():
    """The Brownian sheet has the trace 1/4, and 1-D modes sqrt(2) sin((j + 1/2) pi x)."""
    sheet = karhunen_loeve(lambda x, y: np.minimum(x[:, None], y).prod(axis=2), SQUARE, terms=3)
    expected = (2 / np.pi) ** 4 * np.array([1, 1 / 9, 1 / 9])
    assert_allclose(sheet.eigenvalues, expected, rtol=1e-11)
    assert sheet.captured == pytest.approx(4 * expected.sum(), rel=1e-11)
    assert_allclose(
        (sheet.modes(X) / np.sqrt(sheet.eigenvalues))[:, 0],
        2 * np.sin(np.pi * X / 2).prod(1),
        atol=1e-9,
    )


@pytest.mark.parametrize(("kernel", "tolerance"), [(GAUSSIAN, 1e-6), (EXPONENTIAL, 2e-3)])
def test_an_l_shaped_region_against_nystrom(kernel, tolerance):
    vertices = np.indices((15, 15)).reshape(2, -1).T / 14
    region = meshed(vertices, keep=lambda centres: centres.min(axis=1) < 0.5)
    x, w = region.points, region.weights
    expansion = karhunen_loeve(kernel, region, terms=6)
    matrix, phi = kernel(x, x), expansion.modes(x) / np.sqrt(expansion.eigenvalues)
    expected = np.linalg.eigvalsh(matrix * np.sqrt(np.outer(w, w)))[::-1][:6]
    assert_allclose(expansion.eigenvalues, expected, rtol=tolerance)
    assert expansion.captured == pytest.approx(expected.sum() / 0.75, rel=tolerance)
    assert_allclose(phi.T * w @ phi, np.eye(6), atol=1e-10)
    assert_allclose(matrix * w @ phi, phi * expected, atol=tolerance)


@pytest.mark.parametrize("kernel", [GAUSSIAN, named_kernel("separable-exponential", (1,), None)])
def test_a_share_takes_the_fewest_terms(kernel):
    expansion = karhunen_loeve(kernel, SQUARE, variance_share=0.97)
    assert expansion.eigenvalues[:-1].sum() < 0.97 <= expansion.captured


@pytest.mark.parametrize("terms", [1, 2, 7, 12])
def test_modes_do_not_depend_on_the_cut_even_inside_a_tie(terms):
    few, many = (karhunen_loeve(MATERN, SQUARE, terms=n) for n in (terms, 20))
    assert_allclose(few.modes(X), many.modes(X)[:, :terms], atol=1e-5)


@pytest.mark.parametrize(("threads", "scale", "offset"), [(2, 1, 0), (1, 1e-6, 0), (1, 7e3, 4e6)])
def test_modes_do_not_depend_on_threads_or_units(threads, scale, offset):
    expected = karhunen_loeve(MATERN, SQUARE, terms=8).modes(X)
    kernel = named_kernel("matern", (0.3 * scale,), 1.5)
    with threadpool_limits(threads):
        moved = karhunen_loeve(kernel, Domain([offset] * 2, [offset + scale] * 2), terms=8)
    assert_allclose(moved.modes(offset + scale * X), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kernel", [MATERN, EXPONENTIAL])
@pytest.mark.parametrize(
    ("mesh", "finest", "x"), [(disc, disc(25), X_IN_DISC), (rough_square, SQUARE, X)]
)
def test_meshes_of_one_region_give_the_same_modes(kernel, mesh, finest, x):
    expected = karhunen_loeve(kernel, finest, terms=12).modes(x)
    for size, seed, tolerance in [(4, 1, 0.08), (8, 2, 0.01), (16, 3, 0.003)]:
        found = karhunen_loeve(kernel, mesh(size, seed), terms=12).modes(x)
        assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("planes", [3, 50, 10**9])
@pytest.mark.parametrize(("sizes", "obvious"), [((40, 7), legval2d), ((9, 4, 5), legval3d)])
def test_series_by_strips_against_numpy(sizes, obvious, planes):
    rng = np.random.default_rng(0)
    coefficients = rng.normal(size=(1, *sizes))
    t = rng.random((20_000, len(sizes))) - 0.5
    t[:, 0] = np.round(t[:, 0] * planes) / planes
    norms = np.sqrt(2 * np.indices(sizes) + 1).prod(axis=0)
    expected = 3 * obvious(*(2 * t.T), coefficients[0] * norms)
    found = LegendreSeries(coefficients)(t, np.array([3.0]))
    assert_allclose(found[0], expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("count", [0, 1, 400])
def test_modes_are_laid_out_for_the_solver(count):
    modes = karhunen_loeve(GAUSSIAN, SQUARE, terms=3).modes(X[:count])
    assert modes.shape == (count, 3)
    assert modes.T.flags.c_contiguous


def test_an_expansion_pickles_without_its_kernel():
    expansion = karhunen_loeve(lambda x, y: GAUSSIAN(x, y), disc(4), terms=3)
    assert_array_equal(pickle.loads(pickle.dumps(expansion)).modes(X), expansion.modes(X))


@pytest.mark.parametrize(
    ("kernel", "domain", "terms", "message"),
    [
        (MATERN, SQUARE, 501, "from 1 to 500"),
        (MATERN, CUBE, 101, "from 1 to 100"),
        (named_kernel("gaussian", (3,), None), SQUARE, 50, "only 15 numerically meaningful"),
        (lambda x, y: 1 + x @ y.T, SQUARE, 4, "only 3 numerically meaningful"),
        (EXPONENTIAL, rough_square(3), 60, "only 54 numerically meaningful"),
        (named_kernel("exponential", (1e-4,), None), SQUARE, 5, "too short"),
        (named_kernel("gaussian", (1e-9,), None), SQUARE, 5, "too short"),
        (named_kernel("separable-exponential", (1e-9,), None), SQUARE, 5, "too short"),
        (named_kernel("exponential", (0.03,), None), disc(2), 5, "refine the mesh"),
        (lambda x, y: GAUSSIAN(x + 0.01, y), SQUARE, 5, "not symmetric"),
        (lambda x, y: np.maximum(0, 1 - cdist(x, y) / 0.3), SQUARE, 5, "semi-definite"),
        (lambda x, y: np.exp(-((cdist(x, y) / 0.01) ** 3)), SQUARE, 5, "semi-definite"),
        (lambda x, y: -GAUSSIAN(x, y), SQUARE, 5, "semi-definite"),
        (lambda x, y: np.where(cdist(x, y) > 0, 0.5, np.nan), SQUARE, 5, "finite"),
        (lambda x, y: np.ones(len(x)), SQUARE, 5, r"kernel\(x, y\).*shape"),
        (lambda x, y: 0, SQUARE, 5, "no variance"),
    ],
)
def test_refusals(kernel, domain, terms, message):
    with pytest.raises(InputError, match=message):
        karhunen_loeve(kernel, domain, terms=terms)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 0), (1, 0)), "lower < upper"),
        (((0, 0), (1, 1, 1)), "2 or 3 coordinates"),
        (((0, 0), (1, 1), X), "n weights"),
        (((0, 0), (1, 1), X, X[:, 0] - 0.1), "not negative"),
        (((0, 0), (1, 1), 2 * X, X[:, 0]), "lie in the box"),
    ],
)
def test_bad_domains_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Domain(*arguments)
