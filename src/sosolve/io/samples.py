"""An input signal from a table of samples."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.errors import InputError
from sosolve.io.formats.tables import read_dense
from sosolve.model.excitations import as_excitation, is_built_in
from sosolve.model.settings import as_sequence
from sosolve.model.signals import Samples


def read_samples(path: str | Path) -> Samples:
    """A text table with the time in seconds, then a column for each input. Not collective.

    A column titled t or time is the time wherever it stands.
    """
    table, titles = read_dense(path)
    if table.shape[1] < 2:
        raise InputError(
            f"{path} has one column. Give the time in seconds, then a column for each input."
        )
    named = [
        i for i, title in enumerate(titles) if re.match(r"(?i)\s*(t|time)([\s_(\[/]|$)", title)
    ]
    column = named[0] if named else 0
    title = titles[column].strip() if titles else "time"
    if re.search(r"(?i)[\s_(\[/](ms|[uµμ]s|ns|min|h)[)\]]?$", title):
        raise InputError(f"The time in {path} is titled {title!r}. Give it in seconds.")
    if not all(title.strip() for title in titles[:1]):
        raise InputError(f"The first column of {path} has no title. Remove it, or call it time.")
    try:
        return Samples(table[:, column], np.delete(table, column, axis=1))
    except InputError as error:
        raise InputError(f"{path}, with the time in column {column + 1}: {error}") from None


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
