#!/bin/bash
# The fishtail on 0 to 20 Hz with all eight formulas. Without arguments it is the stand-in.
#   sbatch jobs/fishtail-band.slurm
#   sbatch jobs/fishtail-band.slurm fishtail.mat --rayleigh 1e-4 2e-4
#SBATCH --job-name=fishtail-band
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem=32G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# shellcheck source=jobs/common.sh
source "${SOSOLVE_JOBS:-$SLURM_SUBMIT_DIR/jobs}/common.sh" || exit

sosolve_run "$SLURM_NTASKS" --resume --band 0 20 --formula all --out out/fishtail-band \
    "${@:-example:fishtail-like}"
