"""Smolyak's combination, A = sum_m c(m) U^{m_1} x ... x U^{m_d}, for any downward-closed set.

Level 0 is the identity on one value, so only the few inputs at a higher level take part in a
tensor. Tensors with the same list of non-zero levels have one shape and are handled together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from spam import index_sets, rows
from spam.arrays import Floats, Integers
from spam.laws import Law
from spam.rules import Scheme

MAX_TENSOR_POINTS = 30_000_000
_CHUNK = 2**19  # numbers in one work array


@dataclass(frozen=True, eq=False)
class _Tensors:
    """Tensor grids of one shape. Their points are numbered in C order."""

    coefficients: Integers  # (tensors,)
    columns: Integers  # (tensors, axes): the input along each axis
    levels: list[int]  # (axes,)
    labels: list[Integers]  # per axis, (tensors, n)
    transforms: list[Floats]  # per axis, (tensors, n, n)

    @property
    def size(self) -> int:
        return len(self.coefficients) * prod(labels.shape[1] for labels in self.labels)

    def packed(self, entries: Sequence[Integers], dimension: int, width: int) -> Integers:
        """The Cartesian product of one list of entries per axis, as packed rows."""
        shape = [axis.shape[-1] for axis in entries]
        codes = np.zeros((len(self.coefficients), prod(shape), width), dtype=np.int64)
        for axis, position in enumerate(np.indices(shape).reshape(len(shape), prod(shape))):
            along = rows.encode(self.columns[:, [axis]], entries[axis], dimension)
            codes[:, :, axis] = along[:, position]
        return rows.tidy(codes.reshape(-1, width))

    def weights(self) -> Floats:
        weights = self.coefficients[:, None].astype(np.float64)
        for transform in self.transforms:
            weights = (weights[:, :, None] * transform[:, None, 0]).reshape(len(weights), -1)
        return weights.ravel()

    def transform(self, values: Floats) -> Floats:
        """c(m) times each tensor's pseudospectral coefficients, one axis at a time."""
        block, done = values, 1
        for transform in self.transforms:
            tensors, n, _ = transform.shape
            block = transform[:, None] @ block.reshape(tensors, done, n, -1)
            done *= n
        scaled = block.reshape(len(self.coefficients), -1) * self.coefficients[:, None]
        return scaled.reshape(values.shape)


class Combination:
    """The nodes, weights and basis of an index set, and the map from values to coefficients."""

    def __init__(self, laws: Sequence[Law], indices: Integers, scheme: Scheme) -> None:
        self._laws, self._scheme = laws, scheme
        dimension = len(laws)
        self.packed_indices = rows.by_total(rows.pack(indices))[0]
        self._groups = list(self._group(self.packed_indices))
        width = self.packed_indices.shape[1]

        labels = [group.packed(group.labels, dimension, width) for group in self._groups]
        self.packed_labels, self._node_of_point = rows.distinct(np.concatenate(labels))
        index_sets.check_size(len(self.packed_labels), dimension)
        degrees = [
            group.packed([np.arange(scheme.size(m)) for m in group.levels], dimension, width)
            for group in self._groups
        ]
        self.packed_degrees, self._term_of_point = rows.by_total(np.concatenate(degrees))
        self.nodes = self._coordinates()
        weights = np.concatenate([group.weights() for group in self._groups])
        self.weights = np.bincount(self._node_of_point, weights).astype(np.float64, copy=False)

    def coefficients(self, values: Floats) -> Floats:
        """(nodes, outputs) -> (terms, outputs): the paper's sum over m of c(m) f_{i,m}."""
        from scipy.sparse import csr_array

        points = len(self._term_of_point)
        add_like_terms = csr_array((np.ones(points), (self._term_of_point, np.arange(points))))
        nodes = np.split(self._node_of_point, np.cumsum([g.size for g in self._groups])[:-1])
        # The c(m) are large and alternate. Taking out a constant keeps it from cancelling badly.
        typical = values[np.argmax(np.abs(self.weights))]
        result = np.empty((len(self.packed_degrees), values.shape[1]))
        step = max(1, _CHUNK // points)
        for start in range(0, values.shape[1], step):
            outputs = slice(start, start + step)
            centred = values[:, outputs] - typical[outputs]
            parts = [g.transform(centred[own]) for g, own in zip(self._groups, nodes, strict=True)]
            result[:, outputs] = add_like_terms @ np.concatenate(parts)
        result[0] += typical
        return result

    def _group(self, indices: Integers) -> Iterator[_Tensors]:
        coefficients = index_sets.combination_coefficients(indices, len(self._laws))
        used = coefficients != 0
        columns, levels = rows.decode(indices[used], len(self._laws))
        self._check_work(levels)
        patterns, pattern_of = rows.distinct(levels)
        for number, pattern in enumerate(patterns):
            members = pattern_of == number
            active, own = pattern[pattern > 0].tolist(), columns[members]
            axes = [self._axis(own[:, axis], level) for axis, level in enumerate(active)]
            yield _Tensors(
                coefficients[used][members], own, active, [a[0] for a in axes], [a[1] for a in axes]
            )

    def _check_work(self, levels: Integers) -> None:
        sizes = np.array([self._scheme.size(m) for m in range(levels.max() + 1)], dtype=float)
        points = sizes[levels].prod(axis=1)
        index_sets.check_size(points.max(), len(self._laws))
        if points.sum() > MAX_TENSOR_POINTS:
            raise ValueError(
                f"the grid is too large: its tensors hold {points.sum():.3g} points before they "
                f"are merged into nodes, and the limit is {MAX_TENSOR_POINTS:,}. Lower the level"
            )

    def _axis(self, columns: Integers, level: int) -> tuple[Integers, Floats]:
        inputs, places = np.unique(columns, return_inverse=True)
        rules = [self._scheme.quadrature(self._laws[k].family, level) for k in inputs]
        labels = np.array([rule.labels for rule in rules])
        return labels[places], np.array([rule.transform for rule in rules])[places]

    def _coordinates(self) -> Floats:
        dimension = len(self._laws)
        centre = [
            law.from_standard(self._scheme.quadrature(law.family, 0).nodes)[0] for law in self._laws
        ]
        codes, coordinates = [np.zeros(1, dtype=np.int64)], [np.zeros(1)]
        for column, level in {
            (column, level)
            for group in self._groups
            for axis, level in enumerate(group.levels)
            for column in set(group.columns[:, axis].tolist())
        }:
            law = self._laws[column]
            rule = self._scheme.quadrature(law.family, level)
            codes.append(rows.encode(np.array(column), rule.labels, dimension))
            coordinates.append(law.from_standard(rule.nodes))
        known, first = np.unique(np.concatenate(codes), return_index=True)

        nodes = np.tile(centre, (len(self.packed_labels), 1))
        which, moved = rows.listed(self.packed_labels)
        places = first[np.searchsorted(known, moved)]
        nodes[which, rows.decode(moved, dimension)[0]] = np.concatenate(coordinates)[places]
        return nodes
