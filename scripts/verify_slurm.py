"""Try what docs/clusters.md promises on a real Slurm of one node, with MPICH and Open MPI.

    sudo .venv/bin/python scripts/verify_slurm.py [CHECK]...

It takes some minutes, and needs the mpich extra. On Debian it also needs
`apt-get install slurm-wlm munge libpmix-dev openmpi-bin bindfs`.
"""

import os
import pty
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from ctypes.util import find_library
from dataclasses import dataclass
from pathlib import Path

from local_slurm import local_slurm

import diffusion_uq
from diffusion_uq.campaign.journal import find_journals

PROGRAMS = Path(sys.executable).parent
JOB = f"sbatch --wait -n 3 -o log {Path(__file__).with_name('job.slurm').absolute()} study.toml"
RUN = "diffusion-uq run study.toml"
STUDY = """
inputs.s = { distribution = "uniform", low = 0, high = 1, count = 2 }
model.python = "model.py:simulate"
grid.level = 4
"""
MODEL = """
import ctypes, os, signal

mishaps = [os.environ.get("MISHAP")] if os.environ.get("SLURM_PROCID") == "1" else []

def simulate(s):
    match mishaps and mishaps.pop():
        case "freeze":
            os.kill(os.getpid(), signal.SIGSTOP)
        case "slow":
            ctypes.PyDLL(None).sleep(45)  # It holds the GIL.
    return s[0] + s[1] ** 2
"""
_SECONDS_ALLOWED = 300

Claims = Iterator[tuple[str, bool]]


