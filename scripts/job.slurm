#!/bin/bash
# Run a study on a Slurm cluster. Submit it again, with any number of tasks, to carry on.
#
#     sbatch [-n TASKS] [-t TIME] scripts/job.slurm STUDY -o DIR [--set KEY=VALUE]...
#
#SBATCH --job-name=diffusion-uq
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail

# Load the site's MPI here, for example `module load openmpi`. See docs/clusters.md.

# An environment made with `pip install .`, without the mpich extra.
environment="${DIFFUSION_UQ_ENVIRONMENT:-$SLURM_SUBMIT_DIR/.venv}"
if [[ ! -x $environment/bin/diffusion-uq ]]; then
    echo "error: diffusion-uq is not installed in $environment." \
        "Export DIFFUSION_UQ_ENVIRONMENT as the environment that has it, and submit again." >&2
    exit 2
fi

# A job inherits the memory and CPU binding of an allocation that it is submitted from, and srun
# then refuses to start. Without these variables it uses what this job was given.
unset "${!SLURM_MEM_PER_@}"
if [[ -n ${SLURM_STEP_ID:-} ]]; then
    unset "${!SLURM_CPU_BIND@}"
fi

# Slurm's own default MPI type, "none", suits neither Open MPI nor MPICH. A site's choice is kept,
# and so is yours: export SLURM_MPI_TYPE, with one of the types that `srun --mpi=list` shows.
launch=(srun --kill-on-bad-exit)
default=$(scontrol show config | awk '$1 == "MpiDefault" { print $3 }')
if [[ -z ${SLURM_MPI_TYPE:-} && ( $default == none || $default == "(null)" ) ]]; then
    library=$("$environment/bin/python" -c '
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.get_vendor()[0])' 2> /dev/null || true)
    if [[ $library != "Open MPI" ]]; then
        launch+=(--mpi=pmi2)
    elif [[ $(srun --mpi=list 2>&1) == *pmix* ]]; then
        launch+=(--mpi=pmix)
    else
        launch=(mpirun)
    fi
fi

"${launch[@]}" "$environment/bin/diffusion-uq" run "$@"
