"""H(s) = (Cp + s Cv)(s²M + sE + K)⁻¹B on the imaginary axis, by direct solves."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from sosolve.accuracy.norms import matrix_norms
from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.distributed.solves import direct_transfer
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine, Factorisation, open_engine
from sosolve.errors import InputError
from sosolve.model.signals import finite_numbers
from sosolve.model.system import System
from sosolve.tools.forms import Outline, dense_form


class DirectResponse(NamedTuple):
    """H at some frequencies, and the 2-norm of its rounding error. Neither is finite at a pole.

    The error is estimated by the correction that one step of iterative refinement makes.
    """

    values: Array
    rounding: Array


Sampler: TypeAlias = Callable[[Array], DirectResponse]


def frequency_response(
    system: System | None, hertz: Any, *, comm: Any = None, engine: str = "auto"
) -> Array:
    """H(2πi·f) for every f in `hertz`, with shape (frequencies, outputs, inputs). Collective.

    A large system is distributed and costs one factorisation for each frequency. NumPy and SciPy
    matrices are taken from rank 0, and every rank gets the result. Raises InputError at a pole,
    and warns where rounding leaves fewer than two digits. `comm` and `engine` are as in `reduce`.

    >>> from sosolve.model.system import SecondOrderSystem
    >>> spring = SecondOrderSystem(M=[[1]], E=[[1]], K=[[4]], B=[1], Cp=[1])
    >>> abs(frequency_response(spring, [0, 1 / np.pi], engine="scipy")).ravel().tolist()
    [0.25, 0.5]
    """
    with open_engine(engine, comm) as opened:
        values = model_response(system, hertz, opened)
        for text in opened.monitor.warnings if opened.comm.is_root else ():
            warnings.warn(text, stacklevel=2)
        return values


def model_response(system: System | None, hertz: Any, engine: Engine) -> Array:
    """`frequency_response` on an open engine. Collective."""
    points = engine.comm.on_root(lambda: _checked_frequencies(hertz))
    with sampler(system, engine, 2 * math.pi * np.abs(points).max()) as sample:
        values, rounding = sample(points)
    refuse_poles(points, rounding)
    if len(blurred := points[rounding > 1e-2 * matrix_norms(values)]):
        engine.monitor.warn(
            f"The response at {blurred[0]:g} Hz ({len(blurred)} such in all) has fewer than two "
            "correct digits: the model is too close to a pole or a zero there."
        )
    return values


def refuse_poles(hertz: Array, rounding: Array) -> None:
    if len(poles := hertz[~np.isfinite(rounding)]):
        cause = "a rigid-body mode" if poles[0] == 0 else "an undamped mode"
        raise InputError(
            f"The model has a pole at {poles[0]:g} Hz ({cause}), where its response is "
            "infinite. Leave that frequency out."
        )


@contextmanager
def sampler(system: System | None, engine: Engine, frequency: float | None) -> Iterator[Sampler]:
    """Prepare a system for many evaluations near the angular `frequency`. Collective."""
    comm = engine.comm
    if comm.on_root(lambda: Outline.of(system)).small:
        model = comm.only_on_root(lambda: dense_form(system))
        yield lambda hertz: comm.on_root(lambda: dense_response(model, hertz))
        return
    spread = distribute(system, engine, frequency)
    factors = spread.factorisation()
    yield partial(_distributed_response, spread, factors)
    factors.release()
    spread.destroy()


def dense_response(model: DenseModel, hertz: Array) -> DirectResponse:
    """The response of a small model. Not collective."""
    values, corrections = np.full((2, len(hertz), len(model.Cp), model.B.shape[1]), np.nan, complex)
    B = model.B.astype(complex)
    getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (B,))
    for i, s in enumerate(2j * math.pi * hertz):
        Q, C = model.at(s), model.Cp + s * model.Cv
        lu, pivots, singular = getrf(Q)
        if not singular:
            states = getrs(lu, pivots, B)[0]
            corrections[i] = C @ getrs(lu, pivots, B - Q @ states)[0]
            values[i] = C @ states + corrections[i]
    return DirectResponse(values, matrix_norms(corrections))


def _distributed_response(
    system: DistributedSystem, factors: Factorisation, hertz: Array
) -> DirectResponse:
    parts = []
    for i, f in enumerate(hertz):
        system.engine.stop_if_requested("No response was returned.")
        system.engine.monitor.status(f"solving at {f:.5g} Hz ({i + 1} of {len(hertz)})")
        parts.append(direct_transfer(system, factors, np.array([2j * math.pi * f])))
    values, corrections = np.concatenate(parts, axis=1)
    return DirectResponse(values, system.comm.broadcast(matrix_norms(corrections)))


def _checked_frequencies(given: Any) -> Array:
    hertz = np.atleast_1d(finite_numbers(given, "frequencies (in Hz)"))
    if hertz.ndim != 1 or not len(hertz):
        raise InputError(f"The frequencies have shape {hertz.shape}. Give a list of them, in Hz.")
    return hertz
