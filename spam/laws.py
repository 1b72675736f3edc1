"""Probability laws of the inputs, and the orthonormal polynomials of each.

The polynomials obey z p_k = beta_{k+1} p_{k+1} + alpha_k p_k + beta_k p_{k-1}, with p_0 = 1 and
positive leading coefficients. They are held in a standard variable z = (x - centre) / width, so
that a narrow law far from 0 loses no digits and laws of one shape share all their work.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, islice
from math import sqrt
from threading import Lock
from typing import Any

import numpy as np

from spam import stieltjes
from spam.arrays import Floats

Distribution = Any  # a frozen scipy.stats distribution; SciPy ships no type for it
Coefficients = Iterator[tuple[float, float]]


def _jacobi(p: float, q: float) -> Coefficients:
    """Beta(p, q) on [-1, 1]. These closed forms are in Gautschi (2004), table 1.1."""
    s = p + q
    yield (p - q) / s, 0.0
    for k in count(1):
        t = 2 * k + s - 2
        # At k = 1 this factor is 1, which the general formula reaches as 0 / 0 when p + q = 1.
        factor = (k + s - 2) / (t - 1) if k > 1 else 1.0
        beta = 2 / t * sqrt(k * (k + p - 1) * (k + q - 1) * factor / (t + 1))
        yield (p - q) * (s - 2) / (t * (t + 2)), beta


def _hermite() -> Coefficients:
    return ((0.0, sqrt(k)) for k in count())


def _laguerre(a: float) -> Coefficients:
    """Gamma(a), less its mean and over its standard deviation."""
    return ((2 * k / sqrt(a), sqrt(k * (k + a - 1) / a)) for k in count())


# SciPy's name -> shape parameters -> (shift, stretch, coefficients of (y - shift) / stretch)
_CLOSED_FORMS: dict[str, Callable[..., tuple[float, float, Coefficients]]] = {
    "uniform": lambda: (0.5, 0.5, _jacobi(1, 1)),
    "beta": lambda p, q: (0.5, 0.5, _jacobi(p, q)),
    "arcsine": lambda: (0.5, 0.5, _jacobi(0.5, 0.5)),
    "rdist": lambda c: (0.0, 1.0, _jacobi(c / 2, c / 2)),
    "norm": lambda: (0.0, 1.0, _hermite()),
    "gamma": lambda a: (a, sqrt(a), _laguerre(a)),
    "expon": lambda: (1.0, 1.0, _laguerre(1)),
}


class Family:
    """A law up to location and scale, with its recurrence computed as far as it is needed."""

    def __init__(self, generator: Any, shapes: tuple[float, ...]) -> None:
        self.name: str = generator.name
        self.generator, self.shapes = generator, shapes
        self._known: list[tuple[float, float]] = []
        self._lock = Lock()
        self.shift, self.stretch, self._source = self._start()
        low, high = (np.array(generator.support(*shapes)) - self.shift) / self.stretch
        self.support = float(low), float(high)

    def _start(self) -> tuple[float, float, Coefficients]:
        if is_in_scipy(self.generator) and self.name in _CLOSED_FORMS:
            if not np.isfinite(self.shapes).all():
                raise ValueError(f"the law {self.name} needs finite shapes, not {self.shapes}")
            return _CLOSED_FORMS[self.name](*self.shapes)
        law = self.generator(*self.shapes)
        lower, median, upper = map(float, law.ppf([0.25, 0.5, 0.75]))
        return median, upper - lower, stieltjes.coefficients(law, median, upper - lower)

    @cached_property
    def symmetric(self) -> bool:
        """Whether the law is its own mirror image about z = 0."""
        low, high = self.support
        offsets = self.stretch * min(high, 4.0) * np.geomspace(1e-3, 0.97, 31)
        below, above = (self.generator.cdf(self.shift + s * offsets, *self.shapes) for s in (-1, 1))
        return bool(np.isclose(-low, high, rtol=1e-12) and np.abs(below + above - 1).max() < 1e-12)

    def log_density(self, z: Floats) -> Floats:
        """Up to a constant."""
        return np.asarray(self.generator.logpdf(self.shift + self.stretch * z, *self.shapes))

    def recurrence(self, n: int) -> tuple[Floats, Floats]:
        """alpha_k and beta_k for k < n, with beta_0 = 0."""
        with self._lock:
            try:
                self._known.extend(islice(self._source, max(0, n - len(self._known))))
            except BaseException:
                # An error or Ctrl-C ends a generator, which would later pass for missing moments.
                self._source = islice(self._start()[2], len(self._known), None)
                raise
        if len(self._known) < n:
            cause = (
                "a numerical recurrence goes no further"
                if len(self._known) == stieltjes.MAX_POINTS
                else f"its moments up to order {2 * n - 1} are infinite or too large to compute"
            )
            raise ValueError(
                f"the law {self.name}{self.shapes or ''} allows rules of at most "
                f"{len(self._known)} points, not {n}: {cause}. Lower the level, truncate the law, "
                "or write the input as a function of a normal or uniform one"
            )
        alpha, beta = np.array(self._known[:n]).T
        return np.zeros(n) if self.symmetric else alpha, beta

    def polynomials(self, z: Floats, n: int) -> Floats:
        """p_k(z) for k < n, a row per degree."""
        alpha, beta = self.recurrence(n)
        p = np.zeros((n + 1, *z.shape))  # the spare last row serves as p_{-1} = 0
        p[0] = 1
        for k in range(n - 1):
            p[k + 1] = ((z - alpha[k]) * p[k] - beta[k] * p[k - 1]) / beta[k + 1]
        return p[:n]

    def derivatives(self, z: Floats, n: int) -> Floats:
        """dp_k/dz for k < n, by the derivative of the recurrence."""
        alpha, beta = self.recurrence(n)
        p, slope = self.polynomials(z, n), np.zeros((n + 1, *z.shape))
        for k in range(n - 1):
            slope[k + 1] = (p[k] + (z - alpha[k]) * slope[k] - beta[k] * slope[k - 1]) / beta[k + 1]
        return slope[:n]

    def __reduce__(self) -> tuple[Any, ...]:
        """A half-run recurrence cannot be copied to another process, but can start again there."""
        return _family, (self.generator, self.shapes)


_cached_family = lru_cache(maxsize=1024)(Family)


def _family(generator: Any, shapes: tuple[float, ...]) -> Family:
    import scipy.stats

    if is_in_scipy(generator):  # freezing copies the generator: go back to the shared one
        generator = getattr(scipy.stats, generator.name)
    return _cached_family(generator, shapes)


@dataclass(frozen=True)
class Law:
    """One input: a family, with SciPy's location and scale."""

    family: Family
    loc: float
    scale: float

    @property
    def centre(self) -> float:
        return self.loc + self.scale * self.family.shift

    @property
    def width(self) -> float:
        return self.scale * self.family.stretch

    def from_standard(self, z: Floats) -> Floats:
        # Rounding must not push an end point out of the support.
        low, high = self._bounds
        return np.asarray(np.minimum(np.maximum(self.centre + self.width * z, low), high))

    def to_standard(self, x: Floats) -> Floats:
        return (x - self.centre) / self.width

    @cached_property
    def _bounds(self) -> Floats:
        standard: Floats = np.array(self.family.generator.support(*self.family.shapes))
        return self.loc + self.scale * standard


