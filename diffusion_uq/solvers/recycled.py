"""The fast method: whatever one node's solve has found serves the nodes after it."""

import os
from collections.abc import Iterator

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.fields import AffineCoefficient, Coefficient
from diffusion_uq.model.system import System
from diffusion_uq.solvers.interface import Limits, Solution, Solver, Unsolved, positive_coefficient
from diffusion_uq.solvers.iteration import Iteration
from diffusion_uq.solvers.subspace import Subspace

_LARGEST_BLOCK = int(os.environ.get("B", 32))
_MARGIN = float(os.environ.get("M", 100))
_LESSONS_A_BLOCK = int(os.environ.get("LB", 8))
_MATRICES_AT_A_TIME = int(os.environ.get("CB", 4))
_MOST_VECTORS = 400
_MOST_PROJECTIONS = 6000


def recycled_solver(system: System, coefficient: Coefficient, limits: Limits) -> Solver:
    if isinstance(coefficient, AffineCoefficient):
        return AffineSolver(system, coefficient, limits)
    return GeneralSolver(system, coefficient, limits)


class GeneralSolver:
    """For any coefficient: one coarsening, and the last solution as the guess."""

    def __init__(self, system: System, coefficient: Coefficient, limits: Limits) -> None:
        self._system, self._coefficient = system, coefficient
        self._iteration = Iteration(system, _of_unit_coefficient(system), limits)
        self._last = system.lifting

    def solve(self, nodes: Floats, keep_u: bool = False) -> Iterator[Solution | Unsolved]:
        for s in nodes:
            try:
                a = positive_coefficient(self._system, self._coefficient, s)
                conductances, u = self._system.stiffness.conductances(a), self._last.copy()
                solution = self._iteration.converge(conductances, u, keep_u, margin=2)
            except Unsolved as failure:
                yield failure
            else:
                self._last = u
                yield solution


class AffineSolver:
    """For A = A_0 + sum_k s_k A_k: no assembly, and a guess from all earlier corrections.

    The caller sees to it that the coefficient is positive at the nodes.
    """

    def __init__(self, system: System, coefficient: AffineCoefficient, limits: Limits) -> None:
        self._terms = np.empty((1 + len(coefficient.modes), len(system.stiffness.graph.tails)))
        for term, part in zip(self._terms, [coefficient.offset, *coefficient.modes], strict=True):
            term[:] = system.stiffness.conductances(part)
        usable = coefficient.offset.min() > 0
        reference = self._terms[0] if usable else _of_unit_coefficient(system)
        self._iteration = Iteration(system, reference, limits)

        # The budget, in vectors: a quarter at most for the block in hand, the rest for the span.
        budget, matrix = (
            limits.memory // system.load.nbytes,
            self._terms.shape[1] // len(system.load),
        )
        self._largest_block = int(np.clip(budget // 16, 1, _LARGEST_BLOCK))
        at_a_time = int(np.clip(budget // (16 * matrix), 1, _MATRICES_AT_A_TIME))
        self._matrices = np.empty((at_a_time, self._terms.shape[1]))
        working = 3 * self._largest_block + matrix * at_a_time
        capacity = min(budget - working, _MOST_VECTORS, _MOST_PROJECTIONS // len(self._terms))
        self._subspace = Subspace(system, self._terms, max(capacity, 0))
        self._block = 1

    def solve(self, nodes: Floats, keep_u: bool = False) -> Iterator[Solution | Unsolved]:
        waiting = np.insert(nodes, 0, 1.0, axis=1)
        while len(waiting):
            factors, waiting = waiting[: self._block], waiting[self._block :]
            yield from self._solve_block(factors, keep_u)

    def _solve_block(self, factors: Floats, keep_u: bool) -> Iterator[Solution | Unsolved]:
        subspace = self._subspace
        corrections: list[Floats] = []
        for conductances, guess in zip(
            self._combine(factors), subspace.guesses(factors), strict=True
        ):
            u, learning = guess.copy(), len(corrections) < subspace.room
            try:
                solution = self._iteration.converge(
                    conductances, u, keep_u, _MARGIN if learning else 2
                )
            except Unsolved as failure:
                yield failure
                continue
            if learning and solution.iterations:
                corrections.append(u - guess)
            yield solution
        if corrections:
            subspace.extend(corrections)
        # Nodes of one block cannot learn from each other, so blocks grow as the lessons thin out.
        fitting = _LESSONS_A_BLOCK * len(factors) // len(corrections) if corrections else np.inf
        self._block = int(max(1, min(fitting, self._largest_block, 2 + subspace.size)))

    def _combine(self, factors: Floats) -> Iterator[Floats]:
        """Each node's conductances, several to one pass over the terms."""
        for start in range(0, len(factors), len(self._matrices)):
            some = factors[start : start + len(self._matrices)]
            yield from np.matmul(some, self._terms, out=self._matrices[: len(some)])


def _of_unit_coefficient(system: System) -> Floats:
    return system.stiffness.conductances(np.ones(len(system.positions)))
