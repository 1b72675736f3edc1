"""GMRES that minimises r . M r, the very estimate by which a solve is judged.

The libraries' versions minimise |r| or |M r|, and do not tell how good M proved to be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from diffusion_uq.arrays import Floats

_TRUSTED_FALL = 1e-20
"""As r . M r falls to rounding, the basis loses its independence, and shows false Ritz values."""


@dataclass(frozen=True, eq=False)
class Correction:
    step: Floats
    iterations: int
    reached: bool
    gain: float
    """The mean factor by which an iteration divided r . M r."""
    weakest: float
    """The least Ritz value of M A. The true e . A e is at most about r . M r / weakest."""


def gmres(
    apply: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    residual: Floats,
    target: float,
    max_iterations: int,
) -> Correction:
    """Solve A step = residual until r . M r <= target, by Arnoldi in the inner product of M."""
    hessenberg = np.zeros((max_iterations + 1, max_iterations))
    basis: list[Floats] = []
    directions: list[Floats] = []  # M times the basis

    def extend(vector: Floats) -> float:
        direction = precondition(vector)
        length = float(np.sqrt(abs(vector @ direction)))
        basis.append(np.divide(vector, length or 1.0, out=vector))
        directions.append(np.divide(direction, length or 1.0, out=direction))
        return length

    start = np.zeros(max_iterations + 1)
    start[0] = extend(residual.copy())
    trusted, left = 1, float(start[0] ** 2)
    for count in range(1, max_iterations + 1):
        if left >= _TRUSTED_FALL * start[0] ** 2:
            trusted = count
        vector, column = apply(directions[-1]), hessenberg[:, count - 1]
        for row in range(count):
            column[row] = directions[row] @ vector
            vector = daxpy(basis[row], vector, a=-column[row])
        column[count] = extend(vector)
        reduced, right = hessenberg[: count + 1, :count], start[: count + 1]
        weights = np.linalg.lstsq(reduced, right)[0]
        left = float(np.sum((right - reduced @ weights) ** 2))
        if left <= target or column[count] < 1e-12:
            break

    step = np.zeros_like(residual)
    for weight, direction in zip(weights, directions[:-1], strict=True):
        step = daxpy(direction, step, a=weight)
    ritz_values = np.abs(np.linalg.eigvals(hessenberg[:trusted, :trusted]))
    gain = (start[0] ** 2 / left) ** (1 / count) if left else np.inf
    return Correction(step, count, left <= target, gain, float(ritz_values.min()))
