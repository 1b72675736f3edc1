"""Time `spam` beside Dakota, on one core: python scripts/benchmark_spam.py

Needs the `benchmark` extra. Both expand sum_k (s_k - 1)^4, which is compiled into Dakota, on
Gauss-Legendre grids of odd growth. Each measurement runs in a fresh process, so no cache is
warm; it is CPU time after the imports, and the peak memory of the whole process.
"""

import contextlib
import multiprocessing
import os
import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

SIZES = [(10, 4), (20, 3), (100, 2)]  # dimension, level
POINTS = 100_000
REPEATS = 3

DAKOTA_INPUT = """
environment output_file 'dakota.out'
method polynomial_chaos sparse_grid_level {level} non_nested normalized {sampling}
  output silent
variables uniform_uncertain {dimension}
  lower_bounds {dimension}*-1 upper_bounds {dimension}*1
interface direct analysis_drivers 'text_book'
  deactivate evaluation_cache restart_file
responses response_functions 1 no_gradients no_hessians
"""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    nodes: int
    std: float


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def run_spam(dimension: int, level: int, points: int) -> Measurement:
    """Grid and coefficients; with points, only the evaluation at that many random inputs."""
    import scipy.stats

    import spam

    inputs = [scipy.stats.uniform(-1, 2)] * dimension
    start = time.process_time()
    grid = spam.sparse_grid(inputs, level)
    expansion = spam.project(grid, (((grid.nodes - 1) ** 2) ** 2).sum(axis=1))
    if points:
        start = time.process_time()
        expansion.sample(points)
    seconds = time.process_time() - start
    return Measurement(seconds, peak_megabytes(), len(grid.nodes), expansion.std)


def run_dakota(dimension: int, level: int, points: int) -> Measurement:
    """Grid and coefficients, and then the evaluation at any points."""
    import dakota.environment

    sampling = f"samples_on_emulator {points} sample_type random seed 1" if points else ""
    # Dakota samples its expansion only when a statistic needs it.
    sampling += " response_levels 1" if points else ""
    text = DAKOTA_INPUT.format(dimension=dimension, level=level, sampling=sampling)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with Path("console.out").open("w") as console:
            os.dup2(console.fileno(), sys.stdout.fileno())
        start = time.process_time()
        study = dakota.environment.study(callback=None, input_string=text)
        study.execute()
        seconds = time.process_time() - start
        del study
        output = Path("dakota.out").read_text()
    nodes = re.findall(r"Function evaluation summary.*: (\d+) total", output)[-1]
    std = re.findall(r"expansion: +\S+ +(\S+)", output)[-1]
    return Measurement(seconds, peak_megabytes(), int(nodes), float(std))


def measure(run: Callable[[int, int, int], Measurement], *arguments: int) -> Measurement:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(run, *arguments).result()


def best(run: Callable[[int, int, int], Measurement], size: tuple[int, int]) -> Measurement:
    """Building is quick enough for other work on the machine to distort a single run."""
    return min((measure(run, *size, 0) for _ in range(REPEATS)), key=lambda one: one.seconds)


def report(task: str, ours: Measurement, theirs: Measurement, already_spent: float = 0) -> None:
    if abs(ours.std / theirs.std - 1) > 1e-8:
        sys.exit(f"{task}: the standard deviations differ, {ours.std} and {theirs.std}")
    seconds = theirs.seconds - already_spent
    print(
        f"| {task} | {ours.nodes:,} | {theirs.nodes:,} | {ours.seconds:.3f} | {seconds:.2f} "
        f"| {seconds / ours.seconds:.0f} | {ours.megabytes:.0f} | {theirs.megabytes:.0f} |",
        flush=True,
    )


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    columns = ["spam nodes", "Dakota nodes", "spam s", "Dakota s", "ratio", "spam MB", "Dakota MB"]
    print(f"| dimension, level | {' | '.join(columns)} |\n{'| --- ' * (len(columns) + 1)}|")
    building = {}
    for size in SIZES:
        building[size] = best(run_dakota, size)
        report(f"{size}", best(run_spam, size), building[size])
    size = SIZES[0]
    ours, theirs = (measure(run, *size, POINTS) for run in (run_spam, run_dakota))
    report(f"{size} at {POINTS:,} points", ours, theirs, building[size].seconds)


if __name__ == "__main__":
    main()
