"""The points s at which a projection has to solve Q(s)x = B well, and how well, for each range."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.quadrature import step_times
from sosolve.model.ranges import Intervals, Range

#: In a band the states themselves are needed, since they make up the Gramian factors.
_BAND_RESIDUAL, _LEAST_RESIDUAL = 1e-6, 1e-12
_MOST_RESONANCES = 400  # on a line; neighbours share their residuals beyond that
_OFF_AXIS = 1e-9  # keeps a point off a pole on the axis
#: Relative to the range's frequency. Faster dynamics are over before a window's first sample.
_HIGHEST = 1e5
_WEAKEST_RESPONSE = 1e-8  # of the compliance; less is cancellation, which no basis resolves


@dataclass(frozen=True, eq=False)
class Targets:
    """Points, and the relative residual that is small enough at each."""

    points: Array
    tolerances: Array

    def __add__(self, other: Targets) -> Targets:
        return Targets(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.tolerances, other.tolerances]),
        )


def targets_for(
    limits: Range, modal: ModalForm, alpha: float, accuracy: float, fast_modes: bool = False
) -> Targets:
    """Targets for a relative error of at most `accuracy` in the response, by a pessimistic bound.

    The error of a Galerkin projection's transfer function is the product of a primal and a dual
    residual, times the model's compliance. `fast_modes` adds the weight on high frequencies that
    the velocity-position characteristic values have.
    """
    points = _test_points(limits, modal, alpha)
    compliance = _compliance(modal, points)
    if limits.pointwise:
        response = np.linalg.norm(modal.response.transfer(points), axis=(1, 2))
        needed = np.sqrt(accuracy * response / compliance)
        return Targets(points, np.clip(1e-3 * needed, _LEAST_RESIDUAL, _BAND_RESIDUAL))
    if limits.in_time:
        peak = np.abs(modal.response.step(np.linspace(*limits.intervals[0], 41)[1:])).max()
    else:
        peak = np.abs(modal.response.transfer(points)).max()
    share = compliance / np.clip(peak, _WEAKEST_RESPONSE * compliance.max(), compliance.max())
    if fast_modes:
        speed = np.abs(points) * compliance
        share = np.maximum(share, share.max() * speed / speed.max())
    # Where the whole response is within the tolerance, no residual can matter.
    tolerances = np.sqrt(accuracy / share)
    kept = tolerances < (np.inf if fast_modes else max(1.0, 2 * tolerances.min()))
    return Targets(points[kept], tolerances[kept])


def response_change(limits: Range, new: ModalForm, old: ModalForm, alpha: float) -> float:
    """How far two projections differ in the range, relative in the sense of its error measure."""
    if limits.in_time:
        times = step_times(*limits.intervals[0], new.response.expansion, accuracy=1e-3)
        times = times[:: 1 + len(times) // 1500]
        ours, theirs = new.response.step(times), old.response.step(times)
    else:
        points = _test_points(limits, new, 0.0 if limits.pointwise else alpha)
        ours, theirs = new.response.transfer(points), old.response.transfer(points)
    size, gap = (np.linalg.norm(values, axis=(1, 2)) for values in (ours, ours - theirs))
    scale = size if limits.pointwise else size.max()
    return float(np.max(gap / np.maximum(scale, np.finfo(float).tiny)))


def _test_points(limits: Range, modal: ModalForm, alpha: float) -> Array:
    if limits.angular:
        return _band_points(limits.angular, modal, alpha)
    return _line_points(modal, limits.abscissa + alpha)


def _band_points(bands: Intervals, modal: ModalForm, alpha: float) -> Array:
    """Chebyshev and logarithmic points, and every resonance."""
    resonances, omega = _resonances(modal), []
    for low, high in bands:
        omega.append(low + (high - low) * (1 - np.cos(np.linspace(0, math.pi, 13))) / 2)
        first = low or 1e-3 * high
        omega.append(np.geomspace(first, high, 2 + int(3 * math.log10(high / first)))[:-1])
        omega.append(resonances[(low < resonances) & (resonances < high)])
    axis = np.unique(np.concatenate(omega))
    points = _OFF_AXIS * np.maximum(axis, 1e-3 * bands[-1][1]) + 1j * axis
    # The Gramians live on the shifted line, and the error is judged on the axis.
    return np.concatenate([points, points + alpha]) if alpha > 1e-2 * axis[0] else points


def _line_points(modal: ModalForm, abscissa: float) -> Array:
    sizes = np.abs(modal.response.poles)
    low = max(abscissa, 0.3 * sizes.min(), 1e-8 * modal.frequency)
    high = max(min(3 * sizes.max(), _HIGHEST * modal.frequency), 10 * low, modal.frequency)
    resonances = _resonances(modal)
    resonances = resonances[resonances < high]
    grid = np.geomspace(low, high, 2 + int(5 * math.log10(high / low)))
    omega = np.concatenate([[0.0], grid, resonances[:: 1 + len(resonances) // _MOST_RESONANCES]])
    return abscissa + _OFF_AXIS * np.maximum(omega, low) + 1j * omega


def _resonances(modal: ModalForm) -> Array:
    poles = modal.response.poles
    return np.sort(poles.imag[poles.imag > 2 * np.abs(poles.real)])


def _compliance(modal: ModalForm, points: Array) -> Array:
    """A smooth bound on the size of H(s) away from resonances: Q is taken at the real |s|."""
    model, s = modal.model, np.abs(points)[:, None]
    give = modal.compliances(points)
    loads = np.sum(model.B**2, axis=1)
    sensors = np.sum(model.Cp**2, axis=0) + s**2 * np.sum(model.Cv**2, axis=0)
    return np.sqrt((give @ loads) * np.sum(give * sensors, axis=1)) + np.finfo(float).tiny
