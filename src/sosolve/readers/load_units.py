"""Units that the title of a load names, such as g, and what they are in a model's own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sosolve.model.ports import DIMENSIONS, Port, in_si
from sosolve.model.signals import Samples, matched
from sosolve.monitor import Monitor
from sosolve.readers.formats.spreadsheets import find_layout
from sosolve.readers.formats.streams import read_text


class LoadUnit(NamedTuple):
    symbol: str
    quantity: str
    #: Its size in SI units.
    size: float


_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
STANDARD_GRAVITY = LoadUnit("g", "acceleration", 9.80665)
_UNITS = [
    STANDARD_GRAVITY,
    *(LoadUnit(f"{length}/s²", "acceleration", size) for length, size in _METRES.items()),
    LoadUnit("N", "force", 1.0),
    LoadUnit("kN", "force", 1e3),
    LoadUnit("lbf", "force", in_si("force", "in-lbf-s")),
    LoadUnit("N·m", "moment", 1.0),
    LoadUnit("N·mm", "moment", 1e-3),
    LoadUnit("Pa", "pressure", 1.0),
    LoadUnit("kPa", "pressure", 1e3),
    LoadUnit("bar", "pressure", 1e5),
    LoadUnit("MPa", "pressure", 1e6),
    LoadUnit("psi", "pressure", in_si("pressure", "in-lbf-s")),
]
#: Other spellings, once a text is in lower case and without brackets and signs of powers.
_SPELLINGS = {
    r"sec(?:ond)?": "s",
    r"\bg(?:n|'?s|rms)(?=\b|2)": "g",
    r"\blb(?=\b|2)": "lbf",
    r"\bn[ .-](?=mm?(?:\b|2))": "n",
    r"\s*(?:/|\bper\b)\s*": "/",
    r"/s/s\b| ?s-2": "/s2",
    r"2[ .]?hz(?:-1)?": "2/hz",
    r"2/s(?:4/hz|3)\b": "/s22/hz",
}


def _plain(text: str) -> str:
    text = text.casefold().translate(str.maketrans("²³⁴⁻¹_([{", "234-1    ", "^*·)]}"))
    for pattern, usual in _SPELLINGS.items():
        text = re.sub(pattern, usual, text)
    return text.strip()


def unit_named(text: str, density: bool = False) -> LoadUnit | None:
    """The unit at the end of a title; or for a `density`, that whose square per Hz is anywhere.

    >>> [unit_named(text).symbol for text in ("Accel (G)", "a_z [m/sec^2]", "force in kN")]
    ['g', 'm/s²', 'kN']
    >>> [unit_named(text, True).symbol for text in ("g²/Hz", "ASD [(m/s^2)^2/Hz]", "mm2/s4/Hz")]
    ['g', 'm/s²', 'mm/s²']
    """
    ending, plain = r" ?2/hz" if density else "$", _plain(text)
    found = (u for u in _UNITS if re.search(rf"(?<![\w/]){_plain(u.symbol)}{ending}", plain))
    return next(found, None)


def columns_of_inputs(titles: Sequence[str], count: int, names: Sequence[str]) -> list[int]:
    """Which of `count` columns each input takes, by the rules for samples."""
    numbered = Samples([0, 1], np.tile(np.arange(count), (2, 1)), titles)
    return [int(column) for column in matched(numbered, names).values[0]]


def units_of_samples(path: Path, samples: Samples, names: Sequence[str]) -> list[LoadUnit | None]:
    """For each input, the unit that the file of these samples gives its column. Not collective."""
    heading = find_layout(read_text(path)).heading
    below = dict(zip(heading.titles, heading.units, strict=False))
    units = [unit_named(below.get(title, "")) or unit_named(title) for title in samples.names]
    if len(units) != len(names):
        return (units or [None])[:1] * len(names)
    return [units[column] for column in columns_of_inputs(samples.names, len(units), names)]


def fits(unit: LoadUnit, port: Port) -> bool:
    """Whether the input is known to be of the unit's kind."""
    return port.quantity in DIMENSIONS and (
        DIMENSIONS[port.quantity][1:] == DIMENSIONS[unit.quantity][1:]
    )


def factor_for(unit: LoadUnit | None, port: Port, units: str, origin: str, told: Monitor) -> float:
    """What turns a load in `unit` into one in the model's `units`. 1 where that is unknown."""
    if unit is None:
        return 1.0
    given = f"{origin} gives {port.name} in {unit.symbol}"
    if units and fits(unit, port):
        factor = unit.size / in_si(port.quantity, units)
        if unit.symbol != port.unit:
            told.note(f"{given}, which is {factor:g} {port.unit}.")
        return factor
    if port.quantity and not fits(unit, port):
        told.warn(f"{given}, but that input is a {port.quantity}. Check the order of the columns.")
    elif unit is STANDARD_GRAVITY:
        told.warn(
            f"{given}, and the model's unit for it is not known, so nothing was converted. "
            "Accelerations then come out in g, and all other outputs too small by the model's "
            "value of g. Reduce with --units to have it converted."
        )
    else:
        told.note(f"{given}, which was taken to be the model's unit.")
    return 1.0
