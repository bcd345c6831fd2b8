"""`sosolve recover`: whole fields from a run's folder, on rank 0."""

import argparse
import os
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np

from sosolve.cli import signals
from sosolve.cli.checks import signal_on_all_inputs
from sosolve.cli.job import Job
from sosolve.cli.progress import Progress
from sosolve.cli.start import Outcome
from sosolve.engine import Communicator
from sosolve.engine.shares import on_root_with_shares
from sosolve.errors import InputError
from sosolve.exports.folder import JOB, RECOVERED_ARRAY, RECOVERED_MESH
from sosolve.exports.gate import Gate
from sosolve.exports.listing import DERIVED, listed, read_record
from sosolve.loading import load_model
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.recovery import recovered_field

_SHOWN_POINTS = 8


def recover(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Write the field that the command line asks for. Collective."""
    with signals.handling(signal.default_int_handler, progress.pipe):
        text = on_root_with_shares(comm, progress, lambda: _write(arguments, progress))
        return Outcome(0, comm.broadcast(text))


def _write(arguments: argparse.Namespace, progress: Progress) -> str:
    folder = Path(arguments.run)
    job_path, times = folder / read_record(folder).get("job", JOB), arguments.times
    target = Path(arguments.target or _default_target(folder, bool(arguments.mesh)))
    if arguments.steps is not None:
        if len(times or ()) != 2:
            raise InputError("--steps needs the first and the last time. Give --times T0 T1.")
        times = np.linspace(times[0], times[1], arguments.steps + 1)

    def full_model() -> System:
        return load_model(Job.read(job_path).source(), Monitor())

    gate = Gate()
    with suppress(InputError):  # An array can be recovered without the job.
        gate.protect(Job.read(job_path).input_files())
    with gate.reading():
        inputs = signal_on_all_inputs(arguments, True)
    found = recovered_field(
        folder, progress, full_model, Communicator(), gate=gate, operator=arguments.operator,
        out=target, mesh=arguments.mesh, signal=arguments.signal, frequency=arguments.frequency,
        mode=arguments.mode, times=times, inputs=inputs,
    )  # fmt: skip
    shown = [f"{at:.6g}" for at in found.points]
    shown = shown if len(shown) <= _SHOWN_POINTS else [*shown[:2], "...", shown[-1]]
    shape = " × ".join(f"{size:,}" for size in found.values.shape)
    return f"Wrote {target}: {shape} (points, rows, loads), at {', '.join(shown)} {found.unit}."


def _default_target(folder: Path, on_a_mesh: bool) -> Path:
    """The user has not named it, so it may replace only an earlier field of this result."""
    path = folder / (RECOVERED_MESH if on_a_mesh else RECOVERED_ARRAY)
    if os.path.lexists(path) and path.name not in listed(folder, DERIVED):
        raise InputError(
            f"{path} is in the way, and the result does not list it as its own. Move it, or name "
            "the file to write with --out."
        )
    return path
