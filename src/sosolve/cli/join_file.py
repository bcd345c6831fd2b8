"""The job file of `sosolve join`: TOML whose keys are the arguments of `sosolve.join`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosolve.assemblies.wiring import COEFFICIENTS
from sosolve.cli import job_file
from sosolve.cli.options import suggestion
from sosolve.errors import InputError

FORMAT_VERSION = 1
#: The keys that say what is joined.
WIRING = (*COEFFICIENTS, "inputs", "outputs")
#: Those that it shares with the job of a run.
SHARED = ("band", "channel_error", "max_error", "out", "export", "sample_rate")
_KEYS = ("format_version", "parts", *WIRING, *SHARED)


def read(path: Path) -> dict[str, Any]:
    """Its values, with paths as this process opens them. `join` checks the joints."""
    table = {key.replace("-", "_"): value for key, value in job_file.parse(path).items()}
    try:
        return _checked(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    version, parts = table.pop("format_version", FORMAT_VERSION), table.get("parts")
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, and this sosolve reads only the number "
            f"{FORMAT_VERSION}. Correct it, or update sosolve."
        )
    if not isinstance(parts, Mapping) or not parts:
        raise InputError(
            'It names no parts. Give a line such as parts.frame = "frame/out" for each.'
        )
    for key in table.keys() - set(_KEYS):
        raise InputError(
            f"There is no key {key!r}.{suggestion(key, _KEYS)} The keys are {', '.join(_KEYS)}."
        )
    for name, place in parts.items():
        if name in _KEYS:
            raise InputError(f"{name} stands below [parts], and so names a part. Move it above.")
        if not isinstance(place, str) or not place.strip() or "\0" in place:
            raise InputError(f"The part {name} is {place!r}. Give a run's folder or a file.")
    shared = job_file.values_of({key: table[key] for key in SHARED if key in table}, folder)
    paths = {name: folder / os.path.expanduser(place) for name, place in parts.items()}  # noqa: PTH111
    return table | shared | {"parts": paths}
