"""The SLURM templates, run by bash with stand-ins for srun and scontrol."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

JOBS = Path(__file__).resolve().parents[2] / "jobs"
TEMPLATES = sorted(path.name for path in JOBS.glob("*.slurm"))

pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="the templates need bash")


class Cluster:
    """A submit folder, and a PATH on which srun and scontrol log their arguments."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "bin").mkdir()
        (folder / "jobs").symlink_to(JOBS)
        self.program("scontrol", "")

    def program(self, name, body):
        path = self.folder / "bin" / name
        path.write_text(f'#!/usr/bin/env bash\necho "$@" >> {name}.log\n{body}\n')
        path.chmod(0o755)

    def launch_with(self, mpiexec):
        launcher = shlex.join(mpiexec(1)[:-1])
        self.program("srun", f'ranks=${{1#--ntasks=}}; shift 3; exec {launcher} "$ranks" "$@"')

    def calls(self, name):
        log = self.folder / f"{name}.log"
        return log.read_text().splitlines() if log.exists() else []

    def start(self, template, *arguments, **variables):
        # SLURM runs a copy, so a template cannot find its neighbours by its own path.
        spooled = shutil.copy(JOBS / template, self.folder / "bin" / "slurm_script")
        environment = os.environ | {
            "PATH": f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "SOSOLVE_PYTHON": sys.executable,
            "SLURM_SUBMIT_DIR": str(self.folder),
            "SLURM_JOB_ID": "42",
            "SLURM_NTASKS": "2",
            "SLURM_NTASKS_PER_NODE": "16",
            "SLURM_JOB_NUM_NODES": "1",
        }
        return subprocess.Popen(
            ["bash", spooled, *arguments],
            cwd=self.folder,
            env=environment | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, template, *arguments, **variables):
        with self.start(template, *arguments, **variables) as job:
            print(job.communicate(timeout=200)[0])
        return job.returncode


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


@pytest.mark.parametrize("template", TEMPLATES)
def test_slurm_reads_the_directives_for_a_warning_and_a_requeue(template):
    # sbatch stops reading directives at the first command.
    header = re.match(r"(#.*\n|\n)*", (JOBS / template).read_text())[0]
    assert "#SBATCH --signal=B:USR1@" in header
    assert "#SBATCH --requeue" in header


@pytest.mark.parametrize(
    ("template", "arguments", "out", "setting"),
    [
        ("one-node.slurm", ["example:chain:9", "--band", "0", "1", "--out", "a b"], "a b", "band"),
        ("64-ranks.slurm", ["example:chain:9", "--window", "0", "20"], "out", "window"),
        ("fishtail-band.slurm", ["example:fishtail-like:100"], "out/fishtail-band", "band"),
        ("fishtail-window.slurm", ["example:fishtail-like:100"], "out/fishtail-window", "window"),
        ("scaling.slurm", ["example:chain:9", "--band", "1", "100"], "out/scaling-42/2", "band"),
    ],
)  # fmt: skip
def test_the_body_reduces_a_model(cluster, mpiexec, template, arguments, out, setting):
    cluster.launch_with(mpiexec)
    assert cluster.run(template, *arguments) == 0
    result = json.loads((cluster.folder / out / "result.json").read_text())
    assert result["ranks"] == 2 and result["stable"] and result["settings"][setting]
    assert cluster.calls("scontrol") == []


def test_ranks_get_their_threads_and_the_stand_in_is_the_default(cluster):
    cluster.program("srun", 'test "$OMP_NUM_THREADS $OPENBLAS_NUM_THREADS" = "4 4"')
    allocation = {"SLURM_NTASKS": "64", "SLURM_JOB_NUM_NODES": "4", "SLURM_CPUS_PER_TASK": "4"}
    assert cluster.run("fishtail-band.slurm", **allocation) == 0
    (call,) = cluster.calls("srun")
    assert call.startswith("--ntasks=64 --nodes=4 --cpus-per-task=4 ")
    assert "--resume" in call and call.endswith("example:fishtail-like")


@pytest.mark.parametrize(
    ("status", "restarts", "requeues"),
    [(75, 0, ["requeue 42"]), (75, 5, []), (2, 0, []), (3, 0, [])],
)
def test_only_a_stop_on_the_warning_requeues(cluster, status, restarts, requeues):
    cluster.program("srun", f"exit {status}")
    assert cluster.run("64-ranks.slurm", SLURM_RESTART_COUNT=str(restarts)) == status
    assert cluster.calls("scontrol") == requeues


