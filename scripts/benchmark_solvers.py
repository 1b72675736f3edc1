"""Time this checkout's solver against a release's and against `plain`, side by side.

    benchmark_solvers.py RELEASE [nodes] [commands] [plain] [ranks] [kernels]

RELEASE is a folder or a git revision. It prints the tables of docs/performance.md, in about seven
minutes. Each measurement is a process of its own, with one BLAS thread. It needs the `dev` extra.
"""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from measuring import Process, measured

ROOT = Path(__file__).resolve().parents[1]
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"

FIELDS = """
import numpy as np
def island(x): return np.where(((x - 0.5) ** 2).sum(axis=1) < 0.09, 1e4, 1.0)
def wave(x, k): return 0.2 * island(x) * np.cos(3 * (k + 1) * x[:, k % 2])
def board(x, s): return np.where(np.floor(5 * x).sum(axis=1) % 2, 1e4 * (2 + s[0]), 2 + s[1])
"""
TRIANGLES = """
import gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
gmsh.model.occ.synchronize()
for tag, name in enumerate(["bottom", "right", "top", "left"], 1):
    gmsh.model.addPhysicalGroup(1, [tag], name=name)
gmsh.model.addPhysicalGroup(2, [1])
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.0034)
gmsh.option.setNumber("Mesh.Binary", 1)
gmsh.model.mesh.generate(2)
gmsh.write("triangles.msh")
"""
SEPARABLE = {"kind": "lognormal", "covariance": "separable-exponential", "log_mean": 0.0}
CUBE = {
    "mesh.cells": [48] * 3,
    "boundary": {"left": {"value": 1}, "right": {"value": 0}, "elsewhere": {"flux": 0}},
    "field": SEPARABLE | {"length": 0.5, "log_variance": 0.5, "terms": 6},
}
ROUGH = {"field": SEPARABLE | {"length": 0.1, "log_variance": 3.0, "terms": 200}, "grid.level": 1}
ISLAND = {"field": {"mean": "hard.py:island", "mode": "hard.py:wave", "terms": 3}}
BOARD = {"field": {"python": "hard.py:board", "terms": 2}}
NODES: dict[str, tuple[str, dict[str, Any], int]] = {
    "`flow-cell`, 512 cells a side": ("flow-cell", {"mesh.cells": 512}, 30),
    "Lognormal, a box of 48 cells a side": ("flow-cell", CUBE, 20),
    "Lognormal, 200,000 triangles": ("flow-cell", {"mesh": {"file": "triangles.msh"}}, 30),
    "Lognormal of log-variance 3, 128 cells": ("flow-cell", ROUGH, 30),
    "Cells stretched 16 to 1": ("flow-cell", {"mesh.cells": [640, 40]}, 30),
    "A chequerboard of contrast 1e4, 256 cells": ("flow-cell", BOARD | {"mesh.cells": 256}, 20),
    "An affine island of contrast 1e4, 256 cells": ("paper", ISLAND | {"mesh.cells": 256}, 60),
    "`cookies`, 200 cells": ("cookies", {"mesh.cells": 200}, 60),
}
"""The study, its overrides, and the number of random nodes."""


def python(tree: Path, *words: str | Path, ranks: int = 1) -> Process:
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [*launcher, sys.executable, *map(str, words)]
    if (ended := measured(command, environment)).status:
        raise SystemExit(f"{' '.join(command)} failed:\n{ended.output}")
    return ended


def time_nodes(tree: Path, study: str, overrides: dict[str, Any], count: int) -> list[Any]:
    """The set-up's seconds, a node's, the grid's nodes, the first output's values, and peak GB."""
    ended = python(tree, ROOT / "scripts/time_nodes.py", study, json.dumps(overrides), str(count))
    return [*json.loads(ended.output.splitlines()[-1]), ended.gigabytes]


def run(tree: Path, study: str, *settings: str, ranks: int = 1) -> tuple[Process, float, float]:
    """The whole command, and the seconds a node without the solver's set-up, in two ways.

    The first is all that passes, with the bookkeeping and the projection. The second is what the
    campaign records.
    """
    with tempfile.TemporaryDirectory(dir=".") as folder:
        words = ["run", study, "-o", folder, *(f"--set={setting}" for setting in settings)]
        ended = python(tree, "-m", "diffusion_uq", *words, ranks=ranks)
        timings = json.loads(Path(folder, "summary.json").read_text())["timings"]
        with Path(folder, "solves.csv").open() as file:
            seconds = [float(row["seconds"]) for row in csv.DictReader(file)]
    set_up, count = max(seconds), len(seconds) - 1
    return ended, (timings["solves"] - set_up) / count, (sum(seconds) - set_up) / count


@cache
def best_run(tree: Path, study: str, ranks: int = 1) -> tuple[Process, float, float]:
    return min((run(tree, study, ranks=ranks) for _ in range(2)), key=lambda r: r[0].seconds)


