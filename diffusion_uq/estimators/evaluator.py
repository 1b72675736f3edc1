"""How an estimator gets values, wherever and whenever they are computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.forward.interface import ForwardModel


@dataclass(frozen=True, eq=False)
class Evaluations:
    """`Evaluation`s at several points, as arrays of shape (points, outputs)."""

    values: Floats
    errors: Floats
    deficits: Floats
    corrections: Floats

    @property
    def comparable(self) -> Floats:
        """Values whose error falls steadily from one fidelity to the next."""
        return self.values + self.deficits

    def __getitem__(self, rows: slice) -> "Evaluations":
        columns = self.values, self.errors, self.deficits, self.corrections
        return Evaluations(*(each[rows] for each in columns))


class Evaluator(Protocol):
    """A name and a fidelity stand for one point for ever, so that none is evaluated twice."""

    @property
    def model(self) -> ForwardModel: ...

    def __call__(
        self, names: Sequence[str], points: Floats, fidelities: Integers, extra: bool = False
    ) -> Evaluations:
        """The model at each point, at the fidelity beside it. Raises NodesFailed if any fail.

        `extra` points serve only the error budget.
        """

    def solutions(self, names: Sequence[str], fidelity: int, entries: slice) -> Floats:
        """Some entries of the solutions that were kept at these points: (points, entries)."""


def node_names(rule: str, labels: Integers) -> list[str]:
    """Names made of integers alone, which a node keeps in every grid of its rule."""
    return [" ".join([rule, *(f"{k + 1}:{row[k]}" for k in np.flatnonzero(row))]) for row in labels]


def solving_order(points: Floats) -> Integers:
    """Roughly outermost first: a reduced basis from those snapshots serves the rest."""
    distances = np.zeros(len(points))
    for column in points.T:  # One at a time, to need no second array as large as the points.
        distances += np.abs(column - np.median(column)) / (np.ptp(column) or 1)
    jitter = np.random.default_rng(0).uniform(1, 1.3, len(points))
    return np.argsort(-distances * jitter, stable=True)
