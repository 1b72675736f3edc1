"""The time and the peak memory of a process, for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

COMMAND = [sys.executable, "-m", "diffusion_uq"]


@dataclass(frozen=True)
class Process:
    status: int
    seconds: float
    cpu_seconds: float
    gigabytes: float
    output: str


def measured(command: Sequence[str], environment: Mapping[str, str] | None = None) -> Process:
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return Process(status, seconds, usage.ru_utime + usage.ru_stime, gigabytes, output)
