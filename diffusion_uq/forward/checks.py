"""What the PDE knows of its meshes' faults, which comparing nested meshes would not show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.errors import InputError
from diffusion_uq.fem.peaks import PeakDeficit
from diffusion_uq.fem.recovery import PointRecovery
from diffusion_uq.fem.system import Extremum, Functional
from diffusion_uq.forward.curves import Curve, coarsest_curve, datums
from diffusion_uq.forward.diagnostics import divergent_outputs
from diffusion_uq.forward.discrete import DiscreteModel
from diffusion_uq.forward.interface import Fidelity
from diffusion_uq.forward.jumps import infinite_fluxes
from diffusion_uq.forward.resolution import Miss, Resolution
from diffusion_uq.settings import Table, UserCodeError, UserFunction
from diffusion_uq.solvers import Solution, Solver, Unsolved

_SPARE_UNKNOWNS = 400_000
_TYPICAL_CELLS = 2**15
_MOST_SPREAD_CELLS = 2**18  # A second solver on a mesh doubles its memory.
_NOTABLE = 0.005
_UPPER, _LOWER, _SHIFTED, _SPREAD = 1, 2, 3, 4


class MeshChecks:
    """The PDE's `Checks`. With n meshes, fidelity k n + m is variant k of mesh m."""

    def __init__(self, models: Sequence[DiscreteModel]) -> None:
        self._models, self._study = models, models[0].study
        self._peaks: dict[int, dict[int, PeakDeficit]] = {}
        power = -1 / models[0].plan.build().dimension
        self.fidelities = [
            Fidelity(plan.name + variant, plan.cells, plan.cells**power, bool(variant))
            for variant in ("", " upper", " lower", " shifted", " spread")
            for plan in (model.plan for model in models)
        ]

    def solve(
        self, points: Floats, fidelity: int, keep_u: bool, enrich: bool
    ) -> Iterator[tuple[Solution | Unsolved, Floats]]:
        """With the deficits of maxima and minima, since a later [accuracy] may reuse any solve.

        Beside each are its `Evaluation.corrections`.
        """
        peaks = self.peaks(fidelity)
        recoveries = {} if enrich else self._recoveries(fidelity)
        needs_u = bool(peaks or recoveries)
        for found in self._solver(fidelity).solve(points, keep_u or needs_u, enrich):
            corrections = np.zeros(len(self._study.outputs))
            if needs_u and isinstance(found, Solution) and (u := found.u) is not None:
                deficits = [peaks[k](u) if k in peaks else d for k, d in enumerate(found.deficits)]
                found = replace(found, deficits=np.array(deficits), u=u if keep_u else None)
                for k, recovery in recoveries.items():
                    corrections[k] = recovery.correction(u) if found.values[k] else 0
            yield found, corrections

    def _recoveries(self, fidelity: int) -> dict[int, PointRecovery]:
        """For the point values. They need a smooth u: not a variant's, nor one with a pole."""
        if fidelity >= len(self._models) or self._study.sources:
            return {}
        outputs = self._models[fidelity].system.outputs
        return {
            k: j.recovery for k, j in enumerate(outputs) if isinstance(j, Functional) and j.recovery
        }

    def _solver(self, fidelity: int) -> Solver:
        variant, mesh = divmod(fidelity, len(self._models))
        if not variant:
            return self._models[mesh].solver
        resolution = self._resolution(fidelity)
        if variant == _SPREAD:
            return resolution.spread
        return resolution.upper if variant == _UPPER else resolution.lower

    def _resolution(self, fidelity: int) -> Resolution:
        variant, mesh = divmod(fidelity, len(self._models))
        return self._resolutions[mesh].shifted if variant == _SHIFTED else self._resolutions[mesh]

    @property
    def spare_work(self) -> float:
        mesh = self._models[0].plan.build()
        is_simplex = mesh.cells.shape[1] == mesh.dimension + 1
        return _SPARE_UNKNOWNS * ({2: 2, 3: 4}[mesh.dimension] if is_simplex else 1)

    def variants(self, fidelity: int) -> tuple[int, ...] | None:
        if (misses := self._misses(fidelity)) is None:
            return None
        plan, kinds = self._models[fidelity].plan, [_UPPER, _LOWER]
        if plan.shifted and plan.cells <= _TYPICAL_CELLS:  # It doubles the memory for a mesh.
            kinds.append(_SHIFTED)
        return tuple(fidelity + kind * len(self._models) for kind in kinds if misses)

    def steadier(self, fidelities: Sequence[int]) -> Sequence[int]:
        cells = max(self._models[k].plan.cells for k in fidelities)
        if not self._study.sources or cells > _MOST_SPREAD_CELLS:
            return fidelities
        spread = _SPREAD * len(self._models)
        return [k + spread * bool(self._resolutions[k].source_deficits) for k in fidelities]

    @cached_property
    def divergent(self) -> dict[str, str]:
        return infinite_fluxes(self._models[0]) | divergent_outputs(self._models[0])

    def likely_cause(self) -> str:
        if misses := self._misses(self._typical):
            return f"the cells are too large for {misses[0].what}"
        if wells := ", ".join(f"sources.{name}" for name in self._models[0].problem.sources):
            return f"it takes u within a cell or two of {wells}, or of a singular corner"
        return (
            "u is singular: where its fixed value jumps or is given at a point, at a re-entrant "
            "corner, or where materials of high contrast meet at a point. Or the mesh is far too "
            "coarse for the field"
        )

    def warnings(self) -> list[str]:
        mesh = self._models[self._typical].plan.name
        missed = [miss.warning(mesh) for miss in self._misses(self._typical) or []]
        return [
            *(
                f"outputs.{name} diverges, so does not converge with the mesh: {why}"
                for name, why in self.divergent.items()
            ),
            *filter(None, missed),
            *self._of_curves(self._notable, np.inf),
        ]

    def is_too_flat(self, errors: Floats, mean: Floats, std: Floats) -> bool:
        accuracy = self._study.accuracy
        allowed = (accuracy.tolerance if accuracy else 1) * np.hypot(mean, std)
        left = np.maximum(allowed - errors, allowed / 2)
        return bool((self._shape_errors(mean, std) > left).any())

    def _shape_errors(self, mean: Floats, std: Floats) -> Floats:
        if not self._curve:
            return np.zeros_like(mean)
        return np.asarray(self._curve.share * np.hypot(mean - datums(self._models[0]), std))

    def further_warnings(self, errors: Floats, mean: Floats, std: Floats) -> list[str]:
        matters = (self._shape_errors(mean, std) > errors).any()
        return self._of_curves(0, self._notable) if matters else []

    def _of_curves(self, low: float, high: float) -> list[str]:
        return [curve.warning for curve in [self._curve] if curve and low < curve.share <= high]

    @cached_property
    def _curve(self) -> Curve | None:
        return coarsest_curve(self._models[0])

    @property
    def _notable(self) -> float:
        """A relative error that is worth a warning before any is known."""
        return self._study.accuracy.tolerance / 2 if self._study.accuracy else _NOTABLE

    def close(self) -> None:
        vars(self).pop("_resolutions", None)
        self._peaks.clear()

    @property
    def _typical(self) -> int:
        """The study's own mesh, or one that [accuracy] would often reach."""
        modest = [k for k, model in enumerate(self._models) if model.plan.cells <= _TYPICAL_CELLS]
        return max(modest, default=0) if self._study.accuracy else 0

    def peaks(self, fidelity: int) -> dict[int, PeakDeficit]:
        """For the maxima and minima, by their place among the system's outputs."""
        if fidelity not in self._peaks:
            is_variant = fidelity >= len(self._models)
            system = (
                self._resolution(fidelity).model if is_variant else self._models[fidelity]
            ).system
            outputs = [(k, j) for k, j in enumerate(system.outputs) if isinstance(j, Extremum)]
            self._peaks[fidelity] = {k: PeakDeficit(system, j) for k, j in outputs}
        return self._peaks[fidelity]

    def _misses(self, mesh: int) -> list[Miss] | None:
        resolution = self._resolutions[mesh]
        if not (len(resolution.inputs) or resolution.has_formulas):
            return []
        try:
            return resolution.misses if resolution.is_affordable else None
        except (InputError, UserCodeError):  # If it matters, a solve meets it too, and reports it.
            return None

    @cached_property
    def _resolutions(self) -> list[Resolution]:
        def may_be_rough(*tables: str) -> bool:
            entries = _entries({name: getattr(self._study, name) for name in tables})
            return any(_may_be_rough(*entry, not self._study.mesh.file) for entry in entries)

        of_a = may_be_rough("field", "regions")
        of_loads = may_be_rough("equation", "regions", "boundary", "outputs")
        # Two opposite inputs, off the centre, where a mode's factor is often zero.
        laws = self._models[0].field.inputs
        shares = 0.1 + 0.3 * (np.arange(1, len(laws) + 1) * 0.618 % 1)
        shares[1::2] += 0.5
        pairs = [law.ppf([share, 1 - share]) for law, share in zip(laws, shares, strict=True)]
        inputs = np.transpose(pairs).reshape(2, -1)[: 2 * of_a]
        return [Resolution(model, inputs, of_loads) for model in self._models]


def _entries(table: Table | Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in dict(table).items():
        yield from _entries(value) if isinstance(value, Table | Mapping) else [(key, value)]


def _may_be_rough(key: str, value: Any, is_fitted: bool) -> bool:
    """Numbers and the modes of a covariance are smooth. A user's function may be anything."""
    if key == "realisations" or (key == "box" and not is_fitted):
        return value is not None
    return isinstance(value, UserFunction) and key not in ("covariance", "inputs")
