"""Kinds of problem whose outputs are known in closed form, or as a series.

Each draws its geometry, and returns a study with the exact outputs. The domain is the unit square
or cube unless it says otherwise. A flow cell has u = 1 on the left, 0 on the right, and no flow
through its other sides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diffusion_uq.arrays import Floats
from known_answers.meshes import Where, write_mesh
from known_answers.trial import Truth

Problem = tuple[dict[str, Any], Truth]

_OUTFLOW = {"q": {"kind": "flux", "boundary": "right"}}
_L_SHAPE_INTEGRAL = 0.214076
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True)
class Draw:
    random: np.random.Generator
    dimension: int
    file: Path
    """Where a mesh may be written."""

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def point(self, margin: float = 0.2) -> Floats:
        return self.random.uniform(margin, 1 - margin, self.dimension)

    def contrast(self) -> float:
        return float(self.scale(5, 1000) ** self.random.choice([-1, 1]))

    def box(self) -> dict[str, Any]:
        counts = [12, 16, 20, 25, 32, 48, 64, 100] if self.dimension == 2 else [6, 8, 11, 12, 16]
        return {"cells": [int(self.random.choice(counts))] * self.dimension}

    def gmsh(self, lower: list[float], sides: dict[str, Where], **kept: Any) -> dict[str, Any]:
        """From `lower` to 1 in x and y, and from 0 to 1 in z."""
        count = int(self.random.integers(*((4, 13) if self.dimension == 2 else (2, 5))))
        lower = [*lower, 0][: self.dimension]
        count *= 1 if min(lower) else 2
        axes = [np.linspace(low, 1, int(count * (1 - low)) + 1) for low in lower]
        return {"file": write_mesh(self.file, axes, self.random, sides, **kept)}

    def box_or_gmsh(self) -> dict[str, Any]:
        if self.random.random() < 0.7:
            return self.box()
        return self.gmsh([0, 0], {"left": _plane(0, 0), "right": _plane(0, 1)})


def _plane(axis: int, at: float) -> Where:
    return lambda x: np.abs(x[:, axis] - at) < 1e-9


def _about(value: float, spread: float = 0.4) -> dict[str, Any]:
    return {"distribution": "uniform", "low": value * (1 - spread), "high": value * (1 + spread)}


def _flow_cell(mesh: dict[str, Any], source: Any = 0.0, **tables: Any) -> dict[str, Any]:
    boundary = {"left": {"value": 1.0}, "right": {"value": 0.0}, "elsewhere": {"flux": 0.0}}
    study = {"mesh": mesh, "equation": {"source": source}, "boundary": boundary}
    return study | {"outputs": _OUTFLOW} | tables


def _two_materials(second: Where, contrast: float) -> dict[str, Any]:
    """a is s1, or s2 in the second."""
    inputs = [_about(1), _about(contrast)]
    return {"mean": 0.0, "mode": lambda x, k: second(x) == k, "inputs": inputs}


def _scaled(shape: Callable[[Floats], Floats] = lambda x: np.ones(len(x))) -> dict[str, Any]:
    """a = s1 shape(x)."""
    return {"mean": 0.0, "mode": lambda x, k: shape(x), "inputs": [_about(1)]}


def _at(point: Floats) -> dict[str, Any]:
    return {"kind": "point", "at": point.tolist()}


def _layer(draw: Draw, axis: int) -> tuple[dict[str, Any], float, float]:
    start, width = draw.between(0.1, 0.7), draw.scale(0.002, 0.2)
    field = _two_materials(
        lambda x: abs(x[:, axis] - start - width / 2) < width / 2, draw.contrast()
    )
    return _flow_cell(draw.box_or_gmsh(), field=field), start, width


def layer_across(draw: Draw) -> Problem:
    study, start, width = _layer(draw, 0)
    point = draw.point(0.05)
    behind = np.clip(start + width - point[0], 0, width)

    def truth(s: Floats) -> list[Floats]:
        flow = 1 / ((1 - width) / s[0] + width / s[1])
        return [flow, flow * ((1 - point[0] - behind) / s[0] + behind / s[1])]

    return study | {"outputs": _OUTFLOW | {"p": _at(point)}}, truth


def layer_along(draw: Draw) -> Problem:
    study, _, width = _layer(draw, 1)
    return study, lambda s: [(1 - width) * s[0] + width * s[1]]


def inclined_layer(draw: Draw) -> Problem:
    """u depends on the distance from the layer alone, and is given on the whole boundary."""
    angle, width, contrast = draw.between(0.1, 0.6), draw.scale(0.005, 0.1), draw.contrast()
    normal, point = np.array([np.cos(angle), np.sin(angle), 0][: draw.dimension]), draw.point()

    def distance(x: Floats) -> Floats:
        return np.asarray((x - 0.5) @ normal)

    def u(x: Floats) -> Floats:
        return 2 + distance(x) + np.clip(distance(x), 0, width) * (1 / contrast - 1)

    study = {
        "mesh": draw.box(),
        "equation": {"source": 0.0},
        "boundary": {"elsewhere": {"value": u}},
        "field": _scaled(lambda x: np.where(abs(distance(x) - width / 2) < width / 2, contrast, 1)),
        "outputs": {"p": _at(point)},
    }
    return study, lambda s: [u(point)]


def moving_interface(draw: Draw) -> Problem:
    contrast, inputs = draw.contrast(), [_about(draw.between(0.3, 0.7), draw.scale(0.02, 0.3))]
    field = {"python": lambda x, s: np.where(x[:, 0] < s[0], contrast, 1), "inputs": inputs}
    return _flow_cell(draw.box(), field=field), lambda s: [1 / (s[0] / contrast + 1 - s[0])]


def checkerboard(draw: Draw) -> Problem:
    """Keller, Journal of Mathematical Physics 5 (1964): it conducts as the geometric mean."""
    squares = draw.random.choice([2, 2, 4])
    field = _two_materials(lambda x: np.floor(squares * x[:, :2]).sum(1) % 2, draw.scale(3, 1000))
    return _flow_cell(draw.box(), field=field), lambda s: [np.sqrt(s[0] * s[1])]


def re_entrant_corner(draw: Draw) -> Problem:
    """(-1, 1)^2 less a quadrant, with a unit source and u = 0 around it."""
    ends = {"ends": lambda x: _plane(2, 0)(x) | _plane(2, 1)(x)} if draw.dimension == 3 else {}
    mesh = draw.gmsh([-1, -1], dict(ends), kept=lambda x: (x[:, 0] < 0) | (x[:, 1] > 0))
    study = {"mesh": mesh, "boundary": {name: {"flux": 0.0} for name in ends}, "field": _scaled()}
    return study, lambda s: [_L_SHAPE_INTEGRAL / s[0]]


def mixed_boundary(draw: Draw) -> Problem:
    """u = Im sqrt(x + i y) over (-1, 1) x (0, 1): its lower side is half wall and half drain."""

    def u(x: Floats) -> Floats:
        return np.asarray(np.sqrt(x[..., 0] + 1j * x[..., 1]).imag)

    point = draw.point(0.1) - np.eye(draw.dimension)[0] / 2
    sides: dict[str, Where] = {
        "drain": lambda x: _plane(1, 0)(x) & (x[:, 0] > 0),
        "far": lambda x: _plane(1, 1)(x) | _plane(0, -1)(x) | _plane(0, 1)(x),
    }
    study = {
        "mesh": draw.gmsh([-1, 0], sides),
        "equation": {"source": 0.0},
        "boundary": {"drain": {"value": 0.0}, "far": {"value": u}, "elsewhere": {"flux": 0.0}},
        "field": _scaled(),
        "outputs": {"q": {"kind": "flux", "boundary": "drain"}, "p": _at(point)},
    }
    return study, lambda s: [s[0], u(point)]


def _bump(draw: Draw) -> tuple[Callable[[Floats], Floats], float, float]:
    """A Gaussian or a strip, of integral 1, with the mean and variance of x under it."""
    centre, width = draw.point(0.25), draw.scale(0.001 if draw.dimension == 2 else 0.006, 0.03)
    if draw.random.random() < 0.3:
        return lambda x: (abs(x[:, 0] - centre[0]) < width) / (2 * width), centre[0], width**2 / 3
    height = (2 * np.pi * width**2) ** (-draw.dimension / 2)
    return (
        lambda x: height * np.exp(-((x - centre) ** 2).sum(1) / width**2 / 2),
        centre[0],
        width**2,
    )


def narrow_source(draw: Draw) -> Problem:
    """By reciprocity, the share x of a source at x leaves on the right."""
    source, mean, variance = _bump(draw)
    outputs = _OUTFLOW | {"g": {"kind": "integral"}}
    study = _flow_cell(draw.box_or_gmsh(), source, field=_scaled(), outputs=outputs)
    return study, lambda s: [s[0] + mean, 0.5 + (mean - mean**2 - variance) / (2 * s[0])]


def narrow_weight(draw: Draw) -> Problem:
    weight, mean, variance = _bump(draw)
    outputs = {"g": {"kind": "integral", "weight": lambda x: weight(x) + 0.12}}
    study = _flow_cell(draw.box_or_gmsh(), 1.0, field=_scaled(), outputs=outputs)
    return study, lambda s: [1.06 - mean + (0.02 + mean - mean**2 - variance) / (2 * s[0])]


def narrow_inlet(draw: Draw) -> Problem:
    """Only the mean of u on the left reaches the outflow."""
    start, width = draw.between(0.1, 0.7), draw.scale(0.01, 0.2)
    study = _flow_cell(draw.box(), field=_scaled())
    study["boundary"]["left"] = {"value": lambda x: abs(x[:, 1] - start - width / 2) < width / 2}
    return study, lambda s: [s[0] * width]


def well(draw: Draw) -> Problem:
    """A point source in a flow cell. The head beside it is a cosine series across the flow."""
    at, point = draw.point(), draw.point()
    point[0] = at[0] + np.sign(0.5 - at[0]) * draw.between(0.1, 0.3)
    near, far = sorted([at[0], point[0]])
    orders = np.indices([60] * (draw.dimension - 1)).reshape(draw.dimension - 1, -1).T
    waves = (
        np.cos(np.pi * orders * at[1:]) * np.cos(np.pi * orders * point[1:]) * (2 - (orders == 0))
    )
    k = np.maximum(np.pi * np.linalg.norm(orders, axis=1), 1e-8)
    green = waves.prod(axis=1) @ (np.sinh(k * near) * np.sinh(k * (1 - far)) / (k * np.sinh(k)))
    study = _flow_cell(
        draw.box_or_gmsh(),
        field=_scaled(),
        inputs={"rate": _about(1)},
        sources={"well": {"at": at.tolist(), "rate": "rate"}},
        outputs={"p": _at(point), "g": {"kind": "average"}},
    )
    ratios = green, at[0] * (1 - at[0]) / 2
    return study, lambda s: [1 - point[0] + ratios[0] * s[1] / s[0], 0.5 + ratios[1] * s[1] / s[0]]


def moving_peak(draw: Draw) -> Problem:
    """u = 1 - x + f x (1 - x) / 2a, whose peak is at the left wall while f < 2a."""
    tables = {"inputs": {"f": _about(draw.scale(2, 10), draw.scale(0.02, 0.8))}}
    field = _scaled() | {"inputs": [_about(1, draw.scale(0.01, 0.4))]}
    study = _flow_cell(draw.box(), "f", field=field, outputs={"peak": {"kind": "max"}}, **tables)

    def truth(s: Floats) -> list[Floats]:
        x = np.maximum(0.5 - s[0] / s[1], 0)
        return [1 - x + s[1] * x * (1 - x) / (2 * s[0])]

    return study, truth


def cooled_wall(draw: Draw) -> Problem:
    """A heated layer, insulated on the left, behind a second that is cooled on the right."""
    joint, rest = draw.between(0.2, 0.8), draw.dimension - 1
    heated = {"box": [[0] + [0] * rest, [joint] + [1] * rest], "coefficient": "k", "source": 1.0}
    study = {
        "mesh": draw.box(),
        "equation": {"source": 0.0},
        "field": _scaled(),
        "regions": {"heated": heated},
        "inputs": {"k": _about(draw.scale(0.01, 10)), "h": _about(draw.scale(1, 100))},
        "boundary": {"right": {"transfer": "h", "ambient": 0.0}, "elsewhere": {"flux": 0.0}},
        "outputs": {"peak": {"kind": "max"}, "g": {"kind": "average", "region": "heated"}},
    }
    shares = 1 / 2, 1 / 3
    return study, lambda s: [
        joint * (1 / s[2] + (1 - joint) / s[0] + c * joint / s[1]) for c in shares
    ]


def separable(draw: Draw) -> Problem:
    """a = p(x) q(y) in a flow cell, so that u depends on x alone."""
    waves, phases = draw.random.uniform(1, 6, 3), draw.random.uniform(0, 6, 3)
    size, point = draw.between(0.2, 0.7), draw.point()

    def log_p(x: Floats, s: Floats) -> Floats:
        return np.asarray(size * np.sin(np.outer(x, waves[:2]) + phases[:2]) @ s[:2])

    def log_q(y: Floats, s: Floats) -> Floats:
        return np.asarray(size * np.multiply.outer(np.sin(y * waves[2] + phases[2]), s[2]))

    def truth(s: Floats) -> list[Floats]:
        x, weights, start = (_NODES + 1) / 2, _WEIGHTS / 2, point[0]
        whole = weights @ np.exp(-log_p(x, s))
        behind = (1 - start) * weights @ np.exp(-log_p(start + (1 - start) * x, s))
        return [weights @ np.exp(log_q(x, s)) / whole, behind / whole]

    field = {"python": lambda x, s: np.exp(log_p(x[:, 0], s) + log_q(x[:, 1], s)), "terms": 3}
    field["distribution"] = draw.random.choice(["uniform", "normal"]).item()
    return _flow_cell(draw.box_or_gmsh(), field=field, outputs=_OUTFLOW | {"p": _at(point)}), truth


def tensor(draw: Draw) -> Problem:
    """The source is made for u = prod sin(pi x_k) / s1, under a constant full tensor."""
    root, point = draw.random.normal(0, 0.4, (draw.dimension,) * 2), draw.point()
    matrix = np.eye(draw.dimension) + root @ root.T

    def source(x: Floats) -> Floats:
        sines, cosines = np.sin(np.pi * x), np.cos(np.pi * x)
        total = np.trace(matrix) * sines.prod(axis=1)
        for i, j in zip(*np.triu_indices(draw.dimension, 1), strict=True):
            others = np.delete(sines, [i, j], axis=1).prod(axis=1)
            total -= 2 * matrix[i, j] * cosines[:, i] * cosines[:, j] * others
        return np.asarray(np.pi**2 * total)

    study = {
        "mesh": draw.box_or_gmsh(),
        "equation": {"source": source, "anisotropy": matrix.tolist()},
        "field": _scaled(),
        "outputs": {"g": {"kind": "integral"}, "p": _at(point)},
    }
    exact = (2 / np.pi) ** draw.dimension, np.sin(np.pi * point).prod()
    return study, lambda s: [value / s[0] for value in exact]


ROUGH = (
    *(layer_across, layer_along, inclined_layer, moving_interface, checkerboard),
    *(re_entrant_corner, mixed_boundary, narrow_source, narrow_weight, narrow_inlet),
    *(well, moving_peak),
)
SMOOTH = (cooled_wall, separable, tensor)
