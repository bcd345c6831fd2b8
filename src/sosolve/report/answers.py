"""What the pages and closing texts of random and shock responses share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.model.ports import STRESS, TENSOR_COMPONENTS, Port, in_si, tensors, unit_of
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.readers.load_units import STANDARD_GRAVITY, fits
from sosolve.report.chart import Chart
from sosolve.report.markup import alert, remark, row, table, tile
from sosolve.report.table import aligned, wrapped

#: A page with more charts would be too long to read, and too large to mail.
MOST_CHARTS = 60
_MOST_PRINTED_ROWS, _MOST_TILES = 40, 4
_STYLES = [f"{colour}{dash}" for dash in ("", " dashed") for colour in ("blue", "orange", "green")]


class ChartedOutputs(NamedTuple):
    """The outputs of one chart: each with its place among them, its label and its style."""

    port: Port
    curves: list[tuple[int, str, str]]


def charted_outputs(system: System) -> list[ChartedOutputs]:
    """The six stresses of a place share a chart, and come first. Others have one each."""
    places = tensors(system.output_ports)
    shared = {output for outputs in places.values() for output in outputs}
    stresses = [
        ChartedOutputs(
            Port(f"stress {place}", STRESS, unit=unit_of(STRESS, system.units)),
            list(zip(outputs, TENSOR_COMPONENTS, _STYLES, strict=True)),
        )
        for place, outputs in places.items()
    ]
    return stresses + [
        ChartedOutputs(port, [(output, "", "blue")])
        for output, port in enumerate(system.output_ports)
        if output not in shared
    ]


def von_mises_port(place: str, system: System) -> Port:
    return Port(f"von Mises {place}", STRESS, place, unit=unit_of(STRESS, system.units))


def usual_unit(port: Port, units: str) -> tuple[float, str]:
    """The factor to the unit in which a port is shown, and that unit: g for an acceleration."""
    if units and fits(STANDARD_GRAVITY, port):
        return in_si(port.quantity, units) / STANDARD_GRAVITY.size, STANDARD_GRAVITY.symbol
    return 1.0, port.unit if port.unit != "1" else ""


def amount(value: float, port: Port, units: str) -> str:
    """
    >>> amount(19613.3, Port("tip", "acceleration", unit="mm/s²"), "mm-t-s")
    '2 g'
    """
    factor, unit = usual_unit(port, units)
    return f"{factor * value:.4g} {unit}".rstrip()


def headlines(system: System, kind: str, stresses: Mapping[str, float], inputs: Array) -> str:
    """The largest von Mises stresses, and the inputs that are driven. `kind` is RMS or peak."""
    largest = sorted(stresses, key=lambda place: -stresses[place])[:_MOST_TILES]
    shown = [(von_mises_port(place, system), stresses[place], kind) for place in largest]
    driven = np.flatnonzero(inputs)[:_MOST_TILES]
    shown += [(system.input_ports[j], inputs[j], f"{kind} of the input") for j in driven]
    tiles = (
        tile(port.name, amount(value, port, system.units), what) for port, value, what in shown
    )
    return f'<dl class="tiles">{"".join(tiles)}</dl>'


def messages(monitor: Monitor) -> str:
    return "".join(alert("Warning.", text) for text in monitor.warnings) + "".join(
        map(remark, monitor.notes)
    )


def html_table(rows: Sequence[Sequence[str]]) -> str:
    return table([f"<thead>{row(rows[0], 'th')}</thead>", *map(row, rows[1:])])


def side_by_side(charts: Iterable[Chart]) -> str:
    return f'<div class="columns">{"".join(chart.html() for chart in charts)}</div>'


def closing_text(rows: Sequence[Sequence[str]], method: str) -> str:
    rest = len(rows) - 1 - _MOST_PRINTED_ROWS
    more = [f"and {rest:,} more in the files"] * (rest > 0)
    return "\n".join([*aligned(rows[: 1 + _MOST_PRINTED_ROWS]), *more, "", wrapped(method)])
