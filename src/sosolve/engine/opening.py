"""Choosing and starting an engine."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from numbers import Integral
from typing import Any

from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import Engine
from sosolve.engine.launcher import launcher_size, was_launched
from sosolve.engine.process import signals_kept
from sosolve.errors import InputError, ResourceError
from sosolve.monitor import Monitor

ENGINES = ("auto", "petsc", "scipy")
PETSC_HINT = (
    "For PETSc with MUMPS, install petsc4py and slepc4py from conda-forge (environment.yml) or "
    "your cluster's modules, or sosolve's [binary] extra (Linux, Python 3.12 or newer)."
)
#: How the dynamic loader says that a library is there, but does not fit.
_NO_MEMORY = re.compile("failed to map segment|cannot map zero-fill|Cannot allocate memory")

_passed_options: list[str] = []


def pass_options(args: Sequence[str]) -> None:
    """Set PETSc options, as on a command line, for the next PETSc engine. Not collective."""
    _passed_options[:] = args


def world() -> Communicator:
    """All processes that were started together. One process alone does not start MPI."""
    if not was_launched() and "mpi4py.MPI" not in sys.modules:
        return Communicator()
    try:
        from sosolve.engine.mpi import MpiCommunicator, suits_launcher
    except (ImportError, RuntimeError):  # mpi4py raises the latter if it finds no MPI library.
        return Communicator()
    return MpiCommunicator() if suits_launcher() else Communicator()


def open_engine(
    name: str = "auto", comm: Any = None, monitor: Monitor | None = None, groups: int | None = None
) -> Engine:
    """Start the engine `name` (auto, petsc or scipy) on an mpi4py or PETSc communicator.

    `auto` is what SOSOLVE_ENGINE says, or else PETSc if it is there. Collective. Use it in a
    `with` statement.
    """
    if groups is not None and (
        isinstance(groups, bool) or not isinstance(groups, Integral) or groups < 1
    ):
        raise InputError(f"groups is {groups!r}. Give a whole number of 1 or more.")
    engine = _opened(name, comm, monitor or Monitor())
    engine.groups = groups and int(groups)
    if groups and groups > engine.comm.size:
        engine.monitor.note(f"There are fewer ranks than the {groups} groups that were asked for.")
    return engine


def _opened(name: str, comm: Any, monitor: Monitor) -> Engine:
    if name == "auto":
        name = os.environ.get("SOSOLVE_ENGINE", "").strip().lower() or name
    if name not in ENGINES:
        raise InputError(
            f"There is no engine {name!r}. Choose from {', '.join(ENGINES)}, "
            "also in SOSOLVE_ENGINE."
        )
    ranks = _communicator(comm)
    if ranks is not None:
        ranks.seconds_alone = 0.0
        ranks.sent.clear()
    # Without MPI, every process that a launcher started would do the whole job.
    processes = launcher_size() if ranks is None else ranks.size
    if name != "scipy":
        try:
            return _open_petsc(ranks, monitor)
        except ImportError as error:
            cause = f"PETSc cannot be used: {str(error).splitlines()[0].rstrip('.')}."
            if _NO_MEMORY.search(cause) and (name == "petsc" or processes > 1):
                raise ResourceError(f"{cause} There is too little memory to load it.") from None
            if name == "petsc":
                raise InputError(f"{cause} {PETSC_HINT}") from None
            if processes > 1:
                raise InputError(
                    f"{cause} {processes} ranks need it, so start one process, without mpiexec "
                    f"or srun. {PETSC_HINT}"
                ) from None
            if error.name not in ("mpi4py", "petsc4py"):
                monitor.note(f"{cause} The SciPy engine runs instead. {PETSC_HINT}")
    if processes > 1:
        raise InputError(
            f"The SciPy engine runs on one process, and {processes} were started. "
            "Leave out mpiexec or srun, or use the PETSc engine."
        )
    if _passed_options:
        monitor.note(f"The SciPy engine ignores the PETSc options {' '.join(_passed_options)}.")
    from sosolve.engine.serial import SerialEngine

    return SerialEngine(monitor)


def _communicator(comm: Any) -> Communicator | None:
    """The ranks that the caller has picked, or None for all that were started."""
    if comm is None or type(comm) is Communicator:
        return None
    if isinstance(comm, Communicator):
        return comm if comm.size > 1 or not _is_world(comm) else None
    if "mpi4py.MPI" not in sys.modules and not hasattr(comm, "tompi4py"):
        raise InputError(f"comm is {comm!r}. Give an mpi4py or PETSc communicator.")
    from sosolve.engine.mpi import MpiCommunicator

    return _communicator(MpiCommunicator(comm))


def _is_world(comm: Any) -> bool:
    from sosolve.engine.mpi import MPI

    return bool(comm.mpi == MPI.COMM_WORLD)


def _open_petsc(ranks: Any, monitor: Monitor) -> Engine:
    """Raises ImportError if something is missing."""
    try:
        from sosolve.engine import mpi
    except RuntimeError as error:
        raise ImportError(str(error)) from None
    if not mpi.suits_launcher():
        raise InputError(
            f"The launcher does not belong to this Python's MPI library, {mpi.library_name()}, "
            "so each process believes that it is alone. Use that library's "
            "mpiexec (with conda-forge or the wheel, the one beside python), or tell srun "
            "its kind: SLURM_MPI_TYPE=pmi2 for MPICH, pmix for Open MPI."
        )
    from sosolve.engine.petsc.startup import start

    ranks = ranks or mpi.MpiCommunicator()
    ranks.on_all(_load_libraries)
    late_options = start(ranks, _passed_options)
    from sosolve.engine.petsc.engine import PetscEngine

    return PetscEngine(ranks, monitor, late_options)


def _load_libraries() -> None:
    """Apart from their collective start, since this can fail on one machine or rank alone."""
    import petsc4py.lib
    import slepc4py.lib

    with signals_kept():
        petsc4py.lib.ImportPETSc()
        slepc4py.lib.ImportSLEPc()
