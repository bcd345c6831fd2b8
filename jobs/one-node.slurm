#!/bin/bash
# Any job on one node. The arguments are those of `sosolve run`:
#   sbatch jobs/one-node.slurm model.mat --band 10 40 --channel-error 1e-3 --out out
#SBATCH --job-name=sosolve
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem=64G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# shellcheck source=jobs/common.sh
source "${SOSOLVE_JOBS:-$SLURM_SUBMIT_DIR/jobs}/common.sh" || exit

sosolve_run "$SLURM_NTASKS" --resume "$@"
