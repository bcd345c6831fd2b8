"""The page's responses: the worst pair's charts, and the table of errors that picks another."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from html import escape

import numpy as np

from sosolve.arrays import Array
from sosolve.model.result import Result
from sosolve.report import plots
from sosolve.report.packing import packed
from sosolve.report.pair_charts import PairCharts
from sosolve.report.wording import counted, figure

#: With more pairs, each would get too few points to show its resonances on a page of 5 MB.
_MOST_PAIRS = 2500
#: Columns of figures that fit beside the charts, and below them. More are shown as colours only.
_COLUMNS_BESIDE, _COLUMNS_BELOW = 4, 10
_LISTED = 5  # the worst pairs, named below a table that has no room for names
_MAP_PIXELS, _CELL_PIXELS = 432, (7, 24)  # a cell must be large enough to hit
_SHADES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)  # where the colour of an error changes


def section(result: Result) -> str:
    if not len(result.curves.points):
        return ""
    pairs = PairCharts(result)
    title = plots.time_title(result) if result.curves.domain == "time" else "Frequency response"
    heading = f"<h2>{escape(title)}</h2>"
    if pairs.errors.size == 1:
        return heading + _figure(result, pairs)
    outputs, inputs = _shown_ports(pairs)
    picker = (
        '<div id="picker" hidden>'
        + _select("Input", result.rom.input_names, inputs, pairs.worst[1])
        + _select("Output", result.rom.output_names, outputs, pairs.worst[0])
        + "<button>Worst pair</button></div>"
    )
    data = packed(pairs.of(output, input) for output in outputs for input in inputs)
    is_below = _COLUMNS_BESIDE < len(inputs) <= _COLUMNS_BELOW
    return (
        f'{heading}<div class="responses{"" if is_below else " beside"}">'
        f"{_figure(result, pairs, picker)}{_errors(result, pairs.errors, outputs, inputs)}</div>"
        f'<script type="application/json" id="curves">{data}</script>'
    )


def _shown_ports(pairs: PairCharts) -> tuple[list[int], list[int]]:
    """All outputs and inputs, or of too many those with the largest errors."""
    errors = np.nan_to_num(pairs.errors, nan=-1.0, posinf=np.finfo(float).max)
    errors[pairs.worst] = np.inf
    rows, columns = errors.shape
    rows = min(rows, max(math.isqrt(_MOST_PAIRS), _MOST_PAIRS // columns))
    columns = min(columns, _MOST_PAIRS // rows)
    return (
        sorted(np.argsort(-errors.max(axis=1))[:rows].tolist()),
        sorted(np.argsort(-errors.max(axis=0))[:columns].tolist()),
    )


def _figure(result: Result, pairs: PairCharts, picker: str = "") -> str:
    charts, error = pairs.of(*pairs.worst), pairs.errors[pairs.worst]
    verdict = f"{'The worst pair. ' * bool(picker)}Error in the range: {_in_words(error)}."
    caption = "The full model's curve is that of its projection"
    caption += ", checked only in the shaded range." if charts[0].shaded else "."
    if len(result.settings.signal) > 1:
        caption += " The curves are for the first signal, and the stated error covers all."
    return (
        f'<figure id="pair">{picker}<h3>{escape(plots.pair_name(result, *pairs.worst))}</h3>'
        f'{charts[0].legend()}<p id="verdict" class="soft" aria-live="polite">{verdict}</p>'
        f"<section>{''.join(chart.drawing() for chart in charts)}</section>"
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _select(label: str, names: Sequence[str], shown: list[int], chosen: int) -> str:
    options = "".join(
        f"<option{' selected' * (i == chosen)}>{escape(names[i])}</option>" for i in shown
    )
    return f'<label>{label}<select autocomplete="off">{options}</select></label>'


def _errors(result: Result, errors: Array, outputs: list[int], inputs: list[int]) -> str:
    shown = errors[np.ix_(outputs, inputs)]
    scale = "response" if result.settings.range.pointwise else "peak"
    about = f"Against the pair's own {scale}. Outputs run down, and inputs across."
    if shown.size < errors.size:
        about += (
            f" These are the {counted(len(outputs), 'output')} and {counted(len(inputs), 'input')} "
            "with the largest errors. All are in result.json, as pair_errors."
        )
    has_figures = len(inputs) <= _COLUMNS_BELOW
    table = (
        _figures(result, shown, outputs, inputs) if has_figures else _map(shown, outputs, inputs)
    )
    limits = [f"&lt; {_SHADES[0]:.0e}", *(f"≥ {limit:.0e}" for limit in _SHADES)]
    key = "".join(f'<span class="e{i}">{limit}</span>' for i, limit in enumerate(limits))
    return (
        f'<div class="card"><h3>Error of each pair</h3><p class="soft">{about} '
        '<span id="hint" hidden>Click one to see its curves.</span></p>'
        f'<div class="scroll">{table}</div><div class="scale">{key}</div>'
        f"{'' if has_figures else _worst_few(result, shown, outputs, inputs)}</div>"
    )


def _figures(result: Result, errors: Array, outputs: list[int], inputs: list[int]) -> str:
    header = "".join(f"<th>{escape(result.rom.input_names[j])}</th>" for j in inputs)
    rows = "".join(
        f"<tr><th>{escape(result.rom.output_names[i])}</th>"
        + "".join(f'<td class="{_shade(error)}">{_in_words(error)}</td>' for error in line)
        + "</tr>"
        for i, line in zip(outputs, errors, strict=True)
    )
    return f'<table id="errors"><thead><tr><th></th>{header}</tr></thead>{rows}</table>'


def _map(errors: Array, outputs: list[int], inputs: list[int]) -> str:
    height = np.clip(_MAP_PIXELS // len(outputs), *_CELL_PIXELS)
    rows = "".join(
        f'<tr style="height:{height}px">'
        + "".join(
            f'<td class="{_shade(error)}" title="input {j + 1} → output {i + 1}: '
            f'{_in_words(error)}"></td>'
            for j, error in zip(inputs, line, strict=True)
        )
        + "</tr>"
        for i, line in zip(outputs, errors, strict=True)
    )
    least = len(inputs) * _CELL_PIXELS[0]
    return f'<table id="errors" class="map" style="min-width:{least}px">{rows}</table>'


def _worst_few(result: Result, errors: Array, outputs: list[int], inputs: list[int]) -> str:
    rows = []
    for index in np.argsort(-errors, axis=None, kind="stable")[:_LISTED].tolist():
        i, j = divmod(index, len(inputs))
        name = escape(plots.pair_name(result, outputs[i], inputs[j]))
        rows.append(
            f'<tr data-pair="{index}"><td>{name}</td><td>{_in_words(errors[i, j])}</td></tr>'
        )
    return f'<table id="worst">{"".join(rows)}</table>'


def _in_words(error: float) -> str:
    return "no response" if math.isnan(error) else figure(error)


def _shade(error: float) -> str:
    return "zero" if math.isnan(error) else f"e{bisect_right(_SHADES, error)}"
