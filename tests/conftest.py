"""Fixtures for both engines, and the guards that keep a test on several ranks from hanging."""

import os

# Before NumPy loads its BLAS. Child processes inherit it.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
if "OPENBLAS_CORETYPE" in os.environ:
    os.environ.setdefault("OPENBLAS_L2_SIZE", "524288")  # the Makefile says why
import faulthandler
import functools
import importlib.util
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from sosolve.engine import open_engine, world
from sosolve.errors import InputError

# An environment's own programs, such as CalculiX, are found even if it was not activated.
os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SCIPY_ON_PURPOSE = os.environ.get("SOSOLVE_ENGINE") == "scipy"
#: How long a rank whose test failed waits for the others, and the longest test on several ranks.
GRACE_SECONDS = float(os.environ.get("SOSOLVE_TEST_GRACE", "30"))
LONGEST_TEST_SECONDS = 600

OPEN_MPI_SETTINGS = (
    "OMPI_ALLOW_RUN_AS_ROOT=1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
    "OMPI_MCA_rmaps_base_oversubscribe=1",
    "OMPI_MCA_hwloc_base_binding_policy=none",
    "OMPI_MCA_mpi_yield_when_idle=1",
    "PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe",
)


@functools.cache
def why_no_petsc():
    """Start PETSc, and return None or the reason why that is impossible."""
    if SCIPY_ON_PURPOSE:
        return "SOSOLVE_ENGINE is scipy"
    try:
        open_engine("petsc").close()
    except InputError as error:
        return str(error)
    if world().size == 1:
        forget_mpi_variables()
    return None


def forget_mpi_variables():
    """Unset what MPI has set behind Python's back: children would take it for their own job."""
    listing = subprocess.run(["env", "-0"], capture_output=True, check=True).stdout
    for entry in filter(None, listing.split(b"\0")):
        name = os.fsdecode(entry.partition(b"=")[0])
        if name not in os.environ:
            os.unsetenv(name)


def unavailable(reason):
    if os.environ.get("CI", "").lower() == "true" and not SCIPY_ON_PURPOSE:
        pytest.fail(f"CI must run this test. {reason}", pytrace=False)
    pytest.skip(reason)


def program(name):
    """The path of a program that a test needs."""
    return shutil.which(name) or unavailable(f"The program {name} is not on the path.")


def library(name):
    """A Python package that a test needs."""
    if importlib.util.find_spec(name) is None:
        unavailable(f"The package {name} is not installed.")
    return importlib.import_module(name)


@pytest.fixture(scope="session")
def octave():
    """A function that runs a script in a folder, and returns what it prints."""
    command = [program("octave-cli"), "--norc", "--no-history", "--quiet", "--eval"]

    def run(script, folder):
        done = subprocess.run([*command, script], cwd=folder, capture_output=True, timeout=60)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    return run


@pytest.fixture(scope="session")
def petsc():
    """For a test that needs PETSc, which it may then import."""
    if reason := why_no_petsc():
        unavailable(reason)


def pytest_generate_tests(metafunc):
    marks = metafunc.definition.iter_markers("parametrize")
    chosen_by_test = any("engine_name" in mark.args[0] for mark in marks)
    if "engine_name" in metafunc.fixturenames and not chosen_by_test:
        names = ["scipy", "petsc"] if world().size == 1 else ["petsc"]
        metafunc.parametrize("engine_name", names, indirect=True)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Plain pytest runs the collective tests too, on one rank. pytest-mpi would skip them."""
    for item in items:
        mark = item.get_closest_marker("mpi")
        if mark is not None and mark.kwargs.get("min_size", 1) <= 1:
            item.own_markers[:] = [
                own for own in item.own_markers if "--with-mpi" not in own.kwargs.get("reason", "")
            ]
        if item.get_closest_marker("many_solves") and world().size > max(2, cores()):
            item.add_marker(pytest.mark.skip(reason="each solve waits for a core"))


def cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@pytest.fixture
def engine_name(request):
    if request.param == "petsc":
        request.getfixturevalue("petsc")
    return request.param


@pytest.fixture
def engine(engine_name, request):
    if engine_name == "petsc":
        request.getfixturevalue("petsc")
    with open_engine(engine_name) as opened:
        yield opened


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the folder of real models is absent")
    return SHARED_DATA


@pytest.fixture
def shared_tmp_path(tmp_path_factory):
    """An empty folder, the same on all ranks."""
    comm = world()
    yield comm.on_root(lambda: tmp_path_factory.mktemp("shared"))
    comm.wait()


@pytest.fixture(scope="session")
def mpiexec(petsc):
    """A function from a number of ranks to the start of a command line that launches them."""
    from mpi4py import MPI

    is_open_mpi = MPI.get_vendor()[0] == "Open MPI"
    names = ("mpiexec", "mpiexec.openmpi" if is_open_mpi else "mpiexec.mpich", "mpiexec.hydra")
    folders = (str(Path(sys.executable).parent), *os.get_exec_path())
    found = (shutil.which(name, path=folder) for folder in folders for name in names)
    for launcher in filter(None, found):
        version = subprocess.run([launcher, "--version"], capture_output=True, text=True).stdout
        if is_open_mpi == any(name in version for name in ("Open MPI", "OpenRTE")):
            settings = ["env", *OPEN_MPI_SETTINGS] if is_open_mpi else []
            return lambda ranks: [*settings, launcher, "-n", str(ranks)]
    unavailable(f"No mpiexec on the path belongs to {MPI.get_vendor()[0]}.")


class RankGuard:
    """Ends the run when a test has failed on some ranks and left the others waiting."""

    def __init__(self, comm):
        self.comm = comm.mpi.Dup()
        self.stderr = os.fdopen(os.dup(2), "w")

    def pytest_runtest_logstart(self):
        faulthandler.dump_traceback_later(LONGEST_TEST_SECONDS, exit=True, file=self.stderr)

    def pytest_runtest_logfinish(self):
        faulthandler.cancel_dump_traceback_later()

    def pytest_runtest_logreport(self, report):
        # Once for each test, before its fixtures are closed collectively.
        if report.when == "teardown" or (report.when == "setup" and report.passed):
            return
        meeting, deadline = self.comm.Ibarrier(), time.monotonic() + GRACE_SECONDS
        while not meeting.Test():
            if report.failed and time.monotonic() > deadline:
                where = f"{report.nodeid} failed on rank {self.comm.rank} and the others wait"
                print(f"\n{report.longreprtext}\n{where}", file=self.stderr, flush=True)
                time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
                self.comm.Abort(1)
            time.sleep(1e-3)


def pytest_configure(config):
    # A waiting MPICH must yield its core if ranks share one. Otherwise that slows every message.
    if max(int(os.environ.get("MPI_LOCALNRANKS", "1")), 2) > cores():
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    # Now, because a test that started MPI by itself would leave MPI's variables behind.
    why_no_petsc()
    if world().size > 1:
        config.pluginmanager.register(RankGuard(world()))