def row(*cells: str | float) -> None:
    texts = (c if isinstance(c, str) else f"{c:,.0f}" if c >= 100 else f"{c:.3g}" for c in cells)
    print("|", " | ".join(texts), "|", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def compared(name: str, old: float, new: float, gigabytes: tuple[float, float]) -> None:
    row(name, old, new, f"{old / new:.2f}", *(f"{each:.2f}" for each in gigabytes))


def nodes(release: Path) -> None:
    python(ROOT, "-c", TRIANGLES)
    header("A node of", "Release, ms", "Now, ms", "Ratio", "Release, GB", "Now, GB")
    old, new = (run(tree, "flow-cell", "mesh.cells=32", "grid.level=4") for tree in (release, ROOT))
    gigabytes = old[0].gigabytes, new[0].gigabytes
    compared("`flow-cell`, 32 cells, as recorded", 1e3 * old[2], 1e3 * new[2], gigabytes)
    compared("The same, with bookkeeping and projection", 1e3 * old[1], 1e3 * new[1], gigabytes)
    for name, case in NODES.items():
        before, now = (time_nodes(tree, *case) for tree in (release, ROOT))
        if max(abs(a / b - 1) for a, b in zip(before[3], now[3], strict=True)) > 1e-10:
            raise SystemExit(f"{name}: the two solvers disagree.")
        compared(name, 1e3 * before[1], 1e3 * now[1], (before[4], now[4]))


def commands(release: Path) -> None:
    header("The whole command", "Release, s", "Now, s", "Ratio", "Release, GB", "Now, GB")
    small = [[run(tree, "paper", "mesh.cells=32")[0] for tree in (release, ROOT)] for _ in range(2)]
    for name, (old, new) in {
        "`paper`, 32 cells": [
            min(runs, key=lambda r: r.seconds) for runs in zip(*small, strict=True)
        ],
        "`paper`": [best_run(tree, "paper")[0] for tree in (release, ROOT)],
    }.items():
        compared(name, old.seconds, new.seconds, (old.gigabytes, new.gigabytes))


def plain(_: Path) -> None:
    header("Study", "Nodes", "`plain`, s", "`recycled`, s", "Ratio")
    slow = {"solver.method": "plain"}
    set_up, a_node, count, *_rest = time_nodes(ROOT, "paper", slow, 5)
    total = set_up + a_node * count
    for name, (ended, *_seconds) in {
        "`paper`": best_run(ROOT, "paper"),
        "`paper`, with `accuracy.tolerance = 1e-4`": run(ROOT, "paper", "accuracy.tolerance=1e-4"),
    }.items():
        row(name, count, total, ended.seconds, total / ended.seconds)
    set_up, a_node, count, *_rest = time_nodes(ROOT, "flow-cell", slow | {"mesh.cells": 512}, 5)
    total, seconds = set_up + a_node * count, run(ROOT, "flow-cell", "mesh.cells=512")[0].seconds
    row("`flow-cell`, 512 cells", count, total, seconds, total / seconds)


def ranks(_: Path) -> None:
    header("`paper`", "One rank", "Two ranks", "Ratio")
    one, two = (best_run(ROOT, "paper", *more) for more in ((), (2,)))
    row("The solves, ms a node", 1e3 * one[1], 1e3 * two[1], one[1] / two[1])
    row("The whole command, s", one[0].seconds, two[0].seconds, one[0].seconds / two[0].seconds)


def kernels(_: Path) -> None:
    print("\n" + python(ROOT, ROOT / "scripts/benchmark_kernels.py").output, end="")


def main() -> None:
    suites = {suite.__name__: suite for suite in (nodes, commands, plain, ranks, kernels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="a folder, or a git revision")
    parser.add_argument("suites", nargs="*", default=list(suites))
    parser.add_argument("--warm", action="store_true", help="do not compile anew, nor time that")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(suites):
        parser.error(f"there is no suite {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        if not (release := Path(options.release).resolve()).is_dir():
            archive, release = Path(scratch, "release.tar"), Path(scratch, "release")
            subprocess.run(["git", "archive", "-o", archive, options.release], cwd=ROOT, check=True)
            shutil.unpack_archive(archive, release)
        os.chdir(scratch)
        Path("hard.py").write_text(FIELDS)
        for tree in (release, ROOT):  # So that no measurement includes Python's own compiling.
            python(tree, "-m", "compileall", "-q", tree / "diffusion_uq", tree / "spam")
        if not options.warm:
            os.environ["NUMBA_CACHE_DIR"] = scratch
            load = "from diffusion_uq.solvers import kernels; kernels.load()"
            print(f"Compiling takes {python(ROOT, '-c', load).cpu_seconds:.0f} s.")
        for suite in options.suites:
            suites[suite](release)
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
