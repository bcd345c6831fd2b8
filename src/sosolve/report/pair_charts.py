"""The charts of one input-output pair: magnitude, phase and error, or time response and error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosolve.accuracy.norms import ratio
from sosolve.arrays import Array
from sosolve.dense.channels import channel_scales
from sosolve.model.result import Result
from sosolve.report import plots
from sosolve.report.axes import Axis
from sosolve.report.chart import Chart, Series
from sosolve.report.wording import with_unit

_ROOM = 1.03  # beyond the bands: it shows their edges, and further out the samples are too few
_PHASE = Axis("phase (°)", -205, 205, step=90)
_ERROR_DECADES = 6  # rounding noise further down would flatten the errors that matter


class PairCharts:
    """Charts of any pair of a result. All have the same x axis and the same kinds of curve."""

    def __init__(self, result: Result) -> None:
        self._result, self._curves = result, plots.nearby(result, _ROOM)
        self._peaks = plots.peaks_in_range(result)
        self._inside = result.settings.range.contains(self._curves.points)
        #: Each pair's error against its own response, as (outputs, inputs). NaN if it is zero.
        self.errors = self._sampled_errors() if result.pair_errors is None else result.pair_errors
        self.worst = self._worst()
        self._x = plots.x_axis(result, self._curves.points)

    def of(self, output: int, input: int) -> list[Chart]:
        """From top to bottom."""
        full, reduced = self._curves.full[:, output, input], self._curves.reduced[:, output, input]
        upper = replace(self._x, label="")
        unit = plots.pair_unit(self._result, output, input)
        if self._curves.domain == "time":
            charts = [replace(self._response(with_unit("output", unit), full, reduced), x=upper)]
        else:
            label = with_unit("magnitude", unit)
            size = replace(self._response(label, np.abs(full), np.abs(reduced)), x=upper)
            phases = zip(size.series, _phases(full, reduced), strict=True)
            series = [replace(each, y=degrees) for each, degrees in phases]
            charts = [size, replace(size, title="phase", y=_PHASE, series=series)]
        error = self._error(full, reduced, self._peaks[output, input])
        if np.isnan(self.errors[output, input]):
            error = np.full(len(error), np.nan)
        return [*charts, self._error_chart(error, charts[0])]

    def _response(self, label: str, full: Array, reduced: Array) -> Chart:
        return plots.responses(self._result, label, label, self._curves.points, full, reduced)

    def _error(self, full: Array, reduced: Array, peaks: Array) -> Array:
        scales = channel_scales(full, peaks, self._result.settings.range.pointwise)
        return ratio(np.abs(full - reduced), scales)

    def _error_chart(self, error: Array, above: Chart) -> Chart:
        inside = error[self._inside]
        # Room above the worst in the range. What lies outside may leave the chart.
        top = 3 * inside.max(initial=0.0, where=np.isfinite(inside))
        y = Axis.around("error", inside, [top], log=True, decades=_ERROR_DECADES)
        series = [Series("error", self._curves.points, error, "orange")]
        return Chart("error", self._x, y, series, shaded=above.shaded)

    def _sampled_errors(self) -> Array:
        full, reduced = self._curves.full[self._inside], self._curves.reduced[self._inside]
        return np.asarray(self._error(full, reduced, self._peaks).max(axis=0, initial=0.0))

    def _worst(self) -> tuple[int, int]:
        """Errors can tie and names can repeat, so both are compared."""
        rom, errors = self._result.rom, np.nan_to_num(self.errors, nan=-1.0)
        if pair := self._result.worst_pair:
            named = np.outer(
                [name == pair.output for name in rom.output_names],
                [name == pair.input for name in rom.input_names],
            )
            errors = np.where(named, errors, -2.0)
        return divmod(int(errors.argmax()), rom.inputs)


def _phases(full: Array, reduced: Array) -> tuple[Array, Array]:
    """In degrees. Near ±180 both stay on one side, or a tiny error would look like a full turn."""
    theirs, ours = np.angle(full, deg=True), np.angle(reduced, deg=True)
    beside = theirs + (ours - theirs + 180) % 360 - 180
    return theirs, np.where(np.abs(beside) < _PHASE.high, beside, ours)
