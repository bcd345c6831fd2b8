"""`sosolve join`, and `sosolve verify` for the folder that it writes."""

from __future__ import annotations

import argparse
import dataclasses
import hashlib
import os
import signal
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.assemblies import joining
from sosolve.assemblies.checking import PartToCheck, verify_assembly
from sosolve.assemblies.wiring import COEFFICIENTS, Wiring, wired
from sosolve.cli import join_file, signals
from sosolve.cli.job import Job, given_options
from sosolve.cli.progress import Progress
from sosolve.cli.start import Outcome, start_engine
from sosolve.distributed.reading import read_on_ranks
from sosolve.engine import Communicator, Engine
from sosolve.errors import ConvergenceError, InputError
from sosolve.exports import results
from sosolve.exports.assembly_folder import write_assembly
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.exporters import EXPORTS, check_sample_rate
from sosolve.exports.folder import JOB, ROM, ResultsFolder
from sosolve.exports.gate import Gate
from sosolve.exports.listing import RECORD, read_record
from sosolve.exports.stored_run import ASSEMBLY, Reduced, reduced_model
from sosolve.loading import load_model
from sosolve.model.ranges import Intervals, make_range
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.report.table import wrapped
from sosolve.report.time_steps import time_steps
from sosolve.report.wording import counted

_DEFAULT_OUT = "joined"
#: It must not follow the parts' targets, or refining them would move it.
_DEFAULT_TARGET = 1e-2
_TARGETS = ("channel_error", "max_error")


