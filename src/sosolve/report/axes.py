"""Linear and logarithmic axes: their limits, ticks and labels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sosolve.arrays import Array

_MOST_TICKS = 6
_WIDE = 10.0  # on a linear axis, a wider band would have its first decade in a corner
# Values beyond these are overflow or underflow, and would leave no room for the rest.
_TINY, _HUGE = 1e-150, 1e150


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False
    #: Between ticks, where the usual round numbers do not suit.
    step: float = 0.0

    @classmethod
    def around(
        cls,
        label: str,
        *values: Array | list[float],
        log: bool = False,
        margin: float = 0.06,
        decades: float = 18,
        whole: bool = False,
    ) -> Axis:
        """An axis for whatever can be drawn of `values`, down to `decades` below the largest."""
        joined = np.concatenate([np.empty(0), *(np.ravel(each) for each in values)]).astype(float)
        joined = joined[(np.abs(joined) < _HUGE) & (joined > (_TINY if log else -_HUGE))]
        scaled = np.log10(joined) if log else joined
        low, high = (float(scaled.min()), float(scaled.max())) if len(scaled) else (0.0, 1.0)
        if log:
            low = max(low, high - decades)
        if high - low <= max(1e-9 * max(abs(high), log), _TINY):
            room = 1.0 if log or whole or abs(high) < _TINY else abs(high) / 2
        else:
            room = margin * (high - low)
        low, high = low - room, high + room
        return cls(label, 10**low, 10**high, True) if log else cls(label, low, high, False, whole)

    @classmethod
    def of_frequencies(cls, hertz: Array, low: float, high: float) -> Axis:
        """Logarithmic if what matters, from `low` to `high`, spans a decade."""
        is_wide = 0 < _WIDE * low <= high
        shown = np.append(hertz[hertz >= low / _WIDE], low) if is_wide else hertz
        return cls.around("frequency (Hz)", shown, log=is_wide, margin=0)

    def fraction(self, values: Array | float) -> Array:
        """Places along the axis, from 0 to 1. NaN stays, and the far outside comes close."""
        with np.errstate(all="ignore"):
            places = np.array(values, dtype=float)
            low, high = self.low, self.high
            if self.log:
                places, low, high = np.log10(places), math.log10(low), math.log10(high)
            return np.clip((places - low) / (high - low), -1, 2)

    def ticks(self) -> list[tuple[float, str]]:
        """Round values on the axis, each with its label as SVG text."""
        if not self.log or self.high < 6 * self.low:
            return self._even_ticks()
        first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
        if self.high < 200 * self.low:
            values = [m * 10.0**e for e in range(first, last + 1) for m in (1, 2, 5)]
        else:
            stride = math.ceil(math.log10(self.high / self.low) / _MOST_TICKS)
            values = [10.0**e for e in range(first, last + 1) if e % stride == 0]
        low, high = self.low * (1 - 1e-9), self.high * (1 + 1e-9)
        return _labelled([value for value in values if low <= value <= high])

    def _even_ticks(self) -> list[tuple[float, str]]:
        least = (self.high - self.low) / _MOST_TICKS
        unit = 10.0 ** math.floor(math.log10(least))
        step = max(next(m * unit for m in (1, 2, 5, 10, 20) if m * unit >= least), self.whole)
        step = self.step or step
        first, last = math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9)
        return _labelled([i * step for i in range(first, last + 1)])


def _labelled(values: list[float]) -> list[tuple[float, str]]:
    plain = all(value == 0 or 1e-3 <= abs(value) < 1e5 for value in values)
    return [(value, _label(value, plain)) for value in values]


@lru_cache(maxsize=1024)  # thousands of pairs share a few labels
def _label(value: float, plain: bool) -> str:
    if plain or value == 0:
        return f"{value:.10g}".replace("-", "−")
    digits, exponent = f"{value:.9e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):.10g}·"
    power = f'<tspan class="power" dy="-5">{int(exponent)}</tspan>'
    return f"{factor}10".replace("-", "−") + power.replace(">-", ">−")
