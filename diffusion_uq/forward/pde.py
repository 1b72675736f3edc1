"""The diffusion equation as a forward model. Its fidelities are meshes."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.fields import Evidence, evidence_of
from diffusion_uq.forward.checks import MeshChecks
from diffusion_uq.forward.composite import CompositeField
from diffusion_uq.forward.diagnostics import modelling_warnings
from diffusion_uq.forward.discrete import DiscreteModel
from diffusion_uq.forward.interface import Evaluation, Failed
from diffusion_uq.forward.meshes import MeshPlan
from diffusion_uq.forward.parts import Expansions, domain_of, inputs_of, parts_of
from diffusion_uq.solvers import SharedMemory, Unshared, Unsolved
from diffusion_uq.study.names import require_output_names
from diffusion_uq.study.tables import Study

LARGEST_BLOCK = 64  # Points that a solver takes in hand at a time.


def expand_fields(study: Study, meshes: Sequence[MeshPlan]) -> Expansions:
    """What gives s its meaning. It pickles, so that one rank can settle it for all."""
    domain, tables = partial(domain_of, study, meshes[0].build()), study.fields().items()
    return [
        table.expand(partial(domain, region), partial(domain, None)) for region, table in tables
    ]


class PDE(Sequence[DiscreteModel]):
    """A `ForwardModel`, and the sequence of its discrete models."""

    def __init__(
        self,
        study: Study,
        meshes: Sequence[MeshPlan],
        expansions: Expansions,
        memories: Sequence[SharedMemory | None] = (),
    ) -> None:
        first, self.inputs = meshes[0].build(), inputs_of(study, expansions)
        parts = parts_of(study, first, expansions, self.inputs)
        self.field = CompositeField(parts, self.inputs, first, study.regions or {})
        self.input_names, self.output_names = self.inputs.names, list(study.outputs)
        require_output_names(self.output_names, self.input_names)
        # With [accuracy] any mesh may do most of the work. Else the first does nearly all.
        count = len(meshes)
        shares = [1 / count] * count if study.accuracy else [0.9, *[0.1 / count] * count]
        shared = [memory or Unshared() for memory in memories or [None] * len(meshes)]
        self._models = [
            DiscreteModel(
                study, self.field, mesh, study.solver.limits(LARGEST_BLOCK, share, memory)
            )
            for mesh, share, memory in zip(meshes, shares, shared, strict=False)
        ]
        self.checks = MeshChecks(self._models)
        self.fidelities = self.checks.fidelities
        self._settings = {"method": study.solver.method, "tolerance": study.solver.tolerance}
        solved_for = list(study.problem().outputs)
        self._order = np.array([solved_for.index(name) for name in self.output_names])

    def __len__(self) -> int:
        return len(self._models)

    def __getitem__(self, fidelity: int) -> DiscreteModel:  # type: ignore[override]
        return self._models[fidelity]

    def evaluate(
        self, points: Floats, fidelity: int = 0, keep_solution: bool = False, enrich: bool = True
    ) -> Iterator[Evaluation | Failed]:
        order = self._order
        for found, corrections in self.checks.solve(points, fidelity, keep_solution, enrich):
            if isinstance(found, Unsolved):
                yield Failed(str(found))
                continue
            details = self._settings | {"iterations": found.iterations}
            values, errors, deficits = (
                each[order] for each in (found.values, found.errors, found.deficits)
            )
            yield Evaluation(values, errors, deficits, details, found.u, corrections[order])

    def ill_posed(self, points: Floats, fidelity: int = 0) -> list[int]:
        return self[fidelity % len(self)].nonpositive(points)

    def require_well_posed(self, points: Floats, fidelity: int = 0) -> None:
        self[fidelity % len(self)].require_positive(points)

    def warnings(self) -> list[str]:
        first = self[0]
        of_data = [warning for each in self.evidence.values() for warning in each.warnings]
        return [
            *first.system.mesh.warnings,
            *of_data,
            *first.warnings(),
            *self.checks.warnings(),
            *modelling_warnings(first),
        ]

    @property
    def divergent(self) -> dict[str, str]:
        """The outputs that have no limit as the mesh is refined, and why."""
        return self.checks.divergent

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        """By key, for each random field that rests on measurements or realisations."""
        found = {part.key: evidence_of(part.field) for part in self.field.random}
        return {key: evidence for key, evidence in found.items() if evidence}

    def describe_field(self) -> dict[str, Any]:
        """For summary.json: the coefficient as a whole, and under `parts` each random field.

        Of several fields, the whole has no eigenvalues, and has the least captured variance.
        """
        parts = [
            {
                "key": part.key,
                "inputs": self.input_names[part.columns],
                "kind": part.table and part.table.kind,
                "eigenvalues": part.expansion and part.expansion.eigenvalues.tolist(),
                "captured_variance": part.expansion and part.expansion.captured,
                "range": _as_json(extremes),
                "data": self.evidence[part.key].summary if part.key in self.evidence else None,
            }
            for part, extremes in zip(self.field.random, self[0].ranges, strict=False)
        ]
        shares = [part.expansion.captured for part in self.field.random if part.expansion]
        return {
            "eigenvalues": parts[0]["eigenvalues"] if len(parts) == 1 else None,
            "captured_variance": min(shares, default=None),
            "range": _as_json(self[0].coefficient_range),
            "parts": parts,
        }

    def close(self) -> None:
        """Let go of the solvers' memory now: a stray reference would pin it for the whole host."""
        self._models.clear()
        self.checks.close()


def _as_json(extremes: tuple[float, float] | None) -> list[float | None] | None:
    """None stands for what is unknown or unbounded: JSON has no infinity."""
    return [a if math.isfinite(a) else None for a in extremes] if extremes else None
