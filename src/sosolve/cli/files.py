"""`sosolve init`, `convert` and `example`: the commands that only write a file, on rank 0."""

from __future__ import annotations

import argparse
import os
import signal
from pathlib import Path

from sosolve.cli import job_file, signals
from sosolve.cli.job import DEFAULT_JOB, Job, given_options
from sosolve.cli.progress import Progress
from sosolve.cli.start import Outcome
from sosolve.engine import Communicator
from sosolve.engine.shares import on_root_with_shares
from sosolve.errors import InputError
from sosolve.exports.converted_model import write_model
from sosolve.exports.gate import Gate
from sosolve.loading import load_model
from sosolve.readers.loaded_system import has_inputs, has_outputs
from sosolve.report.wording import counted


def init(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Write a commented job file. Collective."""
    return Outcome(0, comm.on_root(lambda: _write_job(arguments)))


def convert(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Write a job's model again. Collective."""
    job = comm.on_root(lambda: Job.from_arguments(arguments))
    return _write_model(job, Path(arguments.target), comm, progress)


def example(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Write a built-in model, or list them. Collective."""
    if arguments.name is None:
        from sosolve.examples import EXAMPLES

        lines = (f"{name:17}{summary}" for name, summary in EXAMPLES.items())
        return Outcome(0, "\n".join([*lines, "\nNAME:SIZE asks for another number of unknowns."]))
    name = arguments.name.removeprefix("example:")
    if arguments.target is None:
        raise InputError(f"Say where the example goes, such as --out {name.split(':')[0]}.mat.")
    return _write_model(Job({"model": f"example:{name}"}), Path(arguments.target), comm, progress)


def _write_job(arguments: argparse.Namespace) -> str:
    values = given_options(arguments)
    path = Path(arguments.job or DEFAULT_JOB)
    if values.get("model", "").lower().endswith(".toml") and arguments.job is None:
        path = Path(values.pop("model"))
    if path.suffix.lower() != ".toml":
        raise InputError(f"A job file is known by its ending. Call it {path}.toml.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Remove it, or name another file with --job.")
    Job(values).settings()
    with Gate().writing(path) as temporary:
        temporary.write_text(job_file.template(values, path.parent), encoding="utf-8")
    return f"Wrote {path}. Edit it, then: sosolve run{'' if path == DEFAULT_JOB else f' {path}'}"


def _write_model(job: Job, target: Path, comm: Communicator, progress: Progress) -> Outcome:
    def write() -> str:
        gate = Gate(job.input_paths())
        gate.check_file(target)
        with gate.reading(), progress.phase("reading"):
            system = load_model(job.source(), progress, need_ports=False)
        with progress.phase("writing"):
            write_model(system, target, gate)
        inputs = counted(system.inputs * has_inputs(system), "input")
        outputs = counted(system.outputs * has_outputs(system), "output")
        return f"Wrote {target}: {counted(system.order, 'unknown')}, {inputs}, {outputs}."

    with signals.handling(signal.default_int_handler, progress.pipe):
        return Outcome(0, comm.broadcast(on_root_with_shares(comm, progress, write)))
