"""One source's share of the error."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from diffusion_uq.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    errors: Floats | None
    """For each output, the RMS over the inputs."""
    basis: str
    """How it was found, or why it was not."""
    obstacles: Mapping[int, str] = field(default_factory=dict)
    """Why there is none after all, for some outputs."""
    of_mean: Floats | float = 1.0
    """The share of it by which the mean may be off. No moment errs by more than the RMS error."""
    of_std: Floats | float = 1.0

    def of(self, output: int) -> dict[str, Any]:
        if self.errors is None or output in self.obstacles:
            return {
                "error": None,
                "basis": f"not estimated: {self.obstacles.get(output, self.basis)}",
            }
        if not math.isfinite(error := float(self.errors[output])):
            return {"error": None, "basis": "not estimated: the budget ran out too soon"}
        return {"error": error, "basis": self.basis}

    def at_least(self, floor: Floats) -> Self:
        return self if self.errors is None else replace(self, errors=np.maximum(self.errors, floor))


def total(parts: Iterable[Estimate]) -> Floats:
    """The root sum of squares of those that are known."""
    return np.asarray(np.linalg.norm([p.errors for p in parts if p.errors is not None], axis=0))
