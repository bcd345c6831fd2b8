"""The error measure: where to sample a response, how to weigh it, and when a target is met.

Whatever differs between bands, windows and unlimited ranges is said here once, for the basis and
the search alike. A measure holds no state. Its methods take rank 0's projection.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sosolve.accuracy.channel_error import ChannelError
from sosolve.accuracy.channel_norms import AllChannels, ChannelNorm, EachChannel, each_channel
from sosolve.accuracy.field_error import FieldMeasure
from sosolve.accuracy.norm_error import NormError
from sosolve.accuracy.sampled import SampledError
from sosolve.accuracy.stand_in import LACKING
from sosolve.accuracy.targets import Targets, band_points, compliance, line_points
from sosolve.accuracy.window_error import RESOLVED_AMPLITUDE, WindowError
from sosolve.arrays import Array
from sosolve.dense.channels import equalising_weights, probe_points, zero_channels
from sosolve.dense.modal import ModalForm
from sosolve.dense.spectral import Response, product
from sosolve.dense.time_responses import TimeResponse
from sosolve.model.ranges import Range
from sosolve.model.settings import Settings
from sosolve.projection.diagnosis import choose_alpha
from sosolve.projection.projected import Projection, Sides

#: In a band the states themselves are needed, since they make up the Gramian factors.
_STATE_RESIDUAL = 1e-6
_LEAST_RESIDUAL = 1e-12  # what a band asks for at most: less is rounding
_SAFETY = 0.1  # without Gramians: for a resonance between the points, whose gain is unknown
_WEAKEST_RESPONSE = 1e-8  # of the compliance; less is cancellation, which no basis resolves
_LIGHT_DAMPING = 0.1  # modes with more overlap so far that a few vectors stand for many
_STEEPEST_COUNT = 1.5  # the number of modes is taken to grow with this power of ω at most
_NEARBY = 1.5  # a Ritz mode stands for true ones up to so many times as fast
_COMPARED_TIMES = 1500  # enough to tell the size of a change of the response


class ErrorMeasure(ABC):
    """The error that the `settings` ask for, in the range `limits`."""

    #: Whether a projection's error falls geometrically with its size, and not like a power of it.
    converges_fast = False
    #: Whether a mode counts by its static share, however sharp its resonance. Real shifts take
    #: modes in that order.
    prefers_real_shifts = False
    #: Whether the first instants count, where balancing can need under half the order of a POD.
    favours_balancing = False

    def __init__(self, settings: Settings, limits: Range) -> None:
        self.limits, self.target, self._settings = limits, settings.target, settings
        #: The option that sets the target, for a message.
        self.option = "--channel-error" if settings.by_pairs else "--max-error"
        #: The measure of the whole displacement field, if that has a target too.
        self.field = FieldMeasure(settings, self.judged_points) if settings.field_error else None

    def sides(self, projection: Projection) -> Sides:
        """Those whose states a basis should hold."""
        return projection.sides

    def norm(self, projection: Projection) -> ChannelNorm:
        if not self._settings.by_pairs:
            return AllChannels()
        return each_channel(self.zero_channels(projection))

    def zero_channels(self, projection: Projection) -> Array:
        """The channels that are below their own rounding in the whole range: (outputs, inputs)."""
        modal, rounding = projection.modal(), projection.sensitivity
        zero = zero_channels(modal.response, probe_points(self.limits, modal.frequency), rounding)
        if zero.any():
            points = self.judged_points(modal, choose_alpha(modal, self._settings))
            zero &= zero_channels(modal.response, points, rounding, self._state_errors(projection))
        return zero

    def _state_errors(self, projection: Projection) -> Callable[[Array, bool], Array] | None:
        """Far above the range a projection is never exact, and shows a zero channel as noise."""
        earlier = max((mark for mark in projection.marks if mark < projection.size), default=0)
        if self.converges_fast or not earlier:
            return None
        new, old = projection.modal(), projection.modal(earlier)

        def errors(points: Array, dual: bool) -> Array:
            shapes = np.pad(old.shapes(dual), ((0, projection.size - earlier), (0, 0)))
            before = product(
                np.linalg.pinv(new.shapes(dual)) @ shapes, old.response.states(points, dual)
            )
            return LACKING * (new.response.states(points, dual) - before)

        return errors

    def sampled(self, reference: Response, norm: ChannelNorm, alpha: float) -> SampledError:
        """The errors of small models against a reference."""
        if isinstance(norm, EachChannel):
            return ChannelError(reference, self.limits, alpha, norm)
        return NormError(reference, self.limits, alpha, norm)

    def judged_points(self, modal: ModalForm, alpha: float) -> Array:
        """The points s at which H(s) decides the error, with one at each resonance."""
        return line_points(modal, self.limits.abscissa + alpha)

    @abstractmethod
    def targets(
        self, projection: Projection, alpha: float, accuracy: float, for_gramians: bool
    ) -> Targets:
        """Residuals that bound the projection's error by `accuracy`, pessimistically.

        The error of a Galerkin projection's transfer function is the product of a primal and a
        dual residual, times the model's compliance.
        """

    def velocity_targets(self, projection: Projection, alpha: float, accuracy: float) -> Targets:
        """With the weight on high frequencies that the velocity-position values have."""
        return self.targets(projection, alpha, accuracy, for_gramians=True)

    def change(self, projection: Projection, earlier: int, alpha: float) -> float:
        """How far the projection is from that onto its `earlier` columns."""
        norm = self.norm(projection)
        changes = self._changes(projection, projection.modal(earlier), norm, alpha)
        return float(np.max([self._relative(change, values, norm) for change, values in changes]))

    def least_settled_pair(
        self, projection: Projection, earlier: int, alpha: float
    ) -> tuple[int, int]:
        """The output and the input with the largest share in that change."""
        norm, shares = self.norm(projection), []
        for change, values in self._changes(projection, projection.modal(earlier), norm, alpha):
            scales = norm.as_channels(norm.largest(np.abs(values).max(axis=0)))
            shares.append(np.nan_to_num(np.abs(change).max(axis=0) / scales))
        return divmod(int(np.max(shares, axis=0).argmax()), projection.inputs)

    def modes_that_show(self, projection: Projection) -> float:
        """How many a basis has to resolve, if that may be far more than it has. Else 0."""
        return 0.0

    def rounding_error(self, projection: Projection, alpha: float) -> float:
        """The most that the last bit of the matrices can change H(s) in the range."""
        modal = projection.modal()
        points, norm = self.judged_points(modal, alpha), self.norm(projection)
        return self._relative(projection.sensitivity(points), modal.response.transfer(points), norm)

    def port_weights(self, projection: Projection) -> tuple[Array, Array]:
        """Weights of the inputs and outputs, with which Gramians count the channels as it does."""
        if not self._settings.by_pairs:
            return np.ones(projection.inputs), np.ones(projection.outputs)
        peaks = self._peaks(projection.modal().response)
        return equalising_weights(np.where(self.zero_channels(projection), 0, peaks))

    def _peaks(self, response: Response) -> Array:
        """Each channel's largest response, roughly."""
        limits, poles = self.limits, response.poles
        points = np.append(
            probe_points(limits, response.frequency), 1j * poles.imag[poles.imag > 0]
        )
        points = points[limits.contains(points.imag / (2 * math.pi))]
        return np.abs(response.transfer(points + (self._settings.alpha or 0.0))).max(axis=0)

    def _changes(
        self, projection: Projection, old: ModalForm, norm: ChannelNorm, alpha: float
    ) -> Iterator[tuple[Array, Array]]:
        """Each with the response. What rounding can do is left out: no basis makes that settle."""
        points = self.judged_points(projection.modal(), alpha)
        values = projection.modal().response.transfer(points)
        changes = np.abs(values - old.response.transfer(points))
        yield np.maximum(changes - projection.sensitivity(points), 0), values

    def _scales(self, sizes: Array, norm: ChannelNorm) -> Array:
        return sizes.max(axis=0)

    def _relative(self, changes: Array, values: Array, norm: ChannelNorm) -> float:
        scales = np.maximum(self._scales(norm.sizes(values), norm), np.finfo(float).tiny)
        return float(np.max(norm.sizes(changes) / scales))


