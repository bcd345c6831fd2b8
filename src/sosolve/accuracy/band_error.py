"""The largest error of a transfer function, in bands or over all frequencies."""

from __future__ import annotations

import math

import numpy as np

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
from sosolve.dense.quadrature import graded_panels
from sosolve.dense.spectral import Response
from sosolve.model.ranges import NEXT_TO_ZERO, Range, within
from sosolve.model.result import Curves

_POINTS_PER_PANEL = 3  # three to a pole's distance miss a peak by a few per cent
_REMEMBERED_POINTS = 6  # at which earlier models failed
#: Sampled maxima of the error that reach this share of the highest are refined, up to so many.
_NEAR_THE_TOP, _MOST_PEAKS = 0.6, 12


class FrequencyError(ErrorMeasure):
    """max ‖H − Ĥ‖₂ / ‖H‖₂ in bands, or max ‖H − Ĥ‖₂ / max ‖H‖₂ without limits.

    The samples are graded towards the poles of both models, so that no resonance falls between
    them, and include the refined minima of ‖H‖, so that no antiresonance does. A model with poles
    on the axis has no peak; it is judged on the line Re s = α.
    """

    def __init__(self, reference: Response, limits: Range, alpha: float = 0.0) -> None:
        self.reference = reference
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
        self._sample(omega)
        if self._pointwise:
            self._add_antiresonances()
        self._peak = float(self._sizes.max())
        self._hardest = list(np.linspace(0, len(self._omega) - 1, _REMEMBERED_POINTS, dtype=int))

    def measure(self, model: Response) -> Measurement:
        extra = self._unresolved(model.poles)
        omega, gaps, sizes = self._omega, self._gaps(model, self._omega, self._values), self._sizes
        self._remember(gaps / self._denominator(sizes))
        if len(extra):
            values = self.reference.transfer(self._points(extra))
            omega, order = np.unique(np.concatenate([omega, extra]), return_index=True)
            gaps = np.concatenate([gaps, self._gaps(model, extra, values)])[order]
            sizes = np.concatenate([sizes, matrix_norms(values)])[order]
        errors = gaps / self._denominator(sizes)
        peaks = local_maxima(errors, _NEAR_THE_TOP, _MOST_PEAKS)
        where, refined = climb(lambda w: self._errors(model, w), omega, peaks, rounds=3)
        ranking = np.argsort(-refined)
        return Measurement(
            error=float(max(refined.max(), errors.max())),
            absolute_error=float(gaps.max()),
            worst_at=float(where[ranking[0]] / (2 * math.pi)),
            critical_points=self._points(where[ranking]),
        )

    def exceeds(self, model: Response, limit: float) -> bool:
        # The points at which earlier models failed reject most others without an eigenproblem.
        hardest = np.array(self._hardest)
        values = model.solved_transfer(self._points(self._omega[hardest]))
        allowed = limit * self._denominator(self._sizes[hardest])
        return bool((distances(values, self._values[hardest]) > allowed).any())

    def tolerated(self, points: Array) -> Array:
        return self._denominator(matrix_norms(self.reference.transfer(points)))

    def fitting_points(self) -> Array:
        return self._points(self._omega[:: 1 + len(self._omega) // FITTING_POINTS])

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
        self._sizes = matrix_norms(self._values)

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
        errors = self._gaps(model, omega, values) / self._denominator(matrix_norms(values))
        return np.where(within(omega, self._intervals), errors, 0.0)

    def _gaps(self, model: Response, omega: Array, values: Array) -> Array:
        self.work += len(omega) * len(model.poles) * (300 + 8 * values[0].size)
        return distances(model.transfer(self._points(omega)), values)

    def _denominator(self, sizes: Array) -> Array:
        sizes = sizes if self._pointwise else np.full(len(sizes), self._peak)
        return np.maximum(sizes, 1e-300)

    def _remember(self, errors: Array) -> None:
        if (worst := int(errors.argmax())) not in self._hardest:
            self._hardest = [*self._hardest[-2 * _REMEMBERED_POINTS :], worst]

    def _points(self, omega: Array) -> Array:
        return self._abscissa + 1j * omega
