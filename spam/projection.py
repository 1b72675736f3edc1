"""From values at a grid's nodes to an expansion."""

from typing import Literal

from numpy.typing import ArrayLike

from spam.arrays import Floats, Integers, as_values, read_only
from spam.basis import Basis
from spam.expansion import Expansion
from spam.grids import Grid
from spam.laws import Distribution, laws_of


def project(grid: Grid, values: ArrayLike, method: Literal["spam", "direct"] = "spam") -> Expansion:
    """The expansion on `grid.degrees` of the function with these values at `grid.nodes`.

    "spam" combines the tensor pseudospectral expansions with Smolyak's coefficients, and is exact
    on the whole basis (Constantine, Eldred and Phipps, Sparse Pseudospectral Approximation Method,
    Theorem 2). "direct" applies the sparse quadrature to each Fourier integral, which ruins the
    coefficients of high degree; it is here for comparison.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a spam.Grid, not {type(grid).__name__}")
    if method not in ("spam", "direct"):
        raise ValueError(f"unknown method {method!r}: choose from spam, direct")
    checked = as_values(values, grid.nodes)
    if method == "direct":
        return integrate_directly(grid.inputs, grid.degrees, grid.nodes, grid.weights, checked)
    coefficients = grid._combination.coefficients(checked.reshape(len(checked), -1))
    shaped = read_only(coefficients.reshape(-1, *checked.shape[1:]))
    return Expansion(grid.inputs, grid.degrees, shaped)


def integrate_directly(
    inputs: tuple[Distribution, ...],
    degrees: Integers,
    nodes: Floats,
    weights: Floats,
    values: Floats,
) -> Expansion:
    """The coefficients sum_j weights[j] values[j] pi_i(nodes[j])."""
    basis = Basis(laws_of(inputs), degrees)
    coefficients = basis.integrate(values.reshape(len(values), -1), nodes, weights)
    return Expansion(inputs, degrees, read_only(coefficients.reshape(-1, *values.shape[1:])))
