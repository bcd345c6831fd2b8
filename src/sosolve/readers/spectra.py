"""A power spectral density from a table. Not collective."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.spectra import Spectrum
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.readers.formats.columns import counts_rows, numbers_rows
from sosolve.readers.formats.spreadsheets import (
    check_cells,
    find_layout,
    first_row_counts,
    rows_of,
)
from sosolve.readers.formats.streams import read_text
from sosolve.readers.formats.text import Text
from sosolve.readers.formats.titles import Heading, is_time
from sosolve.readers.load_units import columns_of_inputs, factor_for, unit_named

_FREQUENCY = re.compile(r"(?i)\W*(fr[eé]q|hz\b|hertz|f\s*($|[(\[/,]|[ _]*(in )?k?hz))")
_NOT_HERTZ = re.compile(r"(?i)(?<![a-z])([km]hz|rad|rpm|cpm|omega|ω|1/min)(?![a-z])")
_NO_DENSITY = re.compile(
    r"(?i)(?<![a-z])db(?![a-z])|/\W*(rad\W*/|oct)|sqrt|√|r(oo)?t\W*hz|hz\W+0\.5"
)
_PAIRS_OF_WHOLE_NUMBERS = re.compile(rb"\s*+(?:[0-9]++,[0-9]++(?:[eE][-+]?[0-9]++)?\s*+)++")
_UNIT_AT_THE_END = re.compile(r"\s*[(\[].*Hz.*$", re.IGNORECASE)


def read_spectrum(path: Path, system: System, monitor: Monitor) -> Spectrum:
    """A text table with the frequency in Hz, then a column for each input of the `system`.

    Columns that are titled like the inputs are matched by name. A unit in a title is converted
    to the model's, if that is known.
    """
    text = read_text(path)
    if _PAIRS_OF_WHOLE_NUMBERS.fullmatch(text.data):  # A PSD has two columns, so 20,1 is no 20.1.
        text = Text(text.origin, b"sep=,\n" + bytes(text.data))
    layout = find_layout(text)
    check_cells(layout)
    table, heading = rows_of(layout).table(), layout.heading
    for note in layout.notes:
        monitor.note(note)
    table = table[1:] if first_row_counts(layout) == "surely" else table
    columns = _columns(path, table, heading)
    heading = heading.of_columns(columns)
    titles = [" ".join(each) for each in zip(heading.titles, _units(heading), strict=True)]
    _check_units(path, titles, heading)
    try:
        spectrum = Spectrum.of(table[:, columns], heading.titles[1:])
        order = order_of_inputs(spectrum.names, len(columns) - 1, system)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    units = [unit_named(title, density=True) for title in titles[1:]]
    # A unit may also stand in a line above the titles, for all columns.
    general = unit_named(" ".join(heading.lines), density=True)
    units = units if any(units) else [general] * len(order)
    factors = [
        factor_for(units[column], port, system.units, str(path), monitor)
        if spectrum.levels[:, column].any()
        else 1.0
        for column, port in zip(order, system.input_ports, strict=True)
    ]
    return Spectrum(spectrum.hertz, spectrum.levels[:, order] * np.square(factors))


def order_of_inputs(titles: Sequence[str], count: int, system: System) -> list[int]:
    """For each input, which of `count` columns is its own."""
    inputs = ", ".join(system.input_names)
    if count != system.inputs:
        raise InputError(
            f"The PSD has {count} column{'s' * (count > 1)} of levels, and the model has "
            f"{system.inputs} input{'s' * (system.inputs > 1)}: {inputs}. Give the frequency, and "
            "then a column for each input, with zeros for one that is not driven."
        )
    names = [_UNIT_AT_THE_END.sub("", title) for title in titles]
    try:
        return columns_of_inputs(names, count, system.input_names)
    except InputError:
        raise InputError(
            f"The columns of the PSD are named {', '.join(names)}, and the model's inputs "
            f"{inputs}. Give one column for each input, under that input's name."
        ) from None


def _columns(path: Path, table: Array, heading: Heading) -> list[int]:
    """That of the frequency, and then those of the levels."""
    titles = heading.titles
    columns = [
        place
        for place in range(table.shape[1])
        if not (titles and numbers_rows(titles[place], table[:, place], place == 0))
    ]
    if len(columns) < 2:
        raise InputError(
            f"{path} has one column. Give the frequency in Hz, then a column for each input."
        )
    named = [place for place in columns if titles and _FREQUENCY.match(titles[place])]
    # F may be a force, so it is the frequency only where nothing else is called that.
    named = [place for place in named if titles[place].strip() != "F"] or named
    is_counted = len(columns) > 2 and counts_rows(table[:, 0]) and (np.diff(table[:, 1]) > 0).all()
    if not named and columns[0] == 0 and is_counted:
        raise InputError(
            f"The first column of {path} may be the frequency, or only count the rows. "
            "Title the column of the frequency 'frequency'."
        )
    first = (named or columns)[0]
    return [first, *(place for place in columns if place != first)]


def _units(heading: Heading) -> Sequence[str]:
    return heading.units or [""] * len(heading.titles)


def _check_units(path: Path, titles: list[str], heading: Heading) -> None:
    # Titles that cannot be matched to the columns may still name the units.
    frequency, *levels = titles or [" ".join(heading.lines[-1:])] * 2
    if titles and is_time(frequency):
        raise InputError(
            f"{path} holds a history over time, and no PSD. Give it to `sosolve shock`, or "
            "estimate its density first."
        )
    if found := _NOT_HERTZ.search(frequency):
        raise InputError(f"The frequency in {path} is given in {found[0]}. Give it in Hz.")
    for title in filter(_NO_DENSITY.search, levels):
        raise InputError(
            f"A column of {path} is titled {title.strip()!r}. Give only levels in units²/Hz: no "
            "decibels, slopes, roots, or densities per rad/s."
        )
