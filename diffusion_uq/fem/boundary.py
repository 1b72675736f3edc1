"""Conditions on the boundary, or on points, curves and surfaces inside the domain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.sparse.csgraph import connected_components

from diffusion_uq.arrays import Floats, Integers
from diffusion_uq.errors import InputError
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.dense import missed_means
from diffusion_uq.fem.mesh import Mesh, links
from diffusion_uq.fem.names import find_name
from diffusion_uq.fem.quadrature import group_quadrature
from diffusion_uq.fem.quantities import Columns, Quantity
from diffusion_uq.fem.regions import Mask
from diffusion_uq.fem.topology import find_rows
from diffusion_uq.settings import Table, UserFunction, evaluate

ELSEWHERE = "elsewhere"
"""The name of whatever part of the boundary has no condition of its own."""
_SAME = 1e-6  # of the range of the fixed values


class Condition(Table):
    value: Quantity | None = None
    """u on this boundary."""
    flux: Quantity | None = None
    """The outward flux density, -a du/dn."""
    transfer: Quantity | None = None
    """Robin's condition: -a du/dn = transfer (u - ambient)."""
    ambient: Quantity | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.require_one("value", "flux", "transfer")
        if self.transfer is None:
            self.forbid("ambient", reason="without transfer")
        elif self.ambient is None:
            raise ValueError("needs ambient beside transfer: -a du/dn = transfer (u - ambient).")
        return self


@dataclass(frozen=True, eq=False)
class Patch:
    """A condition with its facets, or embedded points, segments or faces, as rows of vertices."""

    name: str
    rows: Integers
    condition: Condition

    @property
    def vertices(self) -> Integers:
        return np.unique(self.rows)


