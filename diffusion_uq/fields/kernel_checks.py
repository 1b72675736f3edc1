"""Whether a kernel, which may be a user's, is what it has to be."""

import numpy as np
import scipy
from scipy import linalg

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.fields.domain import Domain
from diffusion_uq.fields.kernels import Kernel, covariances, variances

_SAMPLE_POINTS = 300
_SAMPLE_SCALES = (1.0, 0.15, 0.02)  # A fault shows best on points about a correlation length wide.
_ROUNDING = 1e-7

NO_VARIANCE = "The kernel has no variance on this domain: k(x, x) must be positive somewhere."


def require_covariance(kernel: Kernel, domain: Domain) -> None:
    """Refuse a kernel whose matrix on sample points is not symmetric and semi-definite."""
    sides = domain.sides
    for scale in _SAMPLE_SCALES:
        # Smaller samples are cubes, since a long thin one would see the kernel as 1-D.
        x = domain.centre + sample_points(domain.dim) * np.minimum(sides, scale * sides.max())
        matrix = covariances(kernel, x, x)
        if np.abs(matrix - matrix.T).max() > _ROUNDING * np.abs(matrix).max():
            raise InputError("The kernel is not symmetric: k(x, y) must equal k(y, x).")
        lowest, highest = linalg.eigvalsh(matrix)[[0, -1]]
        if lowest < -_ROUNDING * highest:
            raise InputError(
                f"The kernel is not positive semi-definite: on {len(x)} points its matrix has "
                f"eigenvalues from {lowest:.3g} to {highest:.3g}. "
                f"Use a covariance that is valid in {domain.dim} dimensions."
            )


def require_stationary(kernel: Kernel, domain: Domain) -> None:
    require_covariance(kernel, domain)
    if not _is_stationary(kernel, domain):
        raise InputError(
            'terms = "all" needs a stationary kernel, one that depends on x - y alone, and this '
            "one changes from place to place. Give a number of terms or a variance_share. "
            "To condition a field on data, use [field.measurements]."
        )
    if variances(kernel, domain.centre[None])[0] <= 0:
        raise InputError(NO_VARIANCE)


def variance_range(kernel: Kernel, domain: Domain) -> tuple[float, float]:
    """The least and greatest k(x, x) at sample points."""
    found = variances(kernel, domain.centre + sample_points(domain.dim) * domain.sides)
    return float(found.min()), float(found.max())


def _is_stationary(kernel: Kernel, domain: Domain) -> bool:
    """Whether covariances stay the same when both positions move alike."""
    centre, sides, t = domain.centre, domain.sides, sample_points(domain.dim)
    for scale in _SAMPLE_SCALES:
        cloud = scale / 2 * t[:40] * sides
        moved = [centre + cloud + (1 - scale / 2) * shift * sides for shift in t[40:60]]
        matrices = np.array([covariances(kernel, x, x) for x in moved])
        if np.ptp(matrices, axis=0).max() > 10 * _ROUNDING * np.abs(matrices).max():
            return False
    return True


def sample_points(dim: int) -> Floats:
    """Evenly spread points of the unit box, the same on every machine."""
    sequence = scipy.stats.qmc.Halton(dim, scramble=False)
    halton: Floats = sequence.random(_SAMPLE_POINTS + 1)
    return halton[1:] - 0.5
