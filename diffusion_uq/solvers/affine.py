"""The fast method for a coefficient that is affine in s."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.system import System
from diffusion_uq.fields import AffineCoefficient
from diffusion_uq.solvers.interface import (
    MOST_CONTRAST,
    Limits,
    Solution,
    Solutions,
    Unsolved,
    nonpositive_transfers,
    unusable,
)
from diffusion_uq.solvers.iteration import Iteration
from diffusion_uq.solvers.kernels.records import Batch, Hierarchy
from diffusion_uq.solvers.multigrid import reference_hierarchy
from diffusion_uq.solvers.recycled import solve_given, unit_hierarchy
from diffusion_uq.solvers.reduced_basis import Operator, ReducedBasis
from diffusion_uq.solvers.sharing import SharedMemory, Unshared
from diffusion_uq.solvers.sketch import PROBES, ResidualSketch, draw_probes
from diffusion_uq.solvers.terms import Compliance

_SNAPSHOTS_A_BLOCK = 12
_LEAST_SNAPSHOTS = 4
_MOST_GUESSES = 32  # Nodes that share a pass over the basis.
_GROUP = 4  # Nodes that share a pass over the operator's terms.
_SNAPSHOT_MARGIN = 20.0  # A snapshot that is solved further than it must be serves more nodes.
_SETTLED = 48  # Guesses that pass their check on the mesh before a sketch is worth its set-up.
MOST_VECTORS = 400  # Past this, expanding a guess costs as much as an iteration.
_MOST_PROJECTIONS = 6000  # Vectors times terms: each vector is projected once for each term.


class AffineSolver:
    """No assembly, and a guess from a reduced basis. A guess that needs correcting enriches it.

    Once guesses begin to pass their check on the mesh, a sketch of the residual is tried first.
    The caller sees to it that the coefficient is positive at the nodes.
    """

    def __init__(self, system: System, coefficient: AffineCoefficient, limits: Limits) -> None:
        self._system, self._coefficient = system, coefficient
        self._operator, reference = limits.shared.once(partial(_set_up, system, coefficient))
        self._extremes, self._limits = _at_its_extremes(coefficient), limits
        self._iteration = Iteration(system, reference, limits)

        # The budget, in vectors: up to a third for the nodes in hand, the rest for the basis.
        budget = limits.memory // (8 * system.size)
        most = min(limits.block, _MOST_GUESSES)
        block = most if budget >= 6 * most else max(1, budget // 9)
        edges = len(system.stiffness.graph.tails)
        self._conductances = np.empty((_GROUP if block == most else 1, edges))
        budget -= self._conductances[1:].size // system.size
        is_sketchable = coefficient.offset.min() > 0 and block == most
        self._compliance = Compliance.of(system) if is_sketchable else None
        budget -= PROBES if self._compliance else 0
        rows = block, min(block, 2 * _SNAPSHOTS_A_BLOCK)
        self._guesses, self._snapshots = (np.empty((n, system.size)) for n in rows)
        terms = len(self._operator.monomials) + len(system.ground.terms) - 1
        capacity = min(budget - sum(rows), MOST_VECTORS, _MOST_PROJECTIONS // terms)
        capacity = max(min(capacity, system.unknowns), 0)
        self._new_basis = partial(ReducedBasis, system, self._operator, capacity, self._guesses)
        self._start_basis(limits.shared)

    def solve(
        self, nodes: Floats, keep_u: bool = False, enrich: bool = True
    ) -> Iterator[Solution | Unsolved]:
        done = 0
        try:
            for found in self._solve_in_blocks(nodes, keep_u, enrich):
                done += 1
                yield found
        except TimeoutError:  # A frozen rank holds the shared basis.
            self._start_basis(Unshared())
            yield from self._solve_in_blocks(nodes[done:], keep_u, enrich)

    def _start_basis(self, shared: SharedMemory) -> None:
        self._basis = self._new_basis(shared)
        self._sketch: ResidualSketch | None = None
        self._held = self._added = self._settled = 0
        self._block = 1

    def _start_sketch(self) -> None:
        if self._compliance:
            contrast = float(self._contrasts(np.zeros((1, len(self._extremes.modes))))[0])
            mean = self._coefficient.offset, self._operator.conductances[0], contrast
            try:
                probes = draw_probes(self._system, self._iteration, *mean)
            except Unsolved:
                self._compliance = None
                return
            self._sketch = ResidualSketch(self._basis, probes, self._coefficient, self._compliance)

    def _solve_in_blocks(
        self, nodes: Floats, keep_u: bool, enrich: bool
    ) -> Iterator[Solution | Unsolved]:
        waiting = np.array(nodes, dtype=float, order="C")
        while len(waiting):
            room = self._enrich() if enrich else 0
            if enrich and not (keep_u or self._sketch) and self._settled >= _SETTLED:
                self._start_sketch()
            sketch = None if keep_u else self._sketch
            ahead = waiting[: self._limits.block if sketch else self._block]
            before, weights = self._held, self._basis.weights(ahead)
            settled = sketch.settle(ahead, weights, self._limits.tolerance) if sketch else {}
            known = settled | nonpositive_transfers(self._system, ahead)
            unknown = [row for row in range(len(ahead)) if row not in known]
            block, later = unknown[: self._block], unknown[self._block :]
            solved = self._solve_on_the_mesh(ahead[block], weights[block], keep_u, room)
            for row in range(count := min(later, default=len(ahead))):
                yield known.get(row) or next(solved)
            waiting = waiting[count:]
            self._size_next_block(len(block), self._held - before)

    def _solve_on_the_mesh(
        self, nodes: Floats, weights: Floats, keep_u: bool, room: int
    ) -> Iterator[Solution | Unsolved]:
        self._basis.expand(weights, out=self._guesses[: len(nodes)])
        # A solver that gets all its guesses from others would never see how weak its M is.
        self._basis.store.pool(self._iteration.least_ritz)
        contrasts = self._contrasts(nodes)
        for row, conductances in enumerate(self._operator.at(nodes, self._conductances)):
            one, outputs = slice(row, row + 1), len(self._system.outputs)
            arrays = conductances[None], contrasts[one], nodes[one], self._guesses[one]
            found = self._solve(Batch.of(*arrays, outputs), keep_u, self._held < room)
            self._settled += isinstance(found, Solution) and not found.iterations
            yield found

    def solve_given(
        self, a: Floats, nodes: Floats, keep_u: bool = False, tolerance: float | None = None
    ) -> Solutions:
        return solve_given(self._system, self._iteration, a, nodes, keep_u, tolerance)

    def _solve(self, batch: Batch, keep_u: bool, is_wanted: bool) -> Solution | Unsolved:
        """If a snapshot `is_wanted`, it is the correction to the guess: only that is new."""
        if batch.contrasts[0] > MOST_CONTRAST:
            return unusable(self._system, self._coefficient(batch.nodes[0]))
        if is_wanted:
            self._snapshots[self._held] = batch.u[0]
        margin = _SNAPSHOT_MARGIN if is_wanted else 1.0
        found = self._iteration.solve_one(
            batch, lambda _: self._coefficient(batch.nodes[0]), keep_u, margin
        )
        if is_wanted and isinstance(found, Solution) and found.iterations:
            self._snapshots[self._held] -= batch.u[0]
            self._snapshots[self._held] *= self._system.free
            self._held += 1
        return found

    def _contrasts(self, nodes: Floats) -> Floats:
        """No less than the reference's, whose hierarchy can mislead at a node that has none."""
        mean = self._extremes.offset
        least = mean.max() / mean.min() if mean.min() > 0 else 1.0
        a = mean + nodes @ self._extremes.modes
        contrasts: Floats = np.maximum(a.max(axis=1) / a.min(axis=1), least)
        return contrasts * self._system.stiffness.contrast

    def _enrich(self) -> int:
        """Enrich the basis if it is time to. Returns the number of snapshots worth holding next."""
        # It takes three passes over the basis, which a lone late snapshot is not worth.
        if 0 < min(_LEAST_SNAPSHOTS, 1 + self._added, self._room()) <= self._held:
            self._basis.store.pool(self._iteration.least_ritz)
            self._basis.enrich(self._snapshots[: self._held])
            self._added, self._held = self._added + self._held, 0
        return self._room()

    def _room(self) -> int:
        return min(self._basis.store.room, len(self._snapshots))

    def _size_next_block(self, nodes: int, snapshots: int) -> None:
        # Nodes of one block cannot serve each other, so blocks grow as the snapshots thin out.
        fitting = _SNAPSHOTS_A_BLOCK * nodes // snapshots if snapshots else np.inf
        young = 1 + self._basis.store.count + snapshots if snapshots else np.inf
        self._block = int(max(1, min(fitting, young, len(self._guesses))))


def _at_its_extremes(coefficient: AffineCoefficient) -> AffineCoefficient:
    """At a few positions that show its contrast: where each part is greatest, and least."""
    offset, modes = coefficient.offset, coefficient.modes
    places = [np.where(offset > 0, offset, np.inf).argmin()]
    places += [find(part) for part in (offset, *modes) for find in (np.argmin, np.argmax)]
    return AffineCoefficient(offset[places], modes[:, places])


def _set_up(system: System, coefficient: AffineCoefficient) -> tuple[Operator, Hierarchy | None]:
    parts = {(k,): mode for k, mode in enumerate(coefficient.modes) if mode.any()}
    fields = {(): coefficient.offset} | parts
    conductances = np.empty((len(fields), len(system.stiffness.graph.tails)))
    for row, field in zip(conductances, fields.values(), strict=True):
        row[:] = system.stiffness.conductances(field)
    operator = Operator(list(fields), conductances)
    if coefficient.offset.min() > 0:
        return operator, reference_hierarchy(system, conductances[0])
    # There is no mean field, and pyamg does better on the first node's than on a = 1.
    return operator, unit_hierarchy(system) if system.mesh.axes else None
