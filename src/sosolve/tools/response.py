"""H(s) = (Cp + s Cv + s² Ca)(s²M + sE + K)⁻¹B + D on the imaginary axis, by direct solves."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sosolve.accuracy.norms import matrix_norms
from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.distributed.groups import ShiftGroups
from sosolve.distributed.solves import direct_transfer
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine, open_engine
from sosolve.errors import InputError
from sosolve.model.signals import finite_numbers
from sosolve.model.system import System
from sosolve.model.terms import polynomial
from sosolve.modes.cleaning import cleaned
from sosolve.tools.forms import Outline, dense_form, on_suitable_engine
from sosolve.tools.superposition import Superposition

_INEXACT = 1e-7  # from this correction on, residuals are worth computing precisely


class DirectResponse(NamedTuple):
    """H at some frequencies, and the rounding error of each entry. Neither is finite at a pole.

    The error is estimated by the correction that one step of iterative refinement makes.
    """

    values: Array
    rounding: Array


def frequency_response(
    system: System | None,
    hertz: Any,
    *,
    comm: Any = None,
    engine: str = "auto",
    groups: int | None = None,
) -> Array:
    """H(2πi·f) for every f in `hertz`, with shape (frequencies, outputs, inputs). Collective.

    A large system is distributed and costs one factorisation for each frequency. NumPy and SciPy
    matrices are taken from rank 0, and every rank gets the result. Raises InputError at a pole,
    and warns where rounding leaves fewer than two digits. The keywords are as in `reduce`.

    >>> from sosolve.model.system import SecondOrderSystem
    >>> spring = SecondOrderSystem(M=[[1]], E=[[1]], K=[[4]], B=[1], Cp=[1])
    >>> abs(frequency_response(spring, [0, 1 / np.pi], engine="scipy")).ravel().tolist()
    [0.25, 0.5]
    """
    with open_engine(engine, comm, groups=groups) as opened:
        values = model_response(system, hertz, opened)
        for text in opened.monitor.warnings if opened.comm.is_root else ():
            warnings.warn(text, stacklevel=2)
        return values


def model_response(system: System | None, hertz: Any, engine: Engine) -> Array:
    """`frequency_response` on an open engine. Collective."""
    points = engine.comm.on_root(lambda: _checked_frequencies(hertz))
    outline = engine.comm.on_root(lambda: Outline.of(system))

    def solved(engine: Engine) -> DirectResponse:
        spread = distribute(system, engine, 2 * math.pi * np.abs(points).max())
        with DirectSolves(cleaned(spread) if outline.has_modal_damping else spread) as solves:
            return solves(points)

    if outline.is_dense:
        values, rounding = engine.comm.on_root(lambda: dense_response(dense_form(system), points))
    else:
        values, rounding = on_suitable_engine(outline, engine, solved)
    refuse_poles(points, rounding)
    if len(inexact := points[matrix_norms(rounding) > 1e-2 * matrix_norms(values)]):
        engine.monitor.warn(
            f"The response at {inexact[0]:g} Hz ({len(inexact)} such in all) has fewer than two "
            "correct digits: the model is too close to a pole or a zero there."
        )
    return values


def refuse_poles(hertz: Array, rounding: Array) -> None:
    if len(poles := hertz[~np.isfinite(rounding).all(axis=(1, 2))]):
        cause = "a rigid-body mode" if poles[0] == 0 else "an undamped mode"
        raise InputError(
            f"The model has a pole at {poles[0]:g} Hz ({cause}), where its response is "
            "infinite. Leave that frequency out."
        )


class DirectSolves:
    """Called with frequencies in Hz, it factorises the full model at each. Collective."""

    def __init__(self, system: DistributedSystem) -> None:
        self.system, self._groups = system, ShiftGroups(system)
        self._modes: Superposition | None = None

    def __enter__(self) -> DirectSolves:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:  # freeing is collective, and closing the engine does it otherwise
            self._groups.release()
            if self._modes is not None:
                self._modes.destroy()
            self.system.destroy()

    def __call__(self, hertz: Array) -> DirectResponse:
        parts, engine = list[DirectResponse](), self.system.engine
        if self.system.modal_damping is not None:
            omega = 2 * math.pi * np.abs(hertz)
            lowest = omega[omega > 0].min(initial=self.system.frequency)
            self._modes = self._modes or Superposition(self.system, lowest)
            return DirectResponse(*self._modes.transfer(2j * math.pi * hertz))
        for some in self._groups.rounds(list(hertz)):
            engine.stop_if_requested("No response was returned.")
            engine.monitor.status(f"solving at {some[0]:.5g} Hz ({len(parts) + 1} of {len(hertz)})")
            parts += self._groups.map(self._solved, some)
        return DirectResponse(*map(np.concatenate, zip(*parts, strict=True)))

    def _solved(self, hertz: float) -> DirectResponse:
        """Collective within a group."""
        groups, point = self._groups, np.array([2j * math.pi * hertz])
        values, corrections = direct_transfer(groups.system, groups.factors, point)
        is_inexact = np.abs(corrections).max() > _INEXACT * np.abs(values).max()
        if is_inexact and not groups.system.is_precise:
            groups.system = groups.system.precise()
            values, corrections = direct_transfer(groups.system, groups.factors, point)
        return DirectResponse(values, np.abs(corrections))


def dense_response(model: DenseModel, hertz: Array) -> DirectResponse:
    """The response of a small model. Not collective."""
    values, corrections = np.full((2, len(hertz), len(model.Cp), model.B.shape[1]), np.nan, complex)
    B = model.B.astype(complex)
    getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (B,))
    for i, s in enumerate(2j * math.pi * hertz):
        Q, C = model.at(s), polynomial(model.sensors, s)
        lu, pivots, singular = getrf(Q)
        if not singular:
            states = getrs(lu, pivots, B)[0]
            corrections[i] = C @ getrs(lu, pivots, B - Q @ states)[0]
            values[i] = C @ states + corrections[i] + model.feedthrough
    return DirectResponse(values, np.abs(corrections))


def _checked_frequencies(given: Any) -> Array:
    hertz = np.atleast_1d(finite_numbers(given, "frequencies (in Hz)"))
    if hertz.ndim != 1 or not len(hertz):
        raise InputError(f"The frequencies have shape {hertz.shape}. Give a list of them, in Hz.")
    return hertz
