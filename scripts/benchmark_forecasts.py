"""Hold `check`'s forecasts of time and memory to real runs.

    benchmark_forecasts.py ["STUDY KEY=VALUE ..."]...

With no argument it runs every built-in study, in about two minutes. It fails if a time is missing
or off by a factor over 2, or a memory by one over 1.5. Times are those of the CPU.
"""

import argparse
import re
import shlex
import tempfile

from measuring import COMMAND, Process, measured

from diffusion_uq.study.builtins import builtin_studies

SECONDS_IN = {"s": 1, "min": 60, "h": 3600}


def command(*words: str) -> Process:
    ended = measured([*COMMAND, *words])
    # A run that ends at its budget, or on its finest mesh, has status 1. That is forecast too.
    if ended.status and "report.html" not in ended.output:
        raise SystemExit(f"{shlex.join(words)} failed:\n{ended.output}")
    return ended


def forecasts(output: str) -> tuple[float, float]:
    """Seconds and GB. Each is NaN if `check` does not commit itself to one."""
    time = re.search(r"^estimated time +roughly (.+?) on one core(?! for each)", output, re.M)
    memory = re.search(r"^estimated memory +roughly ([\d.]+) GB", output, re.M)
    parts = re.findall(r"([\d.]+) (\w+)", time[1]) if time else [("nan", "s")]
    seconds = sum(float(number) * SECONDS_IN[unit] for number, unit in parts)
    return seconds, float(memory[1] if memory else "nan")


def holds(case: str) -> bool:
    study, *settings = shlex.split(case)
    words = [study, *(f"--set={setting}" for setting in settings)]
    checked = command("check", *words)
    with tempfile.TemporaryDirectory() as folder:
        ran = command("run", *words, "-o", folder)
    seconds, gigabytes = forecasts(checked.output)
    time, memory = seconds / ran.cpu_seconds, gigabytes / ran.gigabytes
    print(
        f"| `{case}` | {checked.cpu_seconds:.1f} | {seconds:.1f} | {ran.cpu_seconds:.1f} "
        f"| {time:.2f} | {gigabytes:.2f} | {ran.gigabytes:.2f} | {memory:.2f} |",
        flush=True,
    )
    return 1 / 2 <= time <= 2 and 1 / 1.5 <= memory <= 1.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(builtin_studies()))
    cases = parser.parse_args().cases
    command("check", "rough-flow-cell", "--set=accuracy.tolerance=0.1")  # It compiles the solver.
    print("| Study | `check` takes, s | It says, s | The run, s | Ratio ", end="")
    print("| It says, GB | Peak, GB | Ratio |\n" + "| --- " * 8 + "|")
    if missed := [case for case in cases if not holds(case)]:
        raise SystemExit(f"The forecast misses for: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
