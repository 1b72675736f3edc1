"""What srun's variables mean.

Those of `srun --pty bash` reach all that is typed in that shell, and the jobs submitted from it.
"""

import os
import re
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from diffusion_uq.ranks.process import has_terminal, title_of_parent

_MPIRUN_VARIABLES = {"MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE"}  # MPICH's, and Open MPI's.
_BATCH_DAEMON = re.compile(rb"slurmstepd: \[\d+\.batch\]")
_JOB_AND_STEP = re.compile(r"(?:slurm\.pmix\.)?\d+\.(\d+)")


def is_launcher(environment: Mapping[str, str]) -> bool:
    """An mpirun inside a job also uses srun, but only to start its daemons."""
    return "SLURM_STEP_NUM_TASKS" in environment and not _MPIRUN_VARIABLES & environment.keys()


def inherited_variables(environment: Mapping[str, str]) -> list[str]:
    """The launcher's variables that describe an enclosing step, and not this process."""
    pmi, pmix = environment.get("PMI_JOBID", ""), environment.get("PMIX_NAMESPACE", "slurm")
    is_task, task = is_launcher(environment), environment.get("SLURM_TASK_PID", "unknown")
    is_typed = "SLURM_PTY_PORT" in environment and not (is_task and _is_task(task))
    if is_typed or _is_batch_script(task):
        inherited = {
            "SLURM_STEP_NUM_TASKS": True,
            "PMI_": "MPI_LOCALNRANKS" not in environment,
            "PMIX_": pmix.startswith("slurm"),
        }
    else:
        step = environment.get("SLURM_STEP_ID")
        names = {"PMI_": _JOB_AND_STEP.fullmatch(pmi), "PMIX_": _JOB_AND_STEP.fullmatch(pmix)}
        inherited = {key: is_task and name[1] != step for key, name in names.items() if name}
    prefixes = tuple(prefix for prefix in inherited if inherited[prefix])
    return [name for name in environment if name.startswith(prefixes)]


def _is_batch_script(task: str) -> bool:
    """No variable tells it from a task of srun, but the daemon that starts it names its step."""
    return task.isdecimal() and bool(_BATCH_DAEMON.match(title_of_parent(int(task))))


def _is_task(task: str) -> bool:
    """Whether this process is what srun was asked to run, and not a command typed into that."""
    try:
        if has_terminal(int(task)) is False:
            return True
        _, *arguments, _ = Path("/proc", task, "cmdline").read_bytes().split(b"\0")
    except (OSError, ValueError):
        return False
    has_prompt = hasattr(sys, "ps1") or all(word.startswith(b"-") for word in arguments)
    # A shell gives each command that is typed a process group of its own.
    return not has_prompt and str(os.getpgrp()) == task


def kill_own_step(environment: Mapping[str, str]) -> None:
    """If srun is the launcher. After MPI_Abort it may go on waiting for a frozen task."""
    if is_launcher(environment):
        with suppress(KeyError, OSError):
            step = f"{environment['SLURM_JOB_ID']}.{environment['SLURM_STEP_ID']}"
            subprocess.run(["scancel", "--signal=KILL", step], check=False)


def open_mpi_would_abort(environment: Mapping[str, str]) -> bool:
    """Under srun it needs PMIx, unless it was built with one of Slurm's or Cray's PMI libraries."""
    if not is_launcher(environment) or "PMIX_RANK" in environment:
        return False
    try:
        built = subprocess.run(["ompi_info", "--parsable"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    return not any(b"mca:pmix:%b:" % name in built for name in (b"s1", b"s2", b"cray"))