def join(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Join the parts of a job file, on rank 0. Collective."""

    with signals.handling(signal.default_int_handler, progress.pipe):
        return Outcome(0, comm.on_root(lambda: _join(arguments, progress)))


def _join(arguments: argparse.Namespace, progress: Progress) -> str:
    path, gate = Path(arguments.job), Gate()
    with gate.reading():
        job = join_file.read(path) | given_options(arguments)
        forms, rate = job.get("export", ()), job.get("sample_rate")
        if unused := check_sample_rate(forms, rate):
            progress.warn(unused)
        _settings(job, needs_band=False)
        with progress.phase("reading"):
            models = {name: _part(name, place, progress) for name, place in job["parts"].items()}
    parts = joining.checked_parts({name: model.rom for name, model in models.items()})
    try:
        wiring = wired(parts, job, progress)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    assembly = dataclasses.replace(joining.joined(parts, wiring), name=path.stem)
    for form in forms:
        EXPORTS[form].check(assembly)
    stability = joining.checked_stability(assembly, progress)
    is_unstable = stability is not None and stability.surely_unstable
    accuracy = "It is an assembly, whose error does not follow from those of its parts."
    model = ExportedModel(assembly, stable=not is_unstable, sample_rate=rate, accuracy=accuracy)

    out = Path(job.get("out", _DEFAULT_OUT))
    described = {key: job[key] for key in (*join_file.WIRING, "band", *_TARGETS) if key in job}
    described["parts"] = {
        name: {"path": _from(out, place), "checksum": _checksum(models[name])}
        for name, place in job["parts"].items()
    }
    with progress.phase("writing"):
        files = write_assembly(model, described, forms, ResultsFolder(out, gate), progress)
    counts = {kind: sum(joint.kind == kind for joint in wiring.joints) for kind in COEFFICIENTS}
    joints = " and ".join(counted(count, kind[:-1]) for kind, count in counts.items() if count)
    texts = [
        f"Joined {counted(len(parts), 'part')} by {joints}: {counted(assembly.order, 'unknown')}, "
        f"{counted(assembly.inputs, 'input')}, {counted(assembly.outputs, 'output')}."
    ]
    if any(place.suffix.lower() != ".toml" for place in job["parts"].values()):
        can_check = any(_is_run(each) for each in models.values())
        texts.append(
            joining.ERRORS_DO_NOT_CARRY_OVER
            + f" Check it against the full parts: sosolve verify {out}" * can_check
        )
    texts = list(map(wrapped, texts))
    if any(EXPORTS[form].is_modal and EXPORTS[form].name in files for form in forms):
        texts.append(time_steps(model.modal, rate))
    others = sorted({name.partition("/")[0] for name in files} - {ROM})
    return "\n" + "\n\n".join([*texts, f"Wrote {out / ROM}, with {', '.join(others)}."])


def _part(name: str, place: Path, monitor: Monitor) -> Reduced:
    """A job file stands for its full model."""
    try:
        if place.suffix.lower() == ".toml":
            return Reduced(load_model(Job.read(place).source(), monitor))
        model = reduced_model(place)
    except InputError as error:
        raise InputError(f"The part {name}: {error}") from None
    if model.record and model.record.get("shortfall"):
        monitor.warn(f"The reduction of {name} fell short. {model.record['shortfall']}")
    return model


def _is_run(model: Reduced) -> bool:
    return model.record is not None and ASSEMBLY not in model.record


def _from(folder: Path, path: Path) -> str:
    """Relative, so that a project can be moved as a whole."""
    with suppress(ValueError):  # It may be on another drive.
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
    return os.path.realpath(path)


def _checksum(model: Reduced) -> str:
    """Of a reduced part's stiffness and inputs, which another reduction would change."""
    if not _is_run(model):
        return ""
    matrices = (getattr(model.rom, name) for name in "KB")
    return hashlib.sha256(b"".join(np.asarray(A).tobytes() for A in matrices)).hexdigest()


def _settings(values: Mapping[str, Any], needs_band: bool = True) -> Settings:
    if "window" in values or (needs_band and not values.get("band")):
        raise InputError("An assembly is checked in a band. Give --band LO HI.")
    targets = {key: values[key] for key in _TARGETS if key in values}
    return Settings(range=make_range(values.get("band")), **targets)


def is_assembly(arguments: argparse.Namespace) -> bool:
    """Whether `verify` is asked for what `join` wrote, and is given no full model of its own."""
    path = Path(arguments.rom)
    folder = path.parent if path.name == ROM else path
    with suppress(InputError):
        is_alone = not given_options(arguments).keys() & {"model", "mass", "stiffness"}
        return is_alone and ASSEMBLY in read_record(folder)
    return False


def verify(arguments: argparse.Namespace, comm: Communicator, progress: Progress) -> Outcome:
    """Compare an assembly with that of its full parts. Collective."""
    given = given_options(arguments)
    with signals.handling(signal.default_int_handler, progress.pipe):
        held: dict[str, Any] = {}
        known, wiring, settings = comm.on_root(
            lambda: _what_to_verify(Path(arguments.rom), given, held, progress)
        )
        with start_engine(Job(given), comm, progress) as engine:
            parts = {
                name: part._replace(
                    joined=held.get("parts", {}).get(name),
                    read_full=partial(_read_full, name, job, held, engine) if job else None,
                )
                for name, (part, job) in known.items()
            }
            found = verify_assembly(
                held.get("assembly"), parts, wiring, settings, engine, arguments.points
            )
    record = dataclasses.asdict(found) | {"passed": found.passed}
    text = results.to_json(record) if arguments.json else f"\n{found}"
    return Outcome(0 if found.passed else ConvergenceError.exit_status, text)


def _what_to_verify(
    path: Path, given: Mapping[str, Any], held: dict[str, Any], monitor: Monitor
) -> tuple[dict[str, tuple[PartToCheck, Job | None]], Wiring, Settings]:
    """The models go into `held`, as only rank 0 needs them."""
    if unused := given.keys() - {"band", "window", *_TARGETS, "engine", "groups", "petsc_options"}:
        flag = min(unused).replace("_", "-")
        raise InputError(f"An assembly is checked as its parts' jobs say. Leave out --{flag}.")
    folder = path if path.is_dir() else path.parent
    held["assembly"], described = reduced_model(folder).rom, read_record(folder)[ASSEMBLY]
    try:
        stored = {
            name: (Path(_from(Path(), folder / part["path"])), part["checksum"])
            for name, part in described["parts"].items()
        }
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{folder / RECORD} is damaged. Join the parts again.") from None
    models = {name: _part(name, place, monitor) for name, (place, _) in stored.items()}
    known: dict[str, tuple[PartToCheck, Job | None]] = {}
    for name, model in models.items():
        if _checksum(model) != stored[name][1]:
            raise InputError(f"The part {name} has changed since it was joined. Join again.")
        known[name] = _known_of(model) if _is_run(model) else (PartToCheck(None), None)
        if not _is_run(model) and stored[name][0].suffix.lower() != ".toml":
            monitor.warn(f"The part {name} is not the folder of a run, so it is taken as exact.")
    runs = [
        model.record["settings"] for model in models.values() if model.record and _is_run(model)
    ]
    if not runs:
        raise InputError(
            "No part is the folder of a run, so there are no full parts to compare with. Name the "
            "full model: sosolve verify ROM MODEL --band LO HI."
        )
    held["parts"] = joining.checked_parts({name: model.rom for name, model in models.items()})
    job = Job({"band": _shared_bands(runs), "channel_error": _DEFAULT_TARGET})
    for source in (described, given):
        job = job.overridden({k: source[k] for k in ("band", "window", *_TARGETS) if k in source})
    return known, wired(held["parts"], described, Monitor()), _settings(job.values)


def _known_of(model: Reduced) -> tuple[PartToCheck, Job]:
    record, folder = model.record or {}, model.folder or Path()
    option = "--channel-error" if record["settings"].get("channel_error") else "--max-error"
    zero = None if model.promise is None else model.promise.are_zero
    part = PartToCheck(None, None, record["error"] or 0.0, option, zero)
    return part, Job.read(folder / record.get("job", JOB))


def _shared_bands(runs: list[Mapping[str, Any]]) -> Intervals:
    """Where all parts with bands hold."""
    limited = [run["band"] for run in runs if run["band"]]
    shared = limited[0] if limited else []
    for bands in limited[1:]:
        overlaps = ((max(a, c), min(b, d)) for a, b in shared for c, d in bands)
        shared = [(low, high) for low, high in overlaps if low < high]
    return shared


def _read_full(name: str, job: Job, held: Mapping[str, Any], engine: Engine) -> System:
    def load() -> System:
        full, rom = load_model(job.source(), engine.monitor), held["parts"][name]
        if (full.inputs, full.outputs) != (rom.inputs, rom.outputs):
            raise InputError(
                f"{job.file} no longer has the ports of {name}. Run it, and join again."
            )
        return full

    return read_on_ranks(engine, load)
