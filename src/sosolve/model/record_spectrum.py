"""How strongly a record of samples shakes each frequency, and when. Nothing here is collective."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sosolve.arrays import Array
from sosolve.model.convolution import LineResponses, Lines

_PROBE_POLE = -0.3 + 1j  # damped enough to forget one blow before the next


@dataclass(frozen=True, eq=False)
class RecordSpectrum:
    """From one oscillator for each octave, up to the time `end`."""

    end: float
    #: For each oscillator and each column, the corner at which it is farthest from following the
    #: signal statically. Of a record with few corners, all.
    onsets: Array
    #: The oscillators' rates, and how far they ring at most. There are none for few corners.
    rates: Array
    ringing: Array
    #: The root of the summed squares of the jumps and of the bends, and the area under |u|.
    jumps: float
    bends: float
    area: float
    #: The mean time from one corner to the next.
    spacing: float

    @classmethod
    def of(cls, lines: Lines, end: float) -> RecordSpectrum:
        count, corners = np.searchsorted(lines.knots, end), lines.corners[lines.corners < end]
        knots, values, slopes = (each[:count] for each in lines[:3])
        lengths = np.diff(knots, append=end)
        rates = 2.0 ** np.arange(math.ceil(math.log2(end / lengths.min(initial=end))) + 3) / end
        rates, found, ringing = rates[: len(rates) * (len(corners) > len(rates))], [], []
        for pole in _PROBE_POLE * rates:
            stepped = LineResponses(lines, np.array([pole])).at_all_knots()
            times, states = map(np.concatenate, zip(*stepped, strict=True))
            states = states[np.argsort(times)[:count], 0]
            # What moves just after each knot, and what the next straight line adds to that.
            motion = pole * states + values
            ramp = slopes * np.minimum(lengths, 1 / abs(pole))[:, None]
            found.append(knots[(np.abs(motion) + np.abs(ramp)).argmax(axis=0)])
            ringing.append(min(np.abs(states).max(), np.abs((motion + slopes / pole) / pole).max()))
        onsets = np.unique(np.concatenate([corners[[0, -1]], *found])) if found else corners
        jumps, bends = (np.linalg.norm(v[:count], axis=0).max() for v in (lines.jumps, lines.bends))
        ends = np.abs(lines.values[:-1]) + np.abs(lines.values - lines.jumps)[1:]
        area = (np.diff(lines.knots) @ ends / 2).max()
        return cls(
            end, onsets, rates, np.array(ringing), jumps, bends, area, end / max(len(corners), 1)
        )

    def envelope(self, points: Array) -> Array:
        """The size of the Laplace transform, or at a pole that of its ringing.

        Corners add up with all phases, so in the mean as a root of squares. A point sums those
        within 1/|Re s|, which is so many times what an oscillator remembers.
        """
        s = np.maximum(np.abs(points), 1 / self.end)
        size = np.minimum(self.jumps / s + self.bends / s**2, self.area)
        if not len(self.rates):
            return size
        # Beyond the last oscillator, ringing falls like 1/s at least.
        ringing = np.interp(np.log(s), np.log(self.rates), self.ringing * self.rates) / s
        remembered = np.maximum(-1 / (_PROBE_POLE.real * s), self.spacing)
        memory = 1 / np.maximum(np.abs(points.real), 1 / self.end) / remembered
        return np.minimum(size, ringing * np.sqrt(np.maximum(memory, 1)))
