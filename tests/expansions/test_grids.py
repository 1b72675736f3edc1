"""Grids, against a slow and obvious combination."""

import itertools
import pickle
import subprocess
import sys
import time
import tracemalloc
from collections import defaultdict

import numpy as np
import pytest
import scipy.stats as st
from expansions.problems import NORMAL, SCHEMES, UNIFORM
from hypothesis import given
from hypothesis import strategies as some

import spam

MIXED = [UNIFORM, st.beta(2, 3, loc=1), st.uniform(0, 5)]


def as_dict(keys, values):
    return dict(zip(map(tuple, keys.tolist()), values, strict=True))


def slow_combination(indices, rule, growth, f):
    """Weights by label and coefficients by degree, from Kronecker products of 1-D rules."""
    weights, coefficients = defaultdict(float), defaultdict(float)
    for m in indices:
        corners = itertools.product((0, 1), repeat=len(m))
        c = sum((-1) ** sum(e) for e in corners if tuple(np.add(m, e)) in indices)
        if c == 0:
            continue
        lines = [spam.sparse_grid([law], k, rule, growth) for law, k in zip(MIXED, m, strict=True)]
        transform = np.ones((1, 1))
        for line in lines:
            transform = np.kron(transform, spam.project(line, np.eye(len(line.nodes))).coefficients)
        nodes, labels, degrees = (
            list(itertools.product(*(getattr(line, name)[:, 0] for line in lines)))
            for name in ("nodes", "labels", "degrees")
        )
        for label, weight in zip(labels, transform[0], strict=True):
            weights[label] += c * weight
        for degree, coefficient in zip(degrees, transform @ f(np.array(nodes)), strict=True):
            coefficients[degree] += c * coefficient
    return weights, coefficients


@given(
    some.lists(some.tuples(*[some.integers(0, 2)] * 3), min_size=1, max_size=4),
    some.sampled_from(SCHEMES),
)
def test_any_downward_closed_set_matches_the_slow_combination(tops, scheme):
    def f(s):
        return np.cos(s @ [1, 0.7, 0.3])

    indices = {m for top in tops for m in np.ndindex(*np.add(top, 1))}
    grid = spam.index_grid(MIXED, list(indices), *scheme)
    weights, coefficients = slow_combination(indices, *scheme, f)
    expansion = spam.project(grid, f(grid.nodes))
    assert set(map(tuple, grid.indices.tolist())) == indices
    assert as_dict(grid.labels, grid.weights) == pytest.approx(weights, abs=1e-12)
    assert as_dict(grid.degrees, expansion.coefficients) == pytest.approx(coefficients, abs=1e-12)
    assert (np.diff(grid.degrees.sum(axis=1)) >= 0).all()


@pytest.mark.parametrize(
    ("dimension", "level", "options", "nodes"),
    [
        (5, 4, {}, 1341),
        (5, 2, {"growth": "linear"}, 61),
        (8, 4, {"rule": "clenshaw-curtis"}, 3937),
        (10, 4, {}, 12981),
        (20, 3, {}, 13161),
        (100, 2, {}, 20401),
        (1000, 1, {}, 2001),
    ],
)
def test_known_sizes(dimension, level, options, nodes):
    grid = spam.sparse_grid([UNIFORM] * dimension, level, **options)
    assert grid.nodes.shape == grid.labels.shape == (nodes, dimension)
    assert grid.weights.sum() == pytest.approx(1, abs=1e-9)


@given(some.lists(some.integers(3, 40), min_size=3, max_size=3), some.integers(0, 3))
def test_anisotropy_keeps_the_levels_within_the_weighted_sum(tenths, level):
    grid = spam.sparse_grid(MIXED, level, anisotropy=np.multiply(tenths, 0.1))
    expected = {m for m in np.ndindex(11, 11, 11) if np.dot(m, tenths) <= 10 * level}
    assert set(map(tuple, grid.indices.tolist())) == expected


