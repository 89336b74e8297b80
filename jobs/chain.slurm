#!/bin/bash
# Resubmits itself until the run ends. From the run's folder: sbatch chain.slurm run.nml
# An error, scancel, or a file named `stop` beside the outputs ends the chain.
# Set the resources here: later jobs do not inherit sbatch's options. Keep `hours` equal to --time.
#SBATCH --job-name=pyramses
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --time=24:00:00
#SBATCH --requeue
set -euo pipefail
hours=24

# Load the site's MPI here, and activate the environment that has pyramses.

export OMP_NUM_THREADS=1
log="pyramses-$SLURM_JOB_ID.log"
srun --kill-on-bad-exit pyramses "${1:?give a namelist}" --restart latest \
  --set "walltime_hrs=$hours" --set minutes_dump=10 "${@:2}" >>"$log"

# A requeued job appends to its log, so only the last verdict counts.
if [[ "$(grep '^Run ' "$log" | tail -n 1)" == "Run paused:"* ]]; then
  sbatch --dependency="afterany:$SLURM_JOB_ID" "$0" "$@"
fi
