"""`sosolve run`: from a job to a folder of results."""

from __future__ import annotations

import argparse
import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from sosolve.cli import job_file, signals
from sosolve.cli.job import Job
from sosolve.cli.progress import Progress
from sosolve.cli.start import Outcome, start_engine
from sosolve.engine import Communicator
from sosolve.errors import InputError, Interrupted
from sosolve.exports import results
from sosolve.exports.checkpoint_files import restored_on_refusal
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.exporters import EXPORTS, check_sample_rate
from sosolve.exports.field_file import staged_field
from sosolve.exports.folder import REPORT, ROM, ResultsFolder
from sosolve.exports.gate import Gate
from sosolve.loading import load_model
from sosolve.model.result import Result
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.projection.checkpoint import Checkpoint
from sosolve.reduction import run_reduction
from sosolve.report.table import summary
from sosolve.report.time_steps import time_steps

FELL_SHORT = 3


def run(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Reduce the model of a job. Collective."""
    gate = Gate()
    with signals.handling(signals.request_stop(progress), progress.pipe), ExitStack() as held:
        job, settings = comm.on_root(lambda: _checked_job(arguments, gate, progress))
        folder, forms = ResultsFolder(job.out, gate), job.values.get("export", ())
        keeps_checkpoint = job.values.get("checkpoint", True)
        checkpoint = Checkpoint(folder.checkpoint, arguments.resume) if keeps_checkpoint else None

        def check() -> None:
            folder.check(results.planned_files(settings, forms), keeps_checkpoint)

        def load() -> System:
            with gate.reading():
                system = None if progress.stop_requested else load_model(job.source(), progress)
            if system is None or progress.stop_requested:
                raise Interrupted("Stopped on request, before the reduction began.")
            check()  # again, now that all inputs are known
            for form in forms:
                EXPORTS[form].check(system)
            return system

        comm.on_root(lambda: held.enter_context(folder.locked()))
        comm.on_root(check)
        with ExitStack() as reducing, start_engine(job, comm, progress) as engine:
            if arguments.resume is False or (keeps_checkpoint and not arguments.resume):
                guard = restored_on_refusal(folder.checkpoint, discard=arguments.resume is False)
                comm.on_root(lambda: reducing.enter_context(guard))
            if comm.any(progress.stop_requested):
                progress.stop_requested = True  # so that rank 0 does not read the model
            result = run_reduction(load, settings, engine, checkpoint)
        with staged_field(result.field, result.full_order, job.out, comm) as staged:
            closing = comm.on_root(lambda: _deliver(result, job, folder, progress, staged))
    return Outcome(0 if result.success else FELL_SHORT, closing)


def _checked_job(
    arguments: argparse.Namespace, gate: Gate, progress: Progress
) -> tuple[Job, Settings]:
    """The job, once all that can be refused without reading the model has been checked."""
    job = Job.from_arguments(arguments).with_defaults()
    job.source()
    if arguments.resume and not job.values.get("checkpoint", True):
        raise InputError(
            "--resume needs the checkpoint, which is switched off. Give --checkpoint or "
            "--no-resume."
        )
    if unused := check_sample_rate(job.values.get("export", ()), job.values.get("sample_rate")):
        progress.warn(unused)
    gate.protect(job.input_paths())
    with gate.reading():
        return job, job.settings()


def _deliver(
    result: Result, job: Job, folder: ResultsFolder, progress: Progress, staged: list[Path]
) -> str:
    """Write the folder, and return the closing text. A report or an export may fail alone."""
    known, forms = len(progress.warnings), job.values.get("export", ())
    model = ExportedModel.of(result.chosen, result, job.values.get("sample_rate"))

    def with_warnings() -> Result:
        added = [text for text in progress.warnings[known:] if text not in result.warnings]
        return replace(result, warnings=[*result.warnings, *added])

    with ExitStack() as staging:
        with progress.phase("writing"):
            exports = staging.enter_context(results.staged_exports(model, forms, job.out, progress))
            job_name = folder.job_name
            texts = {job_name: _saved_job(job)} | _report(with_warnings(), progress)
        # With many ports, the report is a good part of what rank 0 does alone.
        result = _with_writing_time(result, progress)
        files = results.write_folder(
            with_warnings(), job.out, texts, job_name, [*staged, *exports], folder.gate, progress
        )
    others = sorted({name.partition("/")[0] for name in files} - {ROM})
    paragraphs = [summary(result), f"Wrote {job.out / ROM}, with {', '.join(others)}."]
    if any(EXPORTS[form].is_modal and EXPORTS[form].name in files for form in forms):
        paragraphs.insert(1, time_steps(model.modal, model.sample_rate))
    return "\n" + "\n\n".join(paragraphs)


def _report(result: Result, progress: Progress) -> dict[str, str]:
    """The report by its file name; or nothing, with a warning, if it cannot be made."""
    try:
        from sosolve.report.page import render

        return {REPORT: render(result)}
    except Exception as error:
        progress.warn(f"There is no {REPORT}: {type(error).__name__}: {error}")
        return {}


def _with_writing_time(result: Result, progress: Progress) -> Result:
    writing = progress.phases["writing"]
    return replace(
        result,
        phases=result.phases | {"writing": writing},
        seconds=result.seconds + writing.seconds,
        rank_0_seconds=result.rank_0_seconds + writing.seconds,
    )


def _saved_job(job: Job) -> str:
    """The text of the job file that repeats the run."""
    values = dict(job.values)
    with suppress(InputError):  # PETSc has its own rules for the variable, and has applied them.
        inherited = job_file.read_petsc_options(os.environ.get("PETSC_OPTIONS", ""))
        if petsc := inherited | values.get("petsc_options", {}):
            values["petsc_options"] = petsc
    return job_file.saved(values, job.out)