class BandMeasure(ErrorMeasure):
    """The largest error of H(iω) in the bands, relative to H at the same frequency."""

    converges_fast = True

    def judged_points(self, modal: ModalForm, alpha: float) -> Array:
        return band_points(self.limits.angular, modal, 0.0)

    def targets(
        self, projection: Projection, alpha: float, accuracy: float, for_gramians: bool
    ) -> Targets:
        modal, norm = projection.modal(), self.norm(projection)
        points = band_points(self.limits.angular, modal, alpha)
        scales = self._scales(norm.sizes(modal.response.transfer(points)), norm)
        needed = np.sqrt(accuracy * (scales / compliance(modal, points, norm)).min(axis=1))
        needed = np.minimum(1e-3 * needed, _STATE_RESIDUAL) if for_gramians else _SAFETY * needed
        return Targets(points, np.maximum(needed, _LEAST_RESIDUAL))

    def _scales(self, sizes: Array, norm: ChannelNorm) -> Array:
        return norm.pointwise_scales(sizes)


class PeakMeasure(ErrorMeasure):
    """The largest error of H(iω) over all frequencies, relative to the peak of H."""

    def targets(
        self, projection: Projection, alpha: float, accuracy: float, for_gramians: bool
    ) -> Targets:
        points, shares = self._shares(projection, alpha)
        tolerances = np.sqrt(accuracy / shares)
        # Where the whole response is within the tolerance, no residual can matter.
        kept = ~(tolerances >= max(1.0, 2 * tolerances.min()))
        return Targets(points[kept], tolerances[kept])

    def velocity_targets(self, projection: Projection, alpha: float, accuracy: float) -> Targets:
        points, shares = self._shares(projection, alpha)
        speed = np.abs(points) * compliance(projection.modal(), points, AllChannels())[:, 0]
        shares = np.maximum(shares, shares.max() * speed / speed.max())
        return Targets(points, np.sqrt(accuracy / shares))

    def _shares(self, projection: Projection, alpha: float) -> tuple[Array, Array]:
        """Points, and the share of the response's peak that H(s) can make up at each."""
        modal, norm = projection.modal(), self.norm(projection)
        points = np.append(self.judged_points(modal, alpha), self._driven_points(alpha))
        bounds, shares = compliance(modal, points, norm), np.zeros(len(points))
        for gain, peaks in self._gains_and_peaks(modal.response, points):
            bound = bounds * gain[:, None]
            largest = bound.max(axis=0)
            peaks = np.clip(norm.largest(peaks), _WEAKEST_RESPONSE * largest, largest)
            shares = np.maximum(shares, (bound / peaks).max(axis=1))
        return points, shares

    def _driven_points(self, alpha: float) -> Array:
        return np.empty(0, complex)

    def _gains_and_peaks(self, response: Response, points: Array) -> Iterator[tuple[Array, Array]]:
        """For each excitation, how strongly H(s) at the points acts on it, and the peaks."""
        yield np.ones(len(points)), np.abs(response.transfer(points)).max(axis=0)


