"""The error of the worst channel of a transfer matrix, against that channel's own response."""

from functools import partial

import numpy as np

from sosolve.accuracy.dips import Dips
from sosolve.accuracy.frequency_error import FrequencyError, OnSamples
from sosolve.accuracy.maxima import MOST_PEAKS
from sosolve.accuracy.norms import frobenius_norms
from sosolve.accuracy.sampled import FITTING_POINTS
from sosolve.arrays import Array
from sosolve.dense.channels import CHANNEL_FLOOR, channel_scales
from sosolve.dense.spectral import Response, pieces_of
from sosolve.model.ranges import within
from sosolve.workers import parallel_map

#: So many antiresonances of single channels are looked at closely: those with the largest errors,
#: if they were the second share as deep as the samples beside them suggest.
_MOST_DIPS, _DEEPER_IN_TRUTH = 2000, 0.3


class ChannelError(FrequencyError):
    """max |Hᵢⱼ − Ĥᵢⱼ| / |Hᵢⱼ| in bands, or max |Hᵢⱼ − Ĥᵢⱼ| / max |Hᵢⱼ| without limits."""

    _IN_BANDS = "largest relative error of any input-output pair in the band"
    _UNLIMITED = "largest error of any input-output pair over all frequencies, relative to its peak"
    _dips: Dips | None = None

    def fitting_points(self) -> Array:
        points = super().fitting_points()
        if self._dips is None:
            return points
        depths = self._dips.depths / np.abs(self._dips.values).min(axis=1)
        deepest = self._critical(np.argsort(depths)[:FITTING_POINTS])[0][:, 0]
        return self._points(np.union1d(points.imag, deepest))

    def _find_scales(self) -> None:
        peaks = np.max(self._swept(self._largest_at, self._omega), axis=0)
        self._peaks = self.norm.as_channels(self.norm.largest(peaks))
        if self._pointwise:
            self._find_dips()

    def _largest_at(self, omega: Array) -> Array:
        return np.abs(self.reference.transfer(self._points(omega))).max(axis=0)

    def _scales_of(self, values: Array) -> Array:
        return np.maximum(channel_scales(values, self._peaks, self._pointwise), 1e-300)

    def _on_samples(self, model: Response) -> OnSamples:
        swept = self._swept(partial(self._compared, model), np.arange(len(self._omega)), model)
        errors, absolute, at_dips, by_pair = map(np.concatenate, zip(*swept, strict=True))
        by_pair = by_pair.max(axis=0)
        return OnSamples(errors, absolute, self._worst_dips(model, at_dips, by_pair), by_pair)

    def _compared(self, model: Response, samples: Array) -> tuple[Array, ...]:
        """The errors, bounds on the absolute ones, changes beside dips, and each pair's worst."""
        values, at_dips = self._values_at(samples), np.empty(0)
        changes = model.transfer(self._points(self._omega[samples])) - values
        shares = np.nan_to_num(np.abs(changes) / self._scales_of(values), nan=np.inf)
        if (dips := self._dips) is not None:
            own = slice(*np.searchsorted(dips.samples, [samples[0], samples[-1] + 1]))
            at_dips = np.abs(
                changes[dips.samples[own] - samples[0], dips.rows[own], dips.columns[own]]
            )
        by_pair = shares.max(axis=0, keepdims=True)
        return shares.max(axis=(1, 2)), frobenius_norms(changes), at_dips, by_pair

    def _find_dips(self) -> None:
        dips = Dips.joined(self._swept(self._dips_after, np.arange(len(self._omega) - 1)))
        self._dips = dips = dips.only(within(dips.ends.mean(axis=1), self._intervals))
        peaks = self._peaks[dips.rows, dips.columns]
        self._dip_scales = channel_scales(_DEEPER_IN_TRUTH * dips.depths, peaks, pointwise=True)
        #: The bottoms and flanks that have been found so far, and H there.
        shape = len(dips.rows), 3
        self._found = np.full(shape, np.nan), np.zeros(shape, complex)

    def _dips_after(self, samples: Array) -> Dips:
        samples = np.append(samples, samples[-1] + 1)
        values = self._values_at(samples)
        return Dips.of(self._omega[samples], values, self._scales_of(values), samples[0])

    def _critical(self, chosen: Array) -> tuple[Array, Array]:
        omega, values = self._found
        if self._dips is not None and len(new := chosen[np.isnan(omega[chosen, 0])]):
            operations = 300.0 * len(new) * len(self.reference.poles)
            pieces = [self._dips.only(part) for part in pieces_of(new, 1, operations)]
            expansion, floors = self.reference.expansion, CHANNEL_FLOOR * self._peaks
            locate = partial(Dips.critical_points, expansion=expansion, floors=floors)
            found = parallel_map(locate, pieces, operations)
            omega[new], values[new] = map(np.concatenate, zip(*found, strict=True))
        return omega[chosen], values[chosen]

    def _worst_dips(self, model: Response, changes_beside: Array, by_pair: Array) -> Array:
        """Their frequencies. The errors there are entered in `by_pair`."""
        if self._dips is None or not len(changes_beside):
            return np.empty(0)
        chosen = np.argsort(-changes_beside / self._dip_scales)[:_MOST_DIPS]
        omega, values = self._critical(chosen)
        # Each bottom, and the flanks that differ from it.
        kept = np.nonzero((omega != omega[:, :1]) | (np.arange(3) == 0))
        dips, omega, values = self._dips.only(chosen[kept[0]]), omega[kept], values[kept]
        self.work += 40.0 * len(omega) * len(model.poles)
        changes = model.expansion.entries(1j * omega, dips.rows, dips.columns) - values
        scales = channel_scales(values, self._peaks[dips.rows, dips.columns], pointwise=True)
        np.maximum.at(by_pair, (dips.rows, dips.columns), np.abs(changes) / scales)
        return omega[np.argsort(-np.abs(changes) / scales)[: 2 * MOST_PEAKS]]
