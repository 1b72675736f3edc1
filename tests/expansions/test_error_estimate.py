"""The adaptive error estimate against the true error, on diffusion problems."""

import numpy as np
import pytest
from expansions.problems import DIFFUSIONS, draw, drive, rms

import spam

COSTS = 4.0 ** np.arange(9)


def check(refinement, points, truth, tolerance):
    result = refinement.result()
    error = rms(result.expansion(points) - truth)
    assert result.converged
    assert error < tolerance * rms(truth)
    assert 0.8 < result.error / error < 5


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("name", DIFFUSIONS)
def test_on_one_mesh(name, tolerance):
    problem = DIFFUSIONS[name]
    refinement, points = spam.Refinement(problem.inputs, tolerance), draw(problem.inputs, 2000)
    drive(refinement, lambda s, _: problem(s, 4))
    check(refinement, points, problem(points, 4), tolerance)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("name", DIFFUSIONS)
def test_against_the_limit_of_fine_meshes(name, tolerance):
    problem = DIFFUSIONS[name]
    coarsest = 2 if problem.terms > 6 else 0  # 16 cells, which still alias the last modes
    refinement = spam.Refinement(problem.inputs, tolerance, None, costs=COSTS)
    points = draw(problem.inputs, 2000)
    drive(refinement, lambda s, fidelity: problem(s, coarsest + fidelity))
    check(refinement, points, problem.limit(points), tolerance)


@pytest.mark.parametrize("decay", [0.25, 0.4, 0.6])
def test_a_slower_mesh_convergence_is_measured(decay):
    problem = DIFFUSIONS["affine-5"]
    refinement, points = (
        spam.Refinement(problem.inputs, 3e-3, costs=COSTS),
        draw(problem.inputs, 999),
    )
    drive(refinement, lambda s, fidelity: problem(s, 4) * (1 + 0.03 * decay**fidelity))
    check(refinement, points, problem(points, 4), 3e-3)


def test_many_coarse_and_few_fine_evaluations_cost_less_than_one_mesh():
    problem = DIFFUSIONS["lognormal-6"]
    mixed, single = (spam.Refinement(problem.inputs, 1e-4, costs=c) for c in (COSTS, None))
    drive(mixed, problem)
    finest = mixed.result().fidelities.max()
    drive(single, lambda s, _: problem(s, finest))
    assert mixed.result().cost < single.result().evaluations * COSTS[finest] / 10
