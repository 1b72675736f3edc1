"""Where to cut a spectrum, and which of its eigenvalues count as tied."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError

OR_SAMPLE = 'or sample the whole field, with terms = "all" and [accuracy].'


@dataclass(frozen=True)
class Truncation:
    """Keep `terms` modes, or else the fewest that hold `share` of the trace, up to `limit`."""

    terms: int | None
    share: float | None
    limit: int

    def __post_init__(self) -> None:
        if (self.terms is None) == (self.share is None):
            raise InputError("Give either terms or variance_share, and not both.")
        if self.share is not None and not 0 < self.share < 1:
            raise InputError(f"variance_share must be above 0 and below 1, not {self.share}.")
        if self.terms is not None and not (
            isinstance(self.terms, Integral) and 1 <= self.terms <= self.limit
        ):
            raise InputError(
                f"terms must be a whole number from 1 to {self.limit:,} "
                f"for this covariance and domain, not {self.terms}."
            )

    def count(self, eigenvalues: Floats, trace: float) -> int:
        """How many modes to keep: more than `len(eigenvalues)` if these are not enough."""
        if self.share is None:
            return self.terms or 0
        return 1 + int(np.searchsorted(np.cumsum(eigenvalues), self.share * trace))

    def require_reachable(self, leading: Floats, trace: float) -> None:
        """Refuse a share that is out of reach even if no later eigenvalue falls below these."""
        kept = leading[: self.limit]
        at_best = math.fsum(kept) + (self.limit - len(kept)) * kept[-1]
        if self.share is not None and at_best < self.share * trace:
            raise InputError(
                f"variance_share = {self.share} needs more than the limit of {self.limit:,} terms, "
                f"which hold a share of at most {at_best / trace:.4g}. "
                f"Lower the share, {OR_SAMPLE}"
            )


def ties(eigenvalues: Floats, count: int, tolerance: float) -> list[slice]:
    """The groups of falling eigenvalues that cover the first `count`, the last group whole.

    A group holds all that lie within a relative `tolerance` of its first. So no group depends on
    `count`, and a dense spectrum does not chain into one group.
    """
    ends = np.searchsorted(-eigenvalues, -eigenvalues * (1 - tolerance), side="right")
    groups, start = [], 0
    while start < min(count, len(eigenvalues)):
        groups.append(slice(start, int(ends[start])))
        start = groups[-1].stop
    return groups
