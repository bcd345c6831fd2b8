"""Charts as inline SVG.

Everything is placed in per cent of the plot area, so a chart follows the width of the page
while its text and lines keep their size.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from sosolve.arrays import Array
from sosolve.report.axes import Axis

#: The width and height of a plot area, in the coordinates of its paths.
UNITS = 4000
_COLUMNS = 800


@dataclass(frozen=True, eq=False)
class Series:
    """A curve, dots or both. `style` holds classes of the style sheet."""

    label: str
    x: Array
    y: Array
    style: str
    line: bool = True
    dots: bool = False


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    caption: str = ""
    #: Intervals of x to shade.
    shaded: Sequence[tuple[float, float]] = ()

    def html(self) -> str:
        """A figure with its title, legend and caption."""
        caption = f"<figcaption>{escape(self.caption)}</figcaption>" if self.caption else ""
        return (
            f"<figure><h3>{escape(self.title)}</h3>{self.legend()}{self.drawing()}{caption}"
            "</figure>"
        )

    def legend(self) -> str:
        keys = "".join(
            f'<li><svg width="22" height="10">{_key(each)}</svg>{escape(each.label)}</li>'
            for each in self._labelled()
        )
        if self.shaded:
            keys += f'<li><svg width="22" height="10">{_RANGE_KEY}</svg>range</li>'
        return f'<ul class="legend">{keys}</ul>'

    def drawing(self) -> str:
        """The axes and what lies between them."""
        return (
            f'<div class="plot"><svg role="img" aria-label="{escape(self.title)}">'
            f"{self._plot()}</svg></div>"
        )

    def svg(self, top: int, width: int, height: int) -> str:
        """The chart as part of a larger picture, with its title and legend in one line."""
        keys, left = [], width - 20
        entries = [(_key(each), each.label) for each in self._labelled()]
        for key, label in reversed(entries + [(_RANGE_KEY, "range")] * bool(self.shaded)):
            left -= 44 + round(6.4 * len(label))
            text = f'<text x="28" y="9">{escape(label)}</text>'
            keys.append(f'<g transform="translate({left + 16} {top + 17})">{key}{text}</g>')
        return (
            f'<text class="title" x="20" y="{top + 27}">{escape(self.title)}</text>{"".join(keys)}'
            f'<svg x="80" y="{top + 42}" width="{width - 100}" height="{height - 90}" '
            f'overflow="visible">{self._plot()}</svg>'
        )

    def _labelled(self) -> list[Series]:
        return [each for each in self.series if each.label and len(each.x)]

    def _plot(self) -> str:
        marks = "".join(self._marks(each) for each in self.series)
        return (
            "".join([*self._shading(), *self._grid()])
            + f'<svg viewBox="0 0 {UNITS} {UNITS}" preserveAspectRatio="none">{marks}</svg>'
            + '<rect class="frame" width="100%" height="100%"/>'
            + f'<text class="middle" x="50%" y="100%" dy="37">{escape(self.x.label)}</text>'
            + '<svg y="50%" overflow="visible"><text class="middle quantity" '
            + f'transform="rotate(-90)" y="-58">{escape(self.y.label)}</text></svg>'
        )

    def _shading(self) -> Iterator[str]:
        for interval in self.shaded:
            left, right = 100 * np.clip(self.x.fraction(np.array(interval)), 0, 1)
            width = max(right - left, 0.2)
            yield f'<rect class="range" x="{left:.2f}%" width="{width:.2f}%" height="100%"/>'

    def _grid(self) -> Iterator[str]:
        for value, label in self.x.ticks():
            x = f"{100 * self.x.fraction(value):.2f}%"
            yield f'<line class="grid" x1="{x}" x2="{x}" y2="100%"/>'
            yield f'<text class="middle" x="{x}" y="100%" dy="18">{label}</text>'
        yield '<g class="levels">'
        for value, label in self.y.ticks():
            y = f"{100 - 100 * self.y.fraction(value):.2f}%"
            yield f'<line class="grid" y1="{y}" y2="{y}" x2="100%"/>'
            yield f'<text class="end" x="-6" y="{y}" dy="4">{label}</text>'
        yield "</g>"

    def _marks(self, series: Series) -> str:
        x, y = UNITS * self.x.fraction(series.x), UNITS * (1 - self.y.fraction(series.y))
        if len(x) > 4 * _COLUMNS and not series.dots:
            kept = extremes(y, _COLUMNS)
            x, y = x[kept], y[kept]
        drawn = ~np.isnan(x + y)
        places = np.column_stack([x, y])[drawn].round().astype(int).tolist()
        marks = ""
        if series.line:
            joined = np.append(False, drawn[:-1])[drawn].tolist()
            path = "".join(f"{'ML'[j]}{a} {b}" for j, (a, b) in zip(joined, places, strict=True))
            marks += f'<path class="line {series.style}" d="{path}"/>'
        if series.dots:
            # A stroke of almost no length stays round however the plot is stretched.
            path = "".join(f"M{a} {b}h.01" for a, b in places)
            marks += f'<path class="dots {series.style}" d="{path}"/>'
        return marks


def extremes(values: Array, groups: int) -> Array:
    """Indices of the ends, and of the least and largest value in each of `groups` stretches."""
    length = -(-len(values) // groups)
    table = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(table))
    found = [
        starts + table.argmin(axis=1),
        starts + table.argmax(axis=1),
    ]
    return np.union1d(np.concatenate(found), [0, len(values) - 1])


_RANGE_KEY = '<rect class="range key" width="22" height="10"/>'


def _key(series: Series) -> str:
    line = f'<path class="line {series.style}" d="M2 5h18"/>' * series.line
    return line + f'<path class="dots {series.style}" d="M11 5h.01"/>' * series.dots
