"""Fast sums over a sparse set of product polynomials, in memory bounded by a chunk of points.

Each term's non-constant factors are split in two halves. There are far fewer distinct halves than
terms, and sum_i c_i pi_i = left^T C right, where C is a sparse matrix of the coefficients.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from spam import rows
from spam.arrays import Floats, Integers
from spam.laws import Family, Law

_CHUNK = 2**17  # numbers in one work array, to stay in cache
_MIN_POINTS = 32
_FEW_OUTPUTS = 6  # with more, it pays to form the terms once and multiply dense matrices


class Basis:
    """The products pi_i(s) = prod_k p_{degrees[i, k]}(s_k)."""

    def __init__(self, laws: Sequence[Law], degrees: Integers) -> None:
        self._laws, self._terms = laws, len(degrees)
        columns, entries = rows.decode(rows.pack(degrees), len(laws))

        # The table of univariate values has a row of ones, then one block for each family.
        tops = degrees.max(axis=0)
        self._families: dict[Family, list[int]] = {}
        for column in np.flatnonzero(tops).tolist():
            self._families.setdefault(laws[column].family, []).append(column)
        self._sizes = {family: int(tops[own].max()) + 1 for family, own in self._families.items()}
        first, stride = np.zeros((2, len(laws) + 1), dtype=np.int64)
        self._table_rows = 1
        for family, own in self._families.items():
            first[own], stride[own] = self._table_rows + np.arange(len(own)), len(own)
            self._table_rows += len(own) * self._sizes[family]
        factors = first[columns] + stride[columns] * entries

        in_left = 2 * np.arange(factors.shape[1]) < (entries > 0).sum(axis=1, keepdims=True)
        half = (factors.shape[1] + 1) // 2
        self._left, self._left_of = rows.distinct(rows.tidy(factors * in_left)[:, :half])
        self._right, self._right_of = rows.distinct(rows.tidy(factors * ~in_left)[:, :half])

    def combine(self, coefficients: Floats, points: Floats, along: int | None = None) -> Floats:
        """sum_i coefficients[i] pi_i at each point: (terms, outputs) -> (points, outputs).

        With `along`, the derivative in that input, which every term must then depend on.
        """
        from scipy.sparse import csr_array

        result = np.empty((len(points), coefficients.shape[1]))
        if coefficients.shape[1] > _FEW_OUTPUTS:
            for chunk, terms in self._terms_at(points, along):
                result[chunk] = terms.T @ coefficients
            return result
        couplings = [csr_array((c, (self._right_of, self._left_of))) for c in coefficients.T]
        height = max(len(self._left), self._table_rows)
        for chunk, left, right in self._halves_at(points, along, _CHUNK // height):
            for output, coupling in enumerate(couplings):
                result[chunk, output] = np.einsum("ij,ij->j", right, coupling @ left)
        return result

    def integrate(self, values: Floats, points: Floats, weights: Floats) -> Floats:
        """sum_j weights[j] values[j] pi_i(points[j]): (points, outputs) -> (terms, outputs)."""
        # Far nodes whose weight underflowed to 0 would overflow the polynomials.
        used = np.flatnonzero(weights)
        result = np.zeros((self._terms, values.shape[1]))
        for chunk, terms in self._terms_at(points[used], None):
            result += (terms * weights[used[chunk]]) @ values[used[chunk]]
        return result

    def _terms_at(self, points: Floats, along: int | None) -> Iterator[tuple[slice, Floats]]:
        for chunk, left, right in self._halves_at(points, along, 8 * _CHUNK // self._terms):
            terms = left[self._left_of]
            terms *= right[self._right_of]
            yield chunk, terms

    def _halves_at(
        self, points: Floats, along: int | None, step: int
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        step = max(step, _MIN_POINTS)
        # One table serves many chunks, since the recurrence is a Python loop over the degree.
        span = step * max(1, 4 * _CHUNK // (self._table_rows * step))
        for start in range(0, len(points), span):
            table = self._table(points[start : start + span], along)
            for offset in range(0, table.shape[1], step):
                part = np.ascontiguousarray(table[:, offset : offset + step])
                chunk = slice(start + offset, start + offset + step)
                yield chunk, _products(part, self._left), _products(part, self._right)

    def _table(self, points: Floats, along: int | None) -> Floats:
        blocks = [np.ones((1, len(points)))]
        for family, own in self._families.items():
            z = np.array([self._laws[k].to_standard(points[:, k]) for k in own])
            block = family.polynomials(z, self._sizes[family])
            if along is not None and along in own:
                place = own.index(along)
                block[:, place] = family.derivatives(z[place], len(block)) / self._laws[along].width
            blocks.append(block.reshape(-1, len(points)))
        return np.concatenate(blocks)


def _products(table: Floats, factors: Integers) -> Floats:
    products = table[factors[:, 0]]
    for column in factors.T[1:]:
        products *= table[column]
    return products
