"""An input signal from a table of samples."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.excitations import as_excitation, is_built_in
from sosolve.model.settings import as_sequence
from sosolve.model.signals import Samples
from sosolve.readers.formats.columns import counts_rows, numbers_rows
from sosolve.readers.formats.spreadsheets import (
    check_cells,
    find_layout,
    first_row_counts,
    rows_of,
)
from sosolve.readers.formats.streams import read_text
from sosolve.readers.formats.titles import Heading, is_time
from sosolve.readers.time_units import check_seconds


def read_samples(path: str | Path) -> Samples:
    """A text table with the time in seconds, then a column for each input. Not collective.

    A column titled t or time is the time wherever it stands. Other titles become `names`.
    """
    layout = find_layout(read_text(Path(path)))
    check_cells(layout)
    table, heading = rows_of(layout).table(), layout.heading
    if table.shape[1] < 2:
        raise InputError(
            f"{path} has one column. Give the time in seconds, then a column for each input."
        )
    counts = first_row_counts(layout)
    if counts == "surely" or (counts == "perhaps" and (table[1:] % 1).all()):
        if table[1, 0] != 0:
            raise InputError(
                f"The first row of {path} may be a sample, or only number the columns. "
                "Put titles such as time,u above the samples."
            )
        table = table[1:]
    time = _time_column(path, table, heading)
    check_seconds(path, heading, time)
    inputs = [place for place in range(table.shape[1]) if place != time]
    if heading.titles:
        inputs = [i for i in inputs if not numbers_rows(heading.titles[i], table[:, i], i == 0)]
    if not inputs:
        raise InputError(f"{path} has a time, but no input. Add a column for each input.")
    try:
        return Samples(table[:, time], table[:, inputs], heading.of_columns(inputs).titles)
    except InputError as error:
        raise InputError(f"{path}, with the time in column {time + 1}: {error}") from None


def _time_column(path: str | Path, table: Array, heading: Heading) -> int:
    named = [place for place, title in enumerate(heading.titles) if is_time(title)]
    # T may be a torque, and t_left a traction.
    spelled = [place for place in named if not re.match(r"(?i)t([\W_]|$)", heading.titles[place])]
    plain = [place for place in named if re.match(r"t\s*([(\[/]|$)", heading.titles[place])]
    if len(spelled) > 1:
        raise InputError(f"{path} has {len(spelled)} columns of times. Keep one for all inputs.")
    if spelled or plain or named[:1] == [0]:
        return (spelled or plain or named)[0]
    if named and (np.diff(table[:, named[0]]) >= 0).all():
        return named[0]
    indexed = bool(heading.titles) and numbers_rows(heading.titles[0], table[:, 0], True)
    timed = table.shape[1] > 2 and table[0, 1] >= 0 and (np.diff(table[:, 1]) > 0).all()
    if indexed or (timed and counts_rows(table[:, 0])):
        raise InputError(
            f"The first column of {path} may be the time, or only count the rows. "
            "Title the column of the time 'time'."
        )
    return 0


def signals_from(given: Any) -> list[Any]:
    """What a user gave for `signal`, with the files read. Not collective."""

    def read(each: Any) -> Any:
        if not isinstance(each, str | os.PathLike) or is_built_in(os.fspath(each)):
            return each
        if not Path(each).exists():
            raise InputError(
                f"The signal {os.fspath(each)!r} is no file, and none of step, impulse, sine:HZ "
                "and half-sine:SECONDS. Check its spelling."
            )
        return as_excitation(read_samples(Path(each)), Path(each).name)

    return [read(each) for each in as_sequence(given)]
