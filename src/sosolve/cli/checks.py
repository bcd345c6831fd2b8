"""`sosolve inspect` and `sosolve verify`: a look at a model, and a check of a reduced one."""

from __future__ import annotations

import argparse
import dataclasses
import signal
from functools import partial
from pathlib import Path
from typing import Any

from sosolve.cli import options, signals
from sosolve.cli.job import Job, given_options, names_model
from sosolve.cli.progress import Progress
from sosolve.cli.start import Outcome, start_engine
from sosolve.distributed.reading import read_on_ranks
from sosolve.engine import Communicator
from sosolve.errors import ConvergenceError, InputError
from sosolve.exports import results
from sosolve.exports.field_file import FIELD, NO_MAP, stored_rows
from sosolve.exports.folder import JOB, ROM, SPARE_JOB
from sosolve.exports.listing import RECORD, read_record
from sosolve.loading import load_model
from sosolve.model.signals import Sine, Step
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.readers.source import ModelSource


def inspect(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Describe the model of a job. Collective."""
    from sosolve.tools.inspection import inspect_model

    with signals.handling(signal.default_int_handler, progress.pipe):
        job = comm.on_root(lambda: Job.from_arguments(arguments))
        with start_engine(job, comm, progress) as engine:
            model = read_on_ranks(
                engine, lambda: load_model(job.source(), progress, need_ports=False)
            )
            found = inspect_model(model, engine, modes=arguments.modes)
    return Outcome(0, results.to_json(found) if arguments.json else f"\n{found}")


def verify(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Compare a saved model with the full one, independently of its reduction. Collective."""
    from sosolve.tools.verification import verify_model

    with signals.handling(signal.default_int_handler, progress.pipe):
        job, rom_file = comm.on_root(lambda: _what_to_verify(arguments))
        settings = comm.on_root(job.settings)
        inputs = comm.on_root(lambda: signal_on_all_inputs(arguments, settings.range.in_time))
        field = comm.on_root(lambda: _field_of(rom_file, arguments.field_error))
        rom = comm.only_on_root(lambda: _load_rom(rom_file, job))
        with start_engine(job, comm, progress) as engine:
            system = read_on_ranks(engine, lambda: load_model(job.source(), progress))
            found = verify_model(
                system, rom, settings.range, engine,
                points=arguments.points, max_error=settings.max_error, inputs=inputs,
                channel_error=settings.channel_error, signal=settings.signal,
                field=partial(stored_rows, field) if field else None,
                field_error=settings.field_error if field else None,
            )  # fmt: skip
    record = dataclasses.asdict(found) | {"passed": found.passed}
    text = results.to_json(record) if arguments.json else f"\n{found}"
    return Outcome(0 if found.passed else ConvergenceError.exit_status, text)


def _what_to_verify(arguments: argparse.Namespace) -> tuple[Job, Path]:
    """The job and the reduced model's file. A run's own job fills in what is not given."""
    rom, given = Path(arguments.rom), given_options(arguments)
    if not rom.exists():
        raise InputError(f"There is no {rom}. Give the --out folder of a run, or a reduced model.")
    is_run = (rom / RECORD).exists() or (rom / ROM).exists()
    file, folder = (rom / ROM, rom) if is_run else (rom, rom.parent)
    if given.get("model", "").lower().endswith(".toml"):
        return Job.from_arguments(arguments), file
    saved = _saved_job(folder, file, required=is_run and not names_model(given))
    if saved is None and not names_model(given):
        raise InputError(
            f"{rom} is not from a run's folder, so the full model is unknown. Name it: "
            "sosolve verify ROM MODEL --band LO HI."
        )
    if saved is None:
        return Job(given), file
    if "model" in given or {"mass", "stiffness"} <= given.keys():
        # Another full model is described afresh. Only the range and the target carry over.
        described = {option.key for option in (options.MODEL, *options.SOURCE)} - {"first_order"}
        saved = Job({key: value for key, value in saved.values.items() if key not in described})
    return saved.overridden(given), file


def _saved_job(folder: Path, file: Path, required: bool) -> Job | None:
    """The job of the run that wrote `file` into `folder`, if one did."""
    try:
        record = read_record(folder)
        name = SPARE_JOB if record.get("job") == SPARE_JOB else JOB
        is_listed = any(each.partition("/")[0] == file.name for each in record.get("files", ()))
        return Job.read(folder / name) if required or is_listed else None
    except InputError:
        if required:
            raise
        return None


def _field_of(rom: Path, target: float | None) -> Path | None:
    """The map of a run's chosen model, if it kept one."""
    if rom.name == ROM and rom.with_name(FIELD).exists():
        return rom.with_name(FIELD)
    if target is not None:
        raise InputError(f"{rom} has no map to the field. {NO_MAP}")
    return None


def _load_rom(file: Path, job: Job) -> System:
    first_order = job.values.get("first_order", False)
    return load_model(ModelSource(model=str(file), first_order=first_order), Monitor())


def signal_on_all_inputs(arguments: argparse.Namespace, has_window: bool) -> Any:
    """The input that the command line asks for, or None for unit steps."""
    if arguments.step is None and arguments.sine is None and arguments.input is None:
        return None
    if not has_window:
        raise InputError("--step, --sine and --input need a time window. Give --window T0 T1.")
    if arguments.input is not None:
        from sosolve.readers.samples import read_samples

        return read_samples(Path(arguments.input))
    return Sine(arguments.sine) if arguments.step is None else Step(start=arguments.step)
