"""Large studies: time and memory in proportion, and a refusal for what cannot fit."""

import re
import warnings

import launching
import numpy as np
import pytest
import scipy.stats
from running import COMMAND, command, table

import diffusion_uq
from diffusion_uq import memory
from diffusion_uq.errors import InputError
from diffusion_uq.study.grid import GridTable

UNIT = {"distribution": "uniform"}


def test_a_large_grid_skips_direct_integration_and_says_so(scratch):
    study = {
        "model": {"python": lambda s: s[0] + s[1] * s[2]},
        "inputs": {"x": UNIT | {"count": 3}},
        "grid": {"kind": "tensor", "growth": "linear", "level": 21},
    }
    g = diffusion_uq.run(study, "out").expansions["g"]
    assert (len(g.degrees), g.variance) == (22**3, pytest.approx(1 / 3 + 1 / 9))
    assert np.isnan(table("out/coefficients.csv")["g_direct"]).all()
    page = (scratch / "out/report.html").read_text()
    assert "direct integration is skipped" in page
    assert command("report", "out").status == 0
    assert (scratch / "out/report.html").read_text() == page


def test_many_outputs_get_a_row_each_and_no_name_is_drawn_as_boxes(scratch):
    names = ["温度", "حرارة", *(f"sensor {k}" for k in range(298))]
    study = {
        # Few of them vary, which spares the test most of the plots.
        "model": {"python": lambda s: {n: k + s[0] * (k % 20 < 2) for k, n in enumerate(names)}},
        "inputs": {"x": UNIT},
        "grid": {"level": 1},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        diffusion_uq.run(study, "out")
    page = (scratch / "out/report.html").read_text()
    assert all(f"<tr><td>{name}</td>" in page for name in names)
    assert page.count("<img") == 2 * 2


@pytest.mark.parametrize(
    ("value", "named"),
    [
        ("[" * 500 + "]" * 500, "deep"),
        ("{a=" * 500 + "1" + "}" * 500, "deep"),
        ("{" + "a." * 2000 + "a=1}", "deep"),
        ("9" * 5000, "whole number"),
        ("0x" + "f" * 5000, "whole number"),
        ("9" * 400, "whole number"),
    ],
    ids=lambda text: text[:6],
)
def test_toml_past_pythons_limits_is_refused(scratch, value, named):
    (scratch / "mine.toml").write_text(f"mesh.cells = {value}")
    in_file, on_line = command("run", "mine.toml"), command("check", "paper", f"--set=x={value}")
    assert (in_file.status, on_line.status) == (2, 2)
    assert all(word in in_file.err for word in ("mine.toml", named))
    assert all(word in on_line.err for word in ("--set x", named))


@pytest.mark.parametrize(
    "grid",
    [
        {"level": 4},
        {"level": 5, "rule": "leja", "anisotropy": [1, 2, 3, 1]},
        {"level": 4, "rule": "clenshaw-curtis"},
        {"level": 7, "growth": "linear"},
        {"kind": "tensor", "levels": [1, 2, 0, 3]},
        {"kind": "indices", "indices": [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 0, 0]]},
    ],
    ids=str,
)
def test_a_grid_is_counted_without_building_it(grid):
    table = GridTable.model_validate(grid)
    size, built = table.size(4), table.build([scipy.stats.uniform()] * 4)
    assert (size.indices, size.terms) == (len(built.indices), len(built.degrees))
    assert size.nodes == pytest.approx(len(built.nodes), rel=0.3)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        (["mesh.cells=[256,256,256]"], "fewer cells"),
        (["mesh.cells=4", "field.terms=350", "grid.level=2", "field.std=0.01"], "grid.level"),
    ],
)
def test_what_cannot_fit_is_forecast_and_refused_without_being_built(scratch, changes, remedy):
    capped = ["bash", "-c", 'ulimit -v 2000000; exec "$@"', "-", *COMMAND]
    words = ["paper", *(f"--set={change}" for change in changes)]
    checked, ran = (launching.run([*capped, verb, *words]) for verb in ("check", "run"))
    assert (checked.returncode, ran.returncode) == (0, 2), checked.stderr + ran.stderr
    assert float(re.search(r"([\d.]+) GB a rank", checked.stdout)[1]) > 2.4
    for message in (checked.stderr, ran.stderr):
        assert "has 1.6 GB (ulimit -v is 2.0 GB" in message
        assert remedy in message
    assert not list(scratch.iterdir())


def test_a_grid_past_the_limit_is_refused_by_its_size_alone():
    with pytest.raises(InputError, match="too large: at least 7"):
        GridTable.model_validate({"level": 14}).size(5)


@pytest.mark.parametrize("verb", ["check", "run"])
def test_an_address_space_too_small_for_the_libraries_is_named(scratch, verb):
    capped = ["bash", "-c", 'ulimit -v 300000; exec "$@"', "-", *COMMAND]
    ended = launching.run([*capped, verb, "paper"])
    assert (ended.returncode, "ulimit -v is 0.3 GB" in ended.stderr) == (2, True), ended.stderr


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_cgroup_limit_is_found_and_split(tmp_path, monkeypatch, line, file):
    (tmp_path / "cgroup").write_text(f"9:pids:/\n{line}\n")
    step = (tmp_path / file).parent / "step"
    step.mkdir(parents=True)
    (step / (tmp_path / file).name).write_text("max\n")
    (tmp_path / file).write_text("600000000\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.allowance(3).size == 2e8
    with pytest.raises(diffusion_uq.InputError, match=r"has 0.6 GB \(the cgroup"):
        diffusion_uq.run("paper", tmp_path / "out")
