"""Tensor products of orthonormal Legendre polynomials on the unit box, -1/2 <= t_i <= 1/2."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fields.chunks import chunks

Sizes = tuple[int, ...]
"""A number of polynomials or points for each axis."""

_STRIP = 1024  # Positions in a strip, unless more share a plane.
_NEGLIGIBLE = 1e-13


@cache
def gauss(size: int) -> tuple[Floats, Floats]:
    """Nodes and weights of the Gauss-Legendre rule on [-1/2, 1/2]."""
    nodes, weights = leggauss(size)
    return nodes / 2, weights / 2


def polynomials(t: Floats, size: int) -> Floats:
    """P_0, ..., P_(size - 1) at t, along a new last axis."""
    return np.asarray(legvander(2 * t, size - 1) * np.sqrt(2 * np.arange(size) + 1))


@cache
def analysis(size: int) -> Floats:
    """The matrix, (nodes, degrees), that takes values at the Gauss nodes to coefficients."""
    nodes, weights = gauss(size)
    return weights[:, None] * polynomials(nodes, size)


def contract(tensor: Floats, matrices: Sequence[Floats]) -> Floats:
    """Sum each leading axis of `tensor` against the rows of a matrix. The new axes come last."""
    for matrix in matrices:
        flat = tensor.reshape(len(matrix), -1).T @ matrix
        tensor = flat.reshape(*tensor.shape[1:], -1)
    return tensor


def grid(axes: Sequence[Floats]) -> Floats:
    """All combinations of one coordinate from each axis, as rows, the last axis fastest."""
    points = np.empty((len(axes), *map(len, axes)))
    for axis, coordinates in enumerate(axes):
        points[axis] = coordinates.reshape(-1, *[1] * (len(axes) - axis - 1))
    return points.reshape(len(axes), -1).T


def project_rule(t: Floats, weights: Floats, sizes: Sizes) -> Floats:
    """Weights on a Gauss grid that integrate degrees below `sizes` just as the given rule does."""
    moments = np.zeros((sizes[0], np.prod(sizes[1:])))
    for part in chunks(len(t), moments.shape[1]):
        first = weights[part, None] * polynomials(t[part, 0], sizes[0])
        moments += first.T @ _products(t[part, 1:], sizes[1:]).T
    return contract(moments.reshape(sizes), [analysis(size).T for size in sizes])


@dataclass(frozen=True, eq=False)
class LegendreSeries:
    """Polynomials whose `coefficients` have shape (terms, *sizes)."""

    coefficients: Floats

    def __call__(self, t: Floats, scales: Floats) -> Floats:
        """The polynomials times `scales`, (terms, n).

        The positions are taken in thin strips across the first axis. On each, the series needs
        only a few degrees in that axis, and only one where a structured mesh makes it a plane.
        """
        terms, first, *others = self.coefficients.shape
        series = scales[:, None, None] * self.coefficients.reshape(terms, first, -1)
        values = np.empty((terms, len(t)))
        for strip in _strips(t[:, 0]):
            local = t[strip]
            start, width = local[0, 0], local[-1, 0] - local[0, 0]
            local[:, 0] = (local[:, 0] - start) / (width or 1) - 0.5
            restriction = _restriction(first, start, width)
            on_strip = (restriction @ series).reshape(terms, -1)
            sizes = (len(restriction), *others)
            for part in chunks(len(strip), on_strip.shape[1]):
                values[:, strip[part]] = on_strip @ _products(local[part], sizes)
        return values


def _strips(t: Floats) -> list[Integers]:
    """Indices into t, in runs of rising t that keep equal values together."""
    order = np.argsort(t, kind="stable")
    rising = t[order]
    return np.split(order, np.unique(np.searchsorted(rising, rising[::_STRIP])))[1:]


def _restriction(size: int, start: float, width: float) -> Floats:
    """Each P_a on an interval, in the interval's own polynomials: (as many as matter, size)."""
    matrix = analysis(size).T @ polynomials(start + width * (gauss(size)[0] + 0.5), size)
    needed = np.flatnonzero(np.abs(matrix).max(axis=1) > _NEGLIGIBLE * size)
    return matrix[: needed[-1] + 1]


def _products(t: Floats, sizes: Sequence[int]) -> Floats:
    """Every tensor product at every row of t, (products, n)."""
    factors = (polynomials(column, size).T for column, size in zip(t.T, sizes, strict=True))
    return reduce(lambda left, right: (left[:, None] * right).reshape(-1, len(t)), factors)
