"""A problem on a mesh: everything in (A(a) + G) u = f and its outputs that does not depend on a."""

from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.patches import Patches
from diffusion_uq.fem.recovery import PointRecovery
from diffusion_uq.fem.regions import Box
from diffusion_uq.fem.stiffness import Stiffness


@dataclass(frozen=True, eq=False)
class Functional:
    """The output  weights . u + reactions . (f - (A + G) u) + constant,  over all vertices.

    `reactions` is zero except at fixed vertices, where the residual is what flows out.
    Here u is the solution less `System.shift`.
    """

    weights: Affine
    reactions: Floats
    constant: Affine = field(default_factory=lambda: Affine.of(0.0))
    deficit: Floats | None = None
    """Weights for a part of the mesh's error that jumps about as the mesh is refined.

    With that part added, the output can be extrapolated from one mesh to the next.
    """
    recovery: PointRecovery | None = None
    """Where `deficit` comes from."""


@dataclass(frozen=True, eq=False)
class Extremum:
    """The greatest value of the solution, shift included, at some vertices. Or the least."""

    vertices: Integers
    patches: Patches
    greatest: bool = True
    box: Box | None = None
    """That of the region for which the vertices stand. It may cut through their cells."""


@dataclass(frozen=True, eq=False)
class System:
    """Vectors hold all vertices, fixed ones too. The solution is u + shift."""

    mesh: Mesh
    positions: Floats
    """Where the coefficient is needed."""
    stiffness: Stiffness
    load: Affine
    """f. It includes transfer * (ambient - shift) for each of `transfers`."""
    free: NDArray[np.bool_]
    lifting: Affine
    """u at the fixed vertices, and zero elsewhere."""
    shift: Affine
    """A number taken off the boundary and ambient values, so that a high level costs no digits."""
    outputs: tuple[Functional | Extremum, ...]
    transfers: tuple[Affine, ...] = ()
    """For each Robin boundary, the transfer coefficient times each vertex's share of its area."""

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def unknowns(self) -> int:
        return int(self.free.sum())

    @cached_property
    def ground(self) -> Affine:
        """The diagonal of G: each vertex's conductance to a node at u = 0."""
        return sum(self.transfers, Affine.of(np.zeros(self.size)))

    @cached_property
    def robin_boundaries(self) -> list[tuple[Integers, Affine]]:
        """The vertices of each of `transfers`, and its values there."""
        covered = [np.flatnonzero(np.any(list(g.terms.values()), axis=0)) for g in self.transfers]
        return [(at, g.map(itemgetter(at))) for at, g in zip(covered, self.transfers, strict=True)]

    def at(self, s: Floats) -> "Instance":
        return Instance(
            self, s, self.load(s), self.ground(s), self.lifting(s), float(self.shift(s))
        )


@dataclass(frozen=True, eq=False)
class Instance:
    """A system at one node."""

    system: System
    s: Floats
    load: Floats
    ground: Floats
    lifting: Floats
    shift: float

    def apply(self, conductances: Floats, u: Floats) -> Floats:
        """(A + G) u"""
        return self.system.stiffness.graph.apply(conductances, u) + self.ground * u

    def residual(self, conductances: Floats, u: Floats) -> Floats:
        """f - (A + G) u. At the fixed vertices it is the outflow, and does not tend to zero."""
        return self.load - self.apply(conductances, u)

    def outputs(self, u: Floats, residual: Floats) -> Floats:
        def value(j: Functional | Extremum) -> float:
            if isinstance(j, Extremum):
                return float((np.max if j.greatest else np.min)(u[j.vertices])) + self.shift
            return float(j.weights(self.s) @ u + j.reactions @ residual + j.constant(self.s))

        return np.array([value(j) for j in self.system.outputs])
