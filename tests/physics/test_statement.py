"""How a problem's tables are understood, and what is refused or doubted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from physics_cases import INSULATED, constant, cube, pde_on, solved, uniform
from running import command, models

import diffusion_uq
from diffusion_uq import InputError
from diffusion_uq.fields import AffineCoefficient
from diffusion_uq.forward.fitting import Axis
from diffusion_uq.forward.pictures import field_pictures
from diffusion_uq.study.builtins import builtin_studies
from diffusion_uq.study.loading import load_study

FIELD = {"covariance": "separable-exponential", "length": 0.5, "mean": 3, "std": 0.2, "terms": 2}
BASE = {"mesh": {"cells": 8}, "equation": {"source": 1}, "field": FIELD}
LEFT, RIGHT = [[0, 0], [0.3, 1]], [[0.6, 0], [1, 1]]
NORMAL = {"distribution": "normal", "mean": 3, "std": 2}


def test_each_field_has_its_own_inputs_and_domain():
    own = {"python": lambda x, s: np.full(len(x), 10 + s.sum()), "terms": 1}
    regions = {"b": {"box": RIGHT, "field": own}, "a": {"box": LEFT, "field": FIELD}}
    overrides = {"inputs.f": uniform(0, 1), "equation.source": "F", "regions": regions}
    model, x = diffusion_uq.Model(BASE, overrides), np.array([[0.1, 0.2], [0.4, 0.2], [1, 1]])
    assert model.input_names == ["s1", "s2", "s3", "s4", "s5", "f"]
    whole = diffusion_uq.Model(BASE).coefficient(x, [0.1, 0.2])
    strip = diffusion_uq.Model(BASE, {"mesh.upper": LEFT[1]}).coefficient(x[:1], [0.4, 0.5])
    found = model.coefficient(x, [0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    assert found == pytest.approx([strip[0], whole[1], 10.3])


def test_affine_parts_make_an_affine_coefficient():
    regions = {"west": {"coefficient": "k"}, "east": {"field": FIELD}}
    pde = pde_on(cube("tri"), {"inputs": {"k": uniform(5, 6)}, "regions": regions})
    assert isinstance(pde[0].coefficient, AffineCoefficient)
    s, x = np.array([0.3, -0.4, 5.5]), pde[0].system.positions
    assert pde[0].coefficient(s) == pytest.approx(pde.field.at(x)(s), rel=1e-14)
    assert ((pde[0].coefficient(s) == 5.5) == (x[:, 0] < 0.5)).all()
    (part,) = (described := pde.describe_field())["parts"]
    assert (part["key"], part["inputs"]) == ("regions.east.field", ["s1", "s2"])
    assert described["range"] == [part["range"][0], 6]
    assert pde.field.random[0].domain().weights.sum() == pytest.approx(0.5)
    mode = field_pictures(pde).images["mode 1 of east"]
    assert np.isnan(mode[:, :80]).all()
    assert (mode[:, 80:] > 0).all()


@given(st.lists(st.floats(-0.2, 1.2), max_size=6), st.integers(1, 40))
def test_a_fitted_axis_has_a_line_on_every_face(faces, count):
    axis = Axis.through(0.0, 1.0, faces, count)
    lines = axis.lines
    assert (lines[0], lines[-1]) == (0, 1)
    assert count <= len(lines) - 1 <= count + len(faces)
    assert 0 < np.diff(lines).min() <= np.diff(lines).max()
    assert all(abs(lines - np.clip(face, 0, 1)).min() < 1e-8 for face in faces)
    assert axis.scaled(2).lines[::2] == pytest.approx(lines)


def test_a_mesh_that_fits_is_left_alone():
    pde = models(BASE, {"mesh.cells": 30, "regions.a": {"box": LEFT, "coefficient": 1}})
    assert pde[0].system.mesh.axes
    assert [model.plan.name for model in pde][:2] == ["30x30", "4+11x15"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"inputs.k": NORMAL}, "inputs.k: nothing uses it"),
        ({"inputs.rain": NORMAL, "equation.source": "rian"}, "equation.source: .*'rain'"),
        ({"equation.anisotropy": [[1, 2], [2, 1]]}, "anisotropy: .*positive definite"),
        ({"equation.anisotropy": [[1, 0.1], [0, 1]]}, "anisotropy: .*symmetric"),
        ({"equation.anisotropy": [[1, 0], [1]]}, "anisotropy: .*square matrix"),
        ({"equation.anisotropy": [1, 1, 1]}, "equation.anisotropy needs 2"),
        ({"boundary.left.transfer": 1}, "boundary.left: needs ambient"),
        ({"boundary.left": {"value": 1, "ambient": 1}}, "ambient has no meaning"),
        ({"boundary.left": {"transfer": -1, "ambient": 0}}, "left.transfer is negative"),
        ({"boundary.elsewhere": {"transfer": 0, "ambient": 0}}, "only up to a constant"),
        ({"sources.p": {"at": [2, 0], "rate": 1}}, "sources.p.at: .* outside"),
        ({"regions.clay.source": 1}, "regions.clay: the mesh has no region 'clay'"),
        ({"regions.a": {"box": LEFT, "coefficient": 0}}, "regions.a: .*positive"),
        ({"regions.a": {"box": LEFT, "coefficient": 1, "field": FIELD}}, "regions.a: .*keep one"),
        ({"regions.a": {"box": [[2, 2], [3, 3]], "field": FIELD}}, "regions.a covers no part"),
        ({"regions.a": {"box": [[0, 0, 0], [1, 1, 1]]}}, "regions.a.box needs 2"),
        ({"regions": constant(1)}, "field: it applies nowhere"),
        ({"field": None, "regions.a": {"box": LEFT, "field": FIELD}}, "have no coefficient"),
        (
            {"regions": constant(1) | {"a": {"box": LEFT, "coefficient": 2}}},
            "regions.all and regions.a overlap",
        ),
        ({"outputs.g": {"kind": "max", "thresholds": [np.inf]}}, "thresholds.*finite"),
        ({"outputs.g": {"kind": "min", "region": "a", "boundary": "top"}}, "no meaning beside"),
        (
            {"inputs.h": NORMAL, "boundary.top": {"transfer": "h", "ambient": 0}},
            "h, which is boundary.top.transfer, is not positive at",
        ),
        (
            {"inputs.k": NORMAL, "regions.a": {"box": LEFT, "coefficient": "k"}},
            "k, which is regions.a.coefficient, is not positive at",
        ),
        (
            {"regions.a": {"box": LEFT, "field": FIELD | {"std": 30}}},
            "of regions.a is not positive at .*regions.a.field.std",
        ),
        (
            {"regions.a": {"box": LEFT, "coefficient": lambda x: x[:, 0] - 0.1}},
            "Correct regions.a.coefficient",
        ),
    ],
)
def test_mistakes_are_refused_by_name(overrides, message):
    with pytest.raises(InputError, match=message):
        models(BASE, overrides)


def test_mistakes_about_groups_are_refused_by_name():
    with pytest.raises(InputError, match="in the region 'east' have no coefficient"):
        pde_on(cube("tri"), {"regions": {"west": {"coefficient": 1}}})
    with pytest.raises(InputError, match="'wall' lies inside the domain and has no condition"):
        pde_on(
            cube("tri"), {"field": FIELD, "outputs": {"q": {"kind": "flux", "boundary": "wall"}}}
        )


@pytest.mark.parametrize(
    ("law", "doubted"),
    [
        (NORMAL, True),
        (uniform(0, 1), True),
        ({"distribution": "lognorm", "s": 1.5}, False),
        ({"distribution": "gamma", "a": 2}, True),
        ({"distribution": "gamma", "a": 4}, False),
        ({"distribution": "norm", "loc": 390, "scale": 10}, False),
        ({"distribution": "norm", "loc": 390, "scale": 100}, True),
    ],
)
def test_a_law_that_reaches_zero_is_doubted(law, doubted):
    study = {"inputs": {"k": law}, "regions": constant("k")}
    pde = pde_on(cube("tri"), study)
    assert ["not positive" in warning for warning in pde.warnings()] == [True] * doubted
    assert pde.ill_posed(np.array([[0.5], [0.0], [-1.0]])) == [1, 2]


def test_outputs_on_a_pole_diverge_and_no_others():
    """The test's own evidence is that they move by as much at each refinement."""
    outputs = {
        "on": {"kind": "point", "at": [0.25, 0.25]},
        "off": {"kind": "point", "at": [0.25, 0.75]},
        "least": {"kind": "min"},
        "least_east": {"kind": "min", "region": "east"},
        "peak": {"kind": "max"},
        "peak_left": {"kind": "max", "boundary": "left"},
        "peak_wall": {"kind": "max", "boundary": "wall"},
        "at_well": {"kind": "average", "boundary": "well"},
        "along_wall": {"kind": "average", "boundary": "wall"},
    }
    study = {
        "regions": constant(1),
        "sources": {"pump": {"at": [0.25, 0.25], "rate": -1}},
        "boundary": {"well": {"flux": -1}, "right": {"value": 0}, **INSULATED},
        "outputs": outputs,
    }
    pdes = [pde_on(cube("quad", cells, jitter=0), study) for cells in (16, 32)]
    coarse, fine = (solved(pde)[0] for pde in pdes)
    moving = {name for name in outputs if abs(fine[name] - coarse[name]) > 0.1}
    assert moving == set(pdes[0].divergent) == {"on", "least", "peak", "peak_wall", "at_well"}
    assert sum("diverges" in warning for warning in pdes[0].warnings()) == 5


