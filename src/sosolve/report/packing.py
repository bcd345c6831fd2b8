"""The charts of many pairs, packed small for `page.js` to draw.

A curve is stored as heights in its chart, so the script needs to know nothing of axes.
"""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Sequence

import numpy as np

from sosolve.arrays import Array
from sosolve.report.chart import UNITS, Chart

#: For all curves together. In base 64 and with the rest, a page stays under 5 MB, fit for mail.
_MOST_BYTES = 3_000_000
#: Up to here a height gets two bytes. One byte is good to a pixel, and shows on a sharp screen.
_MOST_FINE_BYTES = 600_000
_OVERSHOOT = 0.02  # of a chart's height: a curve that leaves it is cut off outside the frame
_THINNING = 8  # a round drops one point in so many at most, before the rest are weighed anew
_DETAIL = 0.25  # what a bend in phase or error counts, beside one in the response


def packed(pairs: Iterable[Sequence[Chart]]) -> str:
    """JSON that is safe inside a script element. Every pair has the same x axis and curves."""
    heights, levels, quantities = [], [], []
    labels: dict[str, int] = {}
    titles: dict[str, int] = {}
    for charts in pairs:
        curves = [chart.y.fraction(series.y) for chart in charts for series in chart.series]
        heights.append(np.array(curves, dtype=np.float32))
        levels.append([_levels(chart, labels) for chart in charts])
        quantities.append(titles.setdefault(charts[0].y.label, len(titles)))
    x = charts[0].x.fraction(charts[0].series[0].x)
    stack = np.clip(heights, -_OVERSHOOT, 1 + _OVERSHOOT)
    count, curve_count, points = stack.shape
    most = (_MOST_BYTES // count - points // 8) // curve_count
    kept = _significant_points(x, stack, most)
    mask = np.zeros((count, points), dtype=bool)
    np.put_along_axis(mask, kept, True, axis=1)
    stack = np.take_along_axis(stack, kept[:, None], axis=2)
    width = 2 if 2 * stack.size <= _MOST_FINE_BYTES else 1
    steps = (256**width - 2) / (1 + 2 * _OVERSHOOT)
    codes = np.nan_to_num(1 + np.round((stack + _OVERSHOOT) * steps)).astype(f">u{width}")
    data = {
        "x": np.nan_to_num(UNITS * x).round().astype(int).tolist(),
        # For each pair, a bit for each x, and then for each curve a code for each bit that is set.
        "kept": _text(np.packbits(mask, axis=1)),
        "codes": _text(codes),
        "width": width,
        # Code 0 is a gap. Any other is drawn at y = bottom - code * step.
        "bottom": UNITS * (1 + _OVERSHOOT + 1 / steps),
        "step": UNITS / steps,
        "levels": levels,
        "labels": list(labels),
        # For each pair, the number of the title, with its unit, beside the first chart.
        "quantities": quantities,
        "titles": list(titles),
    }
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def _levels(chart: Chart, labels: dict[str, int]) -> list[int]:
    """For each tick in turn, its per mille from the top and the number of its label."""
    ticks = chart.y.ticks()
    places = 1000 - 1000 * chart.y.fraction(np.array([value for value, _ in ticks]))
    return [
        number
        for place, (_, label) in zip(places.tolist(), ticks, strict=True)
        for number in (round(place), labels.setdefault(label, len(labels)))
    ]


def _significant_points(x: Array, heights: Array, most: int) -> Array:
    """For each pair, the indices of the `most` points that keep its curves best.

    `heights` is (pairs, curves, points). The first two curves are the full and the reduced
    response, and the peaks of the full one go last.
    """
    kept = np.tile(np.arange(len(x)), (len(heights), 1))
    weights = np.where(np.arange(heights.shape[1]) < 2, 1, _DETAIL)[:, None].astype(np.float32)
    heights, first = np.nan_to_num(heights) * weights, 1
    while (count := kept.shape[1]) > max(most, _THINNING):
        # Every other point is weighed, so that no two neighbours go at once.
        first = 3 - first
        middle = np.arange(first, count - 1, 2)
        left, here, right = (heights[:, :, middle + side] for side in (-1, 0, 1))
        start, place, end = (x[kept[:, middle + side]][:, None] for side in (-1, 0, 1))
        chord = left + (right - left) * np.nan_to_num((place - start) / (end - start))
        loss = np.abs(here - chord).max(axis=1)
        loss += ((here > left) & (here >= right))[:, 0]
        loss += here[:, 0] >= heights[:, 0].max(axis=1, keepdims=True)
        dropped = middle[np.argsort(loss, axis=1)[:, : min(count - most, count // _THINNING)]]
        stays = np.ones(kept.shape, dtype=bool)
        np.put_along_axis(stays, dropped, False, axis=1)
        order = np.nonzero(stays)[1].reshape(len(kept), -1)
        kept = np.take_along_axis(kept, order, axis=1)
        heights = np.take_along_axis(heights, order[:, None], axis=2)
    return kept


def _text(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()
