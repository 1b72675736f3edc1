"""Orders of convergence against manufactured solutions."""

import numpy as np
import pytest
from running import ROOT, models

# u = exp(x + y / 2), or exp(x + y / 2 + z / 4), with a = 1 + x.
MANUFACTURED = """
import numpy as np
def slopes(x): return np.array([1, 0.5, 0.25])[: x.shape[1]]
def u(x): return np.exp(x @ slopes(x))
def a(x, s): return 1 + x[:, 0]
def source(x): return -u(x) * (1 + (1 + x[:, 0]) * (slopes(x) @ slopes(x)))
def out_of_top(x): return -(1 + x[:, 0]) * slopes(x)[-1] * u(x)
def out_of_bottom(x): return -out_of_top(x)
"""


@pytest.fixture
def study(scratch):
    (scratch / "exact.py").write_text(MANUFACTURED)
    return {
        "equation": {"source": "exact.py:source"},
        "boundary": {"elsewhere": {"value": "exact.py:u"}},
        "field": {"python": "exact.py:a", "terms": 1},
        "grid": {"level": 0},
    }


def solve(model):
    return next(model.solver.solve(np.zeros((1, 1)), keep_u=True))


def nodal_error(model):
    x = model.system.mesh.vertices
    exact = np.exp(x @ np.array([1, 0.5, 0.25])[: x.shape[1]])
    return np.sqrt(np.mean((solve(model).u - exact) ** 2))


def orders(errors):
    return np.log2(np.abs(errors[:-1]) / np.abs(errors[1:]))


@pytest.mark.parametrize("method", ["recycled", "plain"])
@pytest.mark.parametrize("shape", [[8, 6], [4, 5, 3]])
def test_solution_on_boxes_is_of_second_order(study, shape, method):
    study["boundary"]["top"] = {"flux": "exact.py:out_of_top"}
    errors = [
        nodal_error(
            models(study, {"mesh.cells": [n * k for n in shape], "solver.method": method})[0]
        )
        for k in (2, 4)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 2e-4


@pytest.mark.parametrize("file", ["data/examples/plate.msh", "tests/meshes/plate-quads-binary.msh"])
def test_solution_on_refined_gmsh_meshes_is_of_second_order(study, file):
    refined = models(study, {"mesh.file": str(ROOT / file), "accuracy.tolerance": 0.1})
    errors = [nodal_error(refined[k]) for k in (1, 2)]
    assert orders(errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 2e-4


def test_each_kind_of_output_is_of_second_order(study):
    study["boundary"] |= {side: {"flux": f"exact.py:out_of_{side}"} for side in ("top", "bottom")}
    study["outputs"] = {
        "a": {"kind": "integral"},
        "b": {"kind": "integral", "box": [[0.13, 0.21], [0.77, 2.0]]},
        "c": {"kind": "point", "at": [0.25, 1.0]},
        "d": {"kind": "flux", "boundary": "right"},
    }
    e, along_y = np.exp, 2 * (np.exp(0.5) - 1)
    exact = [
        (e(1) - 1) * along_y,
        (e(0.77) - e(0.13)) * 2 * (e(0.5) - e(0.105)),
        e(0.75),
        -2 * e(1) * along_y,
    ]
    errors = [solve(models(study, {"mesh.cells": n})[0]).values / exact - 1 for n in (32, 64)]
    assert orders(np.array(errors)) == pytest.approx(2, abs=0.1)
    assert np.abs(errors[-1]).max() < 1e-4
