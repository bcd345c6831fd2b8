"""The largest error of a transfer function, in bands or over all frequencies."""

from __future__ import annotations

import math

import numpy as np

from sosolve.accuracy.dips import Dips
from sosolve.accuracy.measures import (
    CURVE_ENTRIES,
    FITTING_POINTS,
    ErrorMeasure,
    Measurement,
    climb,
    local_maxima,
)
from sosolve.accuracy.norms import distances, matrix_norms
from sosolve.arrays import Array
from sosolve.dense.pairs import pair_scales
from sosolve.dense.quadrature import graded_panels
from sosolve.dense.spectral import Response
from sosolve.model.ranges import NEXT_TO_ZERO, Range, within
from sosolve.model.result import Curves

_POINTS_PER_PANEL = 3  # three to a pole's distance miss a peak by a few per cent
_REMEMBERED_POINTS = 6  # at which earlier models failed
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

    def __init__(
        self, reference: Response, limits: Range, alpha: float = 0.0, heard: Array | None = None
    ) -> None:
        self.reference, self.heard = reference, heard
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
        self._dips = Dips.none()
        if self._pointwise and heard is None:
            self._add_antiresonances()
        elif self._pointwise:
            self._dips = Dips.of(reference.expansion, omega, self._values, self._scales)
            self._dips = self._dips.only(within(self._dips.omega, self._intervals))
        self._hardest = self._omega[
            np.linspace(0, len(self._omega) - 1, _REMEMBERED_POINTS, dtype=int)
        ]
        self._remember(self._hardest[0])

    def measure(self, model: Response) -> Measurement:
        omega, values, scales = self._omega, self._values, self._scales
        extra = np.append(self._unresolved(model.poles), self._worst_dips(model))
        if len(extra):
            more = self.reference.transfer(self._points(extra))
            omega, order = np.unique(np.concatenate([omega, extra]), return_index=True)
            values = np.concatenate([values, more])[order]
            scales = np.concatenate([scales, self._scales_of(more)])[order]
        changes = self._changes(model, omega, values)
        errors = self._combined(changes, scales)
        self._remember(omega[errors.argmax()])
        peaks = local_maxima(errors, _NEAR_THE_TOP, _MOST_PEAKS)
        where, refined = climb(lambda w: self._errors(model, w), omega, peaks, rounds=3)
        points = self._points(where[np.argsort(-refined)])
        absolute = (
            errors * scales[:, 0, 0] if self.heard is None else distances(changes, 0 * values)
        )
        return Measurement(
            error=float(max(refined.max(), errors.max())),
            absolute_error=float(absolute.max()),
            worst_at=float(points[0].imag / (2 * math.pi)),
            critical_points=points,
            pair=self._worst_pair(model, points[:1]),
        )

    def exceeds(self, model: Response, limit: float) -> bool:
        # The points at which earlier models failed reject most others without an eigenproblem.
        changes = model.solved_transfer(self._points(self._hardest)) - self._at_hardest[0]
        return bool((self._combined(changes, self._at_hardest[1]) > limit).any())

    def tolerated(self, points: Array) -> Array:
        return self._scales_of(self.reference.transfer(points))

    def fitting_points(self) -> Array:
        grid = self._omega[:: 1 + len(self._omega) // FITTING_POINTS]
        dips = self._dips.omega[np.argsort(self._dips.depths)[:FITTING_POINTS]]
        return self._points(np.union1d(grid, dips))

    def curves(self, model: Response) -> Curves:
        low, high = self._intervals[0][0], self._intervals[-1][1]
        if self._pointwise:
            low, high = (low / 4 if low > 1e-3 * high else max(low, 1e-3 * high)), 4 * high
        inside = self._omega[self._omega >= low]
        most = max(300, min(1200, CURVE_ENTRIES // self._values[0].size))
        omega = np.union1d(np.geomspace(low, high, 240), inside[:: 1 + len(inside) // most])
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

    def _sample(self, omega: Array) -> None:
        self._omega, self._values = omega, self.reference.transfer(self._points(omega))
        if self.heard is None:
            self._sizes = matrix_norms(self._values)
            self._peaks = np.full((1, 1), self._sizes.max())
        else:
            self._peaks = np.where(self.heard, np.abs(self._values).max(axis=0), np.inf)
        self._scales = self._scales_of(self._values)

    def _scales_of(self, values: Array) -> Array:
        if self.heard is not None:
            return np.maximum(pair_scales(values, self._peaks, self._pointwise), 1e-300)
        sizes = matrix_norms(values) if self._pointwise else np.full(len(values), self._peaks[0, 0])
        return np.maximum(sizes, 1e-300)[:, None, None]

    def _worst_dips(self, model: Response) -> Array:
        dips = self._dips
        if not len(dips.omega):
            return dips.omega
        self.work += 40.0 * len(dips.omega) * len(model.poles)
        changes = model.expansion.entries(1j * dips.omega, dips.rows, dips.columns) - dips.values
        scales = pair_scales(dips.values, self._peaks[dips.rows, dips.columns], pointwise=True)
        return dips.omega[np.argsort(-np.abs(changes) / scales)[: 2 * _MOST_PEAKS]]

    def _worst_pair(self, model: Response, point: Array) -> tuple[int, int]:
        values = self.reference.transfer(point)
        errors = np.abs(model.transfer(point) - values) / self._scales_of(values)
        return divmod(int(np.nan_to_num(errors).argmax()), values.shape[2])

    def _add_antiresonances(self) -> None:
        def depth(omega: Array) -> Array:
            return -matrix_norms(self.reference.transfer(self._points(omega)))

        sizes = self._sizes
        beside = np.maximum(sizes[:-2], sizes[2:])
        dips = 1 + np.flatnonzero(
            (sizes[1:-1] <= np.minimum(sizes[:-2], sizes[2:])) & (beside > 1.1 * sizes[1:-1])
        )
        if len(dips):
            bottoms, _ = climb(depth, self._omega, dips, rounds=12)
            flanks = [(bottoms + self._omega[dips + side]) / 2 for side in (-1, 1)]
            omega = np.concatenate([bottoms, *flanks])
            self._sample(np.union1d(self._omega, omega[within(omega, self._intervals)]))

    def _errors(self, model: Response, omega: Array) -> Array:
        values = self.reference.transfer(self._points(omega))
        errors = self._combined(self._changes(model, omega, values), self._scales_of(values))
        return np.where(within(omega, self._intervals), errors, 0.0)

    def _changes(self, model: Response, omega: Array, values: Array) -> Array:
        self.work += len(omega) * len(model.poles) * (300 + 8 * values[0].size)
        return model.transfer(self._points(omega)) - values

    def _remember(self, omega: float) -> None:
        self._hardest = np.append(
            self._hardest[self._hardest != omega][-2 * _REMEMBERED_POINTS :], omega
        )
        values = self.reference.transfer(self._points(self._hardest))
        self._at_hardest = values, self._scales_of(values)

    def _points(self, omega: Array) -> Array:
        return self._abscissa + 1j * omega
