"""Accepting a reduced solution without going back to the mesh, by a random sketch of its residual.

If z is normal with covariance A^-1, then (z . r)^2 has the mean r . A^-1 r, which is the error of
the compliance f . u. And z . r is affine in the reduced solution, so it costs nothing on the mesh.
See Smetana, Zahm and Patera (2019), Randomized residual-based error estimators for parametrized
equations.
"""

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.affine import thetas
from diffusion_uq.fem.system import System
from diffusion_uq.fields import AffineCoefficient
from diffusion_uq.solvers.interface import Solution
from diffusion_uq.solvers.iteration import Iteration
from diffusion_uq.solvers.reduced_basis import ReducedBasis
from diffusion_uq.solvers.terms import Compliance

PROBES, _SAFETY = 16, 5.0
"""By the chi-squared law, a bound is too low with probability 3e-4, and by half with 2e-6."""
_PROBE_ERROR = 0.01  # In the energy norm, in which each eigenvector of A has a share of about 1.
_ROUNDING = 64 * np.finfo(float).eps  # Of a projected matrix's entries.
_GROUPS = 4096


def draw_probes(
    system: System, iteration: Iteration, mean: Floats, conductances: Floats, contrast: float
) -> Floats:
    """Rows z with covariance A^-1, for the matrix of the `mean` field. Raises `Unsolved`.

    Their loads are white noise on the edges. Negative conductances only enlarge the covariance.
    """
    graph, random = system.stiffness.graph, np.random.default_rng(0)
    amplitudes, probes = np.sqrt(conductances.clip(0)), np.zeros((PROBES, system.size))
    tolerance = _PROBE_ERROR / np.sqrt(system.size)
    for probe in probes:
        load = graph.outflow(amplitudes * random.standard_normal(len(amplitudes)))
        iteration.solve_for(load, mean, conductances, contrast, tolerance, out=probe)
    return probes


class Coercivity:
    """A lower bound on the least ratio of a(s) to the mean field, from groups of positions."""

    def __init__(self, coefficient: AffineCoefficient) -> None:
        starts = np.arange(0, len(coefficient.offset), len(coefficient.offset) // _GROUPS + 1)
        self._least, self._greatest = np.empty((2, len(coefficient.modes), len(starts)))
        for k, mode in enumerate(coefficient.modes):
            ratios = mode / coefficient.offset
            self._least[k] = np.minimum.reduceat(ratios, starts)
            self._greatest[k] = np.maximum.reduceat(ratios, starts)

    def __call__(self, nodes: Floats) -> Floats:
        lowest = nodes.clip(min=0) @ self._least + nodes.clip(max=0) @ self._greatest
        return np.asarray(1 + lowest.min(axis=1))


class ResidualSketch:
    """For the mean field's A, r . A(s)^-1 r is at most r . A^-1 r over the coercivity."""

    def __init__(
        self,
        basis: ReducedBasis,
        probes: Floats,
        coefficient: AffineCoefficient,
        outputs: Compliance,
    ) -> None:
        self._basis, self._probes = basis, probes
        self._coercivity, self._outputs = Coercivity(coefficient), outputs
        self._load = probes @ outputs.load
        self._products = np.empty((len(basis.monomials), 0, len(probes)))

    def settle(self, nodes: Floats, weights: Floats, tolerance: float) -> dict[int, Solution]:
        """The rows whose reduced solution, with these `weights`, has a small enough bound."""
        store, size = self._basis.store, weights.shape[1]
        factors, matrices = thetas(self._basis.monomials, nodes), store.matrices[:-1, :size, :size]
        compliance = 2 * weights @ store.loads[0, :size] - _form(factors, matrices, weights)
        rounding = _ROUNDING * _form(abs(factors), abs(matrices), abs(weights))
        residuals = self._load - np.einsum("nq,qnk->nk", factors, weights @ self._up_to(size))
        coercivity = self._coercivity(nodes)
        is_bounded = coercivity > 0
        energies = _SAFETY * np.mean(residuals**2, axis=1) / np.where(is_bounded, coercivity, 1)
        values = self._outputs(nodes, compliance)
        errors = np.outer(energies + rounding, abs(self._outputs.scales))
        rows = np.flatnonzero(is_bounded & (errors <= tolerance * abs(values)).all(axis=1))
        deficits = np.zeros(values.shape[1])
        return {int(row): Solution(values[row], errors[row], 0, deficits, None) for row in rows}

    def _up_to(self, size: int) -> Floats:
        """z . A_q v for so many vectors v: (terms, vectors, probes)."""
        if len(new := self._basis.store.vectors[self._products.shape[1] : size]):
            if len(new) <= len(self._probes):
                products = self._basis.between(new, self._probes)
            else:
                products = self._basis.between(self._probes, new).swapaxes(1, 2)
            self._products = np.concatenate([self._products, products], axis=1)
        return self._products[:, :size]


def _form(factors: Floats, matrices: Floats, weights: Floats) -> Floats:
    """w . A(s) w for each node."""
    return np.asarray(np.einsum("nq,qni,ni->n", factors, weights @ matrices, weights))
