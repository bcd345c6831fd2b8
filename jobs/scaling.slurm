#!/bin/bash
# One job on 1, 2, 4, ... ranks, up to all that are allocated, and a table of the times.
#   sbatch jobs/scaling.slurm                        (the fishtail stand-in on 0 to 20 Hz)
#   sbatch jobs/scaling.slurm model.mat --band 10 40
#SBATCH --job-name=sosolve-scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --exclusive
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

# shellcheck source=jobs/common.sh
source "${SOSOLVE_JOBS:-$SLURM_SUBMIT_DIR/jobs}/common.sh" || exit

(($#)) || set -- example:fishtail-like --band 0 20
folder=out/scaling-$SLURM_JOB_ID
mkdir -p "$folder"

# After a requeue, finished counts are skipped. The others start afresh, to keep their times whole.
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    if ! grep -qs "^$ranks " "$folder/seconds.txt"; then
        start=$SECONDS
        sosolve_run "$ranks" "$@" --out "$folder/$ranks"
        echo "$ranks $((SECONDS - start))" >>"$folder/seconds.txt"
    fi
done

echo "ranks seconds"
cat "$folder/seconds.txt"
