"""The modes of the problem of Eigel and others."""

import math

import numpy as np
from numpy.typing import NDArray


def cosine(x: NDArray[np.float64], k: int) -> NDArray[np.float64]:
    """0.547 m^-2 cos(2 pi b1 x) cos(2 pi b2 y) for m = k + 1, in order of b1 + b2 and then b1."""
    m = k + 1
    total = (math.isqrt(8 * m + 1) - 1) // 2
    b1 = m - total * (total + 1) // 2
    waves = np.cos(2 * np.pi * b1 * x[:, 0]) * np.cos(2 * np.pi * (total - b1) * x[:, 1])
    return np.asarray(0.547 / m**2 * waves)
