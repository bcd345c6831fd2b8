"""The states of a reduced model from which its full field is recovered. Not collective."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.engine.serial import SerialEngine
from sosolve.errors import InputError
from sosolve.model.excitations import STEP, as_excitation, for_inputs
from sosolve.model.ranges import Range
from sosolve.model.signals import as_signal, checked_times
from sosolve.model.system import SecondOrderSystem, refuse_structural_damping
from sosolve.monitor import Monitor
from sosolve.tools.response import model_response
from sosolve.tools.simulation import TOLERANCE, integrate, within_tolerance

MODE_SHAPE = "mode shape"


@dataclass(frozen=True, eq=False)
class Recovery:
    """Fields at some frequencies, modes or times."""

    #: Shaped (points, rows, loads): complex at frequencies, and else real. The rows are the full
    #: model's unknowns, or those of an operator.
    values: Array
    #: The frequencies, the modes' natural frequencies, or the times.
    points: Array
    #: "Hz" or "s".
    unit: str
    #: What each load is: an input's name, "all inputs" or "mode shape".
    loads: tuple[str, ...]


def reduced_states(
    rom: SecondOrderSystem,
    monitor: Monitor,
    limits: Range,
    *,
    frequency: Any = None,
    mode: Any = None,
    times: Any = None,
    signal: Any = None,
    inputs: Any = None,
) -> Recovery:
    """The arguments are those of `recover`. `limits` is the range that the model was made for."""
    if sum(each is not None for each in (frequency, mode, times)) != 1:
        raise InputError(
            "Say where to recover the field: give one of --frequency, --mode, --times."
        )
    if times is None and not (signal is None and inputs is None):
        raise InputError("A signal needs --times.")
    opened = replace(rom, Cp=np.eye(rom.order), Cv=None, Ca=None, D=None, output_names=())
    with SerialEngine(monitor) as engine:
        if frequency is not None:
            values = model_response(opened, frequency, engine)
            found = Recovery(values, np.atleast_1d(frequency) * 1.0, "Hz", tuple(rom.input_names))
        elif mode is not None:
            found = _modes(DenseModel.from_system(rom), mode)
        else:
            found = _in_time(opened, checked_times(times), signal, inputs, engine)
    if limits.is_limited and (found.unit != limits.unit or not limits.contains(found.points).all()):
        monitor.warn(f"The field was checked on {limits} only, and is asked for outside that.")
    return found


def _modes(model: DenseModel, wanted: Any) -> Recovery:
    """The undamped modes, counted from the slowest."""
    numbers = np.atleast_1d(np.asarray(wanted, dtype=object))
    if not (
        numbers.size
        and all(isinstance(n, Integral) and 1 <= int(n) <= model.order for n in numbers)
    ):
        raise InputError(
            f"There is no mode {wanted}. The reduced model's modes count from 1 to {model.order}."
        )
    scaling = 1 / np.sqrt(np.abs(np.diag(model.M)) + np.finfo(float).tiny)[:, None]
    scaling = scaling if np.allclose(model.M, model.M.T) else np.ones_like(scaling)
    squares, shapes = scipy.linalg.eig(*(scaling * A * scaling.T for A in (model.K, model.M)))
    chosen = np.argsort(np.abs(squares))[numbers.astype(int) - 1]
    shapes = np.where(squares.imag < 0, shapes.imag, shapes.real)[:, chosen]
    hertz = np.sqrt(np.abs(squares[chosen])) / (2 * math.pi)
    return Recovery((scaling * shapes).T[:, :, None], hertz, "Hz", (MODE_SHAPE,))


def _in_time(
    opened: SecondOrderSystem, times: Array, signal: Any, inputs: Any, engine: SerialEngine
) -> Recovery:
    refuse_structural_damping(opened, "the model has no field at given times")
    if signal is not None and inputs is not None:
        raise InputError("Both a signal for each input and one for all were given. Give one.")
    if inputs is None:
        loads = tuple(opened.input_names)
        (excitation,) = for_inputs([as_excitation(signal or STEP)], loads)
        drive = excitation.drive(opened.inputs, times[-1])
    else:
        drive, loads = (
            as_signal(inputs, times, opened).drive(opened.inputs, times[-1]),
            ("all inputs",),
        )
    run = integrate(opened, drive, times, engine, within_tolerance(TOLERANCE))
    return Recovery(run.outputs, times, "s", loads)
