"""Start real processes, alone or under a real mpirun, and leave none of them behind."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from ctypes.util import find_library
from dataclasses import dataclass, field
from pathlib import Path

import psutil
import pytest

BESIDE_PYTHON = Path(sys.executable).parent
# Open MPI refuses to run as root, as tests in a container do, or on more ranks than cores.
OPEN_MPI_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Launcher:
    program: str | None
    environment: dict = field(default_factory=dict)


MPIRUN = Launcher(shutil.which("mpirun", path=BESIDE_PYTHON) or shutil.which("mpirun"))
OPEN_MPI = Launcher(
    shutil.which("mpirun.openmpi"),
    # Shared memory is all that one host needs, and spares the search for networks.
    {
        "MPI4PY_LIBMPI": find_library("mpi") or "",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
    },
)


@contextmanager
def started(command, ranks=None, *, launcher=MPIRUN, env=None, **options):
    """A running command, under mpirun if ``ranks`` is given. None in ``env`` unsets a variable."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    # Open MPI's own folders outlive a kill, and two of its launchers can race to make them.
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    if ranks is not None:
        if launcher.program is None:
            pytest.skip("this mpirun is not installed")
        command = [launcher.program, "-n", ranks, *command]
        environment |= OPEN_MPI_PERMISSIONS | launcher.environment
        environment["OMPI_MCA_orte_tmpdir_base"] = scratch.name
        environment["OMPI_MCA_btl_vader_backing_directory"] = scratch.name
    environment = {k: str(v) for k, v in (environment | (env or {})).items() if v is not None}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        scratch,
        subprocess.Popen(
            [str(word) for word in command], env=environment, text=True, **pipes | options
        ) as process,
    ):
        try:
            yield process
        finally:
            kill(process)


def run(command, ranks=None, *, timeout=120, **options):
    """Run a command to its end, and return a CompletedProcess with its output as text."""
    with started(command, ranks, **options) as process:
        return finish(process, timeout)


def finish(process, timeout=120):
    stdout, stderr = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def kill(process):
    """kill -9 a process and its descendants: launchers put ranks in process groups of their own."""
    if process.poll() is not None:
        return
    with suppress(psutil.NoSuchProcess):
        for member in reversed(psutil.Process(process.pid).children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.kill()
    process.wait()


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {timeout} s")
        time.sleep(0.01)
