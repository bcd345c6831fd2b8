"""The benchmarks' casting, and their own reading of a job on a CalculiX export."""

import importlib.util

import numpy as np
import pytest
import scipy.linalg

import sosolve
from benchmarks.casting import write_casting
from benchmarks.deck_job import read_job
from benchmarks.harness import Bench, BenchmarkError
from benchmarks.modal_analysis import analyse, judged_run, write_structure

JOB = """\
model = "chain.inp"
modal_damping = 0.02
band = [0.01, 0.06]
channel_error = 1e-3
force = ["Ends:1"]
displacement = ["7:1"]
acceleration = ["20:1"]
"""
MASSES = np.linspace(1, 2, 40)
STIFFNESS = 2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)


@pytest.fixture
def job(tmp_path):
    """On a chain of 40 masses, in the files that CalculiX would write."""
    nodes = "".join(f"{node}, {node}, 0, 0\n" for node in range(1, 41))
    (tmp_path / "chain.inp").write_text(f"*NODE\n{nodes}*NSET, NSET=ENDS\n3,\n40\n")
    (tmp_path / "chain.dof").write_text("".join(f"{node}.1\n" for node in range(1, 41)))
    for name, matrix in (("chain.mas", np.diag(MASSES)), ("chain.sti", STIFFNESS)):
        places = zip(*np.nonzero(np.tril(STIFFNESS)), strict=True)
        lines = (f"{i + 1} {j + 1} {matrix[i, j]:.13e}\n" for j, i in places)
        (tmp_path / name).write_text("".join(lines))
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_slepc_and_sosolve_agree_on_a_job_that_each_has_read(job, mpiexec, tmp_path):
    bench, read = Bench(tmp_path, scale=1, time_limit=60, data=tmp_path), read_job(job)
    structure = write_structure(tmp_path / "structure.mat", *read.matrices())
    hertz = np.sqrt(scipy.linalg.eigvalsh(STIFFNESS, np.diag(MASSES))) / (2 * np.pi)
    count = bench.worker("mode_count", structure, 0.12)["modes"]
    assert count == np.sum(hertz < 0.12)
    _, modes = analyse(bench, structure, count, {3: 4})
    run = judged_run(bench, modes, read.work, True, job, ranks=0)
    assert run["checked_error"] == pytest.approx(run["error"], rel=0.1)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("modal_damping", "loss_factor", "cannot follow loss_factor"),
        ("channel_error", "max_error", "lacks channel_error"),
        ("7:1", "7:2", "7:2 is no free DOF"),
    ],
)
def test_a_job_that_cannot_be_judged_is_refused(job, old, new, complaint):
    job.write_text(JOB.replace(old, new))
    with pytest.raises(BenchmarkError, match=complaint):
        read_job(job).matrices()


@pytest.mark.skipif(not importlib.util.find_spec("gmsh"), reason="gmsh is not installed")
def test_the_casting_is_exported_with_its_ports(tmp_path):
    read = read_job(write_casting(tmp_path, element_size=40))
    M, K, ports = read.matrices()
    assert abs(sosolve.load(read.deck, force=["SUMP:3"], displacement=["SUMP:3"]).K - K).max() == 0
    np.testing.assert_allclose(ports.sum(axis=0), np.ones((1, 14)))
    kilograms = 1000 * M.sum() / 3
    assert 10 < kilograms < 12
