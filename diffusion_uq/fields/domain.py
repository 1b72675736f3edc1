"""The set on which a field is expanded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError


@dataclass(frozen=True, eq=False)
class Domain:
    """The box from `lower` to `upper`, or a region inside it that is given by a quadrature rule.

    The rule has `points`, (n, dim), and `weights`, (n,), that sum to the region's area or volume.
    """

    lower: Sequence[float] | Floats
    upper: Sequence[float] | Floats
    points: Floats | None = None
    weights: Floats | None = None

    def __post_init__(self) -> None:
        if not (
            np.shape(self.lower) == np.shape(self.upper) in ((2,), (3,))
            and np.all((self.sides > 0) & np.isfinite(self.sides))
        ):
            raise InputError(
                "A domain needs finite corners lower < upper with 2 or 3 coordinates each, "
                f"not {self.lower} and {self.upper}."
            )
        if self.points is None and self.weights is None:
            return
        if (
            self.points is None
            or self.weights is None
            or self.weights.ndim != 1
            or self.points.shape != (len(self.weights), self.dim)
        ):
            raise InputError(f"A region needs points of shape (n, {self.dim}) and n weights.")
        if not (0 < self.weights.sum() < np.inf and self.weights.min() >= 0):
            raise InputError("A region's weights must be finite, not negative and not all zero.")
        reach = np.array([self.points.min(axis=0), self.points.max(axis=0)]) - self.centre
        if not np.all(np.abs(reach) <= 0.500001 * self.sides):
            raise InputError("A region's points must lie in the box from lower to upper.")

    @property
    def dim(self) -> int:
        return len(self.sides)

    @property
    def sides(self) -> Floats:
        return np.asarray(np.subtract(self.upper, self.lower), dtype=float)

    @property
    def centre(self) -> Floats:
        return np.asarray(self.lower + self.sides / 2)

    @property
    def point_share(self) -> float:
        """The share of a region that a typical point of its rule stands for; 0 for a box."""
        if self.weights is None:
            return 0.0
        return float(self.weights @ self.weights / self.weights.sum() ** 2)