def test_a_tensor_grid_is_the_product_of_its_rules():
    grid = spam.tensor_grid([UNIFORM, NORMAL, UNIFORM], [2, 1, 0])
    x, y = np.polynomial.legendre.leggauss(5)[0], np.polynomial.hermite_e.hermegauss(3)[0]
    found = sorted(grid.nodes.tolist())
    np.testing.assert_allclose(found, list(itertools.product(x, y, [0])), atol=1e-14)


def test_a_grid_is_frozen_and_can_go_to_another_process():
    grid = spam.sparse_grid([UNIFORM, st.triang(0.4)], 2)
    with pytest.raises(ValueError, match="read-only"):
        grid.nodes[0] = 1
    expansion = spam.project(pickle.loads(pickle.dumps(grid)), grid.nodes[:, 1])
    assert pickle.loads(pickle.dumps(expansion))([[0, 0.3]]) == pytest.approx(0.3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: spam.sparse_grid([UNIFORM] * 100, 30),
        lambda: spam.sparse_grid([UNIFORM] * 100, 30, anisotropy=np.linspace(1, 2, 100)),
        lambda: spam.sparse_grid([UNIFORM] * 1000, 2),
        lambda: spam.sparse_grid([UNIFORM], 10**12),
        lambda: spam.sparse_grid([UNIFORM], 40, growth="exponential"),
        lambda: spam.sparse_grid([UNIFORM] * 2, 400),
        lambda: spam.tensor_grid([UNIFORM] * 1000, 3),
        lambda: spam.index_grid([UNIFORM], [[0], [10**9]]),
    ],
)
def test_a_grid_past_the_limit_is_refused_at_once(build):
    start = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"too large.*limit"):
            build()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert time.process_time() - start < 1
    assert peak < 50e6


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: spam.sparse_grid([], 1), ValueError, "empty"),
        (lambda: spam.sparse_grid(UNIFORM, 1), TypeError, "list of distributions"),
        (lambda: spam.sparse_grid([UNIFORM, st.norm], 1), TypeError, "input 1 must be a frozen"),
        (lambda: spam.sparse_grid([st.poisson(3)], 1), TypeError, "continuous"),
        (lambda: spam.sparse_grid([st.uniform(1, -2)], 1), ValueError, "reversed"),
        (lambda: spam.sparse_grid([st.truncnorm(2, 1)], 1), ValueError, "reversed"),
        (lambda: spam.sparse_grid([st.norm([0, 1])], 1), ValueError, "array parameters"),
        (lambda: spam.sparse_grid(MIXED, -1), ValueError, "level must be at least 0"),
        (lambda: spam.sparse_grid(MIXED, 2.5), TypeError, "level must be an integer"),
        (lambda: spam.sparse_grid(MIXED, 1, "gaus"), ValueError, "choose from gauss"),
        (lambda: spam.sparse_grid(MIXED, 1, "clenshaw-curtis", "linear"), ValueError, "growth"),
        (lambda: spam.sparse_grid([NORMAL], 1, "clenshaw-curtis"), ValueError, "bounded"),
        (lambda: spam.sparse_grid([st.beta(9, 9)], 7, "clenshaw-curtis"), ValueError, "ill-cond"),
        (lambda: spam.sparse_grid(MIXED, 1, anisotropy=[1, 0, 1]), ValueError, "positive"),
        (lambda: spam.sparse_grid(MIXED, 1, anisotropy=[1, 1]), ValueError, "one for each"),
        (lambda: spam.tensor_grid(MIXED, [1, 2]), ValueError, "one integer or 3"),
        (lambda: spam.index_grid(MIXED, [[0, 0]]), ValueError, "shape"),
        (lambda: spam.index_grid(MIXED, [[0, 0, 0], [0, 2, 0]]), ValueError, r"t \[0, 1, 0\]"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_the_import_needs_only_numpy():
    code = "import sys, spam; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"scipy", "matplotlib", "diffusion_uq", "mpi4py"}
