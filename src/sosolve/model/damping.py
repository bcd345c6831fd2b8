"""Damping as engineers state it: ratios and loss factors, checked. Nothing here is collective."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError

#: One ratio for all modes, or (Hz, ratio) pairs.
Ratios = float | tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class ModalDamping:
    """E = M Φ diag(2ζω) ΦᵀM over all undamped modes. The matrix is full, and is never formed."""

    ratios: Ratios

    @property
    def largest(self) -> float:
        return float(self._table[1].max())

    @property
    def _table(self) -> Array:
        return np.array([(0.0, self.ratios)] if isinstance(self.ratios, float) else self.ratios).T

    def ratio(self, omega: Array) -> Array:
        """ζ at angular frequencies: linear between the points of the table, constant outside."""
        hertz, ratios = self._table
        return np.interp(omega / (2 * math.pi), hertz, ratios)

    def of_modes(self, masses: Array, stiffnesses: Array) -> Array:
        """2ζωm for uncoupled modes. One without mass or stiffness gets none."""
        m, k = np.maximum(masses, 0), np.maximum(stiffnesses, 0)
        omega = np.sqrt(np.divide(k, m, out=np.zeros_like(k), where=m > 0))
        return 2 * self.ratio(omega) * omega * m

    def beside(self, points: Array) -> Array:
        """Where the model without this damping responds as the damped one does at the points.

        Moving s to the right by ζω adds the damping 2ζωM, which is right for the modes near ω.
        """
        omega = np.abs(points.imag)
        return points + self.ratio(omega) * omega

    def __str__(self) -> str:
        if isinstance(self.ratios, float):
            return f"{100 * self.ratios:g} % modal damping"
        points = (f"{100 * ratio:g} % at {hertz:g} Hz" for hertz, ratio in self.ratios)
        return f"modal damping of {', '.join(points)}"


def checked_ratios(given: Any) -> Ratios | None:
    """Modal damping from a ratio, or from a table of "HZ:RATIO" words or of pairs. Zero is None.

    >>> checked_ratios("0.02"), checked_ratios(["10:0.02", "100:1%"])
    (0.02, ((10.0, 0.02), (100.0, 0.01)))
    """
    if given is None:
        return None
    items = [
        item.split(":") if isinstance(item, str) else list(item) if _is_list(item) else [item]
        for item in _items(given)
    ]
    if [len(item) for item in items] == [1]:
        return _fraction("The modal damping", items[0][0]) or None
    if not items or any(len(item) != 2 for item in items):
        raise InputError(
            f"The modal damping {_shown(given)} is neither one ratio nor a table. Give one, such "
            "as 0.02, or HZ:RATIO for each point, such as 10:0.02 500:0.01."
        )
    table = tuple(
        (_frequency(hertz), _fraction(f"The modal damping at {hertz} Hz", ratio))
        for hertz, ratio in items
    )
    for (low, _), (high, _) in pairwise(table):
        if high <= low:
            raise InputError(
                f"The table of modal damping has {high:g} Hz after {low:g} Hz. List HZ:RATIO by "
                "rising frequency, each frequency once."
            )
    return table if any(ratio for _, ratio in table) else None


def checked_loss_factor(given: Any) -> float:
    more = " If it really is that large, give it as --structural-damping, a multiple of K."
    return 0.0 if given is None else _fraction("The loss factor", given, more)


def checked_rayleigh(given: Any, by_ratio: Any = None) -> tuple[float, float]:
    """a and b of aM + bK, plus those that give a ratio at two frequencies: (ζ, Hz, Hz).

    >>> checked_rayleigh((0, 0), (0.5, 0.5 / math.pi, 1.5 / math.pi))
    (0.75, 0.25)
    """
    try:
        a, b = (float(value) for value in given)
    except (TypeError, ValueError):
        raise InputError(f"Rayleigh damping {given!r} is not two numbers. Give A and B.") from None
    if not (0 <= a < math.inf and 0 <= b < math.inf):
        raise InputError(
            f"The Rayleigh coefficients {a:g} and {b:g} must be finite and not negative."
        )
    if by_ratio is None:
        return a, b
    if not _is_list(by_ratio) or len(by_ratio := list(by_ratio)) != 3:
        raise InputError(
            f"rayleigh-ratio is {_shown(by_ratio)}. Give a ratio and two frequencies in Hz, such "
            "as 0.02 10 500."
        )
    ratio = _fraction("The ratio of rayleigh-ratio", by_ratio[0])
    first, second = (2 * math.pi * _frequency(hertz) for hertz in by_ratio[1:])
    if not (first and second):
        raise InputError("rayleigh-ratio has no ratio at 0 Hz. Give two frequencies above 0.")
    return a + 2 * ratio * first * second / (first + second), b + 2 * ratio / (first + second)


def refuse_ratio_as_matrix(option: str, given: Any) -> None:
    """For a number where a damping matrix is asked for."""
    value = _number(given)
    if option in ("damping", "structural_damping") and math.isfinite(value):
        cure = "modal-damping" if option == "damping" else "loss-factor"
        raise InputError(
            f"--{option.replace('_', '-')} takes a matrix, and {given} is a number. For "
            f"{'a damping ratio' if option == 'damping' else 'a loss factor'}, give "
            f"--{cure} {abs(value) / (100 if abs(value) >= 1 else 1):g}."
        )


def no_time_domain(what: str, loss_factor: float) -> InputError:
    """Structural damping is defined for harmonic motion only."""
    return InputError(
        f"Structural damping has no meaning in time, so {what}. In its place, give "
        f"--modal-damping {loss_factor / 2:.3g}, which damps the resonances alike."
    )


def _fraction(noun: str, given: Any, if_large: str = "") -> float:
    value = _number(given)
    if not 0 <= value < math.inf:
        raise InputError(f"{noun} is {_shown(given)}. Give a fraction of 0 or more: 0.02 for 2 %.")
    if value >= 1:
        raise InputError(
            f"{noun} is {value:g}, which means {100 * value:g} %. For {value:g} %, give "
            f"{value / 100:g}.{if_large}"
        )
    return value


def _frequency(given: Any) -> float:
    if not 0 <= (hertz := _number(given)) < math.inf or str(given).endswith("%"):
        raise InputError(f"{_shown(given)} is no frequency for a damping ratio. Give one in Hz.")
    return hertz


def _number(given: Any) -> float:
    """NaN for what is none."""
    try:
        if isinstance(given, str) and given.strip().endswith("%"):
            return float(given.strip()[:-1]) / 100
        return math.nan if isinstance(given, bool | complex) or np.ndim(given) else float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _items(given: Any) -> list[Any]:
    if isinstance(given, str):
        return list(given.split())
    if isinstance(given, Mapping):
        return list(given.items())
    return list(given) if _is_list(given) else [given]


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and bool(np.iterable(given))


def _shown(given: Any) -> str:
    return " ".join(map(str, _items(given))).strip()[:80] or "empty"
