"""Checking a reduced model against the full one, with nothing taken from its reduction."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sosolve.accuracy.norms import distances, matrix_norms, peak, ratio, step_errors, time_sizes
from sosolve.accuracy.stability import Stability, stability_of
from sosolve.arrays import Array
from sosolve.engine import Engine, open_engine
from sosolve.errors import InputError
from sosolve.model.ranges import Range, make_range
from sosolve.model.settings import Settings
from sosolve.model.signals import Drive, Signal
from sosolve.model.sizes import LARGEST_DENSE, QUICK_TO_FACTORISE
from sosolve.model.system import System, holds_petsc
from sosolve.tools import sampling
from sosolve.tools.forms import Outline, dense_form
from sosolve.tools.response import dense_response, refuse_poles, sampler
from sosolve.tools.simulation import integrate

#: Up to each order of the full model, the frequencies that are solved at unless the user says.
_DEFAULT_POINTS = ((QUICK_TO_FACTORISE, 400), (10 * QUICK_TO_FACTORISE, 100), (math.inf, 24))
_STORED_OUTPUTS = 4_000_000  # keeps a simulation at some tens of megabytes
# Time steps are halved until their error is this share of what is being measured.
_INTEGRATOR_SHARE = 0.05


@dataclass(frozen=True)
class Verification:
    """How far a reduced model is from the full one, by direct solves or time stepping."""

    order: int
    full_order: int
    range: str
    stable: bool
    #: The largest error found, in the measure of `max_error`, which `measure` names.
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

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def __str__(self) -> str:
        target = "" if self.max_error is None else f"{self.max_error:g}"
        verdicts = {
            "passed": f"PASSED: stable, and within {target}." if target else "No target was given.",
            "unstable": "FAILED: the reduced model is unstable.",
            "failed": f"FAILED: the error is above {target or 'all bounds'}.",
            "undecided": f"UNDECIDED: the check is too inexact to compare the error with {target}.",
        }
        return "\n".join(
            [
                f"Order {self.order} against {self.full_order:,}, on {self.range}",
                f"  stable          {'yes' if self.stable else 'NO'}",
                f"  error           {self.error:.3e} at {self.worst_at:.6g} {self.unit}",
                f"  uncertainty     {self.uncertainty:.1e}",
                f"  absolute error  {self.absolute_error:.3e}",
                textwrap.fill(f"{self.measure} {self.method}", 88),
                verdicts[self.verdict],
            ]
        )


class _Measured(NamedTuple):
    points: Array
    gaps: Array
    errors: Array
    #: How far each of `errors` may be off.
    noise: Array
    measure: str
    method: str


def verify(
    system: System | None,
    rom: System | None,
    *,
    band: Any = None,
    window: Any = None,
    max_error: float | None = None,
    points: int | None = None,
    inputs: Signal | None = None,
    comm: Any = None,
    engine: str = "auto",
) -> Verification:
    """Measure the error of `rom` as `reduce` defines it, on the full matrices. Collective.

    `points` is the number of frequencies, each a factorisation, or of times in a window. With a
    window, `inputs` replaces the unit steps. Rank 0's `rom` counts, and all ranks get the result.
    The other arguments are as in `reduce`. A model that misses `max_error` is no exception: see
    `Verification.verdict`. Raises InputError if the ports differ, or for a pole in the band.
    """
    with open_engine(engine, comm) as opened:
        range = opened.comm.on_root(lambda: make_range(band, window))
        return verify_model(
            system, rom, range, opened, points=points, max_error=max_error, inputs=inputs
        )


def verify_model(
    system: System | None,
    rom: System | None,
    range: Range,
    engine: Engine,
    *,
    points: int | None = None,
    max_error: float | None = None,
    inputs: Signal | None = None,
) -> Verification:
    """`verify` on an open engine. Collective."""
    comm = engine.comm

    def checked() -> tuple[Outline, Outline, float | None, int | None, Signal | None, Stability]:
        full = Outline.of(system)
        reduced, target = _checked_rom(rom, full), Settings(max_error=max_error).max_error
        options = _checked_options(points, inputs, range)
        return full, reduced, target, *options, stability_of(dense_form(rom), range.frequency)

    full, reduced, max_error, points, inputs, stability = comm.on_root(checked)
    with engine.monitor.phase("verification"):
        stable, poles = stability.stable, stability.poles
        if range.in_time:
            most = min(_STORED_OUTPUTS // (full.inputs * full.outputs), 50_000)
            times = sampling.window_times(range, poles, most, points)
            drive = (
                inputs.drive(full.inputs, times[-1]) if inputs else Drive.unit_steps(full.inputs)
            )
            name = f"the response to {inputs}" if inputs else "the worst step response"
            found = _in_time(system, rom, times, drive, name, max_error, engine)
        else:
            points = points or next(count for n, count in _DEFAULT_POINTS if full.order <= n)
            found = _in_frequency(system, rom, range, poles, points, engine)
    worst = int(found.errors.argmax())
    error = float(found.errors[worst])
    uncertainty = 0.0
    if math.isfinite(error):
        uncertainty = float((found.errors + found.noise).max()) - error
    verification = Verification(
        order=reduced.order,
        full_order=full.order,
        range=str(range),
        stable=stable,
        error=error,
        absolute_error=float(found.gaps.max()),
        worst_at=float(found.points[worst]),
        unit=range.unit,
        uncertainty=uncertainty,
        measure=found.measure,
        method=found.method,
        points=len(found.points),
        max_error=max_error,
        verdict=_verdict(stable, error, uncertainty, max_error),
    )
    return comm.broadcast(verification)


def _verdict(stable: bool, error: float, uncertainty: float, target: float | None) -> str:
    if not stable:
        return "unstable"
    if target is None:
        return "passed" if math.isfinite(error) else "failed"
    if error - uncertainty > target:
        return "failed"
    return "passed" if max(error, uncertainty) <= target else "undecided"


def _in_frequency(
    system: System | None, rom: Any, range: Range, poles: Array, count: int, engine: Engine
) -> _Measured:
    comm = engine.comm
    pointwise = range.pointwise
    intervals = sampling.intervals_for(range, poles)
    model = comm.only_on_root(lambda: dense_form(rom))

    def first_frequencies() -> Array:
        marks = sampling.landmarks(
            intervals, poles, lambda f: matrix_norms(dense_response(model, f)[0])
        )
        marks = marks[: int(0.4 * count)]
        return np.union1d(marks, sampling.spread(intervals, int(0.8 * count) - len(marks)))

    def compared(hertz: Array, values: Array, rounding: Array) -> Array:
        ours = dense_response(model, hertz)
        gaps = distances(values, ours.values)
        return np.array(
            [hertz, gaps, matrix_norms(values), rounding + np.nan_to_num(ours.rounding, posinf=0)]
        )

    table, new = np.empty((4, 0)), comm.on_root(first_frequencies)
    with sampler(system, engine, range.frequency) as sample:
        while len(new):
            values, rounding = sample(new)
            refuse_poles(new, rounding)
            table = np.hstack([table, comm.on_root(partial(compared, new, values, rounding))])
            table = table[:, np.argsort(table[0])]
            hertz, gaps, sizes, noise = table
            scale = sizes if pointwise else sizes.max()
            errors = ratio(gaps, scale)
            new = comm.broadcast(sampling.next_frequencies(intervals, hertz, errors))
            new = new[: max(count - len(hertz), 0)]
    measure = "The error is the largest pointwise relative error in the 2-norm."
    if not pointwise:
        measure = (
            "The error is the largest in the 2-norm, relative to the peak response, on "
            f"{hertz[0]:.3g} to {hertz[-1]:.3g} Hz."
        )
    method = (
        f"The full model was solved directly at {len(hertz):,} frequencies: on a grid, at the "
        "reduced model's resonances and antiresonances, and around the peaks of the error."
    )
    return _Measured(hertz, gaps, errors, ratio(noise, scale), measure, method)


def _in_time(
    system: System | None,
    rom: System | None,
    times: Array,
    drive: Drive,
    name: str,
    target: float | None,
    engine: Engine,
) -> _Measured:
    ours = integrate(rom, drive, times, engine, lambda y: 1e-8 * peak(y))

    def allowed(outputs: Array) -> float:
        error = min(step_errors(outputs, ours.outputs).max(), 1.0)
        # Close to the target, the verdict needs more digits than the figure does.
        margin = max(abs(error - target), 1e-3 * error) if target else math.inf
        return max(min(_INTEGRATOR_SHARE * error, margin), 1e-8) * np.abs(outputs).max()

    full = integrate(system, drive, times, engine, allowed)
    size, gaps = peak(full.outputs), time_sizes(full.outputs - ours.outputs)[0]
    if not math.isfinite(size):
        raise InputError("The full model's response overflows: it is unstable. Check its signs.")
    measure = f"The error is that of {name}, relative to the largest response in the window."
    stepping = f"{full.steps:,} implicit steps of order 8" if full.steps else "exact time stepping"
    method = f"The full model was simulated by {stepping}, and compared at {len(times):,} times."
    noise = ratio(np.full(len(times), full.error + ours.error), np.abs(full.outputs).max())
    return _Measured(times, gaps, step_errors(full.outputs, ours.outputs), noise, measure, method)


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
