"""The power spectral densities of random inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.ranges import Intervals
from sosolve.model.signals import finite_numbers


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One-sided densities in units²/Hz, with a row for each frequency and a column for each input.

    They are straight between the points on log-log axes, and zero outside them. A piece with an end
    at 0 Hz or at the level 0, for which such axes have no place, is straight on linear axes. A
    repeated frequency makes a jump.

    >>> Spectrum.of([[10, 1], [1000, 100]]).at(np.array([5.0, 100.0])).round(9).tolist()
    [[0.0], [10.0]]
    """

    hertz: Array
    levels: Array
    names: Sequence[str] = ()

    @classmethod
    def of(cls, table: object, names: Sequence[str] = ()) -> Spectrum:
        """From rows of a frequency and its levels, which are checked."""
        rows = finite_numbers(table, "frequencies and levels of a PSD")
        if rows.ndim != 2 or min(rows.shape) < 2:
            raise InputError(
                f"The PSD has the shape {rows.shape}. Give two rows or more, each with a frequency "
                "in Hz and then a level for each input."
            )
        rows = rows[::-1] if (np.diff(rows[:, 0]) <= 0).all() else rows
        hertz, levels = rows[:, 0], rows[:, 1:]
        if len(back := np.flatnonzero(np.diff(hertz) < 0)):
            before, after = hertz[back[0] : back[0] + 2]
            raise InputError(
                f"The frequencies of the PSD go back from {before:g} to {after:g} Hz. Sort them."
            )
        if hertz[0] < 0:
            raise InputError(
                f"The PSD begins at {hertz[0]:g} Hz. Give a one-sided density, from 0 Hz or above."
            )
        if (levels < 0).any():
            raise InputError(
                f"The PSD is {levels.min():g} at {hertz[levels.min(axis=1).argmin()]:g} Hz, and a "
                "density is never negative. Give levels in units²/Hz, not in dB or as slopes."
            )
        spectrum = cls(hertz, levels, names)
        if not spectrum.support:
            raise InputError("The PSD is zero at all frequencies. Give it levels over some range.")
        return spectrum

    @property
    def support(self) -> Intervals:
        """The intervals in Hz outside of which all levels are zero."""
        driven = self.levels.any(axis=1)
        pieces = (driven[:-1] | driven[1:]) & (np.diff(self.hertz) > 0)
        lows, highs = self.hertz[:-1][pieces], self.hertz[1:][pieces]
        cuts = [0, *(1 + np.flatnonzero(lows[1:] > highs[:-1])), len(lows)]
        return [(float(lows[i]), float(highs[j - 1])) for i, j in pairwise(cuts) if j > i]

    def at(self, hertz: Array) -> Array:
        """The levels, shaped (frequencies, columns)."""
        pieces = np.flatnonzero(np.diff(self.hertz) > 0)
        i = pieces[np.maximum(np.searchsorted(self.hertz[pieces], hertz, side="right") - 1, 0)]
        f, low, high = hertz[:, None], self.hertz[i, None], self.hertz[i + 1, None]
        first, last = self.levels[i], self.levels[i + 1]
        with np.errstate(all="ignore"):
            power_law = first * (last / first) ** (np.log(f / low) / np.log(high / low))
        straight = first + (last - first) * (f - low) / (high - low)
        levels = np.where((low > 0) & (first > 0) & (last > 0), power_law, straight)
        return np.where((low <= f) & (f <= high), np.maximum(levels, 0), 0.0)

    def knots(self) -> Array:
        """Its frequencies, and more where it is steep, so that no level changes tenfold between."""
        with np.errstate(all="ignore"):
            decades = np.abs(np.diff(np.log10(self.levels), axis=0))
        counts = np.ceil(decades.max(axis=1, initial=0.0, where=np.isfinite(decades))).astype(int)
        steep = np.flatnonzero((counts > 1) & (self.hertz[:-1] > 0))
        more = [np.geomspace(self.hertz[i], self.hertz[i + 1], counts[i] + 1)[1:-1] for i in steep]
        return np.unique(np.concatenate([self.hertz, *more]))
