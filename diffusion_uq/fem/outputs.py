"""The kinds of output. A new one is a class here, with its entry in `OUTPUTS`."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo, model_validator

from diffusion_uq.arrays import Integers
from diffusion_uq.errors import InputError
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.quadrature import group_quadrature
from diffusion_uq.fem.recovery import PointRecovery
from diffusion_uq.fem.regions import Box
from diffusion_uq.fem.setting import Setting, weights_at
from diffusion_uq.fem.system import Extremum, Functional
from diffusion_uq.settings import Formula, Table, choice


class Output(Table):
    kind: str
    thresholds: list[float] | None = None
    """The values whose probability of being exceeded is wanted."""

    def discretize(self, setting: Setting, key: str) -> Functional | Extremum:
        """The output on a mesh. `key` is its place in the study, for messages."""
        raise NotImplementedError


class Integral(Output):
    """The integral of weight * u over the domain, a named region or a box."""

    region: str | None = None
    box: Box | None = None
    weight: Formula = 1.0

    def discretize(self, setting: Setting, key: str) -> Functional:
        return setting.of_values(setting.cell_weights(key, self.region, self.box, self.weight))


class _OverAPart(Output):
    """Over a region, over a boundary or embedded group, or else over the whole domain."""

    region: str | None = None
    boundary: str | None = None

    @model_validator(mode="after")
    def _one_part(self) -> Self:
        if self.region is not None:
            self.forbid("boundary", reason="beside region")
        return self

    def _rows(self, setting: Setting, name: str, key: str) -> Integers:
        rows = setting.boundary.rows(name, f"{key}.boundary")
        if not len(rows):
            raise InputError(f"{key}.boundary: {name!r} is empty, for every side has a condition.")
        return rows


class Average(_OverAPart):
    """The integral of u, over the size of the part."""

    def discretize(self, setting: Setting, key: str) -> Functional:
        if self.boundary is None:
            weights = setting.cell_weights(key, self.region)
        else:
            rule = group_quadrature(setting.mesh, self._rows(setting, self.boundary, key), 2)
            weights = rule.load(np.ones(rule.weights.size))
        return setting.of_values(weights / weights.sum())


class Extreme(_OverAPart):
    """The greatest or the least u. First-order elements take it at a vertex."""

    def discretize(self, setting: Setting, key: str) -> Extremum:
        rows, box = setting.mesh.cells, None
        if self.boundary is not None:
            rows = self._rows(setting, self.boundary, key)
        elif self.region is not None:
            inside = setting.sites.within(self.region, f"{key}.region")
            rows = rows[inside.reshape(len(rows), -1).any(axis=1)]
            _, box = setting.sites.find(self.region, f"{key}.region")
        vertices = np.flatnonzero(np.bincount(rows.ravel()))
        if self.boundary is not None and not (jumps := setting.boundary.jumps[vertices]).all():
            vertices = vertices[~jumps]  # Their mean of two values belongs to neither side.
        return Extremum(vertices, setting.patches, self.kind == "max", box)


class PointValue(Output):
    """u at a point."""

    at: list[float]

    def discretize(self, setting: Setting, key: str) -> Functional:
        weights = weights_at(setting.mesh, self.at, f"{key}.at")
        if setting.boundary.fixed[weights != 0].all():
            return setting.of_values(weights)
        corners = np.flatnonzero(weights)
        recovery = PointRecovery(setting.patches, np.array(self.at), corners, weights[corners])
        return replace(setting.of_values(weights), deficit=recovery.deficit(), recovery=recovery)


class Flux(Output):
    """What leaves the domain through a boundary or an embedded group: -a du/dn, integrated.

    Where u is fixed it comes from the weak form's residual, which conserves mass exactly and
    converges as fast as an integral of u. A vertex that two fixed boundaries share is split by
    their areas.
    """

    boundary: str

    def discretize(self, setting: Setting, key: str) -> Functional:
        boundary = setting.boundary
        rows = boundary.rows(self.boundary, f"{key}.boundary")
        if not boundary.covers(rows):
            raise InputError(
                f"{key}.boundary: {self.boundary!r} lies inside the domain and has no condition, "
                "so nothing leaves the domain there. The flow across it is not an output."
            )
        own, whole = boundary.fixed_area(rows), boundary.fixed_area()
        share = np.divide(own, whole, out=np.zeros_like(own), where=whole > 0)
        transfer = sum((g for g, _ in boundary.transfers(rows)), Affine.of(np.zeros_like(own)))
        return Functional(transfer, share, boundary.outflow(rows).map(np.sum))


OUTPUTS: dict[str, type[Output]] = {
    "integral": Integral,
    "average": Average,
    "max": Extreme,
    "min": Extreme,
    "point": PointValue,
    "flux": Flux,
}


class _Kind(Table, extra="allow"):
    kind: Annotated[str, choice(*OUTPUTS)]


def _of_its_kind(table: Any, info: ValidationInfo) -> Output:
    entry = _Kind.model_validate(table)
    return OUTPUTS[entry.kind].model_validate(entry.model_dump(), context=info.context)


AnyOutput = Annotated[
    Output,
    PlainValidator(_of_its_kind),
    PlainSerializer(lambda output: output.model_dump(exclude_none=True)),
]
