"""Random coefficients a(x, s): covariance kernels, Karhunen-Loève expansions and fields."""

from diffusion_uq.fields.domain import Domain
from diffusion_uq.fields.expansion import KarhunenLoeve, karhunen_loeve
from diffusion_uq.fields.field import (
    AffineCoefficient,
    AffineField,
    Coefficient,
    Field,
    FunctionField,
    LognormalCoefficient,
    LognormalField,
    log_moments,
)
from diffusion_uq.fields.kernels import KERNELS, Kernel, named_kernel

__all__ = [
    "KERNELS",
    "AffineCoefficient",
    "AffineField",
    "Coefficient",
    "Domain",
    "Field",
    "FunctionField",
    "KarhunenLoeve",
    "Kernel",
    "LognormalCoefficient",
    "LognormalField",
    "karhunen_loeve",
    "log_moments",
    "named_kernel",
]
