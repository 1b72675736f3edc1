"""A rough time for a campaign, without solving, and so without compiling."""

import timeit
from functools import cache

import numpy as np

from diffusion_uq.fem.graph import Graph
from diffusion_uq.fem.system import System
from diffusion_uq.fields import AffineCoefficient, Coefficient
from diffusion_uq.solvers.affine import MOST_VECTORS
from diffusion_uq.solvers.terms import Compliance, dual_solutions

# In NumPy's products A u, as measured on the built-in studies. An iteration is one on a box.
_PLAIN, _SET_UP, _ASSEMBLY, _ITERATION, _GUESS, _ENRICHING = 150, 100, 0.8, 0.35, 0.6, 0.6
_ALGEBRAIC = 4.0  # An iteration on any other mesh, over one on a box.
_ITERATIONS = {True: 6, False: 12}  # From a poor guess, by whether the outputs are compliant.
_UNSKETCHED = 0.3  # The share of good guesses that a sketch leaves to be checked on the mesh.
_SECONDS_TO_RECORD = 2e-4
_CHAIN = 4096
_FEWEST_VECTORS, _VECTORS_A_PAIR_OF_MODES = 100, 7


def estimate_seconds(
    system: System,
    coefficient: Coefficient,
    method: str,
    nodes: float,
    inputs: int,
    keep_u: bool,
    scale: float = 1.0,
) -> float:
    """On one core, for a system like this one but `scale` times as large.

    It is scaled by the time that one product A u takes on this machine.
    """
    product = scale * _seconds_an_edge() * len(system.stiffness.graph.tails)
    overhead = _SECONDS_TO_RECORD * nodes
    if method == "plain":
        return product * _PLAIN * nodes + overhead
    is_compliant = bool(dual_solutions(system)) and not keep_u
    solve = _ITERATIONS[is_compliant] * _ITERATION * (1 if system.mesh.axes else _ALGEBRAIC)
    if not isinstance(coefficient, AffineCoefficient):
        return product * (_SET_UP + (_ASSEMBLY + solve) * nodes) + overhead
    sizes = np.ptp(coefficient.modes, axis=1)
    leading = sizes.sum() ** 2 / (sizes @ sizes or 1.0)  # The number of modes that matter.
    needed = max(_FEWEST_VECTORS, _VECTORS_A_PAIR_OF_MODES * leading**2)
    unsettled = min(nodes, float(needed) * (1 if is_compliant else 4))
    enriching = _ENRICHING * min(unsettled, MOST_VECTORS) * (1 + inputs)
    is_sketched = is_compliant and Compliance.of(system) is not None
    guesses = unsettled + (nodes - unsettled) * (_UNSKETCHED if is_sketched else 1)
    return product * (_SET_UP + enriching + solve * unsettled + _GUESS * guesses) + overhead


@cache
def _seconds_an_edge() -> float:
    """Timed on a chain so short that other processes seldom interrupt it."""
    vertices, ones = np.arange(_CHAIN + 1, dtype=np.uint32), np.ones(_CHAIN + 1)
    chain = Graph(len(vertices), vertices[:-1], vertices[1:], np.empty(0, dtype=np.int64))
    return min(timeit.repeat(lambda: chain.apply(ones[1:], ones), number=1, repeat=50)) / _CHAIN
