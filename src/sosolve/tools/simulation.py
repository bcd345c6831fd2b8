"""Time responses from rest, with an estimate of the integrator's own error."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from sosolve.accuracy.norms import peak
from sosolve.arrays import Array
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine, open_engine
from sosolve.errors import InputError
from sosolve.model.signals import Drive, Signal, as_signal, checked_times
from sosolve.model.system import System, refuse_structural_damping
from sosolve.modes.cleaning import cleaned
from sosolve.tools.exact_stepping import exact_outputs
from sosolve.tools.forms import Outline, dense_form, on_suitable_engine
from sosolve.tools.implicit_stepping import Run, refined_runs
from sosolve.tools.superposition import Superposition

TOLERANCE, MAX_STEPS = 1e-6, 20_000  # the defaults of `simulate`


@dataclass(frozen=True, eq=False)
class Simulation:
    """The outputs of a model that was at rest until its input began."""

    times: Array
    #: A row for each time, and a column for each output.
    outputs: Array
    #: An estimate of the largest 2-norm of the error in a row of `outputs`; 0 for exact stepping.
    integration_error: float
    #: Implicit steps in the last run; 0 for exact stepping.
    steps: int


def simulate(
    system: System | None,
    times: Any,
    inputs: Any,
    *,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    comm: Any = None,
    engine: str = "auto",
) -> Simulation:
    """The response at `times` to a `Step`, a `Sine`, `Samples`, or an array of samples at `times`.

    Small systems are stepped exactly. Others are distributed, and their steps halved until the
    outputs change by less than `tolerance` times their peak; if that would take more than
    `max_steps`, there is a warning. Collective: rank 0's arguments count, and all get the result.
    Raises InputError for times that do not ascend from 0, or a signal that does not fit the inputs.

    >>> from sosolve.model.signals import Step
    >>> from sosolve.model.system import SecondOrderSystem
    >>> mass = SecondOrderSystem(M=[[2]], E=None, K=[[0]], B=[1], Cp=[1])
    >>> simulate(mass, [0, 1, 3], Step(start=1), engine="scipy").outputs.round(12).tolist()
    [[0.0], [0.0], [1.0]]
    """
    with open_engine(engine, comm) as opened:
        simulation = simulate_model(
            system, times, inputs, opened, tolerance=tolerance, max_steps=max_steps
        )
        for text in opened.monitor.warnings if opened.comm.is_root else ():
            warnings.warn(text, stacklevel=2)
        return simulation


def simulate_model(
    system: System | None,
    times: Any,
    inputs: Any,
    engine: Engine,
    *,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> Simulation:
    """`simulate` on an open engine. Collective."""
    comm = engine.comm

    def checked() -> tuple[float, int, Outline, Array, Signal]:
        limits, outline = _checked_limits(tolerance, max_steps), Outline.of(system)
        refuse_structural_damping(system, "the model cannot be simulated")
        at = checked_times(times)
        return *limits, outline, at, as_signal(inputs, at, system)

    tolerance, max_steps, outline, times, signal = comm.on_root(checked)
    drive = signal.drive(outline.inputs, times[-1])
    run = integrate(system, drive, times, engine, within_tolerance(tolerance), max_steps)
    size = peak(run.outputs)
    if not np.isfinite(size):
        engine.monitor.warn("The response overflows: the model is unstable.")
    elif run.error > tolerance * size:
        engine.monitor.warn(
            f"After {f'{run.steps:,} steps' if run.steps else 'superposing many modes'} the "
            f"integration error is still about {run.error:.1e}, on a response of up to "
            f"{size:.1e}. Allow more steps, or simulate a shorter time."
        )
    return Simulation(times, run.outputs[:, :, 0], run.error, run.steps)


def within_tolerance(tolerance: float) -> Callable[[Run], bool]:
    return lambda run: run.error <= tolerance * peak(run.outputs)


def integrate(
    system: System | None,
    drive: Drive,
    times: Array,
    engine: Engine,
    suffices: Callable[[Run], bool],
    max_steps: int = MAX_STEPS,
) -> Run:
    """The first run that `suffices`, or else the finest. Collective."""
    outline = engine.comm.on_root(lambda: Outline.of(system))
    if times[-1] <= drive.start:
        experiments = drive.state(drive.start).shape[1]
        return Run(np.zeros((len(times), outline.outputs, experiments)), 0.0, 0)

    def work(engine: Engine) -> Run:
        if (
            outline.is_dense
            and (exact := exact_outputs(dense_form(system), drive, times)) is not None
        ):
            return Run(exact, 0.0, 0)
        spread = distribute(system, engine, 20 * np.pi / (times[-1] - drive.start))
        spread = cleaned(spread) if _is_superposed(spread, drive, times) else spread
        run = stepped(spread, drive, times, suffices, max_steps)
        spread.destroy()
        return run

    with engine.monitor.phase("time stepping"):
        return on_suitable_engine(outline, engine, work)


def stepped(
    system: DistributedSystem,
    drive: Drive,
    times: Array,
    suffices: Callable[[Run], bool],
    max_steps: int = MAX_STEPS,
    superposes: bool = False,
) -> Run:
    """`integrate` for a model that is spread already. Collective.

    A caller that needs few digits of a `cleaned` structure has them far sooner if it `superposes`.
    """
    if not (superposes or _is_superposed(system, drive, times)):
        factors = system.factorisation()
        runs, release = refined_runs(system, factors, drive, times, max_steps), factors.release
    else:
        modes = Superposition(system, 3 * system.frequency, in_time=True)
        runs, release = modes.runs(drive, times), modes.destroy
    for run in runs:
        if system.comm.broadcast(suffices(run)):
            break
    release()
    return run


def _is_superposed(system: DistributedSystem, drive: Drive, times: Array) -> bool:
    """Modal damping has no matrix, and no affordable step follows a blow's acceleration."""
    is_sudden = len(drive.kinks) > 0 and drive.rate * (times[-1] - drive.start) > MAX_STEPS
    return system.modal_damping is not None or (is_sudden and system.Ca_t is not None)


def _checked_limits(tolerance: Any, max_steps: Any) -> tuple[float, int]:
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"tolerance is {tolerance!r}. Give a fraction between 0 and 1.")
    if not isinstance(max_steps, Integral) or max_steps < 1:
        raise InputError(f"max_steps is {max_steps!r}. Give a whole number of 1 or more.")
    return float(tolerance), int(max_steps)