def is_in_scipy(generator: Any) -> bool:
    """Whether `scipy.stats.<name>` is this very law, so that its name identifies it."""
    import scipy.stats  # slow to import, and already loaded by whoever made the inputs

    named: Any = getattr(scipy.stats, str(generator.name), None)
    return type(named) is type(generator) and (named.a, named.b) == (generator.a, generator.b)


def as_inputs(inputs: Iterable[Distribution]) -> tuple[Distribution, ...]:
    if not isinstance(inputs, Iterable) or isinstance(inputs, str):
        raise TypeError("inputs must be a list of distributions, such as [scipy.stats.norm()]")
    listed = tuple(inputs)
    if not listed:
        raise ValueError("inputs is empty: give at least one distribution")
    return listed


def laws_of(inputs: tuple[Distribution, ...]) -> tuple[Law, ...]:
    """Check each input and reduce it to a Law."""
    laws: dict[int, Law] = {}
    for position, distribution in enumerate(inputs):
        if id(distribution) not in laws:
            laws[id(distribution)] = _law_of(distribution, f"input {position}")
    return tuple(laws[id(distribution)] for distribution in inputs)


def _law_of(distribution: Distribution, name: str) -> Law:
    import scipy.stats

    generator = getattr(distribution, "dist", None)
    if isinstance(distribution, scipy.stats.rv_continuous):
        raise TypeError(
            f"{name} must be a frozen continuous distribution: call it, with its parameters if "
            "it has any, as in scipy.stats.norm() or scipy.stats.beta(2, 5)"
        )
    if not isinstance(generator, scipy.stats.rv_continuous):
        raise TypeError(
            f"{name} must be a frozen continuous scipy.stats distribution, such as "
            f"scipy.stats.uniform(-1, 2), not {type(distribution).__name__}"
        )
    keys = [*(generator.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(keys, distribution.args, strict=False))
    given |= distribution.kwds
    if any(np.ndim(given[key]) for key in keys):
        raise ValueError(f"{name} has array parameters: give one distribution for each input")
    *shapes, loc, scale = (float(given[key]) for key in keys)
    if not (np.isfinite(loc) and 0 < scale < np.inf):
        raise ValueError(
            f"{name} needs a finite loc and a positive scale, not loc={loc}, scale={scale}. Are "
            "its bounds reversed? Uniform on [low, high] is scipy.stats.uniform(low, high - low)"
        )
    if np.isnan(generator.support(*shapes)).any():
        raise ValueError(
            f"{name} has shape parameters {shapes} that {generator.name} does not allow, "
            "such as reversed bounds"
        )
    return Law(_family(generator, tuple(shapes)), loc, scale)
