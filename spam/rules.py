"""One-dimensional rules: where the nodes are, what they are called, and their transform.

A rule of n points maps n values to the coefficients of the polynomial of degree n - 1 through
them. For Gauss points that is the pseudospectral projection (the paper's Lemmas 1 and 2). For
other points it is what keeps the projection exact on its own basis.

To add a rule, write a function that places its points and list it in RULES. Labels are keys in
stored results: those of an existing rule must never change.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spam.arrays import Floats, Integers, read_only
from spam.laws import Family
from spam.stieltjes import spread_points

__all__ = ["GROWTHS", "RULES", "scheme"]

MAX_POINTS = 1025
LABEL_LIMIT = 1_000_000  # every rule's labels are below this


def _gauss(family: Family, n: int) -> tuple[Floats, Integers]:
    """Eigenvalues of the Jacobi matrix. Point j of n has label n (n - 1) / 2 + j."""
    from scipy.linalg import eigvalsh_tridiagonal

    alpha, beta = family.recurrence(n)
    z = eigvalsh_tridiagonal(alpha, beta[1:])
    if n > 1:  # one Rayleigh quotient step restores the digits of the smaller nodes
        q = _unit_columns(family, z)
        z -= q[-1] * ((z - alpha[-1]) * q[-1] - beta[-1] * q[-2])
    labels = n * (n - 1) // 2 + np.arange(n)
    if family.symmetric:
        z = (z - z[::-1]) / 2
        if n % 2:
            labels[n // 2] = 0
    return z, labels


def _clenshaw_curtis(family: Family, n: int) -> tuple[Floats, Integers]:
    """The points -cos(pi p / q), with label q (q + 1) / 2 + p for p / q in lowest terms."""
    low, high = family.support
    if np.isinf(high - low):
        raise ValueError(
            f"rule 'clenshaw-curtis' needs bounded inputs, and {family.name} is unbounded: "
            "use 'gauss' or 'leja'"
        )
    p, q = (np.arange(n), n - 1) if n > 1 else (np.array([1]), 2)
    common = np.gcd(p, q)
    p, lowest = p // common, q // common
    z = (high + low) / 2 + (high - low) / 2 * np.sin(np.pi * (2 * p - lowest) / (2 * lowest))
    return z, np.where(lowest == 2, 0, lowest * (lowest + 1) // 2 + p)


def _leja(family: Family, n: int) -> tuple[Floats, Integers]:
    """From the mean on, each point maximises sqrt(density(z)) prod |z - z_j|.

    See Narayan and Jakeman, SIAM J. Sci. Comput. 36 (2014). The label is the place in the sequence.
    The search is over fixed candidates and ties go to the rightmost, so that rounding cannot
    send two machines down different sequences.
    """
    family.recurrence(n)  # refuses a law without the moments
    # Adaptivity asks for one more point at a time, so the sequence is kept, in doubling lengths.
    return _leja_sequence(family, max(16, 1 << (n - 1).bit_length()))[:n], np.arange(n)


@lru_cache(maxsize=1024)
def _leja_sequence(family: Family, n: int) -> Floats:
    points = [family.recurrence(1)[0][0]]
    candidates = spread_points(*family.support, steps=2**14, reach=12)
    with warnings.catch_warnings(action="ignore"):  # logarithms of 0 are expected
        score = family.log_density(candidates) / 2
        score[~np.isfinite(score)] = -np.inf
        while len(points) < n:
            score += np.log(np.abs(candidates - points[-1]))
            points.append(candidates[np.flatnonzero(score >= score.max() - 1e-10)[-1]])
    return np.array(points)


@dataclass(frozen=True)
class Rule:
    points: Callable[[Family, int], tuple[Floats, Integers]]  # standard nodes, and their labels
    exactness: Callable[[int], int]  # the highest degree that n points are sure to integrate
    growths: Mapping[str, Callable[[int], int]]  # level -> points; the natural growth comes first


GROWTHS: Mapping[str, Callable[[int], int]] = {
    "linear": lambda level: level + 1,
    "odd": lambda level: 2 * level + 1,
    "exponential": lambda level: (2 << level) - 1,
}

RULES: Mapping[str, Rule] = {
    "gauss": Rule(_gauss, lambda n: 2 * n - 1, {"odd": GROWTHS["odd"], **GROWTHS}),
    "clenshaw-curtis": Rule(
        _clenshaw_curtis,
        lambda n: n - 1,
        {"exponential": lambda level: (1 << level) + 1 if level else 1, "odd": GROWTHS["odd"]},
    ),
    "leja": Rule(_leja, lambda n: n - 1, GROWTHS),
}


@dataclass(frozen=True, eq=False)
class Quadrature:
    """One rule of n points for one family. Row 0 of the transform holds the weights."""

    nodes: Floats
    labels: Integers
    transform: Floats  # (degree, node)


@dataclass(frozen=True)
class Scheme:
    """An accepted pair of rule and growth."""

    rule: str
    growth: str

    def size(self, level: int) -> int:
        """The number of points at a level."""
        points = RULES[self.rule].growths[self.growth](min(level, MAX_POINTS))
        if points > MAX_POINTS:
            raise ValueError(
                f"level {level} with {self.growth} growth is too large: the limit is "
                f"{MAX_POINTS} points in one input. Lower the level"
            )
        return points

    def quadrature(self, family: Family, level: int) -> Quadrature:
        return _quadrature(self.rule, family, self.size(level))


def scheme(rule: str, growth: str | None = None) -> Scheme:
    """Check a pair of names. Growth None is the rule's natural one."""
    if not isinstance(rule, str) or not isinstance(growth, str | None):
        raise TypeError(f"rule and growth must be names, not {rule!r} and {growth!r}")
    if rule not in RULES:
        raise ValueError(f"unknown rule {rule!r}: choose from {', '.join(RULES)}")
    accepted = list(RULES[rule].growths)
    if growth is not None and growth not in accepted:
        raise ValueError(
            f"rule {rule!r} does not take growth {growth!r}: choose from {', '.join(accepted)}"
        )
    return Scheme(rule, growth or accepted[0])


@lru_cache(maxsize=1024)
def _quadrature(rule: str, family: Family, n: int) -> Quadrature:
    nodes, labels = RULES[rule].points(family, n)
    q = _unit_columns(family, nodes)
    # With exactness 2n - 2 the matrix is orthogonal: this is Q of the paper, and q[0] its W.
    orthogonal = RULES[rule].exactness(n) >= 2 * n - 2
    inverse = q if orthogonal else np.linalg.inv(q.T)
    if not np.abs(inverse @ q.T - np.eye(n)).max() < 1e-10:
        raise ValueError(
            f"rule {rule!r} with {n} points is too ill-conditioned for the law {family.name} "
            "to reproduce its own basis: lower the level or change the rule"
        )
    return Quadrature(read_only(nodes), read_only(labels), read_only(inverse * q[0]))


def _unit_columns(family: Family, z: Floats) -> Floats:
    """p_i(z_j) with each column scaled to length 1, without overflow at far nodes."""
    alpha, beta = family.recurrence(len(z))
    p = np.zeros((len(z) + 1, len(z)))  # the spare last row serves as p_{-1} = 0
    p[0] = 1
    for k in range(len(z) - 1):
        p[k + 1] = ((z - alpha[k]) * p[k] - beta[k] * p[k - 1]) / beta[k + 1]
        if (large := np.abs(p[k + 1]) > 2.0**300).any():
            p[:, large] *= 2.0**-300
    return np.asarray(p[:-1] / np.linalg.norm(p, axis=0))
