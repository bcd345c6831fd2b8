"""A random response as a page, as tables and as a closing text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.model.ports import Port
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.report import answers
from sosolve.report.axes import Axis
from sosolve.report.chart import Chart, Series
from sosolve.report.document import document
from sosolve.report.markup import remark
from sosolve.report.wording import figure, grouped, with_unit
from sosolve.tools.random_vibration import RandomResponse

_DECADES = 8  # further down, a density adds nothing to its RMS value
_LOWEST_SHOWN = 1e-4  # of the highest frequency, for a PSD that begins at 0 Hz


def page(found: RandomResponse, system: System, monitor: Monitor) -> str:
    with np.errstate(all="ignore"):
        inputs, outputs = input_charts(found, system), output_charts(found, system)
        body = [
            answers.headlines(system, "RMS", found.von_mises, found.input_rms),
            answers.messages(monitor),
            f"<h2>RMS values</h2>{answers.html_table(_rows(found, system))}",
            remark(f"Crossings are those of zero, upwards. {found.error_method}"),
            f"<h2>Outputs</h2>{answers.side_by_side(outputs[: answers.MOST_CHARTS])}",
            remark("The others are in random_psd.csv." * (len(outputs) > answers.MOST_CHARTS)),
            f"<h2>Inputs</h2>{answers.side_by_side(inputs[: answers.MOST_CHARTS])}",
        ]
    return document("random vibration", system.name or "Reduced model", "\n".join(body))


def summary(found: RandomResponse, system: System) -> str:
    return answers.closing_text(_rows(found, system), found.error_method)


def tables(found: RandomResponse, system: System) -> dict[str, tuple[list[str], Any]]:
    """By file name, the titles and the rows."""
    rows = [[port.name, port.unit, *values] for port, *values in _statistics(found, system)]
    titles = [with_unit(port.name, _density_unit(port.unit)) for port in system.output_ports]
    return {
        "random.csv": (["output", "unit", "rms", "error", "zero crossings per second"], rows),
        "random_psd.csv": (
            ["frequency (Hz)", *titles],
            np.column_stack([found.frequencies, found.psd]),
        ),
    }


def output_charts(found: RandomResponse, system: System) -> list[Chart]:
    return [
        _chart(
            port, system.units, found.frequencies, [(found.psd[:, i], *look) for i, *look in curves]
        )
        for port, curves in answers.charted_outputs(system)
    ]


def input_charts(found: RandomResponse, system: System) -> list[Chart]:
    return [
        _chart(port, system.units, found.frequencies, [(levels, "", "purple")])
        for port, levels in zip(system.input_ports, found.input_psd.T, strict=True)
        if levels.any()
    ]


def _chart(port: Port, units: str, hertz: Array, curves: list[Any]) -> Chart:
    factor, unit = answers.usual_unit(port, units)
    series = [Series(label, hertz, factor**2 * levels, style) for levels, label, style in curves]
    x = Axis.of_frequencies(hertz, max(hertz[0], _LOWEST_SHOWN * hertz[-1]), hertz[-1])
    label = with_unit("PSD", _density_unit(unit))
    y = Axis.around(label, *(each.y for each in series), log=True, decades=_DECADES)
    return Chart(port.name, x, y, series)


def _density_unit(unit: str) -> str:
    return f"{grouped(unit)}²/Hz" if unit else ""


def _statistics(
    found: RandomResponse, system: System
) -> Iterator[tuple[Port, float, float, float]]:
    """A von Mises stress is never negative, so it has no crossings."""
    for place, value in found.von_mises.items():
        yield answers.von_mises_port(place, system), value, found.von_mises_errors[place], np.nan
    yield from zip(
        system.output_ports, found.rms, found.errors, found.zero_crossing_rates, strict=True
    )


def _rows(found: RandomResponse, system: System) -> list[list[str]]:
    return [["output", "RMS", "error", "crossings/s"]] + [
        [
            port.name,
            answers.amount(rms, port, system.units),
            figure(error, 2),
            f"{rate:.4g}" if rate > 0 else "-",
        ]
        for port, rms, error, rate in _statistics(found, system)
    ]
