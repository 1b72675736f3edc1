"""A system's data and outputs, packed for the kernels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from diffusion_uq.arrays import Floats
from diffusion_uq.fem.affine import Affine
from diffusion_uq.fem.system import Extremum, Functional, System
from diffusion_uq.solvers.kernels.records import TERM, Problem, Role, Terms

_Part = tuple[Role, int, Affine]
"""With the number of the output that it belongs to."""


def pack(system: System, compliant: bool) -> Problem:
    """If `compliant`, and all outputs are, they get the dual-weighted residual correction.

    An output equals weights . v + z . (f - A v) + constant for every admissible v, where z is its
    dual solution. It is compliant if z = scale * u + level, as for f . u or a through-flow. With v
    in place of u in z too, it then misses by scale * e . A e: the square of the error e = u - v.
    See Pierce and Giles (2000), Adjoint recovery of superconvergent functionals.
    """
    data = [(Role.GROUND, 0, system.ground), (Role.LIFTING, 0, system.lifting)]
    if load_varies := not system.load.is_constant:
        data.append((Role.LOAD, 0, system.load))
    duals = dual_solutions(system) if compliant else []
    outputs = [part for j in range(len(system.outputs)) for part in _parts(system, j, duals)]
    scales = np.array([scale for scale, _ in duals])
    return Problem(_terms(data), _terms(outputs), scales, load_varies)


def dual_solutions(system: System) -> list[tuple[float, float]]:
    """The scale and the level for each output, if all are compliant. Else none."""
    duals = [_dual(system, j) if isinstance(j, Functional) else None for j in system.outputs]
    return [] if None in duals else [dual for dual in duals if dual]


@dataclass(frozen=True, eq=False)
class Compliance:
    """Outputs that are each a multiple of load . u, plus a constant."""

    load: Floats
    scales: Floats
    constants: list[Affine]

    @classmethod
    def of(cls, system: System) -> "Compliance | None":
        """None unless all are, and u is held only by one fixed value."""
        duals = dual_solutions(system)
        outputs = [j for j in system.outputs if isinstance(j, Functional) and j.deficit is None]
        if len(outputs) != len(duals) or not duals or system.transfers:
            return None
        if system.lifting.support.any():
            return None
        load, (scales, levels) = system.load.constant, np.transpose(duals)
        pairs = zip(outputs, levels, strict=True)
        return cls(load, scales, [j.constant + level * load.sum() for j, level in pairs])

    def __call__(self, nodes: Floats, compliance: Floats) -> Floats:
        """(nodes, outputs)"""
        constants = np.transpose([constant.at_each(nodes) for constant in self.constants])
        return np.asarray(np.outer(compliance, self.scales) + constants)


def _dual(system: System, output: Functional) -> tuple[float, float] | None:
    free, fixed = system.free, ~system.free
    if not all(part.is_constant for part in (system.load, system.lifting, output.weights)):
        return None
    load, weights = system.load.constant[free], output.weights.constant[free]
    values, reactions = system.lifting.constant[fixed], output.reactions[fixed]
    if load.any():
        peak = np.argmax(np.abs(load))
        scale = weights[peak] / load[peak]
    else:
        rise = np.ptp(values) if fixed.any() else 0.0
        scale = (reactions[values.argmax()] - reactions[values.argmin()]) / rise if rise else 0.0
    level = reactions[values.argmin()] - scale * values.min() if fixed.any() else 0.0
    if level and system.transfers:  # A constant solves no problem with a Robin boundary.
        return None

    def agree(left: Floats, right: Floats) -> bool:
        return bool(np.abs(left - right).max(initial=0) <= 1e-12 * np.abs(left).max(initial=0))

    if agree(weights, scale * load) and agree(reactions, scale * values + level):
        return float(scale), float(level)
    return None


def _parts(system: System, j: int, duals: list[tuple[float, float]]) -> Iterator[_Part]:
    output = system.outputs[j]
    if isinstance(output, Extremum):
        signs = np.zeros(system.size)
        signs[output.vertices] = 1 if output.greatest else -1
        yield Role.EXTREMUM, j, Affine.of(signs)
        yield Role.CONSTANT, j, system.shift
        return
    yield Role.WEIGHTS, j, output.weights
    if duals:
        yield Role.CONSTANT, j, output.constant + duals[j][1] * system.load.constant.sum()
    else:
        yield Role.REACTIONS, j, Affine.of(output.reactions)
        yield Role.CONSTANT, j, output.constant
    if output.deficit is not None:
        yield Role.DEFICIT, j, Affine.of(output.deficit)


def _terms(parts: list[_Part]) -> Terms:
    table, monomials, vertices, weights, stop = [], [], [], [], 0
    for role, output, affine in parts:
        for monomial, term in affine.terms.items():
            if len(places := np.flatnonzero(term)):
                table.append((role, output, stop, stop := stop + len(places)))
                monomials.append(monomial)
                vertices.append(places)
                weights.append(term.ravel()[places])
    padded = np.full((len(table), max(map(len, monomials), default=0)), -1)
    for row, monomial in zip(padded, monomials, strict=True):
        row[: len(monomial)] = monomial
    indices = np.concatenate([[], *vertices]).astype(np.uint32)
    return Terms(np.array(table, dtype=TERM), padded, indices, np.concatenate([[], *weights]))
