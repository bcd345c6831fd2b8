"""A page and its CSV tables, written as one set. Nothing here is collective.

The page ends in the checksums of its tables. So an earlier set is known wherever it lies, and a
table that the user has edited is not taken for a part of it.
"""

from __future__ import annotations

import csv
import hashlib
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.errors import InputError
from sosolve.exports import results
from sosolve.exports.atomic import replacing_set
from sosolve.exports.folder import ResultsFolder
from sosolve.exports.gate import Gate
from sosolve.exports.listing import DERIVED, OUTDATED, name_within, read_record
from sosolve.exports.stored_run import Reduced

_MARK = re.compile(rb"\n<!-- sosolve wrote this page with the tables ([0-9a-f ]*) -->\s*$")
#: Spreadsheets read a CSV in the local code page, so the signs in units are spelled out.
_IN_ASCII = str.maketrans({"²": "^2", "·": "*"})
_DIGITS = "%.10g"


def write_answers(
    folder: Path,
    page: tuple[str, str],
    tables: Mapping[str, tuple[Sequence[str], Any]],
    model: Reduced,
    gate: Gate,
) -> None:
    """`page` is a name and its text, and `tables` has titles and rows by name.

    In the folder of the model's run, they are listed as derived from its result.
    """
    (name, text), run = page, model.folder
    paths = [folder / each for each in (name, *tables)]
    inside = set(filter(None, (name_within(run, path) for path in paths))) if run else set()
    with ResultsFolder(run).locked() if run and inside else nullcontext():
        if run is not None:
            _check_unchanged(run, model.record or {})
        for path in paths:
            gate.check_file(path)
        _refuse_foreign(*paths)
        with replacing_set(folder, (), marker=name) as new:
            for file, (titles, rows) in tables.items():
                _write_table(new / file, titles, rows)
            sums = " ".join(_checksum(new / file) for file in tables)
            mark = f"<!-- sosolve wrote this page with the tables {sums} -->\n"
            (new / name).write_bytes((text + mark).encode())
        if run and inside:
            results.list_as_derived(run, inside)


def _check_unchanged(run: Path, record: dict[str, Any]) -> None:
    unlisted = dict.fromkeys([DERIVED, OUTDATED])
    if record | unlisted != read_record(run) | unlisted:
        raise InputError(f"Another run has replaced the result in {run} meanwhile. Try again.")


def _refuse_foreign(page: Path, *tables: Path) -> None:
    mark = None
    with suppress(OSError):
        mark = _MARK.search(page.read_bytes())
    sums = mark[1].decode().split() if mark else []
    for path in filter(os.path.lexists, (page, *tables)):
        if not (mark and (path == page or _checksum(path) in sums)):
            raise InputError(
                f"{path} is in the way, and is not as sosolve wrote it. Move it, or name another "
                "folder with --out."
            )


def _checksum(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""


def _write_table(path: Path, titles: Sequence[str], rows: Any) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_cell, titles))
        if isinstance(rows, np.ndarray):
            np.savetxt(stream, rows, _DIGITS, delimiter=",")
        else:
            writer.writerows(map(_cell, row) for row in rows)


def _cell(value: str | float) -> str:
    """An unknown number is empty. A text that a spreadsheet would take for a formula stays text."""
    if not isinstance(value, str):
        return "" if math.isnan(value) else _DIGITS % value
    return "'" * bool(re.match(r"\s*[-+=@]", value)) + value.translate(_IN_ASCII)
