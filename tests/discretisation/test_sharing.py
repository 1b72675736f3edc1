"""Several solvers that build one reduced basis."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from running import models, random_inputs
from solver_cases import CONTRASTS, ISLAND, direct

import spam
from diffusion_uq.estimators.evaluator import solving_order
from diffusion_uq.ranks.host import accept_first, offering
from diffusion_uq.solvers.affine import AffineSolver
from diffusion_uq.solvers.basis_store import BasisStore

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="anonymous files are Linux's")


def team(model, size):
    with offering() as offer:
        limits = [replace(model.limits, shared=accept_first([offer])) for _ in range(size)]
    return [AffineSolver(model.system, model.coefficient, each) for each in limits]


def solve_at_once(solvers, nodes, keep_u=False):
    def solve(k):
        return list(solvers[k].solve(nodes[k :: len(solvers)], keep_u))

    solutions = np.empty(len(nodes), dtype=object)
    with ThreadPoolExecutor(len(solvers)) as pool:
        for k, share in enumerate(pool.map(solve, range(len(solvers)))):
            solutions[k :: len(solvers)] = share
    return solutions


def grid_nodes(model, level):
    nodes = spam.sparse_grid(model.field.inputs, level).nodes
    return nodes[solving_order(nodes)]


def test_four_solvers_need_little_more_snapshots_than_one():
    """Apart, each of them iterates at over 100 nodes."""
    model = models("paper", {"mesh.cells": 24})[0]
    nodes = grid_nodes(model, 4)
    solutions = solve_at_once(team(model, 4), nodes)
    assert np.count_nonzero([solution.iterations for solution in solutions]) < 260
    found = [solution.values for solution in solutions[::40]]
    np.testing.assert_allclose(found, [direct(model, s) for s in nodes[::40]], rtol=2e-12)


@pytest.mark.parametrize("size", [1, 3])
def test_the_basis_gives_guesses_good_to_the_last_digits(size):
    """With vectors that are not orthogonal, these nodes take five iterations each."""
    model = models("paper", {"mesh.cells": 24, "field.terms": 2})[0]
    solutions = solve_at_once(team(model, size), grid_nodes(model, 7), keep_u=True)
    assert np.mean([solution.iterations for solution in solutions[-200:]]) < 1.5


@pytest.mark.parametrize("memory_mb", [0, 1, 1000])
def test_boundary_values_and_a_basis_that_fills_up(scratch, memory_mb):
    (scratch / "hard.py").write_text(CONTRASTS)
    overrides = ISLAND | {"mesh.cells": 48, "solver.memory_mb": memory_mb}
    model = models("flow-cell", overrides)[0]
    nodes = random_inputs(model.field.inputs, 60)
    found = [solution.values for solution in solve_at_once(team(model, 3), nodes)]
    np.testing.assert_allclose(found[::3], [direct(model, s) for s in nodes[::3]], rtol=3e-12)


def test_what_one_has_solved_costs_another_no_iteration_whatever_the_boundary_values():
    model = models("paper", {"mesh.cells": 16, "boundary.left.value": 1, "equation.source": 0})[0]
    (first, second), nodes = team(model, 2), random_inputs(model.field.inputs, 40)
    assert all(solution.iterations for solution in first.solve(nodes))
    assert not any(solution.iterations for solution in second.solve(nodes[:20]))


def test_a_solver_that_never_iterates_has_the_safety_factor_of_one_that_does(monkeypatch):
    monkeypatch.setattr("diffusion_uq.solvers.affine._SETTLED", np.inf)  # Both check on the mesh.
    model = models("cookies", {"mesh.cells": 32, "solver.tolerance": 1e-4})[0]
    (first, second), nodes = team(model, 2), random_inputs(model.field.inputs, 60)
    for _ in range(2):
        list(first.solve(nodes))
    solved = zip(first.solve(nodes, enrich=False), second.solve(nodes, enrich=False), strict=True)
    pairs = [(one.errors, other.errors) for one, other in solved if not one.iterations]
    assert len(pairs) > 40
    np.testing.assert_allclose(*np.transpose(pairs, (1, 0, 2)), rtol=1e-2)


def test_vectors_are_used_only_when_ready_and_stored_only_after_those_seen():
    with offering() as offer:
        one, other = (BasisStore(3, 2, 1, 1, accept_first([offer])) for _ in range(2))
    first = one.append(np.array([[1.0, 2.0]]), after=0)
    assert other.append(np.ones((3, 2)), after=0) is None
    other.mark_ready(other.append(np.ones((3, 2)), after=1))
    assert (one.ready().tolist(), one.room) == ([1, 2], 0)
    one.mark_ready(first)
    assert other.vectors[other.ready()].tolist() == [[1, 2], [1, 1], [1, 1]]


def test_nearly_dependent_snapshots_leave_the_basis_orthonormal():
    model = models("paper", {"mesh.cells": 12})[0]
    basis, x = team(model, 1)[0]._basis, np.linspace(0, 1, model.system.size)
    for powers in (np.arange(0, 24, 2), np.arange(1, 24, 2), np.arange(0.5, 24)):
        basis.enrich(x ** powers[:, None] * model.system.free)
    vectors = basis.store.vectors[: basis.store.count]
    assert len(vectors) > 12
    assert vectors @ vectors.T == pytest.approx(np.eye(len(vectors)), abs=1e-9)
