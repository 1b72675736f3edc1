"""Under Slurm's variables, as it sets them. scripts/verify_slurm.py uses a real Slurm."""

import os
import pty
import subprocess
import sys

import launching
import pytest
from running import COMMAND, ROOT

from diffusion_uq.ranks.launcher import find_launch
from diffusion_uq.ranks.slurm import inherited_variables

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")

STEP = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0", "SLURM_STEP_ID": "0"}
PMI2 = {"PMI_SIZE": "2", "PMI_RANK": "0", "PMI_FD": "99", "PMI_JOBID": "7.0"}
PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}
STARTS_MPI = """
import sys
from diffusion_uq.ranks import World
assert World.join().size == 1
print("mpi4py" in sys.modules)
"""


@pytest.fixture
def shell():
    """The variables of `srun -n2 --pty bash`, whose task is a shell on a terminal."""
    screen, terminal = pty.openpty()
    with launching.started(["setsid", "--ctty", "sh"], stdin=terminal, stdout=terminal) as task:
        os.write(screen, b"{ echo re''ady; sleep 600; } < /dev/null\n")
        launching.wait_for(lambda: b"ready" in os.read(screen, 1024))
        yield STEP | {"SLURM_PTY_PORT": "1234", "SLURM_TASK_PID": str(task.pid)}
    os.close(screen)
    os.close(terminal)


@pytest.fixture
def nested(shell):
    """Those of `srun -n3` typed in it, which keeps all that it does not set anew."""
    with launching.started(["cat"], stdin=subprocess.PIPE, start_new_session=True) as task:
        own = {"SLURM_STEP_NUM_TASKS": "3", "SLURM_STEP_ID": "1", "SLURM_TASK_PID": str(task.pid)}
        yield shell | own


@pytest.mark.parametrize("pmi", [PMI2, PMIX], ids=["pmi2", "pmix"])
def test_a_run_typed_in_an_interactive_shell_is_serial(shell, pmi):
    ended = launching.run([sys.executable, "-c", STARTS_MPI], env=shell | pmi)
    assert ended.stdout == "False\n", ended.stderr


@pytest.mark.parametrize("pmi", [{}, PMI2, PMIX], ids=["none", "pmi2", "pmix"])
def test_a_launcher_typed_there_is_seen_with_its_own_size(shell, nested, pmi):
    assert find_launch(nested | pmi).size == 3
    assert find_launch(shell | pmi | {"OMPI_COMM_WORLD_SIZE": "4"}).size == 4
    assert find_launch(shell | pmi | {"PMI_SIZE": "5", "MPI_LOCALNRANKS": "5"}).size == 5


@pytest.mark.parametrize(("step", "size"), [("batch", None), ("0", 2)])
def test_a_batch_job_submitted_from_a_step_is_not_one_of_its_tasks(step, size):
    script = "sh -c 'echo $$; cat'; :"
    daemon = ["bash", "-c", f'exec -a "slurmstepd: [8.{step}]" sh -c "$0"', script]
    with launching.started(daemon, stdin=subprocess.PIPE, start_new_session=True) as process:
        task = {"SLURM_PTY_PORT": "1234", "SLURM_TASK_PID": process.stdout.readline().strip()}
        launch = find_launch(STEP | PMI2 | task)
        assert (launch and launch.size) == size
        assert find_launch(STEP | PMI2 | task | {"OMPI_COMM_WORLD_SIZE": "4"}).size == 4


def test_a_task_drops_only_the_variables_that_name_another_step(nested):
    assert set(inherited_variables(nested | PMI2 | PMIX)) == {*PMI2, *PMIX}
    assert inherited_variables(STEP | PMI2 | PMIX) == []
    assert inherited_variables(nested | {"PMI_RANK": "0", "PMI_SIZE": "3"}) == []  # As on a Cray.


@pytest.mark.parametrize(("kind", "launcher"), [("pmi2", "MPIRUN"), ("pmix", "OPEN_MPI")])
def test_srun_without_an_mpi_type_is_told_which_to_set(driver, nested, kind, launcher):
    launcher = getattr(launching, launcher)
    if not (launcher.program and (launching.BESIDE_PYTHON / "mpichversion").exists()):
        pytest.skip("needs both Open MPI and the mpich wheel")
    ended = driver.run(nodes=2, env=nested | PMI2 | launcher.environment)
    assert (ended.returncode, f"srun --mpi={kind}" in ended.stderr) == (2, True), ended.stderr
    assert not driver.directory.exists()


@pytest.mark.parametrize(("rank", "speaks"), [(0, True), (1, False)])
def test_other_commands_never_start_mpi_and_only_one_process_speaks(tmp_path, rank, speaks):
    env = STEP | PMI2 | {"PMI_RANK": rank, "PYTHONPROFILEIMPORTTIME": 1}
    ended = launching.run([*COMMAND, "status", tmp_path], env=env)
    assert "mpi4py" not in ended.stderr
    assert ("not a results folder" in ended.stderr) == speaks


@pytest.mark.parametrize(
    ("library", "default", "chosen", "plugins", "wanted"),
    [
        ("Open MPI", "none", None, "pmix pmi2", "srun --kill-on-bad-exit --mpi=pmix"),
        ("Open MPI", "none", None, "pmi2", "mpirun"),
        ("MPICH", "(null)", None, "pmix pmi2", "srun --kill-on-bad-exit --mpi=pmi2"),
        ("MPICH", "cray_shasta", None, "pmi2", "srun --kill-on-bad-exit"),
        ("MPICH", "none", "none", "pmi2", "srun --kill-on-bad-exit"),
    ],
)
def test_the_job_script_suits_the_library_unless_a_type_was_chosen(
    tmp_path, library, default, chosen, plugins, wanted
):
    programs = {
        "python": f"echo {library}",
        "scontrol": f"echo 'MpiDefault    = {default}'",
        "srun": f'[ "$1" = --mpi=list ] && echo {plugins} || echo srun "$@"',
        "mpirun": 'echo mpirun "$@"',
    }
    ended = run_job(tmp_path, programs | {"diffusion-uq": ""}, {"SLURM_MPI_TYPE": chosen})
    assert ended.stdout == f"{wanted} {tmp_path}/bin/diffusion-uq run paper\n", ended.stderr


@pytest.mark.parametrize(("step", "kept"), [("0", "\n"), (None, "cores\n")])
def test_the_job_script_drops_what_it_inherits_from_another_allocation(tmp_path, step, kept):
    srun = "echo $SLURM_MEM_PER_NODE $SLURM_CPU_BIND"
    inherited = {"SLURM_MEM_PER_NODE": "2048", "SLURM_CPU_BIND": "cores", "SLURM_STEP_ID": step}
    ended = run_job(tmp_path, {"diffusion-uq": "", "scontrol": "", "srun": srun}, inherited)
    assert ended.stdout == kept, ended.stderr


def test_the_job_script_says_how_to_name_an_environment_that_it_cannot_find(tmp_path):
    ended = run_job(tmp_path, {}, {})
    assert (ended.returncode, "DIFFUSION_UQ_ENVIRONMENT" in ended.stderr) == (2, True)


def run_job(environment, programs, variables):
    (folder := environment / "bin").mkdir()
    for name, text in programs.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    env = {"DIFFUSION_UQ_ENVIRONMENT": environment, "PATH": f"{folder}:{os.environ['PATH']}"}
    return launching.run(["bash", ROOT / "scripts/job.slurm", "paper"], env=env | variables)
