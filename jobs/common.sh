# shellcheck shell=bash
# What all job templates share. See docs/clusters.md.

# SIGUSR1 is the warning before the time limit. It comes to this script, which remembers it even
# while no ranks are running. SIGTERM means scancel or preemption. The ranks get that too, so wait
# for their checkpoint, and leave it to SLURM whether the job runs again.
warned=false terminated=false
trap 'warned=true' USR1
trap 'terminated=true' TERM

# Make sosolve's Python available here, for example:
#   module load python openmpi petsc slepc && source ~/sosolve-env/bin/activate
#   spack env activate sosolve
#   source ~/sosolve/.venv/bin/activate    # made by `make environment`
#   source "$(conda info --base)/etc/profile.d/conda.sh" && conda activate sosolve

# Only now, because conda's and other set-up scripts read unset variables.
set -euo pipefail

PYTHON=${SOSOLVE_PYTHON:-python}

# SLURM 23.02.3 and 23.02.4 leave this unset for a job that asks for --ntasks-per-node alone. The
# tasks on each node, as in 16(x3),8, are always given, and become the sum 16*3+8.
if [[ -z ${SLURM_NTASKS:-} ]]; then
    tasks=${SLURM_TASKS_PER_NODE:?is not set. Submit this script with sbatch.}
    tasks=${tasks//(x/*} tasks=${tasks//)/}
    SLURM_NTASKS=$((${tasks//,/+}))
fi

# As many BLAS threads as the job has cores for each rank.
threads=${SLURM_CPUS_PER_TASK:-1}
export OMP_NUM_THREADS=$threads OPENBLAS_NUM_THREADS=$threads MKL_NUM_THREADS=$threads

# conda-forge and the binary wheel bring their own MPICH, which finds the other ranks through PMI-2
# only. conda-forge's "external" package stands for the site's MPI, and has no launcher.
HAS_OWN_MPICH='
import importlib.metadata, pathlib, sys
base = pathlib.Path(sys.base_prefix)
if not (any(base.glob("conda-meta/mpich-*")) and (base / "bin/mpiexec.hydra").exists()):
    importlib.metadata.version("mpich")'
if [[ -z ${SLURM_MPI_TYPE:-} ]] && "$PYTHON" -c "$HAS_OWN_MPICH" 2>/dev/null; then
    export SLURM_MPI_TYPE=pmi2
fi

# Ranks end together, so srun ends those that outlive one by this many seconds: it was killed.
# --kill-on-bad-exit would also kill ranks on their way out with 75, and report that instead.
export SLURM_WAIT=${SLURM_WAIT:-15} SLURM_KILL_BAD_EXIT=0

STOPPED_ON_SIGNAL=75
KILLED_BY_WARNING=$((128 + $(kill -l USR1)))
MOST_RESTARTS=${SOSOLVE_MOST_RESTARTS:-5}
REMINDER_SECONDS=20 # srun drops a signal for ranks that it has not started yet

# launch RANKS ARGUMENTS...: `sosolve run` under srun, to which the warning is passed on.
launch() {
    local ranks=$1 step reminder=0
    shift
    # The ranks' share of the nodes that the job really has.
    local nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    # In the background, because a trap waits for a command in the foreground.
    srun --ntasks="$ranks" --nodes="$nodes" --cpus-per-task="$threads" \
        "$PYTHON" -m sosolve run "$@" &
    step=$!
    # Not `wait`, which loses the status if a signal interrupts it just as srun ends.
    while kill -0 "$step" 2>/dev/null; do
        if $warned && ((SECONDS >= reminder)); then
            kill -USR1 "$step" 2>/dev/null || true
            reminder=$((SECONDS + REMINDER_SECONDS))
        fi
        sleep 0.1 || true
    done
    wait "$step"
}

# sosolve_run RANKS ARGUMENTS...: launch. If the warning before the time limit stops it, the job
# goes back into the queue. Any failure ends the job with sosolve's status.
sosolve_run() {
    local status=$STOPPED_ON_SIGNAL restarts=${SLURM_RESTART_COUNT:-0} word words=()
    for word; do
        # --no-resume is for the first start. A requeued job continues its own work.
        [[ $word == --no-resume ]] && ((restarts)) || words+=("$word")
    done
    if ! $warned && ! $terminated; then
        launch "${words[@]}" && status=0 || status=$?
    fi
    # Only in their first moments do srun and Python have no handler for the warning.
    ((status != KILLED_BY_WARNING)) || status=$STOPPED_ON_SIGNAL
    if $terminated; then
        exit "$((status ? status : STOPPED_ON_SIGNAL))"
    elif ((status == STOPPED_ON_SIGNAL && restarts < MOST_RESTARTS)); then
        echo "Stopped before the time limit. Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    elif ((status == STOPPED_ON_SIGNAL)); then
        echo "Still unfinished after $MOST_RESTARTS restarts. Ask for more time." >&2
    fi
    ((status == 0)) || exit "$status"
}
