"""Checking a reduced model against the full one, with nothing taken from its reduction."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sosolve.accuracy.norms import distances, peak
from sosolve.accuracy.stability import stability_of
from sosolve.accuracy.worst_pair import named_pair, tell_of_pairs
from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.distributed.dissipation import check_definitions
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine
from sosolve.errors import InputError
from sosolve.model.companion import structure_behind
from sosolve.model.excitations import for_inputs
from sosolve.model.ranges import Range
from sosolve.model.result import WorstPair
from sosolve.model.settings import Settings
from sosolve.model.signals import Drive, Signal, matched
from sosolve.model.sizes import LARGEST_DENSE
from sosolve.model.system import FirstOrderSystem, System, holds_petsc, refuse_structural_damping
from sosolve.modes.rigid import cleaning_note
from sosolve.tools import body_check, field_check, full_model, superposition, sweeps
from sosolve.tools.field_check import MapRows
from sosolve.tools.forms import Outline, dense_form, on_suitable_engine
from sosolve.tools.implicit_stepping import Run
from sosolve.tools.response import DirectSolves
from sosolve.tools.simulation import integrate, stepped

_FIELD_THINNING = 4  # the field takes a second factorisation at one frequency in so many


@dataclass(frozen=True)
class Verification:
    """How far a reduced model is from the full one, by direct solves or time stepping."""

    order: int
    full_order: int
    range: str
    stable: bool
    #: The largest error found, in the measure of the target, which `measure` names.
    error: float
    absolute_error: float
    #: Where `error` is reached, in `unit`: Hz or s.
    worst_at: float
    unit: str
    #: How much of `error` may be the check's own: rounding in the solves, or the time steps.
    uncertainty: float
    measure: str
    method: str
    #: The number of frequencies or times compared.
    points: int
    max_error: float | None
    #: "passed", "unstable", "failed" (above `max_error`), or "undecided" within `uncertainty`.
    verdict: str
    #: The target for each pair alone, if that was given in place of `max_error`.
    channel_error: float | None = None
    worst_pair: WorstPair | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: With structural damping, `stable` says whether the reduced model dissipates.
    structural_damping: bool = False
    #: If a field's map was given: the error of the whole field, and any target for it.
    field_error: float | None = None
    field_target: float | None = None

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def __str__(self) -> str:
        limit = self.channel_error or self.max_error
        target = "" if limit is None else f"{limit:g}"
        good, bad = (
            ("dissipative", "gains energy")
            if self.structural_damping
            else ("stable", "is unstable")
        )
        verdicts = {
            "passed": f"PASSED: {good}, and within {target}." if target else "No target was given.",
            "unstable": f"FAILED: the reduced model {bad}.",
            "failed": f"FAILED: the error is above {target or 'all bounds'}.",
            "undecided": f"UNDECIDED: the check is too inexact to compare the error with {target}.",
        }
        if (self.field_error or 0.0) > (self.field_target or math.inf):
            verdicts["failed"] = f"FAILED: the field's error is above {self.field_target:g}."
        return "\n".join(
            [
                f"Order {self.order} against {self.full_order:,}, on {self.range}",
                f"  {good:16}{'yes' if self.stable else 'NO'}",
                f"  error           {self.error:.3e} at {self.worst_at:.6g} {self.unit}",
                f"  uncertainty     {self.uncertainty:.1e}",
                f"  absolute error  {self.absolute_error:.3e}",
                *[f"  worst pair      {self.worst_pair}"] * (self.worst_pair is not None),
                *[f"  whole field     {self.field_error or 0:.3e}"]
                * (self.field_error is not None),
                textwrap.fill(" ".join([self.measure, self.method, *self.notes]), 88),
                *(textwrap.fill(f"WARNING: {text}", 88) for text in self.warnings),
                verdicts[self.verdict],
            ]
        )


def verify_model(
    system: System | None,
    rom: System | None,
    range: Range,
    engine: Engine,
    *,
    points: int | None = None,
    max_error: float | None = None,
    channel_error: float | None = None,
    signal: Any = None,
    inputs: Signal | None = None,
    field: MapRows | None = None,
    field_error: float | None = None,
) -> Verification:
    """`verify` on an open engine. Collective."""

    def checked() -> tuple[Outline, _Task]:
        full = Outline.of(system)
        _checked_rom(rom, full)
        settings = Settings(
            range=range, max_error=max_error, channel_error=channel_error, signal=signal,
            field_error=field_error,
        )  # fmt: skip
        names = system.input_names if system else ()
        settings = replace(settings, signal=for_inputs(settings.signal, names))
        if range.in_time:
            refuse_structural_damping(rom, "the reduced model has no response in a window")
        for each in settings.signal:
            each.check(full.inputs, range.intervals[0][1])
        options = _checked_options(points, matched(inputs, names), range)
        interface = getattr(system, "interface", ()) or getattr(rom, "interface", ())
        return full, _Task(dense_form(rom), settings, *options, len(interface))

    full, task = engine.comm.on_root(checked)
    with engine.monitor.phase("verification"):
        found = on_suitable_engine(full, engine, partial(_verified, system, rom, task, full, field))
    return engine.comm.broadcast(found)


class _Task(NamedTuple):
    rom: DenseModel
    settings: Settings
    points: int | None
    inputs: Signal | None
    #: The number of a superelement's interface DOFs.
    interface: int


def _verified(
    given: Any, rom: Any, task: _Task, outline: Outline, field: MapRows | None, engine: Engine
) -> Verification:
    settings, limits, comm, monitor = (
        task.settings,
        task.settings.range,
        engine.comm,
        engine.monitor,
    )
    told = len(monitor.notes), len(monitor.warnings)
    is_first_order = isinstance(given, FirstOrderSystem) and not holds_petsc(given)
    structure = structure_behind(given, Settings()) if is_first_order and comm.is_root else None
    with np.errstate(all="ignore"):
        spread = distribute(structure or given, engine, limits.frequency)
        system, rigid = full_model.examined(spread, settings)
        check_definitions(system, settings)
        if system.cleaned_modes:
            monitor.note(
                f"{cleaning_note(system, system.cleaned_modes)} The error is against that."
            )
        stability = comm.on_root(lambda: stability_of(task.rom, limits.frequency, rigid))
        if body_check.is_body(system, task.rom, task.interface, limits):
            return _verified_body(system, rigid, task, outline, stability.stable, told)
        zero, names = full_model.zero_channels_in_full(system, limits), system.names
        if task.inputs is not None:
            zero, names = (
                zero.all(axis=1, keepdims=True),
                {**names, "input_names": ["all inputs"]},
            )
        pairs = ~zero if not zero.all() else np.ones_like(zero)
        channels = pairs if settings.by_pairs else None
        with DirectSolves(system) as solves:
            found = (
                _in_time(given, system, rom, task, outline, stability.poles, channels)
                if limits.in_time
                else [
                    sweeps.over_frequency(
                        solves, task.rom, stability.poles, settings, channels, task.points
                    )
                ]
            )
            whole = None
            if field is not None:
                hertz = _field_frequencies(found[0], limits, channels)
                model = comm.on_root(lambda: DenseModel.from_system(rom))
                whole = field_check.field_error(solves.system, model, field, settings, hertz)
    sweep = max(found, key=lambda each: each.errors(limits, channels).max())
    errors = sweep.errors(limits, channels)
    error = float(errors.max())
    highest = max(
        (s.errors(limits, channels) + s.errors(limits, channels, s.noise)).max() for s in found
    )
    uncertainty = float(highest) - error if math.isfinite(error) else 0.0
    worst = max((_worst_pair(each, limits, pairs, names) for each in found), key=lambda w: w.error)
    tell_of_pairs(monitor, worst, error)
    verdict = _verdict(stability.stable, error, uncertainty, settings.target)
    if stability.stable and not (whole or 0.0) <= (settings.field_error or math.inf):
        verdict = "failed"
    others = f" It is the worst of {len(found)} signals." * (len(found) > 1)
    return Verification(
        order=comm.broadcast(getattr(rom, "order", 0)),
        full_order=outline.order,
        range=str(limits),
        stable=stability.stable,
        error=error,
        absolute_error=max(_absolute_error(each, limits) for each in found),
        worst_at=float(sweep.points[errors.max(axis=1).argmax()]),
        unit=limits.unit,
        uncertainty=uncertainty,
        measure=sweep.what + others,
        method=sweep.method,
        points=len(sweep.points),
        max_error=settings.max_error,
        verdict=verdict,
        channel_error=settings.channel_error,
        worst_pair=worst,
        notes=tuple(monitor.notes[told[0] :]),
        warnings=tuple(monitor.warnings[told[1] :]),
        structural_damping=task.rom.F is not None,
        field_error=whole,
        field_target=settings.field_error,
    )


def _verified_body(
    system: DistributedSystem,
    rigid: int,
    task: _Task,
    outline: Outline,
    stable: bool,
    told: tuple[int, int],
) -> Verification:
    settings, monitor = task.settings, system.engine.monitor
    hertz, errors, uncertainty, what, method = body_check.frequency_errors(
        system, rigid, task.rom, task.interface, settings.range, task.points
    )
    return Verification(
        order=task.rom.order,
        full_order=outline.order,
        range=str(settings.range),
        stable=stable,
        error=float(errors.max()),
        absolute_error=float((errors * hertz).max()),
        worst_at=float(hertz[errors.argmax()]),
        unit=settings.range.unit,
        uncertainty=uncertainty,
        measure=what,
        method=method,
        points=len(hertz),
        max_error=settings.max_error,
        verdict=_verdict(stable, errors.max(), uncertainty, settings.target),
        channel_error=settings.channel_error,
        notes=tuple(monitor.notes[told[0] :]),
        warnings=tuple(monitor.warnings[told[1] :]),
    )


def _in_time(
    given: Any,
    system: DistributedSystem,
    rom: Any,
    task: _Task,
    outline: Outline,
    poles: Array,
    channels: Array | None,
) -> list[sweeps.Sweep]:
    settings, engine, end = task.settings, system.engine, task.settings.range.intervals[0][1]

    def by(model: Any, drive: Drive, times: Array, suffices: Callable[[Run], bool]) -> Run:
        return integrate(model, drive, times, engine, suffices)

    is_as_given = outline.is_dense and not (system.cleaned_modes or system.constraint_marks)
    superposes = bool(settings.target) and superposition.suits(system)
    full = partial(by, given) if is_as_given else partial(stepped, system, superposes=superposes)
    signals = [
        (s.drive(outline.inputs, end), f"{s.words} on any one input") for s in settings.signal
    ]
    if task.inputs is not None:
        signals = [(task.inputs.drive(outline.inputs, end), str(task.inputs))]
    return [
        sweeps.over_time(full, partial(by, rom), signal, poles, settings, channels, task.points)
        for signal in signals
    ]


def _field_frequencies(sweep: sweeps.Sweep, limits: Range, channels: Array | None) -> Array:
    """A share of those at which the outputs were compared, with their worst and the ends."""
    errors = sweep.errors(limits, channels).max(axis=1)
    spread = np.linspace(0, len(errors) - 1, 2 + len(errors) // _FIELD_THINNING, dtype=int)
    return sweep.points[np.union1d(spread, errors.argmax())]


def _worst_pair(
    sweep: sweeps.Sweep, limits: Range, channels: Array, names: Mapping[str, Any]
) -> WorstPair:
    errors = sweep.errors(limits, channels)
    point, pair = divmod(int(errors.argmax()), errors.shape[1])
    where = float(sweep.points[point])
    return named_pair(names, divmod(pair, channels.shape[1]), float(errors.max()), where, ~channels)


def _absolute_error(sweep: sweeps.Sweep, limits: Range) -> float:
    with np.errstate(all="ignore"):
        if limits.in_time:
            return peak(sweep.full - sweep.reduced)
        return float(distances(sweep.full, sweep.reduced).max())


def _verdict(stable: bool, error: float, uncertainty: float, target: float | None) -> str:
    if not stable:
        return "unstable"
    if target is None:
        return "passed" if math.isfinite(error) else "failed"
    if error - uncertainty > target:
        return "failed"
    return "passed" if error <= target and uncertainty <= target else "undecided"


def _checked_rom(rom: Any, full: Outline) -> Outline:
    reduced = Outline.of(rom, "reduced model")
    if (reduced.inputs, reduced.outputs) != (full.inputs, full.outputs):
        raise InputError(
            f"The ports do not match. Inputs: {reduced.inputs} in the reduced model, {full.inputs} "
            f"in the full one; outputs: {reduced.outputs} and {full.outputs}. Give the full model "
            "with the same forces and outputs, in the same order, as when it was reduced."
        )
    if reduced.order > LARGEST_DENSE or holds_petsc(rom):
        raise InputError(
            f"The reduced model has {reduced.order:,} unknowns. It must be small, and of NumPy or "
            "SciPy matrices. Check that the two models are not swapped."
        )
    return reduced


def _checked_options(points: Any, inputs: Any, range: Range) -> tuple[int | None, Signal | None]:
    if points is not None and not (isinstance(points, Integral) and 2 <= int(points) <= 10**6):
        raise InputError(f"points is {points!r}. Give a whole number from 2 to 1,000,000.")
    if inputs is not None and not (isinstance(inputs, Signal) and range.in_time):
        raise InputError("inputs must be a sosolve.Step, Sine or Samples, and needs a window.")
    return None if points is None else int(points), inputs