def test_a_cancelled_job_waits_for_its_checkpoint_and_stays_cancelled(cluster):
    cluster.program(
        "srun", "echo started; until [ -e go ]; do sleep 0.02; done; echo saved; exit 75"
    )
    with cluster.start("one-node.slurm") as job:
        job.stdout.readline()
        job.send_signal(signal.SIGTERM)
        (cluster.folder / "go").touch()
        assert job.communicate(timeout=60)[0] == "saved\n"
    assert job.returncode == 75
    assert cluster.calls("scontrol") == []


def test_a_requeued_sweep_goes_on_where_it_stopped(cluster):
    cluster.program("srun", '[ "$1" != --ntasks=8 ] || [ -n "$SLURM_RESTART_COUNT" ] || exit 75')
    assert cluster.run("scaling.slurm", SLURM_NTASKS="64") == 75
    assert cluster.run("scaling.slurm", SLURM_NTASKS="64", SLURM_RESTART_COUNT="1") == 0
    ranks = [int(re.match(r"--ntasks=(\d+)", call)[1]) for call in cluster.calls("srun")]
    assert ranks == [1, 2, 4, 8, 8, 16, 32, 64]
    assert len((cluster.folder / "out/scaling-42/seconds.txt").read_text().splitlines()) == 7


@pytest.mark.parametrize(
    ("ranks", "nodes", "expected"),
    [(8, 4, [1, 1, 2, 4]), (32, 1, [1] * 6), (64, 4, [1, 1, 1, 1, 1, 2, 4])],
)
def test_steps_take_their_share_of_the_nodes_that_the_job_has(cluster, ranks, nodes, expected):
    cluster.program("srun", "")
    assert (
        cluster.run("scaling.slurm", SLURM_NTASKS=str(ranks), SLURM_JOB_NUM_NODES=str(nodes)) == 0
    )
    assert [call.split()[1] for call in cluster.calls("srun")] == [f"--nodes={n}" for n in expected]


@pytest.mark.parametrize(("tasks", "ranks"), [("16(x4)", 64), ("3(x2),1,2(x1)", 9)])
def test_the_ranks_are_counted_where_slurm_does_not(cluster, tasks, ranks):
    cluster.program("srun", "")
    allocation = {"SLURM_NTASKS": "", "SLURM_JOB_NUM_NODES": "4", "SLURM_TASKS_PER_NODE": tasks}
    assert cluster.run("64-ranks.slurm", **allocation) == 0
    assert cluster.calls("srun")[0].startswith(f"--ntasks={ranks} --nodes=4 ")


def test_a_warning_that_a_finishing_run_outlives_stops_the_sweep(cluster):
    cluster.program("srun", "trap exit USR1; kill -USR1 $PPID; while true; do sleep 0.02; done")
    assert cluster.run("scaling.slurm") == 75
    assert len(cluster.calls("srun")) == 1
    assert (cluster.folder / "out/scaling-42/seconds.txt").read_text().startswith("1 ")
    assert cluster.calls("scontrol") == ["requeue 42"]


def test_a_warning_before_there_is_a_handler_requeues(cluster):
    cluster.program("srun", "kill -USR1 $$")
    assert cluster.run("one-node.slurm") == 75
    assert cluster.calls("scontrol") == ["requeue 42"]


@pytest.mark.parametrize(
    ("line", "status", "steps"),
    [("echo $NEVER_SET", 0, 1), ("kill -USR1 $$", 75, 0)],
)
def test_a_sites_set_up_may_be_lax_or_slow(cluster, line, status, steps):
    common = (JOBS / "common.sh").read_text()
    (cluster.folder / "common.sh").write_text(common.replace("#   spack env", f"{line} #"))
    cluster.program("srun", "")
    assert cluster.run("one-node.slurm", SOSOLVE_JOBS=str(cluster.folder)) == status
    assert len(cluster.calls("srun")) == steps


def test_no_resume_holds_for_the_first_start_only(cluster):
    cluster.program("srun", "")
    for restarts in "01":
        assert cluster.run("one-node.slurm", "a", "--no-resume", SLURM_RESTART_COUNT=restarts) == 0
    words = [call.partition(" run ")[2] for call in cluster.calls("srun")]
    assert words == ["--resume a --no-resume", "--resume a"]


@pytest.mark.parametrize(
    ("has_mpich", "chosen", "kind"), [(True, "", "pmi2"), (True, "pmix", "pmix"), (False, "", "")]
)
def test_only_an_own_mpich_gets_pmi2_and_only_by_default(cluster, has_mpich, chosen, kind):
    cluster.program("python", f"exit {int(not has_mpich)}")
    cluster.program("srun", f'test "$SLURM_MPI_TYPE" = "{kind}"')
    assert cluster.run("one-node.slurm", SOSOLVE_PYTHON="python", SLURM_MPI_TYPE=chosen) == 0
