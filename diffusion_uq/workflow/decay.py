"""What the decay of an expansion's coefficients says of its error."""

from dataclasses import dataclass

import numpy as np

import spam
from diffusion_uq.arrays import Floats, Integers

_SLOW = 0.5
_FASTEST_BELIEVED = 0.15  # The first levels decay faster than those that follow.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Decay:
    last_layer: spam.Expansion
    """The terms that the last layer of the grid adds."""
    before: Floats
    """For each output, the norm of what the layer before it adds."""
    size: Floats

    @property
    def last(self) -> Floats:
        return np.asarray(np.linalg.norm(self.last_layer.coefficients, axis=0))

    @property
    def rate(self) -> Floats:
        return self.last / np.maximum(self.before, np.maximum(self.last, np.finfo(float).tiny))

    @property
    def next_layer(self) -> Floats:
        """The RMS error, if the decay goes on and the next layer is most of what is missing."""
        return self.last * np.maximum(self.rate, _FASTEST_BELIEVED)

    @property
    def is_slow(self) -> np.typing.NDArray[np.bool_]:
        return (self.rate > _SLOW) & (self.last > _ROUNDING * self.size)


def decay_of(expansion: spam.Expansion, indices: Integers, rule: str, growth: str | None) -> Decay:
    """On Smolyak's grid the layers are its last two levels. Others are peeled from outside."""
    scheme = spam.rules.scheme(rule, growth)
    sizes = [scheme.size(level) for level in range(indices.max() + 1)]
    first_levels = np.searchsorted(sizes, expansion.degrees, side="right")
    terms = [_sparse(row) for row in first_levels]

    remaining, layers = {_sparse(row) for row in indices}, []
    for _ in range(2):
        inner = {below for index in remaining for below in _predecessors(index)}
        in_layer = [term in remaining and term not in inner for term in terms]
        layers.append(expansion.coefficients * np.array(in_layer)[:, None])
        remaining = inner
    before, size = np.linalg.norm([layers[1], expansion.coefficients], axis=1)
    return Decay(spam.Expansion(expansion.inputs, expansion.degrees, layers[0]), before, size)


_Index = tuple[int, ...]
"""Each input's number, as often as its level."""


def _sparse(levels: Integers) -> _Index:
    return tuple(np.repeat(np.arange(len(levels)), levels).tolist())


def _predecessors(index: _Index) -> list[_Index]:
    return [index[:k] + index[k + 1 :] for k in range(len(index))]