@dataclass
class Site:
    """A folder with the study, and an MPI library with its type for srun and its mpirun."""

    folder: Path
    environment: dict[str, str]
    kind: str
    mpirun: str
    output: str = ""

    def shell(self, command: str, typed: str | None = None) -> str:
        """The command's output. It runs on a terminal if there is something to be `typed`."""
        keyboard, terminal = pty.openpty()
        os.write(keyboard, f"{{ {typed}; }} < /dev/null &> typed; exit\n".encode())
        with subprocess.Popen(
            ["bash", "-c", command if typed is None else f"{command} >&0; cat typed"],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL if typed is None else terminal,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                output, _ = process.communicate(timeout=_SECONDS_ALLOWED)
            except subprocess.TimeoutExpired:
                subprocess.run(["scancel", "--me", "--full", "-s", "KILL"], env=self.environment)
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                output = f"{process.communicate()[0]}\nHUNG"
        os.close(keyboard)
        os.close(terminal)
        self.output += f"$ {command}\n{output}\n"
        return output

    def ranks(self, results: str) -> int:
        """How many ranks took part, by the last that solved; 0 unless the results are right."""
        with suppress(diffusion_uq.InputError):
            mean = diffusion_uq.load(self.folder / results).summary["outputs"]["g"]["mean"]
            if abs(mean - 5 / 6) < 1e-12:
                return 1 + find_journals(self.folder / results / "solves")[-1].rank
        return 0


def batch(site: Site) -> Claims:
    output = site.shell(f"{JOB} -o job; echo status $?; cat log")
    yield (
        "job.slurm works under the default MPI type",
        site.ranks("job") == 3 and "status 0" in output,
    )
    output = site.shell(f"srun -n 2 --kill-on-bad-exit {RUN} -o bare")
    yield "a bare srun is told its type, once", output.count(f"srun --mpi={site.kind}") == 1
    site.shell(f"srun -n 2 --mpi={site.kind} --pty {RUN} -o direct", typed=":")
    yield "srun --pty with the command itself uses its tasks", site.ranks("direct") == 2


def interactive(site: Site) -> Claims:
    for kind in ("pmi2", "pmix"):
        nested = "srun --overlap --kill-on-bad-exit -n 2"
        commands = [
            f"{RUN} -o {kind}-serial",
            f"diffusion-uq status {kind}-serial",
            f"{nested} --mpi=none {RUN} -o {kind}-refused",
            f"{nested} --mpi={site.kind} {RUN} -o {kind}-srun",
            f"SLURM_OVERLAP=1 {site.mpirun} -n 2 {RUN} -o {kind}-mpirun",
        ]
        typed = "; ".join(commands)
        output = site.shell(f"srun -n 2 --mpi={kind} --pty bash --norc", typed)
        where = f"in a shell with {kind},"
        yield f"{where} a run is serial", site.ranks(f"{kind}-serial") == 1
        yield f"{where} status answers", "finished: " in output
        is_refused = "does not match" in output and not (site.folder / f"{kind}-refused").exists()
        yield f"{where} an srun without MPI is refused", is_refused
        for launcher in ("srun", "mpirun"):
            yield f"{where} {launcher} starts two ranks", site.ranks(f"{kind}-{launcher}") == 2


def submitted(site: Site) -> Claims:
    """A job inherits the variables of the allocation that it is submitted from."""
    serial = f"sbatch --wait --mem=1G -o log --wrap '{RUN} -o serial'"
    shell = f"srun -n 2 --mem=1G --mpi={site.kind} --cpu-bind=cores --pty bash --norc"
    site.shell(shell, f"{serial}; {JOB} -o step; cat log")
    yield "a serial job from an srun shell is serial", site.ranks("serial") == 1
    yield "job.slurm works from an srun shell", site.ranks("step") == 3
    site.shell(f"salloc --mem=1G {JOB} -o allocation; cat log")
    yield "job.slurm works from salloc --mem", site.ranks("allocation") == 3


def frozen(site: Site) -> Claims:
    output = site.shell(f"MISHAP=freeze {JOB} -o frozen; cat log; diffusion-uq status frozen")
    yield "a frozen rank is named", "s from rank 1 on " in output
    yield "the others write the results", site.ranks("frozen") > 0
    yield "the job ends", "finished: " in output and "HUNG" not in output


def slow(site: Site) -> Claims:
    output = site.shell(f"MISHAP=slow {JOB} -o slow; echo status $?; cat log")
    is_left_alone = "status 0" in output and "warning" not in output
    yield "a rank that is 45 s in compiled code is left alone", is_left_alone
    has_solved = (site.folder / "slow/solves/run1-rank1.journal").exists()
    yield "and its solves are recorded", has_solved and site.ranks("slow") > 0


def cached(site: Site) -> Claims:
    """Rank 1 sees the folder as an NFS client would, through a mount that caches missing names."""
    mount = "[ $SLURM_PROCID = 0 ] || mount --bind client server"
    rank = f"unshare --mount bash -c '{mount}; exec {RUN} -o server/results/new'"
    site.shell(
        "mkdir server client && bindfs -o negative_timeout=600 server client && "
        f"{{ srun -n 2 --mpi={site.kind} --kill-on-bad-exit {rank}; umount client; }}"
    )
    yield (
        "a host that caches missing names joins",
        site.ranks("server/results/new") == 2,
    )


CHECKS: list[Callable[[Site], Claims]] = [batch, interactive, submitted, frozen, slow, cached]


def main() -> int:
    chosen = [check for check in CHECKS if check.__name__ in sys.argv[1:]] or CHECKS
    open_mpi = {
        "MPI4PY_LIBMPI": find_library("mpi") or "",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_btl": "self,vader",
    }
    libraries = {
        "MPICH": ({}, "pmi2", "mpirun"),
        "Open MPI": (open_mpi, "pmix", "mpirun.openmpi --bind-to none"),
    }
    failures = 0
    with tempfile.TemporaryDirectory() as scratch, local_slurm(Path(scratch)) as slurm:
        slurm["PATH"] = f"{PROGRAMS}{os.pathsep}{slurm['PATH']}"
        slurm["DIFFUSION_UQ_ENVIRONMENT"] = str(PROGRAMS.parent)
        for library, (variables, kind, mpirun) in libraries.items():
            for check in chosen:
                site = Site(Path(tempfile.mkdtemp(dir=scratch)), slurm | variables, kind, mpirun)
                (site.folder / "study.toml").write_text(STUDY)
                (site.folder / "model.py").write_text(MODEL)
                claims = list(check(site))
                for claim, holds in claims:
                    print(f"{'ok  ' if holds else 'FAIL'} {library}: {claim}", flush=True)
                if "HUNG" in site.output or not all(holds for _, holds in claims):
                    print(site.output, flush=True)
                    failures += 1
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
