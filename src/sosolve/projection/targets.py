"""The points s at which a projection has to solve Q(s)x = B well, and how well, for each range."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.pairs import pair_scales
from sosolve.dense.time_responses import TimeResponse
from sosolve.dense.whole_field import MassNorm, relative_lengths
from sosolve.model.ranges import Intervals, Range
from sosolve.model.settings import Settings
from sosolve.model.terms import polynomial
from sosolve.projection.projected import Projection

#: In a band the states themselves are needed, since they make up the Gramian factors.
_BAND_RESIDUAL, _LEAST_RESIDUAL = 1e-6, 1e-12
_SAFETY = 0.1  # without Gramians: for a resonance between the points, whose gain is unknown
_STATIC_RESIDUAL = 1e-8  # the error of H(0) is about its square
_MOST_RESONANCES = 400  # on a line; neighbours share their residuals beyond that
_OFF_AXIS = 1e-9  # keeps a point off a pole on the axis
#: Relative to the range's frequency. Faster dynamics are over before a window's first sample.
_HIGHEST = 1e5
_FIELD_TIMES = 300  # enough to tell the size of a change of the field
_LOOSE = 10.0  # a tolerance that no relative residual exceeds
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
    limits: Range,
    settings: Settings,
    projection: Projection,
    alpha: float,
    accuracy: float,
    fast_modes: bool = False,
    for_gramians: bool = True,
) -> Targets:
    """Targets for a relative error of at most `accuracy` in the response, by a pessimistic bound.

    The error of a Galerkin projection's transfer function is the product of a primal and a dual
    residual, times the model's compliance. `fast_modes` adds the weight on high frequencies that
    the velocity-position characteristic values have.
    """
    modal, heard = projection.modal(), _heard(settings, projection)
    points = _test_points(limits, modal, alpha)
    if limits.in_time:
        rates = [signal.rate for signal in settings.signal if signal.rate]
        points = np.append(points, points[0].real + 1j * np.array(rates))
    compliance = _compliance(modal, points, heard)
    if limits.pointwise:
        response = _scales(_sizes(modal.response.transfer(points), heard), heard)
        needed = np.sqrt(accuracy * (response / compliance).min(axis=1))
        needed = np.minimum(1e-3 * needed, _BAND_RESIDUAL) if for_gramians else _SAFETY * needed
        return Targets(points, np.maximum(needed, _LEAST_RESIDUAL))
    share = np.zeros(len(points))
    for gain, peaks in _gains_and_peaks(limits, settings, modal, points):
        bound = compliance * gain[:, None]
        peaks, largest = peaks.max() if heard is None else peaks[heard], bound.max(axis=0)
        peaks = np.clip(peaks, _WEAKEST_RESPONSE * largest, largest)
        share = np.maximum(share, (bound / peaks).max(axis=1))
    if fast_modes:
        speed = np.abs(points) * _compliance(modal, points, None)[:, 0]
        share = np.maximum(share, share.max() * speed / speed.max())
    # Where the whole response is within the tolerance, no residual can matter.
    tolerances = np.sqrt(accuracy / share)
    kept = ~(tolerances >= (np.inf if fast_modes else max(1.0, 2 * tolerances.min())))
    return Targets(points[kept], tolerances[kept])


def real_targets(frequency: float) -> Targets:
    """For modal damping, which also depends on the modes far above the range.

    Their part in it is an integral of the undamped response over real s, with a weight that falls
    like 1/s². These targets give it directions, and the change between steps says when it is done.
    """
    ratios = np.geomspace(1, _HIGHEST, 11)
    return Targets(frequency * ratios + 0j, _LOOSE * np.sqrt(ratios))


def static_target(frequency: float) -> Targets:
    return Targets(np.array([_OFF_AXIS**2 * frequency + 0j]), np.array([_STATIC_RESIDUAL]))


def response_change(
    limits: Range, settings: Settings, projection: Projection, earlier: int, alpha: float
) -> float:
    """How far the projection is from that onto its `earlier` columns, in the error measure."""
    new, old, heard = projection.modal(), projection.modal(earlier), _heard(settings, projection)
    pairs = []
    for signal in settings.signal if limits.in_time else ():
        ours, theirs = (TimeResponse(m.response.expansion, signal, limits) for m in (new, old))
        peaks = ours.rough_peaks()
        times = ours.times(peaks.max() if heard is None else np.where(heard, peaks, np.inf), 1e-3)
        times = times[:: 1 + len(times) // 1500]
        pairs.append((ours(times), theirs(times)))
    if not limits.in_time:
        points = _test_points(limits, new, 0.0 if limits.pointwise else alpha)
        pairs.append((new.response.transfer(points), old.response.transfer(points)))
    changes = []
    for values, before in pairs:
        size, gap = _sizes(values, heard), _sizes(values - before, heard)
        scale = _scales(size, heard) if limits.pointwise else size.max(axis=0)
        changes.append(np.max(gap / np.maximum(scale, np.finfo(float).tiny)))
    return float(np.max(changes))


def field_change(settings: Settings, projection: Projection, earlier: int, alpha: float) -> float:
    """The same for the whole displacement field."""
    limits, new, old = settings.range, projection.modal(), projection.modal(earlier)
    norm, lengths = MassNorm(new), []
    models = (new.response, None), (old.response, old.transform)
    for signal in settings.signal:
        ours, theirs = (norm.in_time(model, T, signal, limits) for model, T in models)
        times = ours.times(ours.rough_peaks().max(), 1e-2)
        lengths.append(norm.lengths(ours, theirs, times[:: 1 + len(times) // _FIELD_TIMES]))
    if not limits.in_time:
        points = _test_points(limits, new, 0.0 if limits.pointwise else alpha)
        lengths.append(norm.lengths(norm.at_points(*models[0]), norm.at_points(*models[1]), points))
    return max(float(relative_lengths(*each, limits.pointwise).max()) for each in lengths)


def relative_sensitivity(settings: Settings, projection: Projection, alpha: float) -> float:
    """The most that the last bit of the matrices can move H(s) in the range, relatively."""
    modal, limits, heard = projection.modal(), settings.range, _heard(settings, projection)
    points = _test_points(limits, modal, 0.0 if limits.pointwise else alpha)
    sizes = _sizes(modal.response.transfer(points), heard)
    scale = _scales(sizes, heard) if limits.pointwise else sizes.max(axis=0)
    return float(np.max(_sizes(projection.sensitivity(points), heard) / scale))


def _heard(settings: Settings, projection: Projection) -> Array | None:
    """The pairs that are judged one by one, or None where all are judged together."""
    heard = ~projection.silent_pairs(settings.range) if settings.by_pairs else np.zeros(1, bool)
    return heard if heard.any() else None


def _sizes(values: Array, heard: Array | None) -> Array:
    """At each point, the size of each pair that is heard, or of all together."""
    return np.linalg.norm(values, axis=(1, 2))[:, None] if heard is None else abs(values[:, heard])


def _scales(sizes: Array, heard: Array | None) -> Array:
    return sizes if heard is None else pair_scales(sizes, sizes.max(axis=0), pointwise=True)


def _gains_and_peaks(
    limits: Range, settings: Settings, modal: ModalForm, points: Array
) -> Iterator[tuple[Array, Array]]:
    """For each signal, how strongly H(s) at the points acts on the response, and its peaks."""
    if not limits.in_time:
        yield np.ones(len(points)), np.abs(modal.response.transfer(points)).max(axis=0)
    for signal in settings.signal if limits.in_time else ():
        peaks = TimeResponse(modal.response.expansion, signal, limits).rough_peaks()
        yield np.abs(points) * signal.envelope(points, 1 / limits.abscissa), peaks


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


def _compliance(modal: ModalForm, points: Array, heard: Array | None) -> Array:
    """A smooth bound on the `_sizes` of H(s) away from resonances: Q is taken at the real |s|."""
    model, s = modal.model, np.abs(points)[:, None]
    give = modal.compliances(points)
    loads = give @ model.B**2
    sensors = polynomial([give @ C.T**2 for C in model.sensors], s**2)
    if heard is None:
        squares = (loads.sum(axis=1) * sensors.sum(axis=1))[:, None]
    else:
        squares = (sensors[:, :, None] * loads[:, None, :])[:, heard]
    return np.sqrt(squares) + np.finfo(float).tiny
