"""What a newcomer is told of a study that is valid but not meant, and of one that is wrong."""

import numpy as np
import pytest
import scipy

import spam
from diffusion_uq import InputError
from diffusion_uq.fem.raster import Raster
from diffusion_uq.fields import Stack
from diffusion_uq.pictures import Pictures
from diffusion_uq.ranks import World
from diffusion_uq.report import words
from diffusion_uq.report.images import tiles
from diffusion_uq.settings import nearest
from diffusion_uq.study.inputs import Input
from diffusion_uq.study.loading import load_study
from diffusion_uq.workflow import statement
from diffusion_uq.workflow.plan import prepare

UNIFORM = {"distribution": "uniform", "low": 1, "high": 3}


def with_input(law, **tables):
    regions = {"all": {"box": [[0, 0], [1, 1]], "coefficient": "k"}}
    return {"mesh": {"cells": 4}, "inputs": {"k": law}, "regions": regions} | tables


def model_of(study, overrides=None):
    return prepare(World(), study, {"mesh.cells": 4, "grid.level": 1} | (overrides or {})).model


def of_modes(law):
    return {"field": {"mean": 9.0, "mode": lambda x, k: x[:, 0], "inputs": [law]}}


@pytest.mark.parametrize(
    ("distribution", "given", "unsaid"),
    [
        ("uniform", {"low": 0.03}, "high"),
        ("uniform", {"high": 5}, "low"),
        ("normal", {"mean": 6e-4}, "std"),
        ("triang", {"c": 0.5, "loc": 2}, "scale"),
    ],
)
def test_a_half_given_law_is_refused_or_if_released_warned_of(distribution, given, unsaid):
    law = {"distribution": distribution} | given
    with pytest.raises(InputError, match=f"inputs.k: has .* but no {unsaid}"):
        load_study(with_input(law))
    assert any(f"but no {unsaid}" in each for each in model_of(of_modes(law)).warnings())


@pytest.mark.parametrize(
    ("distribution", "given"),
    [("uniform", {}), ("uniform", {"low": 0}), ("normal", {"std": 2}), ("lognorm", {"s": 0.3})],
)
def test_a_default_that_is_likely_meant_passes(distribution, given):
    assert Input(distribution=distribution, **given).half_given() is None


@pytest.mark.parametrize("name", ["gamma", "lognorm"])
def test_a_law_by_its_moments_has_them(name):
    for mean, std in 10 ** np.random.default_rng(0).uniform(-3, 1, (5, 2)):
        law = Input(distribution=name, mean=mean, std=std).law()
        assert (law.mean(), law.std()) == pytest.approx((mean, std), rel=1e-6)
    for wrong in ({"mean": 1}, {"mean": 1, "std": 1, "scale": 1}, {"mean": -1, "std": -1}):
        with pytest.raises(InputError, match="mean and std"):
            load_study(with_input({"distribution": name} | wrong))


def test_check_states_the_laws_and_marks_the_defaults():
    model = model_of(with_input(UNIFORM, boundary={"left": {"value": 20}, "top": {"flux": 0}}))
    assert statement.laws(model.input_names, model.inputs) == {
        "  k": "uniform on [1, 3]: mean 2, standard deviation 0.577"
    }
    assert statement.equation(model[0]) == {
        "source": "1 (the default)",
        "boundary": "left: value = 20\ntop: flux = 0\n"
        "elsewhere, including right, bottom: value = 0 (the default)",
    }
    said = with_input(UNIFORM, equation={"source": 1}, boundary={"elsewhere": {"value": 0}})
    assert "default" not in str(statement.equation(model_of(said)[0]))


def test_only_a_close_word_is_suggested():
    assert "one is 'Right'" in nearest("RIHGT", ["left", "Right"])
    for word in ("min", "mean", "north"):
        assert nearest(word, ["high", "name", "right"]) == "Choose from high, name, right."


def test_a_length_far_below_the_domains_size_is_compared_with_it():
    compared = "length is 0.01, in a domain of 1 by 1. Check that both are in the same units"
    (warning,) = model_of("paper", {"field.length": 0.01}).warnings()
    assert "keeps only 0.2% of the field's variance" in warning  # 5 terms of about (2 length)^2
    assert compared in warning
    with pytest.raises(InputError, match=f"limit of 1,000 terms, which hold .*{compared}"):
        model_of("paper", {"field.length": 0.01, "field.terms": None, "field.variance_share": 0.9})


@pytest.mark.parametrize("variance", [1, 4])
def test_a_kernel_whose_variance_is_not_one_is_warned_of(variance):
    def kernel(x, y):
        return variance * np.exp(-scipy.spatial.distance.cdist(x, y, "sqeuclidean"))

    field = {"covariance": kernel, "mean": 1.0, "std": 0.1, "terms": 1}
    found = model_of({"field": field}).warnings()
    assert ["k(x, x) = 4, not 1" in each for each in found] == [True] * (variance != 1)


@pytest.mark.parametrize(
    ("bound", "text"),
    [
        (1e-4, "too small to resolve: under 1.0e-04"),
        (0.3, "not resolved: it may be as large as 0.3"),
        (1.0001, "not resolved"),
        (None, "not resolved"),
    ],
)
def test_a_probability_is_called_small_only_if_its_bound_is(bound, text):
    assert words.exceedance("g", {"threshold": 2, "probability": None, "error": bound})[1] == text


def test_a_field_of_modes_is_advised_only_of_keys_that_it_has():
    with pytest.raises(InputError, match=r"\. Raise field.mean, or keep its inputs"):
        model_of(of_modes(UNIFORM | {"low": -90}))


@pytest.mark.parametrize(("marker", "lognormal"), [(1e30, True), (1e-30, True), (-1e30, False)])
def test_a_marker_of_no_data_is_found_in_a_stack(tmp_path, marker, lognormal):
    values = np.full((3, 4, 4), 1e-12)
    values[1, 2, 3] = marker
    np.save(tmp_path / "a.npy", values)
    stack = Stack("a.npy", tmp_path / "a.npy", lognormal)
    with pytest.raises(InputError, match=r"a.npy\[1, 2, 3\] is .* no data"):
        stack.columns(stack.cells)


def test_a_box_given_by_ranges_is_shown_the_layout():
    with pytest.raises(InputError, match=r"\[\[x0, y0\], \[x1, y1\]\]"):
        load_study(with_input(UNIFORM), {"regions.all.box": [[0, 0.23], [0, 1]]})


def test_a_function_of_one_point_is_told_that_it_gets_all():
    with pytest.raises(ValueError, match=r"f gets all points at once, shape \(n, d\)"):
        spam.adapt(lambda s: s[0] + s[1], [scipy.stats.norm()] * 2)


def test_samples_can_share_a_colour_scale():
    pictures = Pictures(np.arange(4.0), {"a": np.array([[1.0, 2]]), "b": np.array([[3, np.nan]])})
    assert [(tile.low, tile.high) for tile in tiles(pictures, one_scale=True)] == [(1, 3)] * 2


def test_the_heat_sink_is_sliced_across_its_fins():
    mesh = prepare(World(), "heat-sink", {"grid.level": 0}).pde.field.mesh
    top = Raster.over(mesh).inside[-1].astype(int)
    assert np.count_nonzero(np.diff(top, prepend=0) == 1) == 5
