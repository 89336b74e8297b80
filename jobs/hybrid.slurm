#!/bin/bash
# Fewer ranks, each with several threads. From the run's folder: sbatch hybrid.slurm run.nml
# Once it has ended, submit it again to continue. Keep `hours` equal to --time.
#SBATCH --job-name=pyramses
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=4
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
hours=24

# Load the site's MPI here, and activate the environment that has pyramses.

export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK"
# Some versions of srun do not inherit --cpus-per-task from the job.
srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" --cpu-bind=cores \
  pyramses "${1:?give a namelist}" --restart latest --set "walltime_hrs=$hours" --set minutes_dump=10 "${@:2}"
