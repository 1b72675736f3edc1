"""Sparse, tensor and general grids: three ways to name an index set."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spam import index_sets, rows
from spam.arrays import Floats, Integers, as_count, as_counts, as_reals, read_only
from spam.combination import Combination
from spam.laws import Distribution, as_inputs, laws_of
from spam.rules import Scheme, scheme


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """Where to evaluate a function. Made by `sparse_grid`, `tensor_grid` or `index_grid`."""

    inputs: tuple[Distribution, ...]
    rule: str
    growth: str
    _combination: Combination = field(repr=False)

    @property
    def nodes(self) -> Floats:
        """(n, d). Tensors whose combination coefficient is 0 contribute none."""
        return read_only(self._combination.nodes)

    @property
    def weights(self) -> Floats:
        """(n,). They sum to 1, and some may be negative."""
        return read_only(self._combination.weights)

    @cached_property
    def labels(self) -> Integers:
        """(n, d) integers that name each node, in every grid of the same rule and laws."""
        return self._unpack(self._combination.packed_labels)

    @cached_property
    def indices(self) -> Integers:
        """(tensors, d): the whole downward-closed set of levels."""
        return self._unpack(self._combination.packed_indices)

    @cached_property
    def degrees(self) -> Integers:
        """(terms, d): the basis that `project` returns, by total degree."""
        return self._unpack(self._combination.packed_degrees)

    def _unpack(self, codes: Integers) -> Integers:
        return read_only(rows.unpack(codes, len(self.inputs)))

    def __repr__(self) -> str:
        n, d = self.nodes.shape
        return f"Grid({n} nodes, {d} inputs, rule={self.rule!r}, growth={self.growth!r})"


def sparse_grid(
    inputs: Iterable[Distribution],
    level: int,
    rule: str = "gauss",
    growth: str | None = None,
    *,
    anisotropy: ArrayLike | None = None,
) -> Grid:
    """Smolyak's grid on the levels m with sum_k anisotropy[k] m_k <= level.

    The anisotropy is 1 for every input unless given; a larger one refines that input less.
    """
    listed, chosen = as_inputs(inputs), scheme(rule, growth)
    weights = np.ones(len(listed)) if anisotropy is None else as_reals(anisotropy, "anisotropy")
    if weights.shape != (len(listed),) or not (np.isfinite(weights) & (weights > 0)).all():
        raise ValueError(
            f"anisotropy must be {len(listed)} positive numbers, one for each input, "
            f"not {weights.tolist()}"
        )
    return _grid(listed, index_sets.simplex(as_count(level, "level"), weights, chosen), chosen)


def tensor_grid(
    inputs: Iterable[Distribution],
    levels: ArrayLike,
    rule: str = "gauss",
    growth: str | None = None,
) -> Grid:
    """The full product of one rule per input, at one level for all or a level for each."""
    listed, chosen = as_inputs(inputs), scheme(rule, growth)
    top = as_counts(levels, "levels")
    if top.shape not in {(), (len(listed),)}:
        raise ValueError(f"levels must be one integer or {len(listed)}, not shape {top.shape}")
    return _grid(listed, index_sets.box(np.broadcast_to(top, len(listed)), chosen), chosen)


def index_grid(
    inputs: Iterable[Distribution],
    indices: ArrayLike,
    rule: str = "gauss",
    growth: str | None = None,
) -> Grid:
    """The grid of any downward-closed set of levels, given as rows."""
    listed, chosen = as_inputs(inputs), scheme(rule, growth)
    levels = as_counts(indices, "indices")
    if levels.shape[1:] != (len(listed),) or not len(levels):
        raise ValueError(f"indices must have shape (n, {len(listed)}), n > 0, not {levels.shape}")
    chosen.size(int(levels.max()))
    return _grid(listed, levels, chosen)


def _grid(inputs: tuple[Distribution, ...], indices: Integers, chosen: Scheme) -> Grid:
    return Grid(inputs, chosen.rule, chosen.growth, Combination(laws_of(inputs), indices, chosen))