@pytest.mark.parametrize(("law", "names"), [(uniform(1, 2), {"max"}), (NORMAL, {"max", "min"})])
def test_an_uncertain_rate_has_the_signs_of_its_law(law, names):
    overrides = {"inputs.q": law, "sources.p": {"at": [0.4, 0.7], "rate": "q"}}
    overrides["outputs"] = {kind: {"kind": kind} for kind in ("max", "min")}
    assert set(models(BASE, overrides).divergent) == names


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"boundary": {"well": {"value": 1}}}, "boundary.well is a point"),
        ({"boundary": {"wire": {"transfer": 1, "ambient": 0}}}, "boundary.wire is a curve"),
        ({"regions": {"a": {"box": [[0, 0, 0], [0.4, 1, 1]], "source": 1}}}, "does not resolve"),
        ({"regions": {"a": {"box": [[0, 0, 0], [0.5, 1, 1]], "source": 1}}}, None),
        ({"regions": {"a": {"box": [[0] * 3, [0.4] * 3], "anisotropy": [1, 2, 3]}}}, "box cuts"),
        ({"boundary": {"wall": {"value": 1}}}, None),
    ],
)
def test_what_no_mesh_resolves_is_doubted(study, words):
    warnings = pde_on(
        cube("tet"), {"field": {"python": lambda x, s: 2 + s * x[:, 0], "terms": 1}} | study
    ).warnings()
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_a_forgotten_default_source_is_pointed_out():
    overrides = {"equation": None, "sources.p": {"at": [0.4, 0.7], "rate": 1}}
    (warning,) = models(BASE, overrides).warnings()
    assert "equation.source is not given" in warning


@pytest.mark.parametrize("name", ["heat-sink", "aquifer"])
def test_init_copies_all_that_a_built_in_study_needs(scratch, name):
    assert command("init", f"mine/{name}").status == 0
    assert {path.suffix for path in scratch.glob("mine/*")} == {".toml", ".geo", ".msh"}
    assert load_study(f"mine/{name}.toml").files.digests == load_study(name).files.digests
    assert models(builtin_studies()[name]).warnings() == []
