"""The templates under a real SLURM, which these tests start and stop."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import SOSOLVE, record
from slurm_node import PATIENCE_SECONDS, missing_programs, running_node

# There is one node, so one process has to run them all.
pytestmark = pytest.mark.xdist_group("slurm")

JOBS = Path(__file__).resolve().parents[2] / "jobs"
CHAIN = ["example:chain:2000", "--band", "1", "100", "--order", "2", "--formula", "p"]


@pytest.fixture(scope="module")
def node():
    if missing := missing_programs():
        reason = f"SLURM is not installed: there is no {', '.join(missing)}"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    with running_node() as running:
        yield running


@pytest.fixture
def site(petsc):
    """What a site sets for its own MPI. MPICH is left to the templates."""
    from mpi4py import MPI

    is_open_mpi = MPI.get_vendor()[0] == "Open MPI"
    return {"SLURM_MPI_TYPE": "pmix", "OMPI_MCA_mpi_yield_when_idle": "1"} if is_open_mpi else {}


class Job:
    """`one-node.slurm` on two ranks. If it `waits`, it does so in its first start only."""

    def __init__(self, node, folder, *arguments, waits=False, **variables):
        self.node, self.folder = node, folder
        python, script = folder / "python", Path(__file__).with_name("waiting_rank.py")
        real, waiting = shlex.quote(sys.executable), shlex.quote(str(script))
        first = f'[ "$1$SLURM_RESTART_COUNT" = -m ] && shift 2 && exec {real} {waiting} "$@"'
        python.write_text(f'#!/bin/sh\n{first * waits}\nexec {real} "$@"\n')
        python.chmod(0o755)
        self.number = node.call(
            "sbatch", "--parsable", "--ntasks-per-node=2", "--output=log", JOBS / "one-node.slurm",
            *arguments, cwd=folder, SOSOLVE_JOBS=str(JOBS), SOSOLVE_PYTHON=str(python), **variables,
        )  # fmt: skip

    def waiting_ranks(self):
        files = [self.folder / f"waiting-{rank}" for rank in range(2)]
        self.node.wait_until(lambda: all(map(Path.exists, files)) or self._has_ended())
        assert not self._has_ended(), self.log()
        return [int(file.read_text()) for file in files]

    def outcome(self):
        self.node.wait_until(self._has_ended)
        print(self.log())
        found = self.node.job(self.number)
        return found["JobState"], int(found["Restarts"])

    def log(self):
        return (self.folder / "log").read_text()

    def _has_ended(self):
        return self.node.job(self.number)["JobState"] in ("COMPLETED", "FAILED", "CANCELLED")


def test_a_template_completes(node, site, tmp_path):
    assert Job(node, tmp_path, *CHAIN, **site).outcome() == ("COMPLETED", 0)
    assert record(tmp_path / "out")["ranks"] == 2


def test_a_warned_job_saves_requeues_and_finishes(node, site, tmp_path):
    job = Job(node, tmp_path, *CHAIN, "--no-resume", waits=True, **site)
    job.waiting_ranks()
    # As --signal=B:USR1@600 does, whose clock ticks too slowly for a test.
    node.call("scancel", "--batch", "--signal=USR1", job.number)
    assert job.outcome() == ("COMPLETED", 1)
    assert "Resumed from a checkpoint" in job.log().partition("Requeueing")[2]
    assert record(tmp_path / "out")["success"]


def test_a_killed_rank_fails_the_job(node, site, tmp_path):
    job = Job(node, tmp_path, *CHAIN, waits=True, SLURM_WAIT="1", **site)
    os.kill(job.waiting_ranks()[1], signal.SIGKILL)
    assert job.outcome() == ("FAILED", 0)
    assert not (tmp_path / "out" / "result.json").exists()


def test_an_interactive_shell_is_one_process_until_it_launches_more(node, site, mpiexec, tmp_path):
    run = [*SOSOLVE, "run", "example:chain:9", "--band", "0", "1", "--formula", "p", "--out"]
    lines = [[*run, "alone"], [*mpiexec(2), *run, "mpiexec"], ["srun", *run, "srun"]]
    typed = "".join(f"{shlex.join(line)} </dev/null >>log 2>&1\n" for line in lines)
    (tmp_path / "typed").write_text(typed)
    # Without the overlap, both launchers wait for the cores that the shell holds.
    variables = {"SLURM_MPI_TYPE": "pmi2", "SLURM_OVERLAP": "1", "HOME": str(tmp_path)}
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal) as screen:
        keys.write(b"source typed; exit\n")
        subprocess.run(
            ["srun", "--ntasks=2", "--pty", "bash"], stdin=screen, stdout=screen, cwd=tmp_path,
            env=node.environment | variables | site, timeout=PATIENCE_SECONDS,
        )  # fmt: skip
    print((tmp_path / "log").read_text())
    assert [record(tmp_path / line[-1])["ranks"] for line in lines] == [1, 2, 2]
