"""Hold `check`'s memory forecast, and the growth with the number of nodes, to real runs.

python scripts/benchmark_size.py [CASE]...
"""

import argparse
import re
import subprocess
import tempfile

from measuring import COMMAND, measured

SMALL = "paper mesh.cells=4 field.mean=1 field.length=0.5"
TENSOR = f"{SMALL} grid.kind=tensor grid.growth=linear"
CASES = {
    "20,000 nodes": f"{TENSOR} grid.levels=[9,9,9,9,1]",
    "200,000 nodes": f"{TENSOR} grid.levels=[9,9,9,9,19]",
    "300 inputs": f"{SMALL} field.terms=300 grid.level=2",
    "paper": "paper",
    "paper, plain": "paper solver.method=plain grid.level=0",
    "cookies": "cookies grid.level=1",
    "flow-cell, 1024 cells": "flow-cell mesh.cells=1024 grid.level=1",
    "a cube, 64 cells": "paper mesh.cells=[64,64,64] field.std=0.05 grid.level=1",
    "heat-sink": "heat-sink",
}


def measure(case: str) -> tuple[float, float, float]:
    """The forecast and the peak in GB, and the seconds of CPU."""
    study, *changes = CASES[case].split()
    words = [study, *(f"--set={change}" for change in changes)]
    checked = subprocess.run(
        [*COMMAND, "check", *words], capture_output=True, text=True, check=True
    )
    (forecast,) = re.findall(r"([\d.]+) GB a rank", checked.stdout)
    with tempfile.TemporaryDirectory() as folder:
        run = measured([*COMMAND, "run", *words, "-o", folder])
    if run.status:
        raise SystemExit(f"{case}: the run failed.")
    return float(forecast), run.gigabytes, run.cpu_seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    print("| Study | Forecast, GB | Peak, GB | CPU, s |")
    found = {}
    for case in parser.parse_args().cases:
        forecast, peak, seconds = found[case] = measure(case)
        print(f"| {case} | {forecast:.2f} | {peak:.2f} | {seconds:.0f} |", flush=True)
    holds = all(1 / 1.5 <= forecast / peak <= 1.5 for forecast, peak, _ in found.values())
    if (few := found.get("20,000 nodes")) and (many := found.get("200,000 nodes")):
        memory, time = many[1] / few[1], many[2] / few[2]
        print(f"Ten times the nodes take {time:.1f} times the time and {memory:.1f} the memory.")
        holds &= max(time, memory) <= 15
    return 0 if holds else 1


if __name__ == "__main__":
    raise SystemExit(main())
