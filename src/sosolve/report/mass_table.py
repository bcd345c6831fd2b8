"""A superelement's frames and mass properties, for the closing text and for the page."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sosolve.model.ports import unit_of
from sosolve.model.result import Result
from sosolve.report.markup import remark, row, table

_DIGITS = 7
_AXES = "All are in the global axes. The inertia is the tensor about the centre of mass."


def lines(result: Result) -> list[str]:
    """A table that ends in a blank line, or nothing."""
    if not (rows := _rows(result)):
        return []
    width = max(len(name) for name, *_ in rows)
    cells = (name.ljust(width) + "".join(map("{:>15}".format, rest)) for name, *rest in rows)
    return [*(line.rstrip() for line in cells), *[_AXES] * bool(result.mass_properties), ""]


def section(result: Result) -> str:
    if not (rows := _rows(result)):
        return ""
    title = "Mass properties" if result.mass_properties else "Frames"
    about = remark(_AXES * bool(result.mass_properties))
    return f"<h2>{title}</h2>{about}{table(map(row, rows))}"


def _rows(result: Result) -> list[list[str]]:
    length, mass = (unit_of(each, result.rom.units) for each in ("displacement", "mass"))
    frames, rows = getattr(result.rom, "frames", {}), []
    if body := result.mass_properties:
        size = np.sqrt(np.trace(body.inertia) / body.mass)
        inertia = [_numbers(each, np.trace(body.inertia)) for each in body.inertia]
        rows += [
            [_label("mass", mass), *_numbers([body.mass]), "", ""],
            [_label("centre of mass", length), *_numbers(body.centre, size)],
            [_label("inertia", mass and f"{mass}·{length}²"), *inertia[0]],
            *(["", *each] for each in inertia[1:]),
        ]
    for name, position in frames.items():
        rows.append([_label(f"frame {name}", length), *_numbers(position, np.abs(position).max())])
    return rows


def _label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _numbers(values: Iterable[float], scale: float = 0.0) -> list[str]:
    """What is beyond the printed digits of the `scale` is shown as zero."""
    return [f"{x:.{_DIGITS}g}" if abs(x) > scale / 10**_DIGITS else "0" for x in values]
