"""What the commands share: the start of the engine, and the form of their outcome."""

from __future__ import annotations

from typing import NamedTuple

from sosolve.cli.job import Job
from sosolve.cli.petsc_options import as_words
from sosolve.cli.progress import Progress
from sosolve.engine import Communicator, Engine, open_engine, pass_options
from sosolve.report.wording import counted


class Outcome(NamedTuple):
    """A command's exit status, and the text that rank 0 prints last."""

    status: int
    text: str


def start_engine(job: Job, comm: Communicator, progress: Progress) -> Engine:
    """Open the job's engine with its PETSc options, and say which it is. Collective."""
    words = as_words(job.values.get("petsc_options", {}))
    pass_options(words)
    engine = open_engine(job.engine, comm, progress, job.values.get("groups"))
    progress.announce(f"sosolve on the {engine.name} engine, {counted(engine.comm.size, 'rank')}")
    return engine
