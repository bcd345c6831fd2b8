"""The largest error of the whole displacement field, over the range and the inputs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sosolve.accuracy.measures import ErrorMeasure, climb, local_maxima
from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.spectral import Response
from sosolve.dense.whole_field import MassNorm
from sosolve.model.excitations import Excitation
from sosolve.model.settings import Settings

_QUICK_POINTS = 24  # which reject most models before all samples are looked at
#: Sampled maxima of the error that reach this share of the highest are refined, up to so many.
_NEAR_THE_TOP, _MOST_PEAKS = 0.7, 6
_RESOLVED = 0.01  # of the target: the times follow every mode with a larger share of the field


class FieldMeasurement(NamedTuple):
    error: float
    #: The point s at which a check against the full model says most.
    critical_point: complex


class FieldError:
    """max ‖x − T x̂‖ / ‖x‖ in the mass norm. Outside bands, ‖x‖ is each input's largest.

    It is sampled where the error `measure` of the ports is. Not collective.
    """

    def __init__(self, modal: ModalForm, settings: Settings, measure: ErrorMeasure) -> None:
        self._norm, self._limits, self._edges = MassNorm(modal), settings.range, measure.edges
        self._signals: list[Excitation | None] = list(settings.signal) or [None]
        self._abscissa, self._grids, self._peaks = measure.edges[0].real, [], []
        for signal in self._signals:
            if signal is None:
                grid = measure.samples().imag
            else:
                full = self._norm.in_time(modal.response, None, signal, self._limits)
                peak = np.linalg.norm(full.rough_peaks(), axis=0, keepdims=True)
                grid = full.times(
                    peak[peak > 0].min(keepdims=True), _RESOLVED * (settings.field_error or 1)
                )
            full_field = self._fields(modal.response, None, signal)
            self._grids.append(grid)
            self._peaks.append(self._norm.lengths(full_field, full_field, grid)[1].max(axis=0))

    def exceeds(self, model: Response, limit: float) -> bool:
        """A quick test that is true only if the error is above `limit`."""
        for index, grid in enumerate(self._grids):
            some = grid[np.linspace(0, len(grid) - 1, _QUICK_POINTS, dtype=int)]
            if self._errors(model, index)(some).max() > limit:
                return True
        return False

    def measure(self, model: Response) -> FieldMeasurement:
        found = []
        for index, grid in enumerate(self._grids):
            errors_at = self._errors(model, index)
            if not self._limits.in_time:  # a resonance that only the model has
                own = model.poles.imag
                grid = np.union1d(grid, own[(grid[0] < own) & (own < grid[-1])])
            errors = errors_at(grid)
            where, tops = climb(
                errors_at, grid, local_maxima(errors, _NEAR_THE_TOP, _MOST_PEAKS), 3
            )
            found.append((float(max(tops.max(), errors.max())), where[tops.argmax()]))
        error, where = max(found)
        point = self._edges[0] if self._limits.in_time else self._abscissa + 1j * where
        return FieldMeasurement(error, complex(point))

    def _fields(
        self, response: Response, T: Array | None, signal: Excitation | None
    ) -> Callable[[Array], Array]:
        if signal is not None:
            return self._norm.in_time(response, T, signal, self._limits)
        at_points = self._norm.at_points(response, T)
        return lambda omega: at_points(self._abscissa + 1j * omega)

    def _errors(self, model: Response, index: int) -> Callable[[Array], Array]:
        signal, limits = self._signals[index], self._limits
        full = self._fields(self._norm.modal.response, None, signal)
        reduced = self._fields(model, model.model.T, signal)

        def errors(points: Array) -> Array:
            gaps, sizes = self._norm.lengths(full, reduced, points)
            scales = sizes if limits.pointwise else self._peaks[index]
            shares = np.divide(gaps, scales, out=np.zeros_like(gaps), where=scales > 0)
            inside = limits.in_time or limits.contains(points / (2 * math.pi))
            return np.where(inside, shares.max(axis=1), 0.0)

        return errors
