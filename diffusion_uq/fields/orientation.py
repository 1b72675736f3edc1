"""The rule that settles signs and ties, so that s means the same thing in every run.

An eigensolver may return any orthonormal basis of a tie. The basis is fixed here by probes:
products of cos((j + 1/2) pi t) for even j and sin((j + 1/2) pi t) for odd j, on the centred unit
box, ordered by j in x, then y, then z. A group of m tied modes picks m probes, each the first
whose overlap with what is left of the group is at least 0.6 of the largest. Its basis is then the
orthonormal one nearest to those probes, in their order. For m = 1 that is a choice of sign.

The probes resemble the separable exponential's modes, and the rule gives those their usual
order and signs.
"""

import numpy as np
from scipy import linalg

from diffusion_uq.arrays import Floats
from diffusion_uq.fields import legendre
from diffusion_uq.fields.domain import Domain
from diffusion_uq.fields.galerkin import Spectrum
from diffusion_uq.fields.separable import WaveProducts

# Symmetry makes overlaps equal, so taking the largest would leave the choice to rounding.
_LARGE_ENOUGH = 0.6


def tie_tolerance(domain: Domain) -> float:
    """How close eigenvalues must be, relatively, to count as tied.

    A mesh of a symmetric region splits its ties, and one of under 750 points splits them widely.
    """
    return float(np.clip(1.5 * domain.point_share, 2e-3, 1.5e-2))


def orient(spectrum: Spectrum, groups: list[slice]) -> Floats:
    """The coefficients of the eigenfunctions in these groups, in the basis of the rule."""
    moments = np.moveaxis(spectrum.moments[: groups[-1].stop], 0, -1)
    overlaps = legendre.contract(moments, [_probes(size) for size in moments.shape[:-1]])
    overlaps = overlaps.reshape(len(overlaps), -1)
    return np.concatenate(
        [np.tensordot(_rotation(overlaps[g]), spectrum.coefficients[g], (0, 0)) for g in groups]
    )


def _probes(size: int) -> Floats:
    """The Legendre coefficients of the first 1-D probes, (degrees, probes)."""
    numbers = np.arange(size)[:, None]
    nodes = legendre.gauss(2 * size)[0]
    values = WaveProducts(numbers, (numbers + 0.5) * np.pi)(nodes[:, None], np.ones(size))
    return (values @ legendre.analysis(2 * size)[:, :size]).T


def _rotation(overlaps: Floats) -> Floats:
    """The orthogonal matrix, (old, new), for a group with these overlaps, (modes, probes)."""
    chosen, left = [], overlaps
    for _ in overlaps:
        norms = np.linalg.norm(left, axis=0)
        probe = int(np.argmax(norms >= _LARGE_ENOUGH * norms.max()))
        direction = left[:, probe] / norms[probe]
        left = left - np.outer(direction, direction @ left)
        chosen.append(probe)
    return np.asarray(linalg.polar(overlaps[:, sorted(chosen)])[0])
