"""The indicator functions of the cookies problem."""

import numpy as np
from numpy.typing import NDArray

CENTRES = [(x, y) for y in (0.2, 0.5, 0.8) for x in (0.2, 0.5, 0.8) if (x, y) != (0.5, 0.5)]
RADIUS = 0.13


def disc(x: NDArray[np.float64], k: int) -> NDArray[np.float64]:
    across, up = x[:, 0] - CENTRES[k][0], x[:, 1] - CENTRES[k][1]
    return np.where(across**2 + up**2 < RADIUS**2, 1.0, 0.0)


def centre_square(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(((x >= 0.4) & (x <= 0.6)).all(axis=1), 1.0, 0.0)


def source(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return 100 * centre_square(x)
