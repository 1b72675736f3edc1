"""Reduced solutions that are accepted without the mesh, against a direct solve."""

import numpy as np
import pytest
from running import PLATE, models, random_inputs
from scipy.sparse.linalg import splu
from solver_cases import CONTRASTS, ISLAND, direct

from diffusion_uq.fields import AffineCoefficient
from diffusion_uq.solvers import sketch
from diffusion_uq.solvers.iteration import Iteration
from diffusion_uq.solvers.recycled import unit_hierarchy

FEW = {"field.terms": 2}
TWO = {"g": {"kind": "integral", "weight": -7}, "mean": {"kind": "average"}}
CASES = {
    "paper": ("paper", FEW),
    "SI units": ("paper", FEW | {"field.mean": 0.2e-12, "field.std": 0.1e-12}),
    "a level, and a sink": ("paper", FEW | {"boundary.elsewhere.value": 3, "equation.source": -2}),
    "insulated sides": ("paper", FEW | {"boundary.top.flux": 0, "boundary.left.flux": 0}),
    "two outputs": ("paper", FEW | {"outputs": TWO}),
    "island of 1e4": ("paper", ISLAND),
    "stretched cells": ("paper", FEW | {"mesh.cells": [60, 10]}),
    "box": ("paper", FEW | {"mesh.cells": [6, 7, 8]}),
}


@pytest.fixture
def accepted(monkeypatch):
    """Gathers the nodes that a sketch accepts, with their solutions."""
    found, settle = [], sketch.ResidualSketch.settle

    def watched(self, nodes, weights, tolerance):
        rows = settle(self, nodes, weights, tolerance)
        found.extend((nodes[row], solution) for row, solution in rows.items())
        return rows

    monkeypatch.setattr(sketch.ResidualSketch, "settle", watched)
    return found


def solve(study, overrides, count=200, **options):
    model = models(study, {"mesh.cells": 20, "grid.level": 1} | overrides)[0]
    nodes = random_inputs(model.field.inputs, count)
    return model, nodes, list(model.solver.solve(nodes, **options))


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9, 1e-12])
@pytest.mark.parametrize("case", CASES)
def test_the_stated_errors_are_bounds(scratch, accepted, case, tolerance):
    (scratch / "hard.py").write_text(CONTRASTS)
    study, overrides = CASES[case]
    model, _, _ = solve(study, overrides | {"solver.tolerance": tolerance})
    assert len(accepted) >= 5
    for s, solution in accepted[-20:]:
        exact = direct(model, s)
        assert (abs(solution.values - exact) <= solution.errors + 1e-15 * abs(exact)).all()
        assert (solution.errors <= 1.001 * tolerance * abs(exact)).all()


def test_nodes_come_back_in_order_whichever_way_they_were_solved(accepted):
    model, nodes, solutions = solve("paper", {"mesh.cells": 10, "solver.tolerance": 1e-8}, 300)
    assert 50 < len({s.tobytes() for s, _ in accepted}) < 230
    found = [solution.values for solution in solutions]
    np.testing.assert_allclose(found, [direct(model, s) for s in nodes], rtol=1e-8)


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({}, {"keep_u": True}),
        ({"outputs.u": {"kind": "point", "at": [0.3, 0.4]}}, {}),
        ({"boundary.left.value": 1}, {}),
        ({"boundary.left": {"transfer": 2, "ambient": 0}}, {}),
    ],
)
def test_anything_but_a_compliance_is_checked_on_the_mesh(accepted, overrides, options):
    _, _, solutions = solve("paper", FEW | {"solver.tolerance": 1e-4} | overrides, **options)
    assert sum(not solution.iterations for solution in solutions) > 100
    assert not accepted


@pytest.mark.parametrize(("study", "overrides"), [("paper", {"mesh.cells": 12}), (PLATE, {})])
def test_probes_measure_the_dual_norm(monkeypatch, study, overrides):
    monkeypatch.setattr(sketch, "PROBES", 400)
    model = models(study, overrides)[0]
    system, random = model.system, np.random.default_rng(5)
    a = np.exp(2 * np.sin(5 * system.positions[:, 0]))
    iteration = Iteration(system, unit_hierarchy(system), model.limits)
    probes = sketch.draw_probes(system, iteration, a, system.stiffness.conductances(a), 55.0)
    factors = splu(system.stiffness.assemble(a)[system.free][:, system.free].tocsc())
    for r in (np.ones(system.unknowns), random.standard_normal(system.unknowns)):
        estimate = np.mean((probes[:, system.free] @ r) ** 2)
        assert estimate == pytest.approx(r @ factors.solve(r), rel=0.25)


@pytest.mark.parametrize("positions", [1, 50, 10_001])
def test_the_coercivity_is_a_lower_bound_and_sharp_on_a_smooth_field(positions):
    random, x = np.random.default_rng(positions), np.linspace(0, 1, positions)
    nodes = random.uniform(-1, 1, (30, 4))
    smooth = np.cos(np.outer(random.uniform(1, 9, 4), x))
    for modes, slack in ((smooth, 0.01), (random.standard_normal((4, positions)), np.inf)):
        coefficient = AffineCoefficient(1 + x, modes)
        least = np.array([(coefficient(s) / coefficient.offset).min() for s in nodes])
        gaps = least - sketch.Coercivity(coefficient)(nodes)
        assert -1e-14 <= gaps.min() <= gaps.max() <= slack
