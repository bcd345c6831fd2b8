"""A shock response as a page, as tables and as a closing text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np

from sosolve.model.ports import Port
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.readers.load_units import STANDARD_GRAVITY, fits
from sosolve.report import answers
from sosolve.report.axes import Axis
from sosolve.report.chart import Chart, Series
from sosolve.report.document import document
from sosolve.report.markup import remark
from sosolve.report.wording import figure, with_unit
from sosolve.tools.shock import ShockResponse

_DECADES = 4  # of a spectrum


def page(found: ShockResponse, system: System, monitor: Monitor) -> str:
    stresses = {place: peaks.max() for place, peaks in found.von_mises.items()}
    body = [
        f"<p>{found.times[-1]:.3g} s of the response to <b>{escape(found.signal)}</b></p>",
        answers.headlines(system, "peak", stresses, np.abs(found.inputs).max(axis=0)),
        answers.messages(monitor),
        f"<h2>Peaks</h2>{answers.html_table(_rows(found, system))}",
        remark(found.error_method),
    ]
    room = answers.MOST_CHARTS
    with np.errstate(all="ignore"):
        for case in _driven(found):
            if room > 0:
                shown = charts(found, system, case)[:room]
                body.append(f"<h2>Shock on {escape(found.cases[case])}</h2>")
                body.append(answers.side_by_side(shown))
                room -= len(shown)
    body.append(remark("Any others are in the CSV files beside this page." * (room <= 0)))
    return document("shock", system.name or "Reduced model", "\n".join(body))


def summary(found: ShockResponse, system: System) -> str:
    return answers.closing_text(_rows(found, system), found.error_method)


def tables(found: ShockResponse, system: System) -> dict[str, tuple[list[str], Any]]:
    """By file name, the titles and the rows."""
    cases = _driven(found)
    rows = [[case, port.name, port.unit, *values] for case, port, *values in _peaks(found, system)]
    titles = [
        with_unit(port.name + f" from {found.cases[case]}" * (len(found.cases) > 1), port.unit)
        for port in system.output_ports
        for case in cases
    ]

    def beside(points: Any, values: Any) -> Any:
        return np.column_stack([points, values[:, :, cases].reshape(len(points), -1)])

    return {
        "shock.csv": (["input", "output", "unit", "peak", "error", "time of the peak (s)"], rows),
        "shock_histories.csv": (["time (s)", *titles], beside(found.times, found.histories)),
        "shock_spectra.csv": (
            ["natural frequency (Hz)", *titles],
            beside(found.frequencies, found.spectra),
        ),
    }


def charts(found: ShockResponse, system: System, case: int) -> list[Chart]:
    """Each acceleration's history and spectrum, the other histories, and then the inputs."""
    time = Axis.around("time (s)", found.times, margin=0)
    driven = np.flatnonzero(found.inputs.any(axis=0)).tolist() if len(found.cases) == 1 else [case]
    bases = [j for j in driven if fits(STANDARD_GRAVITY, system.input_ports[j])]

    def history(port: Port, series: list[Series]) -> Chart:
        factor, unit = answers.usual_unit(port, system.units)
        series = [replace(each, y=factor * each.y) for each in series]
        y = Axis.around(with_unit(port.quantity or "value", unit), *(each.y for each in series))
        return Chart(port.name, time, y, series)

    def spectrum(port: Port, output: int) -> Chart:
        hertz, levels = found.frequencies, found.spectra[:, output, case]
        factor, unit = answers.usual_unit(port, system.units)
        series = [Series("response", hertz, factor * levels, "blue")]
        if len(bases) == 1 and fits(STANDARD_GRAVITY, port):
            series.insert(
                0, Series("base", hertz, factor * found.input_spectra[:, bases[0]], "full")
            )
        label = with_unit("peak", unit)
        y = Axis.around(label, *(each.y for each in series), log=True, decades=_DECADES)
        x = Axis.around("natural frequency (Hz)", hertz, log=True, margin=0)
        return Chart(f"Shock response spectrum, Q = {found.quality:g}", x, y, series)

    pairs, others = [], []
    for port, curves in answers.charted_outputs(system):
        series = [Series(s, found.times, found.histories[:, i, case], c) for i, s, c in curves]
        if "acceleration" in port.quantity or not port.quantity:
            pairs += [history(port, series), spectrum(port, curves[0][0])]
        else:
            others.append(history(port, series))
    for j in driven:
        series = [Series("", found.times, found.inputs[:, j], "purple")]
        others.append(history(system.input_ports[j], series))
    return pairs + others


def _driven(found: ShockResponse) -> list[int]:
    """The load cases whose amplitude is not zero."""
    return np.flatnonzero(found.peaks.any(axis=0)).tolist() or [0]


def _peaks(found: ShockResponse, system: System) -> Iterator[tuple[str, Port, float, float, float]]:
    for j in _driven(found):
        for place, peaks in found.von_mises.items():
            port, errors = answers.von_mises_port(place, system), found.von_mises_errors[place]
            yield found.cases[j], port, peaks[j], errors[j], np.nan
        for i, port in enumerate(system.output_ports):
            yield (
                found.cases[j],
                port,
                found.peaks[i, j],
                found.errors[i, j],
                found.peak_times[i, j],
            )


def _rows(found: ShockResponse, system: System) -> list[list[str]]:
    return [["output", "peak", "error", "at (s)"]] + [
        [
            f"{case} → " * (len(_driven(found)) > 1) + port.name,
            answers.amount(peak, port, system.units),
            figure(error, 2),
            f"{time:.4g}" if time >= 0 else "-",
        ]
        for case, port, peak, error, time in _peaks(found, system)
    ]
