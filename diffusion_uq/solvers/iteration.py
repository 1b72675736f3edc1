"""Taking nodes from a guess to the tolerance, with the cheapest preconditioner that works."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.system import System
from diffusion_uq.solvers import kernels
from diffusion_uq.solvers.interface import MOST_ASSEMBLED_CONTRAST, Limits, Solution, Unsolved
from diffusion_uq.solvers.kernels.records import (
    DEFICITS,
    ERRORS,
    VALUES,
    Batch,
    Cycle,
    Goal,
    Hierarchy,
    Problem,
    Work,
)
from diffusion_uq.solvers.multigrid import algebraic_hierarchy, room_for
from diffusion_uq.solvers.plain import solve_plainly
from diffusion_uq.solvers.terms import pack

_LEAST_GAIN = 2.0
"""A hierarchy is given up if an iteration divides r . M r by less than this, on average."""
_FIRST_RITZ = 0.5  # Gives a safety factor of 1.
_CELLS_AT_A_TIME = 256
_LANCZOS_STEPS = 200


@dataclass(eq=False)
class _Preconditioner:
    hierarchy: Hierarchy
    cycle: Cycle
    least_ritz: Floats
    """One number: a bound under the Ritz values of M A so far. The safety factor is 1 / it - 1."""
    least_gain: float
    contrast: float = 1.0
    """Of the coefficient that it was built for. It can mislead at a node that has none."""


class Iteration:
    """There are three preconditioners, in order of cost.

    The first is the reference's hierarchy. The second is pyamg's coarsening of a node's own
    matrix, which later nodes go on with. The last resort is the method of `plain`.
    """

    def __init__(self, system: System, reference: Hierarchy | None, limits: Limits) -> None:
        self._system, self._limits, self._kernels = system, limits, kernels.load()
        self._problem: Callable[[bool], Problem] = cache(partial(pack, system))
        direction, lanczos = np.zeros(system.size, np.float32), np.zeros((2, _LANCZOS_STEPS))
        load, (ground, residual) = system.load.constant.copy(), np.zeros((2, system.size))
        ground = ground if system.transfers else ground[:0]
        self._work = Work(load, ground, residual, direction, lanczos)
        self._cell_work = np.zeros((system.stiffness.table.shape[2], _CELLS_AT_A_TIME))
        self._reference = reference and (reference, room_for(reference))
        self._start()

    def afresh(self) -> Self:
        """One that shares this one's memory, but knows nothing of earlier nodes."""
        other = copy.copy(self)
        other._start()
        return other

    def assemble(self, a: Floats, out: Floats) -> None:
        """The conductances for each row of a, which has a value for each position or cell."""
        stiffness = self._system.stiffness
        weights, table = stiffness.weights, stiffness.table
        if a.shape[1] != len(self._system.positions):
            weights, table = stiffness.for_cell_values
        if a.shape[1] != len(weights) * len(stiffness.kinds):  # The kernels check no bounds.
            raise ValueError(f"{a.shape[1]} values fit neither the positions nor the cells")
        arrays = weights, table, stiffness.kinds, stiffness.edges, self._cell_work
        self._kernels.assemble(a, *arrays, out)

    def solve_one(
        self, batch: Batch, a: Callable[[int], Floats], keep_u: bool, margin: float = 1.0
    ) -> Solution | Unsolved:
        if failures := self.converge(batch, a, keep_u, None, margin):
            return failures[0]
        found, iterations = batch.results[0], int(batch.counts[0, 0])
        u = batch.u[0] + self._system.shift(batch.nodes[0]) if keep_u else None
        return Solution(found[VALUES], found[ERRORS], iterations, found[DEFICITS], u)

    def solve_for(
        self,
        load: Floats,
        a: Floats,
        conductances: Floats,
        contrast: float,
        tolerance: float,
        out: Floats,
    ) -> None:
        """A u = load, with u = 0 at the fixed vertices and no Robin terms. `out` is the guess."""
        other, zero = copy.copy(self), Affine.of(np.zeros(len(load)))
        bare = replace(self._system, lifting=zero, shift=Affine.of(0), outputs=(), transfers=())
        other._system = replace(bare, load=Affine.of(load))
        other._problem = partial(pack, other._system)
        other._work = self._work._replace(load=load)
        arrays = conductances[None].copy(), np.array([contrast]), np.zeros((1, 0)), out[None]
        if failures := other.converge(Batch.of(*arrays, 0), lambda _: a, True, tolerance):
            raise failures[0]

    def converge(
        self,
        batch: Batch,
        a: Callable[[int], Floats],
        keep_u: bool,
        tolerance: float | None,
        margin: float = 1.0,
    ) -> dict[int, Unsolved]:
        """Returns the failures by row. `a` gives a row's coefficient, for the last resort."""
        tolerance, problem = tolerance or self._limits.tolerance, self._problem(not keep_u)

        def run(m: _Preconditioner, rows: Batch) -> int:
            goal = Goal(tolerance, margin, self._limits.max_iterations, m.least_gain)
            if m.contrast > 1:
                rows = rows._replace(contrasts=np.maximum(rows.contrasts, m.contrast))
            arguments = m.hierarchy, m.cycle, problem, self._work, goal, m.least_ritz
            return self._kernels.solve(*arguments, rows)

        failures, count = {}, len(batch.nodes)
        row = run(self._current, batch) if self._current else 0
        while row < count:
            if not self._try_the_others(run, hard := batch.rows(row, row + 1)):
                try:
                    self._last_resort(hard, a(row), tolerance)
                except Unsolved as failure:
                    failures[row], hard.u[:] = failure, 0
            row += 1
            batch.u[row : row + 1] = hard.u
            row += run(self._current, batch.rows(row)) if self._current else 0
        return failures

    def _start(self) -> None:
        self.least_ritz = np.full(2, _FIRST_RITZ)  # For the reference's hierarchy, and the other.
        self._first = None
        if self._reference:
            self._first = _Preconditioner(*self._reference, self.least_ritz[:1], _LEAST_GAIN)
        self._current = self._first

    def _try_the_others(self, run: Callable[[_Preconditioner, Batch], int], node: Batch) -> bool:
        """The one that works becomes the current one."""
        counts = node.counts[0]

        def solves(m: _Preconditioner) -> bool:
            if not np.isfinite(node.u).all():
                node.u[:] = 0
            before, is_solved = counts[0], run(m, node) == 1
            if is_solved and m is not self._first:  # None is better, so ask no more of it.
                m.least_gain = float(np.fmin(_LEAST_GAIN, counts[1] ** (0.5 / max(counts[0], 1))))
            counts[0] += before
            self._current = m if is_solved else self._current
            return is_solved

        if self._first and self._first is not self._current and solves(self._first):
            return True
        if node.contrasts[0] > MOST_ASSEMBLED_CONTRAST:
            return False
        ground = self._system.ground(node.nodes[0])
        hierarchy = algebraic_hierarchy(self._system, node.conductances[0], ground)
        cycle, least_ritz = room_for(hierarchy), np.full(1, _FIRST_RITZ)
        new = _Preconditioner(hierarchy, cycle, least_ritz, 1.0, node.contrasts[0])
        if is_solved := solves(new):
            self.least_ritz[1:], new.least_ritz = least_ritz, self.least_ritz[1:]
        return is_solved

    def _last_resort(self, node: Batch, a: Floats, tolerance: float) -> None:
        limits, results = replace(self._limits, tolerance=tolerance), node.results[0]
        found = solve_plainly(self._system.at(node.nodes[0]), a, limits, False, out=node.u[0])
        results[[VALUES, ERRORS, DEFICITS]] = found.values, found.errors, found.deficits
        node.counts[0, 0] += found.iterations
