"""Pilot runs are held to the runs that they foresee. scripts/benchmark_forecasts.py times them."""

import itertools
from collections import Counter

import numpy as np
import pytest
from running import command, settings
from sampling.synthetic import Synthetic, lognormal

from diffusion_uq.estimators.sampling.allocation import Target
from diffusion_uq.estimators.sampling.projection import projected
from diffusion_uq.forecast import pilot
from diffusion_uq.forecast.adaptive import _extrapolated, _Mark, forecast_refinement
from diffusion_uq.ranks import World
from diffusion_uq.workflow.plan import goal_of, prepare
from spam.adaptive.refinement import AIM

SMALL = {"mesh.cells": 8, "field.terms": 3, "grid.kind": "adaptive", "grid.rule": "leja"}


def allow(monkeypatch, steps):
    """A pilot looks at the clock once a solve, or once a block of samples."""
    left = itertools.count(steps, -1)
    monkeypatch.setattr(pilot.Clock, "left", property(lambda _: next(left)))


def outlook_of(overrides):
    plan = prepare(World(), "paper", overrides)
    return forecast_refinement(plan.pde, goal_of(plan.loaded.study), plan.grid)


def lines_of(study, overrides):
    ended = command("check", study, *settings(overrides))
    assert ended.status == 0
    return {line[:19].strip(): line[19:] for line in ended.out.splitlines()}


def test_samples_are_foreseen_from_a_far_shorter_run():
    ratios = []
    for seed in range(3):
        model = Synthetic(lognormal, seed=seed)
        (short, _), (long, _) = model.run(5e-3), model.run(2e-4)
        counts, reason = projected(short, Target(2e-4, 10**7, 1e12))
        assert reason == "tolerance"
        assert long.work > 30 * short.work
        ratios.append(np.dot(counts, model.work[: len(counts)]) / long.work)
    assert 1 / 2 < np.median(ratios) < 2


def test_foreseen_samples_keep_to_the_budget():
    short, _ = Synthetic(lognormal).run(5e-3)
    counts, reason = projected(short, Target(1e-7, 10**5, 1e12))
    assert reason == "budget"
    assert 10**5 / 3 < 2 * sum(counts) - counts[0] <= 10**5


def test_coarse_meshes_tell_the_solves_on_fine_ones(monkeypatch):
    allow(monkeypatch, 10**6)
    monkeypatch.setattr("diffusion_uq.forecast.adaptive._CHEAP_CELLS", 0)
    plan = prepare(World(), "paper", {"field.terms": 2, "accuracy.tolerance": 5e-4})
    outlook = forecast_refinement(plan.pde, goal_of(plan.loaded.study), plan.grid)
    assert not any("system" in vars(plan.pde[mesh]) for mesh in range(3, len(plan.pde)))

    refinement, real = plan.grid.start(5e-4), Counter()
    while batch := refinement.ask():
        real.update(batch.fidelities.tolist())
        pairs = zip(batch.nodes, batch.fidelities, strict=True)
        refinement.tell([next(plan.pde.evaluate(s[None], mesh)).values for s, mesh in pairs])
    assert max(real) > 3
    assert outlook.solves == pytest.approx(real, rel=0.3)


def test_an_unfinished_refinement_is_extrapolated_up_to_its_budget(monkeypatch):
    outlooks = []
    for steps, budget in (10**6, 10**5), (350, 10**5), (350, 500):
        allow(monkeypatch, steps)
        outlooks.append(outlook_of(SMALL | {"grid.tolerance": 1e-7, "grid.max_nodes": budget}))
    assert [each.is_extrapolated for each in outlooks] == [False, True, True]
    assert [each.ends_short for each in outlooks] == [False, False, True]
    real, foreseen, capped = (each.solves[0] for each in outlooks)
    assert real > 2 * 350
    # With so few inputs the error falls faster than any power, so the forecast is high.
    assert 1 < foreseen / real < 3
    assert capped == pytest.approx(500)


def test_an_error_that_falls_as_a_power_is_extrapolated_exactly_in_spite_of_a_leap():
    plan = prepare(World(), "paper", SMALL | {"grid.tolerance": 1000**-1.5 / AIM})
    marks = [_Mark(n, n**-1.5 * (30 if n == 100 else 1), 0.0) for n in (50, 70, 100, 140, 200)]
    solves, _ = _extrapolated(plan.pde, goal_of(plan.loaded.study), {0: 200}, marks, 1 / 4)
    assert solves == pytest.approx({0: 1000})


def test_a_far_extrapolation_is_not_trusted(monkeypatch):
    allow(monkeypatch, 150)
    lines = lines_of("paper", SMALL | {"grid.tolerance": 1e-10, "grid.max_nodes": 2000})
    assert lines["estimated time"].startswith("not known. A pilot run suggests")
    assert lines["estimated solves"] == (
        "perhaps 2,000 on the mesh 8x8, which may not reach the tolerance"
    )


def test_a_sampled_study_gets_time_and_memory_and_nothing_is_written(scratch, monkeypatch):
    allow(monkeypatch, 100)
    lines = lines_of("rough-flow-cell", {"accuracy.tolerance": 2e-2})
    assert lines["estimated time"].startswith("roughly ")
    assert lines["estimated time"].endswith(" s on one core, from a pilot run")
    assert lines["estimated memory"].endswith(" GB a rank")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("study", "overrides", "steps", "reason"),
    [
        ("rough-flow-cell", {}, 1, "did not get far enough"),
        ("rough-flow-cell", {"accuracy.min_cells": 256}, 100, "1024x1024 is too large"),
        ("paper", SMALL | {"grid.tolerance": 1e-6}, 5, "for each 1,000 nodes on the mesh 8x8"),
        ("paper", SMALL | {"grid.tolerance": 1e-6, "field.std": 0.25}, 10**4, "not positive"),
    ],
)
def test_no_time_is_made_up(monkeypatch, study, overrides, steps, reason):
    allow(monkeypatch, steps)
    lines = lines_of(study, overrides)
    assert "not known, since" in lines["estimated time"]
    assert reason in lines["estimated time"]
    assert lines["estimated memory"].endswith("at the start")


def test_a_pilot_that_does_not_resolve_the_field_is_not_trusted(monkeypatch):
    allow(monkeypatch, 12)
    lines = lines_of("rough-flow-cell", {"field.length": 0.005})
    assert lines["estimated time"].startswith("not known")
    assert lines["estimated memory"].startswith("perhaps")


def test_a_simulator_is_never_called(scratch):
    (scratch / "f.py").write_text("def f(s):\n    open('called', 'w')\n    return {'y': s[0]}\n")
    (scratch / "s.toml").write_text(
        'inputs.x = { distribution = "normal" }\nmodel.python = "f.py:f"\naccuracy.tolerance = 0.1'
    )
    for method in "expansion", "sampling":
        assert "makes none" in lines_of("s.toml", {"accuracy.method": method})["estimated time"]
    assert not (scratch / "called").exists()
