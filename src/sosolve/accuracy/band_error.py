"""The largest error of a transfer function, in bands or over all frequencies."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sosolve.accuracy.dips import Dips
from sosolve.accuracy.measures import (
    CURVE_ENTRIES,
    FITTING_POINTS,
    ErrorMeasure,
    Measurement,
    climb,
    local_maxima,
    tightened,
)
from sosolve.accuracy.norms import distances, frobenius_norms, matrix_norms
from sosolve.arrays import Array
from sosolve.crew import T, shared_out
from sosolve.dense.pairs import pair_scales
from sosolve.dense.quadrature import graded_panels
from sosolve.dense.spectral import Response, pieces_of
from sosolve.model.ranges import NEXT_TO_ZERO, Range, within
from sosolve.model.result import Curves

_POINTS_PER_PANEL = 3  # three to a pole's distance miss a peak by a few per cent
_REMEMBERED_POINTS, _NEWLY_REMEMBERED = 6, 3  # at which earlier models failed, and of each
_MOST_MODES_THINNED = 70  # with more, thinning the samples would skip whole resonances
_FEW_PORTS = 4  # up to here a 2-norm costs no more than a bound on it
#: So many antiresonances of single pairs are looked at closely: those with the largest errors,
#: if they were the second share as deep as the samples beside them suggest.
_MOST_DIPS, _DEEPER_IN_TRUTH = 2000, 0.3
#: Sampled maxima of the error that reach this share of the highest are refined, up to so many.
_NEAR_THE_TOP, _MOST_PEAKS = 0.6, 12
_BY_PAIRS = {
    True: "largest relative error of any input-output pair in the band",
    False: "largest error of any input-output pair over all frequencies, relative to its peak",
}


class FrequencyError(ErrorMeasure):
    """max ‖H − Ĥ‖₂ / ‖H‖₂ in bands, or max ‖H − Ĥ‖₂ / max ‖H‖₂ without limits.

    With `heard`, each of those pairs is measured alone, and the worst counts.

    The samples are graded towards the poles of both models, so that no resonance falls between
    them, and include the refined minima of ‖H‖, so that no antiresonance does. A model with poles
    on the axis has no peak; it is judged on the line Re s = α.
    """

    _values: Array | None
    _dips: Dips | None

    def __init__(
        self, reference: Response, limits: Range, alpha: float = 0.0, heard: Array | None = None
    ) -> None:
        self.reference, self.heard = reference.prepared(), heard
        self._ports = len(reference.model.Cp), reference.model.B.shape[1]
        self._pointwise = limits.pointwise
        self._abscissa = 0.0
        sizes = np.abs(reference.poles)
        if limits.angular:
            self.description = "largest pointwise relative error in the band, in the 2-norm"
            self._intervals = [(self._lower_end(*band), band[1]) for band in limits.angular]
        else:
            self.description = "largest error over all frequencies, relative to the peak response"
            if (reference.poles.real > -1e-3 * alpha).any():
                self._abscissa = alpha
                self.description += f", on the line Re s = {alpha:g}"
            slowest = max(sizes.min(), self._abscissa)
            self._intervals = [(1e-4 * slowest, 1e2 * min(sizes.max(), 1e9 * slowest))]
        omega = np.unique(np.concatenate([self._background(), self._around(reference.poles)]))
        if heard is not None:
            self.description = (
                _BY_PAIRS[self._pointwise] + self.description.partition("response")[2]
            )
        self.edges = self._points(np.ravel(self._intervals))
        self._sample(omega)
        if self._pointwise and heard is None:
            self._add_antiresonances()
        elif self._pointwise:
            self._find_dips()
        self._hardest = self._omega[
            np.linspace(0, len(self._omega) - 1, _REMEMBERED_POINTS, dtype=int)
        ]
        self._remember(self._omega[-1:])

    def measure(self, model: Response) -> Measurement:
        self.work += self.cost(len(model.poles) // 2)
        swept = self._swept(partial(self._bounds, model), np.arange(len(self._omega)), model)
        errors, absolute, at_dips, by_pair = map(np.concatenate, zip(*swept, strict=True))
        by_pair = by_pair.max(axis=0, initial=0.0)
        omega, extra = self._omega, self._unresolved(model.poles)
        if self._is_screened:
            errors = tightened(errors, lambda some: self._errors(model, omega[some]), _NEAR_THE_TOP)
        absolute = tightened(absolute, lambda some: self._distances(model, omega[some]), 1.0).max()
        if len(extra := np.append(extra, self._worst_dips(model, at_dips, by_pair))):
            omega, order = np.unique(np.concatenate([omega, extra]), return_index=True)
            errors = np.append(errors, self._errors(model, extra))[order]
        peaks = local_maxima(errors, _NEAR_THE_TOP, _MOST_PEAKS)
        where, refined = climb(partial(self._errors, model), omega, peaks, rounds=3)
        where = where[np.argsort(-refined)]
        self._remember(where[_NEWLY_REMEMBERED - 1 :: -1])
        return Measurement(
            error=float(max(refined.max(), errors.max())),
            absolute_error=float(max(absolute, self._distances(model, where).max())),
            worst_at=float(where[0] / (2 * math.pi)),
            critical_points=self._points(where),
            pair=self._worst_pair(model, self._points(where[:1])),
            by_pair=None if self.heard is None else by_pair,
        )

    def exceeds(self, model: Response, limit: float) -> bool:
        # The points at which earlier models failed reject most others without an eigenproblem.
        for some in (slice(-1, None), slice(-1)):
            values, scales = (each[some] for each in self._at_hardest)
            changes = model.solved_transfer(self._points(self._hardest[some])) - values
            if (np.abs(changes) > limit * scales).any() or self._combined(
                changes, scales
            ).max() > limit:
                return True
        return False

    def cost(self, order: int) -> float:
        return 2.0 * order * len(self._omega) * (300 + 8 * math.prod(self._ports))

    def tolerated(self, points: Array) -> Array:
        nearest = np.minimum(np.searchsorted(self._omega, points.imag), len(self._omega) - 1)
        if self.heard is None and np.array_equal(self._points(self._omega[nearest]), points):
            return self._norm_scales(self._sizes[nearest])
        return self._scales_of(self.reference.transfer(points))

    def fitting_points(self) -> Array:
        modes = np.count_nonzero(within(self.reference.poles.imag, self._intervals))
        is_thinned = not self._pointwise or modes <= _MOST_MODES_THINNED
        grid = self._omega[:: 1 + is_thinned * len(self._omega) // FITTING_POINTS]
        if self._dips is not None:
            depths = self._dips.depths / np.abs(self._dips.values).min(axis=1)
            grid = np.union1d(grid, self._bottoms(np.argsort(depths)[:FITTING_POINTS])[0])
        return self._points(grid)

    def samples(self) -> Array:
        return self._points(self._omega)

    def curves(self, model: Response) -> Curves:
        low, high = self._intervals[0][0], self._intervals[-1][1]
        if self._pointwise:
            low, high = (low / 4 if low > 1e-3 * high else max(low, 1e-3 * high)), 4 * high
        inside = self._omega[self._omega >= low]
        most = max(300, min(1200, CURVE_ENTRIES // math.prod(self._ports)))
        omega = np.union1d(np.geomspace(low, high, 240), inside[:: 1 + len(inside) // most])
        resonances = self.reference.poles.imag
        omega = np.union1d(omega, resonances[(low < resonances) & (resonances < high)][:most])
        points = self._points(omega)
        full, reduced = self.reference.transfer(points), model.transfer(points)
        return Curves("frequency", omega / (2 * math.pi), full, reduced)

    def _lower_end(self, low: float, high: float) -> float:
        if low > 0:
            return low
        start = NEXT_TO_ZERO * high
        if np.abs(self.reference.poles).min() < start:
            return start
        at_zero, beside = matrix_norms(self.reference.transfer(np.array([0, 1j * start])))
        return 0.0 if at_zero > 0.5 * beside else start

    def _background(self) -> Array:
        pieces = []
        for low, high in self._intervals:
            first = low or 1e-4 * high
            pieces.append(np.geomspace(first, high, 20 + int(12 * math.log10(high / first))))
            pieces.append(np.linspace(low, high, 100 if self._pointwise else 2))
        return np.concatenate(pieces)

    def _around(self, poles: Array) -> Array:
        panels = graded_panels(self._intervals, poles, self._abscissa)
        steps = np.arange(_POINTS_PER_PANEL + 1) / _POINTS_PER_PANEL
        return (panels[:, :1] * (1 - steps) + panels[:, 1:] * steps).ravel()

    def _unresolved(self, poles: Array) -> Array:
        """Samples around those of a model's poles that are sharper than the present spacing."""
        poles = poles[poles.imag > 0]
        after = np.clip(np.searchsorted(self._omega, poles.imag), 1, len(self._omega) - 1)
        spacing = self._omega[after] - self._omega[after - 1]
        outside = np.abs(poles.imag - np.clip(poles.imag, self._omega[0], self._omega[-1]))
        sharp = poles[np.hypot(poles.real - self._abscissa, outside) < 2 * spacing]
        return self._around(sharp) if len(sharp) else np.empty(0)

    @property
    def _is_screened(self) -> bool:
        """Whether 2-norms are so dear that Frobenius norms first tell where they are needed."""
        return self.heard is None and min(self._ports) > _FEW_PORTS

    def _swept(self, function: Callable[[Array], T], items: Array, *models: Response) -> list[T]:
        """`function` of consecutive pieces of frequencies, or of their indices."""
        entries, poles = (
            math.prod(self._ports),
            sum(len(m.poles) for m in (self.reference, *models)),
        )
        operations = len(items) * (poles * (100.0 + 4 * entries) + 30 * entries * min(self._ports))
        return shared_out(function, pieces_of(items, entries, operations), operations)

    def _sample(self, omega: Array) -> None:
        self._omega, self._values, self._dips = omega, None, None
        self._keep_values()
        sizes = np.concatenate(self._swept(self._sizes_at, omega))
        if self.heard is None:
            self._sizes, self._peaks = sizes, np.full((1, 1), sizes.max())
        else:
            self._peaks = np.where(self.heard, sizes.max(axis=0), np.inf)

    def _keep_values(self) -> None:
        is_small = len(self._omega) * math.prod(self._ports) <= CURVE_ENTRIES
        self._values = self.reference.transfer(self._points(self._omega)) if is_small else None

    def _values_at(self, samples: Array) -> Array:
        if self._values is not None:
            return self._values[samples]
        return self.reference.transfer(self._points(self._omega[samples]))

    def _sizes_at(self, omega: Array) -> Array:
        """The norm at each frequency, or else one layer with the largest of each pair."""
        values = self.reference.transfer(self._points(omega))
        return matrix_norms(values) if self.heard is None else np.abs(values).max(0, keepdims=True)

    def _scales_of(self, values: Array) -> Array:
        if self.heard is not None:
            return np.maximum(pair_scales(values, self._peaks, self._pointwise), 1e-300)
        return self._norm_scales(matrix_norms(values) if self._pointwise else np.ones(len(values)))

    def _norm_scales(self, sizes: Array) -> Array:
        sizes = sizes if self._pointwise else np.full(len(sizes), self._peaks[0, 0])
        return np.maximum(sizes, 1e-300)[:, None, None]

    def _bounds(self, model: Response, samples: Array) -> tuple[Array, ...]:
        """Bounds on the error and the absolute one, changes beside dips, and each pair's worst."""
        values = self._values_at(samples)
        changes = model.transfer(self._points(self._omega[samples])) - values
        absolute, at_dips, by_pair = frobenius_norms(changes), np.empty(0), np.empty((0, 1, 1))
        if self.heard is not None:
            shares = np.nan_to_num(np.abs(changes) / self._scales_of(values), nan=np.inf)
            errors, by_pair = shares.max(axis=(1, 2)), shares.max(axis=0, keepdims=True)
        elif self._is_screened:
            errors = absolute / self._norm_scales(self._sizes[samples])[:, 0, 0]
        else:
            errors = self._combined(changes, self._norm_scales(self._sizes[samples]))
        if (dips := self._dips) is not None:
            own = slice(*np.searchsorted(dips.samples, [samples[0], samples[-1] + 1]))
            at_dips = np.abs(
                changes[dips.samples[own] - samples[0], dips.rows[own], dips.columns[own]]
            )
        return errors, absolute, at_dips, by_pair

    def _find_dips(self) -> None:
        dips = Dips.joined(self._swept(self._dips_after, np.arange(len(self._omega) - 1)))
        self._dips = dips = dips.only(within(dips.ends.mean(axis=1), self._intervals))
        peaks = self._peaks[dips.rows, dips.columns]
        self._dip_scales = pair_scales(_DEEPER_IN_TRUTH * dips.depths, peaks, pointwise=True)
        #: The bottoms that have been found so far, and H there.
        self._found = np.full(len(dips.rows), np.nan), np.zeros(len(dips.rows), complex)

    def _dips_after(self, samples: Array) -> Dips:
        samples = np.append(samples, samples[-1] + 1)
        values = self._values_at(samples)
        return Dips.of(self._omega[samples], values, self._scales_of(values), samples[0])

    def _bottoms(self, chosen: Array) -> tuple[Array, Array]:
        omega, values = self._found
        if self._dips is not None and len(new := chosen[np.isnan(omega[chosen])]):
            operations = 300.0 * len(new) * len(self.reference.poles)
            pieces = [self._dips.only(part) for part in pieces_of(new, 1, operations)]
            found = shared_out(
                partial(Dips.bottoms, expansion=self.reference.expansion), pieces, operations
            )
            omega[new], values[new] = map(np.concatenate, zip(*found, strict=True))
        return omega[chosen], values[chosen]

    def _worst_dips(self, model: Response, changes_beside: Array, by_pair: Array) -> Array:
        """Their frequencies. The errors there are entered in `by_pair`."""
        if self._dips is None or not len(changes_beside):
            return np.empty(0)
        chosen = np.argsort(-changes_beside / self._dip_scales)[:_MOST_DIPS]
        dips, (omega, values) = self._dips.only(chosen), self._bottoms(chosen)
        self.work += 40.0 * len(omega) * len(model.poles)
        changes = model.expansion.entries(1j * omega, dips.rows, dips.columns) - values
        scales = pair_scales(values, self._peaks[dips.rows, dips.columns], pointwise=True)
        np.maximum.at(by_pair, (dips.rows, dips.columns), np.abs(changes) / scales)
        return omega[np.argsort(-np.abs(changes) / scales)[: 2 * _MOST_PEAKS]]

    def _worst_pair(self, model: Response, point: Array) -> tuple[int, int]:
        values = self.reference.transfer(point)
        errors = np.abs(model.transfer(point) - values) / self._scales_of(values)
        return divmod(int(np.nan_to_num(errors).argmax()), values.shape[2])

    def _add_antiresonances(self) -> None:
        def sizes_at(omega: Array) -> Array:
            return np.concatenate(self._swept(self._sizes_at, omega))

        sizes = self._sizes
        beside = np.maximum(sizes[:-2], sizes[2:])
        dips = 1 + np.flatnonzero(
            (sizes[1:-1] <= np.minimum(sizes[:-2], sizes[2:])) & (beside > 1.1 * sizes[1:-1])
        )
        if len(dips):
            bottoms, _ = climb(lambda omega: -sizes_at(omega), self._omega, dips, rounds=12)
            flanks = [(bottoms + self._omega[dips + side]) / 2 for side in (-1, 1)]
            omega = np.concatenate([bottoms, *flanks])
            omega = np.append(omega[within(omega, self._intervals)], self._omega[0])
            self._omega, order = np.unique(np.append(self._omega, omega), return_index=True)
            self._sizes = np.append(sizes, sizes_at(omega))[order]
            self._keep_values()

    def _errors(self, model: Response, omega: Array) -> Array:
        self.work += len(omega) * len(model.poles) * (300 + 8 * math.prod(self._ports))
        errors = np.concatenate(self._swept(partial(self._errors_at, model), omega, model))
        return np.where(within(omega, self._intervals), errors, 0.0)

    def _errors_at(self, model: Response, omega: Array) -> Array:
        values = self.reference.transfer(self._points(omega))
        return self._combined(model.transfer(self._points(omega)) - values, self._scales_of(values))

    def _distances(self, model: Response, omega: Array) -> Array:
        points = self._points(omega)
        return distances(model.transfer(points), self.reference.transfer(points))

    def _remember(self, omega: Array) -> None:
        older = self._hardest[~np.isin(self._hardest, omega)]
        self._hardest = np.append(older[-2 * _REMEMBERED_POINTS :], omega)
        values = self.reference.transfer(self._points(self._hardest))
        self._at_hardest = values, self._scales_of(values)

    def _points(self, omega: Array) -> Array:
        return self._abscissa + 1j * omega
