"""Flat sides that stand for curves, against the volumes of discs, balls and cylinders."""

import numpy as np
import pytest
from known_answers.meshes import write_mesh
from known_answers.trial import Trial
from running import models
from scipy.spatial import ConvexHull

import diffusion_uq
from diffusion_uq.fem.curves import missing_volumes

LEVEL = {
    "inputs": {"k": {"distribution": "uniform", "low": 1, "high": 1.01}},
    "regions": {"all": {"coefficient": "k"}},
}


def circle(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    return np.transpose([np.cos(angles), np.sin(angles)])


def ball(count):
    z, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (1 + 5**0.5) * np.arange(count)
    return np.transpose([*(np.sqrt(1 - z**2) * [np.cos(angles), np.sin(angles)]), z])


@pytest.mark.parametrize(
    ("points", "volume"),
    [
        (circle(7), np.pi),
        (circle(200), np.pi),
        (ball(300), 4 * np.pi / 3),
        (np.array([[*x, z] for x in circle(12) for z in (0, 3)]), 3 * np.pi),
    ],
)
def test_the_missing_volume_is_found_from_the_angles(points, volume):
    hull = ConvexHull(points)
    found = missing_volumes(points, hull.simplices).sum()
    assert found == pytest.approx(volume - hull.volume, rel=0.25)


def test_a_polygon_with_a_shallow_corner_misses_nothing():
    roof = np.array([[0, 0], [4, 0], [4, 1], [2, 1.3], [0, 1]])
    sides = np.transpose([np.arange(5), np.roll(np.arange(5), 1)])
    assert not missing_volumes(roof, sides).any()


def test_a_polygon_with_two_cells_to_each_side_misses_nothing():
    points = np.stack([circle(8), (circle(8) + np.roll(circle(8), -1, axis=0)) / 2], axis=1)
    sides = np.transpose([np.arange(16), np.roll(np.arange(16), 1)])
    assert not missing_volumes(points.reshape(16, 2), sides).any()


def annulus(tmp_path, sides, hole, placed=None):
    """Half of it, with so many sides to a half circle."""
    axes = [np.linspace(0, 1, 5), np.linspace(0, 1, sides + 1)]
    groups = {"hole": lambda x: x[:, 0] == 0, "rim": lambda x: x[:, 0] == 1}

    def polar(x):
        return (hole ** (1 - x[:, 0]) * [np.cos(np.pi * x[:, 1]), np.sin(np.pi * x[:, 1])]).T

    random = np.random.default_rng(0)
    file = write_mesh(tmp_path / "m.msh", axes, random, groups, placed=placed or polar)
    boundary = {"rim": {"value": 0.0}, "elsewhere": {"flux": 0.0}}
    return LEVEL | {"mesh": {"file": file}, "boundary": boundary}


def stated_share(warnings):
    (warning,) = warnings
    assert "looks curved near" in warning
    return float(warning.split("by about ")[1].split("%")[0]) / 100


def test_a_coarse_disc_is_warned_of_before_any_solve_and_meets_no_tight_tolerance(tmp_path):
    study = annulus(tmp_path, 10, 0.1) | {"accuracy": {"tolerance": 5e-3}}
    trial = Trial.of(study)
    exact = np.pi / 16 * (1 - 4 * 0.1**2 + 3 * 0.1**4 - 4 * 0.1**4 * np.log(0.1)) / 1.005
    error = 1 - trial.surrogate.expansion.mean[0] / exact
    assert error > 0.03
    assert trial.surrogate.stopped_by == "flat sides"
    assert stated_share(models(study).warnings()) == pytest.approx(error, rel=0.2)
    assert trial.warnings == models(study).warnings()


def test_sampling_meets_no_tight_tolerance_on_a_coarse_disc_either(tmp_path):
    study = annulus(tmp_path, 10, 0.1) | {"accuracy": {"method": "sampling", "tolerance": 0.02}}
    with pytest.raises(diffusion_uq.IncompleteError, match="flat sides"):
        diffusion_uq.run(study, tmp_path / "out", quiet=True)


def test_a_fine_curve_is_warned_of_only_beside_a_smaller_error(tmp_path):
    """A high level of u, which no shape changes, does not make the error count for less."""
    study = annulus(tmp_path, 60, 0.5) | {"outputs": {"t": {"kind": "average"}}}
    model = models(study, {"boundary.rim.value": 300.0})

    def warnings(error):
        return model.checks.further_warnings(*np.array([[error], [301.0], [0.0]]))

    assert model.warnings() == warnings(1e-2) == []
    assert 5e-4 < stated_share(warnings(1e-4)) < 2e-3


@pytest.mark.parametrize("condition", [{"value": 1.0}, {"flux": 0.0}])
def test_a_small_hole_counts_by_its_radius_unless_it_is_insulated(tmp_path, condition):
    def octagonal(x):
        """A square frame, whose inner side is a small octagon."""
        rays = np.transpose([np.cos(np.pi * x[:, 1]), np.sin(np.pi * x[:, 1])])
        return rays * np.where(x[:, :1] == 1, 1 / abs(rays).max(1)[:, None], 0.01 + x[:, :1] / 2)

    study = annulus(tmp_path, 4, 0.01, octagonal)
    warnings = models(study, {"boundary.hole": condition}).warnings()
    if "flux" in condition:
        assert warnings == []
    else:
        assert "boundary.hole" in warnings[0]
        assert stated_share(warnings) == pytest.approx((np.pi / 4) ** 2 / 12, rel=0.3)
