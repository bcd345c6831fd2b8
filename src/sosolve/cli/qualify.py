"""`sosolve random` and `sosolve shock`: answers from a run's folder, on rank 0."""

import argparse
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from sosolve.cli import signals
from sosolve.cli.job import Job
from sosolve.cli.progress import Progress
from sosolve.cli.start import Outcome
from sosolve.engine import Communicator
from sosolve.engine.shares import on_root_with_shares
from sosolve.errors import InputError
from sosolve.exports.answer_files import write_answers
from sosolve.exports.folder import JOB
from sosolve.exports.gate import Gate
from sosolve.exports.stored_run import Reduced, reduced_model
from sosolve.qualification import random_answers, shock_answers
from sosolve.report import random_page, shock_page
from sosolve.tools.shock import QUALITY


def random(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Write the response to a PSD. Collective."""
    respond = partial(random_answers, psd=arguments.psd, monitor=progress)
    return _answer(arguments, comm, progress, respond, random_page)


def shock(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Write the response to a shock. Collective."""
    respond = partial(
        shock_answers, signal=arguments.signal, monitor=progress,
        amplitude=arguments.amplitude or 1.0, duration=arguments.duration,
        quality=QUALITY if arguments.quality is None else arguments.quality,
        together=arguments.together,
    )  # fmt: skip
    return _answer(arguments, comm, progress, respond, shock_page)


def _answer(
    arguments: argparse.Namespace,
    comm: Communicator,
    progress: Progress,
    respond: Callable[[Reduced], Any],
    shown_by: ModuleType,
) -> Outcome:
    def write() -> str:
        gate, given = Gate(), Path(arguments.run)
        with gate.reading():
            model = reduced_model(given)
            found = respond(model)
        if model.folder and model.record:
            with suppress(InputError):  # The answers need no job, but must spare what it names.
                gate.protect(Job.read(model.folder / model.record.get("job", JOB)).input_files())
        folder = Path(arguments.target or (given if given.is_dir() else given.parent))
        name, tables = f"{arguments.command}.html", shown_by.tables(found, model.rom)
        write_answers(
            folder, (name, shown_by.page(found, model.rom, progress)), tables, model, gate
        )
        summary = shown_by.summary(found, model.rom)
        return f"\n{summary}\n\nWrote {folder / name}, with {', '.join(tables)}."

    with signals.handling(signal.default_int_handler, progress.pipe):
        return Outcome(0, comm.broadcast(on_root_with_shares(comm, progress, write)))
