"""The paper's bivariate experiments: uniform inputs on [-1, 1], Gauss rules of 2^m - 1 points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.stats

import spam
from diffusion_uq.arrays import Floats, Integers

INPUTS = [scipy.stats.uniform(-1, 2)] * 2
LEVELS = range(1, 8)
ORTHONORMALITY_LEVEL = 4
TRUTH_POINTS = 256  # in each input

# The paper's Table 1, by formula.
FUNCTIONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    r"s_1^{10} s_2^{10}": lambda s1, s2: s1**10 * s2**10,
    r"e^{s_1 + s_2}": lambda s1, s2: np.exp(s1 + s2),
    r"\sin(5(s_1 - 0.5)) + \cos(3(s_2 - 1))": lambda s1, s2: (
        np.sin(5 * (s1 - 0.5)) + np.cos(3 * (s2 - 1))
    ),
    r"1 / (2 + 16(s_1 - 0.1)^2 + 25(s_2 + 0.1)^2)": lambda s1, s2: (
        1 / (2 + 16 * (s1 - 0.1) ** 2 + 25 * (s2 + 0.1) ** 2)
    ),
    r"(|s_1 - 0.2| + |s_2 + 0.2|)^3": lambda s1, s2: (np.abs(s1 - 0.2) + np.abs(s2 + 0.2)) ** 3,
}


@dataclass(frozen=True)
class Orthonormality:
    """Entry (i, j) is the coefficient of polynomial i that a method finds in polynomial j."""

    degrees: Integers
    spam: Floats
    direct: Floats


@dataclass(frozen=True)
class Errors:
    """Sums of squares: of each method's coefficient errors, and of the neglected coefficients."""

    function: int
    level: int
    nodes: int
    terms: int
    spam: float
    direct: float
    truncation: float


@dataclass(frozen=True)
class Comparison:
    """One function. Its coefficients are indexed by degree, and are NaN outside the basis."""

    number: int
    formula: str
    tensor: Floats
    spam: Floats  # at the last level, as is `direct`
    direct: Floats
    errors: list[Errors]


def orthonormality() -> Orthonormality:
    grid = spam.sparse_grid(INPUTS, ORTHONORMALITY_LEVEL, growth="exponential")
    polynomials = spam.Expansion(grid.inputs, grid.degrees, np.eye(len(grid.degrees)))(grid.nodes)
    return Orthonormality(
        grid.degrees,
        spam.project(grid, polynomials).coefficients,
        spam.project(grid, polynomials, "direct").coefficients,
    )


def bivariate_comparisons() -> list[Comparison]:
    full = spam.tensor_grid(INPUTS, TRUTH_POINTS - 1, growth="linear")
    truth = _by_degree(spam.project(full, _evaluate(full)))
    errors: list[Errors] = []
    for level in LEVELS:
        grid = spam.sparse_grid(INPUTS, level, growth="exponential")
        sparse = _by_degree(spam.project(grid, _evaluate(grid)))
        direct = _by_degree(spam.project(grid, _evaluate(grid), "direct"))
        parts = [sparse - truth, direct - truth, truth * np.isnan(sparse)]
        errors += [
            Errors(number, level, len(grid.nodes), len(grid.degrees), *sums)
            for number, sums in enumerate(np.nansum(np.square(parts), axis=(2, 3)).T.tolist(), 1)
        ]
    return [
        Comparison(k + 1, formula, truth[k], sparse[k], direct[k], errors[k :: len(FUNCTIONS)])
        for k, formula in enumerate(FUNCTIONS)
    ]


def _evaluate(grid: spam.Grid) -> Floats:
    return np.column_stack([function(*grid.nodes.T) for function in FUNCTIONS.values()])


def _by_degree(expansion: spam.Expansion) -> Floats:
    """(functions, degree in s1, degree in s2)."""
    table = np.full((len(FUNCTIONS), TRUTH_POINTS, TRUTH_POINTS), np.nan)
    table[:, *expansion.degrees.T] = expansion.coefficients.T
    return table
