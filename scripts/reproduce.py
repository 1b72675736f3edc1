"""Set up, and run the paper's study under mpirun on this machine's cores.

python3 scripts/reproduce.py [-o DIR] [--set KEY=VALUE]...
"""

import os
import subprocess
import sys

from environment import set_up

BYTES_A_RANK = 1.5e9


def ranks() -> int:
    """A rank for each core, as far as the memory goes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(cores or 1, int(0.8 * memory / BYTES_A_RANK)))


if __name__ == "__main__":
    programs = set_up("mpich")
    launch = [str(programs / "mpirun"), "-n", str(ranks())]
    study = [str(programs / "diffusion-uq"), "run", "paper", *sys.argv[1:]]
    raise SystemExit(subprocess.call([*launch, *study]))
