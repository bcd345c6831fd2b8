"""A reduced model and what its run has shown of it, from wherever a user has them."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sosolve.accuracy.promise import Promise, fingerprint, pair_limits
from sosolve.errors import InputError
from sosolve.exports.folder import ROM
from sosolve.exports.listing import RECORD, listed, read_record
from sosolve.loading import load_model
from sosolve.model.excitations import as_excitation, is_built_in
from sosolve.model.ranges import Range, make_range
from sosolve.model.result import Result
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.readers.source import ModelSource

#: The key under which the record of a `join` describes its parts and joints.
ASSEMBLY = "assembly"


class Reduced(NamedTuple):
    rom: System
    #: None for a model that came without the record of its run.
    promise: Promise | None = None
    #: The folder of the run, and its `result.json`, if the model was read from one.
    folder: Path | None = None
    record: dict[str, Any] | None = None


def reduced_model(given: Any) -> Reduced:
    """From a result, a run's folder or its `rom.mat`, another model file, or a system."""
    if isinstance(given, Result):
        is_shifted = _is_shifted(given.alpha, given.settings.range)
        return Reduced(given.rom, None if is_shifted else Promise.of(given))
    if isinstance(given, System):
        return Reduced(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"The model is a {type(given).__name__}. Give the result of sosolve.reduce, the folder "
            "of a run, or a system."
        )
    path = Path(given)
    if not path.exists():
        raise InputError(f"There is no {path}. Give the --out folder of a run, or a reduced model.")
    if not path.is_dir() and not (path.name == ROM and ROM in listed(path.parent)):
        return Reduced(load_model(ModelSource(str(path)), Monitor()))
    folder = path if path.is_dir() else path.parent
    if not (folder / RECORD).exists() and (folder / ROM).exists():
        return Reduced(load_model(ModelSource(str(folder / ROM)), Monitor()))
    record, rom = read_record(folder), load_model(ModelSource(str(folder / ROM)), Monitor())
    try:
        rom = replace(rom, name=str(record["model"]["name"]))
        return Reduced(rom, None if ASSEMBLY in record else _promise(record, rom), folder, record)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{folder / RECORD} is damaged, or does not belong to {ROM}. Repeat the run."
        ) from None


def _is_shifted(alpha: float, limits: Range) -> bool:
    """Without a range, the error is that of H(s + α), and says little of H."""
    return bool(alpha) and not limits.is_limited


def _promise(record: dict[str, Any], rom: System) -> Promise | None:
    settings, shape = record["settings"], (rom.outputs, rom.inputs)
    limits = make_range(settings["band"], settings["window"])
    if _is_shifted(record["alpha"], limits):
        return None
    error = np.inf if record["error"] is None else record["error"]
    if (pairs := record.get("pair_errors")) is not None:
        pairs = np.array(pairs, dtype=float).reshape(shape)
    errors = np.broadcast_to(pair_limits(error, pairs, record.get("cleaning_change")), shape)
    # Early releases had no signal but the step, and no fingerprints.
    labels = settings.get("signal", ["step"] * limits.in_time)
    prints = [np.array(each, dtype=float) for each in settings.get("signal_fingerprints", ())]
    prints = prints or [fingerprint(as_excitation(w), limits) for w in labels if is_built_in(w)]
    return Promise(limits, errors, labels, prints, record.get("shortfall", ""))
