"""Hold the error estimates to their rule, on a seeded family of problems with known answers.

    python scripts/verify_estimates.py [--seed N] [--verbose] [KIND]...

The rule: the true error is at most twice the estimate, or the run says "not estimated" and warns.
Each problem is run at a fixed level, and with [accuracy], which must not succeed falsely.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from known_answers.problems import ROUGH, SMOOTH, Draw, Problem
from known_answers.trial import Trial

from diffusion_uq.ranks import World

DIMENSIONS = (2, 2, 2, 3)
"""Of the problems of each kind. Smooth kinds have twice as many."""
MAX_CELLS = {2: 128, 3: 32}
ROUNDING = 1e-9
"""Of the output's RMS. Errors below this are taken as this."""


@dataclass(frozen=True)
class Outcome:
    """Of one run. Ratios are estimate / truth for each output, and NaN if not estimated."""

    kind: str
    is_smooth: bool
    ratios: dict[str, list[float]]
    warnings: list[str]
    succeeded: bool | None
    """None at a fixed level."""
    met: bool

    @property
    def holds(self) -> bool:
        ratios = np.array(self.ratios["total"])
        explained = bool(self.warnings) or not np.isnan(ratios).any()
        return explained and not (ratios < 0.5).any() and (self.met or not self.succeeded)


def outcomes(kind: Callable[[Draw], Problem], draw: Draw) -> Iterator[Outcome]:
    study, truth = kind(draw)
    tolerance = draw.scale(*((1e-3, 1e-1) if draw.dimension == 2 else (1e-2, 1e-1)))
    accuracy = {"tolerance": tolerance, "max_cells": MAX_CELLS[draw.dimension], "max_solves": 3000}
    grid = {"level": int(draw.random.integers(1, 4))}
    for table in ({"grid": grid}, {"accuracy": accuracy}):
        trial = Trial.of(study | table)
        errors = trial.true_errors(truth)
        ratios: dict[str, list[float]] = {}
        for k, size in enumerate(errors["size"]):
            for key, estimate in trial.estimates(k).items():
                pair = np.maximum(np.array([estimate, errors[key][k]], float), ROUNDING * size)
                ratios.setdefault(key, []).append(pair[0] / pair[1])
        met = bool((errors["total"] <= tolerance * errors["size"]).all())
        succeeded = trial.has_converged if "accuracy" in table else None
        yield Outcome(kind.__name__, kind in SMOOTH, ratios, trial.warnings, succeeded, met)


def ratios_of(runs: list[Outcome], key: str = "total") -> np.typing.NDArray[np.float64]:
    return np.concatenate([run.ratios[key] for run in runs])


def row(name: str, runs: list[Outcome]) -> str:
    ratios, asked = ratios_of(runs), [run.succeeded for run in runs if run.succeeded is not None]
    spread = ", ".join(f"{ratio:.2g}" for ratio in np.nanquantile(ratios, [0, 0.5, 1]))
    cells = [len(runs), sum(run.holds for run in runs), spread, np.isnan(ratios).sum()]
    return f"| {name} | {' | '.join(map(str, cells))} | {sum(asked)} of {len(asked)} |"


def report(runs: list[Outcome]) -> bool:
    print("| Kind | runs | rule holds | estimate / truth: least, median, greatest | "
          "outputs not estimated | tolerance reached |")  # fmt: skip
    for kind in dict.fromkeys(run.kind for run in runs):
        print(row(kind.replace("_", " "), [run for run in runs if run.kind == kind]))
    print(row("all", runs))
    false = sum(bool(run.succeeded) and not run.met for run in runs)
    print(f"Runs that claimed a tolerance falsely: {false}")
    holds = not false and sum(run.holds for run in runs) >= 0.95 * len(runs)
    for key in ("total", "mean_error", "std_error"):
        ratios = ratios_of(runs, key)
        low, least, median = np.mean(ratios < 0.5), np.nanmin(ratios), np.nanmedian(ratios)
        print(f"{key}: {low:.1%} under half the truth; least {least:.2g}, median {median:.2g}")
        holds &= bool(low <= 0.05 and least >= 0.2)
    if smooth := [run for run in runs if run.is_smooth]:
        ratios = ratios_of(smooth)
        warned = sum(any("mesh" in warning for warning in run.warnings) for run in smooth)
        print(
            f"Smooth: {np.sum(~(ratios <= 3))} of {len(ratios)} estimates over 3 times the truth; "
            f"{warned} runs warn of the mesh"
        )
        holds &= bool((ratios <= 3).all()) and not warned
    return bool(holds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND")
    parser.add_argument("--seed", type=int, default=20261222)
    parser.add_argument("--verbose", action="store_true", help="show every run")
    arguments, runs = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as directory, World().limit_threads():
        for number, kind in enumerate([*ROUGH, *SMOOTH]):
            if arguments.kinds and kind.__name__ not in arguments.kinds:
                continue
            for k, dimension in enumerate(DIMENSIONS * (1 + (kind in SMOOTH))):
                random = np.random.default_rng([arguments.seed, number, k])
                for run in outcomes(kind, Draw(random, dimension, Path(directory, "mesh.msh"))):
                    runs.append(run)
                    if arguments.verbose or not run.holds:
                        print(f"{k} in {dimension}-D: {run}", flush=True)
    holds = report(runs)
    print(f"{len(runs) // 2} problems in {time.process_time():.0f} s")
    return 0 if holds else 1


if __name__ == "__main__":
    raise SystemExit(main())
