#!/bin/bash
# One rank per core. From the run's folder: sbatch mpi.slurm run.nml
# Once it has ended, submit it again to continue. Keep `hours` equal to --time.
#SBATCH --job-name=pyramses
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
hours=24

# Load the site's MPI here, and activate the environment that has pyramses.

export OMP_NUM_THREADS=1
srun --kill-on-bad-exit pyramses "${1:?give a namelist}" --restart latest \
  --set "walltime_hrs=$hours" --set minutes_dump=10 "${@:2}"