@dataclass(frozen=True, eq=False)
class Boundary:
    """Conditions placed on a mesh. Every outer facet has exactly one.

    Methods that take `within`, rows of vertices, count only the conditions on those rows.
    """

    mesh: Mesh
    degree: int
    columns: Columns
    patches: tuple[Patch, ...]
    rest: Integers
    keeps_means: bool = False
    """Whether rough values and ambients are adjusted at the vertices, to have their true means."""

    @classmethod
    def place(
        cls, mesh: Mesh, conditions: Mapping[str, Condition], degree: int, columns: Columns
    ) -> Self:
        patches: list[Patch] = []
        rest, otherwise = mesh.facets, Condition(value=0.0)
        for name, condition in conditions.items():
            rows = _group(mesh, name, f"boundary.{name}")
            if rows is None:
                otherwise = condition
                continue
            for other in patches:
                if (find_rows(other.rows, rows) >= 0).any():
                    raise InputError(f"boundary.{name} overlaps boundary.{other.name}: keep one.")
            patches.append(Patch(name, rows, condition))
            rest = rest[find_rows(rows, rest) < 0]
        if len(rest):
            patches.append(Patch(ELSEWHERE, rest, otherwise))
        return cls(mesh, degree, columns, tuple(patches), rest)

    def rows(self, name: str, key: str) -> Integers:
        rows = _group(self.mesh, name, key)
        return self.rest if rows is None else rows

    def covers(self, rows: Integers) -> bool:
        return sum(len(patch.rows) for patch in self._patches(rows)) >= len(rows)

    @cached_property
    def fixed(self) -> Mask:
        return self.fixed_area() > 0

    @cached_property
    def values(self) -> Affine:
        """u at the fixed vertices, and zero elsewhere. Where two values meet, it is their mean."""
        total, count = self._zeros, np.zeros(len(self.mesh.vertices))
        for patch in self.patches:
            if patch.condition.value is not None:
                total += self._at_vertices(patch, patch.condition.value)
                count[patch.vertices] += 1
        return total.map(lambda term: term / np.maximum(count, 1))

    @cached_property
    def jumps(self) -> Mask:
        """The vertices where two values meet and differ."""
        if self.keeps_means:
            return replace(self, keeps_means=False).jumps
        lifting = (self.values - self.shift) * self.fixed
        scale = max(np.abs(term).max() for term in lifting.terms.values())
        floor = max(_SAME * scale, 1e-12 * np.abs(self.values.constant).max(), 1e-14)
        jumps = np.zeros(len(self.mesh.vertices), dtype=bool)
        for patch in self.patches:
            if (value := patch.condition.value) is not None:
                own = patch.vertices
                gaps = (self._at_vertices(patch, value) - self.values).terms.values()
                jumps[own] |= np.any([np.abs(gap[own]) > floor for gap in gaps], axis=0)
        return jumps

    @cached_property
    def shift(self) -> Affine:
        """A level that u takes, or is drawn to."""
        if self.keeps_means:
            return replace(self, keeps_means=False).shift
        ambients = [(transfer.support, ambient) for transfer, ambient in self.transfers()]
        candidates = [(self.fixed, self.values), *ambients]
        self._require_anchored(np.any([held for held, _ in candidates], axis=0))
        held, levels = next((held, levels) for held, levels in candidates if held.any())
        lowest = np.argmin(np.where(held, levels.constant, np.inf))
        return levels.map(lambda term: term[lowest])

    def fixed_area(self, within: Integers | None = None) -> Floats:
        """Each vertex's share of the area on which u is prescribed."""
        patches = [p for p in self._patches(within) if p.condition.value is not None]
        return sum((self._integrals(patch, 1.0) for patch in patches), self._zeros).constant

    def transfers(self, within: Integers | None = None) -> Iterator[tuple[Affine, Affine]]:
        """For each Robin patch, each vertex's conductance to the ambient, and that ambient.

        The boundary mass matrix is lumped, which keeps the second order and, on a good mesh,
        the maximum principle.
        """
        for patch in self._patches(within):
            transfer, ambient = patch.condition.transfer, patch.condition.ambient
            if transfer is not None and ambient is not None:
                conductances = self._integrals(patch, transfer)
                if (least := conductances.constant.min()) < 0:
                    where = self.mesh.vertices[conductances.constant == least][0].round(6).tolist()
                    raise InputError(
                        f"boundary.{patch.name}.transfer is negative at x = {where}. It must be "
                        "positive, whichever way the flow goes."
                    )
                yield conductances, self._at_vertices(patch, ambient)

    def outflow(self, within: Integers | None = None) -> Affine:
        """What flows out where u = shift, against each vertex's shape function."""
        total = self._zeros
        for patch in self._patches(within):
            if patch.condition.flux is not None:
                total += self._integrals(patch, patch.condition.flux)
        return sum((g * (self.shift - ambient) for g, ambient in self.transfers(within)), total)

    @property
    def _zeros(self) -> Affine:
        return Affine.of(np.zeros(len(self.mesh.vertices)))

    def _patches(self, within: Integers | None) -> Iterator[Patch]:
        for patch in self.patches:
            rows = patch.rows if within is None else patch.rows[find_rows(within, patch.rows) >= 0]
            if len(rows):
                yield Patch(patch.name, rows, patch.condition)

    def _integrals(self, patch: Patch, density: Quantity) -> Affine:
        rule = group_quadrature(self.mesh, patch.rows, self.degree)
        return self.columns.evaluate(density, rule.positions).map(rule.load)

    def _at_vertices(self, patch: Patch, quantity: Quantity) -> Affine:
        own, vertices = patch.vertices, self.mesh.vertices
        values = self.columns.evaluate(quantity, vertices[own]).scattered(own, len(vertices))
        if self.keeps_means and isinstance(quantity, UserFunction):
            rule = group_quadrature(self.mesh, patch.rows, self.degree)
            values += missed_means(rule, evaluate(quantity, rule.positions), values.constant)
        return values

    def _require_anchored(self, held: Mask) -> None:
        if not held.any():
            raise InputError(
                "No boundary has a Dirichlet condition or a positive transfer, so u is fixed only "
                "up to a constant. Give at least one boundary a value, as in [boundary.left] "
                "value = 0, or a transfer and an ambient."
            )
        if self.mesh.axes:
            return
        _, piece = connected_components(links(self.mesh.cells), directed=False)
        if (loose := ~np.isin(piece, piece[held])).any():
            where = self.mesh.vertices[np.argmax(loose)].tolist()
            raise InputError(
                f"The piece of the mesh at {where} has no Dirichlet boundary, and no transfer."
            )


def _group(mesh: Mesh, name: str, key: str) -> Integers | None:
    """Its rows of vertices, or None for `ELSEWHERE`."""
    found = find_name(mesh, name, [*mesh.boundaries, *mesh.embedded, ELSEWHERE], key, "boundary")
    if found == ELSEWHERE:
        return None
    return mesh.embedded[found] if found in mesh.embedded else mesh.facets[mesh.boundaries[found]]
