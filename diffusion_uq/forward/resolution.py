"""How well one mesh sees the data, and variants of its model that see them far better."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.mesh import Mesh
from diffusion_uq.fem.problem import source_deficits
from diffusion_uq.fem.system import System
from diffusion_uq.fields import AffineCoefficient, Coefficient, LognormalCoefficient
from diffusion_uq.forward.cell_means import RoughCells, lower_bound, rough_cells, upper_bound
from diffusion_uq.forward.discrete import DiscreteModel
from diffusion_uq.forward.loads import dense_system, missed_shares
from diffusion_uq.solvers import METHODS, Solver, Unshared

_POINTS = {2: 2**17, 3: 2**19}  # by dimension
_FEWEST_A_CORNER = 4
_MOST_POINTS = 2**23
_CLOSER = 4  # So many times the points go into a load that was found to need them.
_VISIBLE, _SERIOUS = 0.01, 0.1  # Missed shares that call for variants, and for a warning.


@dataclass(frozen=True, eq=False)
class Miss:
    """Something that the mesh does not resolve, where, and by what share of its size."""

    what: str
    places: Floats
    shares: Floats

    def warning(self, mesh: str) -> str | None:
        if not len(places := self.places[self.shares > _SERIOUS]):
            return None
        where = f"near {_point(self.places[self.shares.argmax()])}"
        if len(places) > 1:
            where += f" and elsewhere from {_point(places.min(0))} to {_point(places.max(0))}"
        return (
            f"the mesh {mesh} does not resolve {self.what}, which jumps or has a narrow feature "
            f"inside cells {where}. A run's mesh error allows for that. To reduce it, use cells "
            "that are smaller there, or whose edges follow the feature."
        )


@dataclass(frozen=True, eq=False)
class Resolution:
    model: DiscreteModel
    inputs: Floats
    """Those at which to look at the coefficient: none, if it is known to be smooth."""
    has_formulas: bool
    """Whether sources, fluxes or weights might vary within cells."""

    @property
    def is_affordable(self) -> bool:
        return self._count(self.model.plan.cells) * self.model.plan.cells <= _MOST_POINTS

    @cached_property
    def misses(self) -> list[Miss]:
        mesh = self._mesh
        found = [
            Miss("the coefficient", mesh.vertices[mesh.cells[r.cells]].mean(axis=1), 2 * r.misfits)
            for r in sorted(self._rough, key=lambda r: r.misfits.max(initial=0))[-1:]
        ]
        return [miss for miss in [*found, *self._missed_loads] if len(miss.places)]

    @cached_property
    def upper(self) -> Solver:
        """With finely integrated loads and weights, and arithmetic means of the coefficient."""
        if not self._missed_loads:
            return self._solver(self.model.system, upper_bound)
        count = self._count(self.model.plan.cells, _CLOSER)
        return self._solver(dense_system(self.model, count, closer=True), upper_bound)

    @cached_property
    def lower(self) -> Solver:
        """With harmonic means. Its loads have other points, so that their noise shows too."""
        return self._solver(self._dense if self._missed_loads else self.model.system, lower_bound)

    @cached_property
    def spread(self) -> Solver:
        """With each point source spread over the vertices around it, to a higher order."""
        system = self.model.system
        system = replace(system, load=sum(self.source_deficits, system.load))
        return self._solver_with(system, self.model.coefficient)

    @cached_property
    def source_deficits(self) -> list[Affine]:
        return list(source_deficits(self.model.problem, self.model.boundary))

    @cached_property
    def shifted(self) -> "Resolution":
        """Of a mesh that is not nested with this one, and so has other blind spots."""
        return replace(
            self, model=replace(self.model, plan=self.model.plan.shifted or self.model.plan)
        )

    @property
    def _mesh(self) -> Mesh:
        return self.model.plan.build()

    def _count(self, cells: int, closer: int = 1) -> int:
        """The points for each of so many cells."""
        mesh = self._mesh
        fewest = _FEWEST_A_CORNER * mesh.cells.shape[1] + closer - 1
        return max(closer * _POINTS[mesh.dimension] // cells, fewest)

    @cached_property
    def _rough(self) -> list[RoughCells]:
        cells = np.arange(self.model.plan.cells)
        return [rough_cells(self.model, cells, self._count(len(cells)), s) for s in self.inputs]

    @cached_property
    def _missed_loads(self) -> list[Miss]:
        if not self.has_formulas:
            return []
        return [
            Miss(what, self._mesh.vertices[shares > _VISIBLE], shares[shares > _VISIBLE])
            for what, shares in missed_shares(self.model, self._dense)
            if shares.max() > _VISIBLE
        ]

    @cached_property
    def _dense(self) -> System:
        return dense_system(self.model, self._count(self.model.plan.cells), closer=False)

    def _solver(
        self, system: System, bound: Callable[[Mesh, Floats, RoughCells], Floats]
    ) -> Solver:
        model, cells = self.model, self._suspects()

        def bounded(s: Floats) -> Floats:
            rough = rough_cells(model, cells, min(self._count(len(cells)), 2**12), s)
            return bound(self._mesh, model.coefficient(s), rough)

        return self._solver_with(system, bounded if len(cells) else model.coefficient)

    def _solver_with(self, system: System, coefficient: Coefficient) -> Solver:
        limits = replace(self.model.limits, shared=Unshared(), memory=0)
        return METHODS[self.model.study.solver.method](system, coefficient, limits)

    def _suspects(self) -> Integers:
        """The cells that may be rough at some s. Only a general function's features can move."""
        cells = np.unique(np.concatenate([np.arange(0), *(r.cells for r in self._rough)]))
        stays = isinstance(self.model.coefficient, AffineCoefficient | LognormalCoefficient)
        return cells if stays or not len(cells) else np.arange(self.model.plan.cells)


def _point(x: Floats) -> str:
    return f"({', '.join(f'{coordinate:.4g}' for coordinate in x)})"
