"""The PDE on one mesh: its discrete system, its coefficient and its solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.boundary import Boundary
from diffusion_uq.fem.problem import Problem, discretize
from diffusion_uq.fem.quantities import names_in
from diffusion_uq.fem.regions import Sites
from diffusion_uq.fem.system import System
from diffusion_uq.fields import AffineCoefficient, Coefficient, LognormalCoefficient
from diffusion_uq.forward.composite import CompositeField, Places
from diffusion_uq.forward.meshes import MeshPlan
from diffusion_uq.forward.parts import Part
from diffusion_uq.forward.positivity import Positive, support_of
from diffusion_uq.solvers import METHODS, Limits, Solver
from diffusion_uq.study.tables import Study


@dataclass(frozen=True, eq=False)
class DiscreteModel:
    """Each piece is built when it is first needed. Lists follow `field.parts`."""

    study: Study
    field: CompositeField
    plan: MeshPlan
    limits: Limits

    @cached_property
    def problem(self) -> Problem:
        return self.study.problem(self.field.inputs.names)

    @cached_property
    def system(self) -> System:
        return discretize(self.problem, self.plan.build())

    @cached_property
    def boundary(self) -> Boundary:
        problem = self.problem
        return Boundary.place(self.system.mesh, problem.conditions, problem.degree, problem.columns)

    @cached_property
    def places(self) -> list[Places]:
        """Where each part holds, among the system's positions."""
        mesh, positions = self.system.mesh, self.system.positions
        return self.field.places(Sites(mesh, self.field.regions, positions, by_cell=True))

    @cached_property
    def pieces(self) -> list[Coefficient | None]:
        """Each part at its places, as a function of its own inputs; None if it is untruncated."""
        positions = self.system.positions
        return [
            None if part.table and part.table.untruncated else part.field.at(positions[own])
            for part, own in zip(self.field.parts, self.places, strict=True)
        ]

    @cached_property
    def coefficient(self) -> Coefficient:
        pieces = [piece for piece in self.pieces if piece]
        if len(pieces) < len(self.pieces):
            # No s fixes an untruncated field. If this is ever called, it says so.
            return lambda s: self.field.at(self.system.positions)(s)
        return self.field.compose(pieces, self.places, len(self.system.positions))

    def coefficient_at(self, x: Floats, cells: Integers) -> Coefficient:
        """At other positions than the system's, which lie in these cells."""
        return self.field.at_sites(Sites(self.system.mesh, self.field.regions, x, cells=cells))

    @cached_property
    def solver(self) -> Solver:
        return METHODS[self.study.solver.method](self.system, self.coefficient, self.limits)

    @cached_property
    def ranges(self) -> list[tuple[float, float] | None]:
        """Of each part, over its places and all possible inputs, if its form tells it."""
        return [
            piece.extremes(*support_of(part.field.inputs))
            if isinstance(piece, AffineCoefficient | LognormalCoefficient)
            else None
            for part, piece in zip(self.field.parts, self.pieces, strict=True)
        ]

    @property
    def coefficient_range(self) -> tuple[float, float] | None:
        known = [each for each in self.ranges if each]
        return (float(np.min(known)), float(np.max(known))) if known == self.ranges else None

    def nonpositive(self, nodes: Floats) -> list[int]:
        """The rows at which a coefficient or a transfer is known beforehand not to be positive."""
        return sorted({row for positive in self._positives for row in positive.failing(nodes)})

    def require_positive(self, nodes: Floats) -> None:
        for positive in self._positives:
            positive.require(nodes)

    def warnings(self) -> list[str]:
        found = [warning for positive in self._positives for warning in positive.warnings()]
        for part in self.field.parts:
            found += (
                part.table.warnings(part.key, part.expansion, part.domain) if part.table else []
            )
        return found

    @cached_property
    def _positives(self) -> list[Positive]:
        """The solver checks any other part of the coefficient at each node."""
        inputs, named = self.field.inputs, dict(names_in(self.study))
        positives = [
            Positive.of_input(key, name, self.problem.columns.of(name), inputs)
            for key, name in named.items()
            if key.endswith((".coefficient", ".transfer"))
        ]
        for part, piece in zip(self.field.parts, self.pieces, strict=True):
            if isinstance(piece, AffineCoefficient) and part.key not in named:
                where = f" of regions.{part.region}" if part.region else ""
                positives.append(
                    Positive(f"the coefficient{where}", _remedy(part), piece, part.columns, inputs)
                )
        return positives


def _remedy(part: Part) -> str:
    """For a part that is not positive. It names only keys that the part has."""
    key, table = part.key, part.table
    if table is None:
        return f"Correct {key}."
    if table.realisations:
        return f'Use {key}.kind = "lognormal".'
    if table.mode:
        return f"Raise {key}.mean, or keep its inputs in a narrower range."
    return f'Lower {key}.std or {key}.terms, raise {key}.mean, or use {key}.kind = "lognormal".'
