#!/bin/bash
# Any job on 64 ranks over four nodes. The arguments are those of `sosolve run`:
#   sbatch jobs/64-ranks.slurm model.mat --band 10 40 --channel-error 1e-3 --out out
# The output folder must be on a file system that all nodes share.
#SBATCH --job-name=sosolve-64
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem=64G
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# shellcheck source=jobs/common.sh
source "${SOSOLVE_JOBS:-$SLURM_SUBMIT_DIR/jobs}/common.sh" || exit

sosolve_run "$SLURM_NTASKS" --resume "$@"
