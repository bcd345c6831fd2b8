"""Numbers and verdicts in words, shared by the closing table and the page."""

from __future__ import annotations

import math

from sosolve.model.ranges import Range


def figure(value: float, digits: int = 3) -> str:
    """An error as it is printed everywhere.

    >>> figure(0.00123456), figure(float("nan"))
    ('1.23e-03', 'unknown')
    """
    if math.isnan(value):
        return "unknown"
    return f"{value:.{digits - 1}e}" if math.isfinite(value) else "unbounded"


def against(error: float, target: float | None, success: bool) -> str:
    """How an error stands to its target. Only a run that succeeded has confirmed that it is met.

    >>> against(2e-4, 1e-3, True), against(float("nan"), 1e-3, False)
    ('within the target 0.001', 'misses the target 0.001')
    >>> against(2e-4, 1e-3, False)
    'estimated below 0.001, but the run fell short'
    """
    if target is None:
        return "with no target"
    if not error <= target:
        return f"misses the target {target:g}"
    if success:
        return f"within the target {target:g}"
    return f"estimated below {target:g}, but the run fell short"


def place(point: float, range: Range) -> str:
    """A frequency, or a time for a window, with its unit."""
    if math.isnan(point):
        return "-"
    return f"{point:.5g} {range.unit}"


def counted(count: int, noun: str) -> str:
    """A count and its noun.

    >>> counted(1, "rank"), counted(1200, "unknown")
    ('1 rank', '1,200 unknowns')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """The text with a full stop at its end."""
    text = text.strip()
    return text if not text or text[-1] in ".!?" else f"{text}."


def with_unit(label: str, unit: str) -> str:
    """
    >>> with_unit("force TIP:3", "N"), with_unit("u1", "")
    ('force TIP:3 (N)', 'u1')
    """
    return f"{label} ({unit})" if unit else label


def grouped(unit: str) -> str:
    """A unit that is fit to be divided by or raised to a power.

    >>> grouped("N"), grouped("mm/s²")
    ('N', '(mm/s²)')
    """
    return unit if unit.isalnum() or not unit else f"({unit})"
