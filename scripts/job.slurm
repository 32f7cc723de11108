#!/usr/bin/env bash
#SBATCH --job-name=hornopt
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Run scripts/setup once on the login node, then submit from the checkout: sbatch scripts/job.slurm
# Both commands continue where they were, so the script can be requeued or submitted again as it is.
set -euo pipefail
export HORNOPT_CACHE=${SCRATCH:-$HOME}/hornopt-cache # one that all nodes can read and write

# The mpirun must be that of the environment. In conda, activate it and drop ".venv/bin/".
launch=(.venv/bin/mpirun -n "$SLURM_NTASKS" .venv/bin/hornopt)

# Each --wall-time leaves some minutes to score and draw what there is.
"${launch[@]}" optimize --solver lu --out runs/by-lu --resume --wall-time 50m
"${launch[@]}" reproduce --seeds 5 --out runs/paper --wall-time 55m