class WindowMeasure(PeakMeasure):
    """The largest error of the response to each signal in the window, relative to its peak."""

    prefers_real_shifts = favours_balancing = True

    def sampled(self, reference: Response, norm: ChannelNorm, alpha: float) -> SampledError:
        return WindowError(reference, self.limits, self._settings.signal, norm)

    def sides(self, projection: Projection) -> Sides:
        """The narrower side goes alone, until the other one has to be solved for anyway."""
        return projection.sides if projection.has_both_sides else projection.sides_in_time

    def targets(
        self, projection: Projection, alpha: float, accuracy: float, for_gramians: bool
    ) -> Targets:
        """Modes above a signal's spectrum follow it statically, and ring with a small amplitude.

        However large their residuals, they cannot be more wrong than that. They are left to the
        change between steps.
        """
        targets = super().targets(projection, alpha, accuracy, for_gramians)
        if for_gramians:
            return targets
        amplitudes = self._amplitudes(projection, np.abs(targets.points))
        amplitudes[np.isin(targets.points, self._driven_points(alpha))] = np.inf
        return replace(targets, ceilings=np.sqrt(amplitudes / (RESOLVED_AMPLITUDE * accuracy)))

    def modes_that_show(self, projection: Projection) -> float:
        """Up to the fastest one that rings above the target.

        The lowest quarter of the Ritz modes shows how their number grows with the frequency.
        """
        norm, response, fastest = self.norm(projection), projection.modal().response, 0.0
        for history in self._in_time(response):
            poles, peaks = history.poles, norm.as_channels(norm.largest(history.rough_peaks()))
            rings = -poles.real < _LIGHT_DAMPING * poles.imag
            shows = rings & (history.shares(peaks) > (self.target or np.inf))
            fastest = max(fastest, poles.imag[shows].max(initial=0.0))
        rates = np.sort(response.poles.imag[response.poles.imag > 0])
        low, high = rates[[len(rates) // 8, len(rates) // 4]] if fastest else (0.0, 0.0)
        if not low < high:
            return 0.0
        power = min(math.log(2) / math.log(high / low), _STEEPEST_COUNT)
        return float(len(rates) / 4 * (fastest / high) ** power)

    def _amplitudes(self, projection: Projection, rates: Array) -> Array:
        """What the modes from about each rate upwards add to the response, over its peak.

        Those that ring fall out of step, so the largest stands for them. The others add up.
        """
        norm, found = self.norm(projection), []
        for history in self._in_time(projection.modal().response):
            poles, peaks = history.poles, norm.as_channels(norm.largest(history.rough_peaks()))
            is_above = _NEARBY * np.abs(poles) >= rates[:, None]
            shares, rings = is_above * history.shares(peaks), np.abs(poles.imag) > -poles.real
            found.append(shares[:, rings].max(axis=1, initial=0.0) + shares[:, ~rings].sum(axis=1))
        return np.nan_to_num(np.max(found, axis=0), nan=np.inf)

    def _in_time(self, response: Response) -> Iterator[TimeResponse]:
        signals = self._settings.signal
        return (TimeResponse(response.expansion, signal, self.limits) for signal in signals)

    def _peaks(self, response: Response) -> Array:
        return next(self._in_time(response)).rough_peaks()

    def _changes(
        self, projection: Projection, old: ModalForm, norm: ChannelNorm, alpha: float
    ) -> Iterator[tuple[Array, Array]]:
        histories = (self._in_time(each.response) for each in (projection.modal(), old))
        for ours, theirs in zip(*histories, strict=True):
            times = ours.times(norm.as_channels(norm.largest(ours.rough_peaks())), 1e-3)
            times = times[:: 1 + len(times) // _COMPARED_TIMES]
            values = ours(times)
            yield values - theirs(times), values

    def _driven_points(self, alpha: float) -> Array:
        rates = np.array([signal.rate for signal in self._settings.signal if signal.rate])
        return self.limits.abscissa + alpha + 1j * rates

    def _gains_and_peaks(self, response: Response, points: Array) -> Iterator[tuple[Array, Array]]:
        for signal, history in zip(self._settings.signal, self._in_time(response), strict=True):
            envelope = signal.envelope(points, 1 / self.limits.abscissa)
            yield np.abs(points) * envelope, history.rough_peaks()


def measure_for(settings: Settings, limits: Range | None = None) -> ErrorMeasure:
    """The measure of the settings' range, or of other `limits`."""
    limits = limits or settings.range
    kind = WindowMeasure if limits.in_time else BandMeasure if limits.angular else PeakMeasure
    return kind(settings, limits)
