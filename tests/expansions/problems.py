"""Functions with known answers, and a cheap diffusion problem with a mesh to refine."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.stats

import spam

REFERENCE = Path(__file__).parents[1] / "reference"
UNIFORM = scipy.stats.uniform(-1, 2)
NORMAL = scipy.stats.norm()
ISHIGAMI_INPUTS = [scipy.stats.uniform(-np.pi, 2 * np.pi)] * 3
SCHEMES = [(name, growth) for name, rule in spam.rules.RULES.items() for growth in rule.growths]


def ishigami(s):
    return np.sin(s[:, 0]) * (1 + 0.1 * s[:, 2] ** 4) + 7 * np.sin(s[:, 1]) ** 2


def draw(inputs, n, seed=0):
    generator = np.random.default_rng(seed)
    return np.column_stack([law.rvs(n, random_state=generator) for law in inputs])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def legendre_products(degrees, points):
    """(points, terms): the orthonormal basis for uniform inputs on [-1, 1], by NumPy."""
    top = degrees.max()
    table = np.polynomial.legendre.legvander(points, top) * np.sqrt(2 * np.arange(top + 1) + 1)
    return np.prod([table[:, k, degrees[:, k]] for k in range(points.shape[1])], axis=0)


def drive(refinement, f):
    """Run to the end with f(nodes, fidelity), and return the batches."""
    batches = []
    while (batch := refinement.ask()) is not None:
        batches.append(batch)
        values = np.empty(len(batch.nodes))
        for fidelity in np.unique(batch.fidelities):
            own = batch.fidelities == fidelity
            values[own] = f(batch.nodes[own], fidelity)
        refinement.tell(values)
    return batches


@dataclass(frozen=True)
class Diffusion:
    """-(a u')' = source on (0, 1) by finite differences, on 4 * 2^fidelity cells.

    The field's mode k is amplitude (k + 1)^-decay cos(k pi x). Half of these are odd about the
    middle and act only in pairs, which a refinement cannot see from the axes.
    """

    terms: int
    amplitude: float
    decay: float
    lognormal: bool = False
    outflow: bool = (
        False  # a unit pressure drop and no source, which every mesh gets right at s = 0
    )

    @property
    def inputs(self):
        return [NORMAL if self.lognormal else UNIFORM] * self.terms

    def __call__(self, s, fidelity):
        cells = 4 << fidelity
        x = (np.arange(cells) + 0.5) / cells
        k = np.arange(self.terms)[:, None]
        phase = 0.7 * k if self.outflow else 0
        field = s @ (self.amplitude * (k + 1.0) ** -self.decay * np.cos(k * np.pi * x + phase))
        resistance = np.exp(-field) if self.lognormal else 1 / (1 + field)
        m0, m1, m2 = (resistance @ x**power / cells for power in range(3))
        return 1 / m0 if self.outflow else m2 - m1**2 / m0  # the latter is the integral of u

    def limit(self, s):
        return (4 * self(s, 7) - self(s, 6)) / 3


DIFFUSIONS = {
    "affine-5": Diffusion(5, 0.38, 1.2),
    "affine-20": Diffusion(20, 0.5, 2.0),
    "lognormal-6": Diffusion(6, 0.5, 1.5, lognormal=True),
    "outflow-6": Diffusion(6, 0.5, 1.5, lognormal=True, outflow=True),
}
