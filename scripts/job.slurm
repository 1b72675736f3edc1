#!/bin/bash
# Run a study on a Slurm cluster. Submit it again, with any number of tasks, to carry on.
#
#     sbatch scripts/job.slurm STUDY -o DIR [--set KEY=VALUE]...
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

# Some sites need `srun --mpi=pmix`, or mpirun in place of srun.
srun --kill-on-bad-exit "$environment/bin/diffusion-uq" run "$@"
