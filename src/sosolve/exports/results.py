"""The folder that a run leaves: its models, and the record `result.json`."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.accuracy.promise import fingerprint
from sosolve.errors import SosolveError
from sosolve.exports.atomic import explained, files_in, replacing, scratch_folder
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.exporters import EXPORTS, export_mat
from sosolve.exports.field_file import FIELD
from sosolve.exports.folder import REPORT, ROM, ResultsFolder
from sosolve.exports.gate import Gate
from sosolve.exports.listing import (
    DERIVED,
    FILES,
    FORMAT_VERSION,
    OUTDATED,
    RECORD,
    listed,
    read_record,
)
from sosolve.model.result import ReducedModel, Result
from sosolve.model.settings import FORMULAS, Settings
from sosolve.monitor import Monitor


def planned_files(settings: Settings, forms: Iterable[str]) -> set[str]:
    """The files of a result that are known before the run, apart from its saved job."""
    names = {RECORD, ROM, REPORT, *(name for form in forms for name in EXPORTS[form].files)}
    if settings.formula == "all":
        names |= set(map(_formula_file, FORMULAS))
    return names if settings.field_error is None else names | {FIELD}


@contextmanager
def staged_exports(
    model: ExportedModel, forms: Iterable[str], folder: Path, monitor: Monitor
) -> Iterator[list[Path]]:
    """Write the exports to a temporary place in `folder`, and yield their paths. Not collective.

    A form that the model cannot have is left out with a warning.
    """
    written = []
    with explained(folder), scratch_folder(Path(os.path.realpath(folder))) as scratch:
        for export in (EXPORTS[form] for form in dict.fromkeys(forms)):
            try:
                if warning := export.write(model, scratch / export.name):
                    monitor.warn(warning)
            except SosolveError as error:
                monitor.warn(f"There is no {export.name}. {error}")
            else:
                written += [scratch / name for name in (export.name, *export.companions)]
        yield written


def write_folder(
    result: Result,
    folder: Path,
    texts: Mapping[str, str],
    job: str,
    staged: Iterable[Path] = (),
    gate: Gate | None = None,
    monitor: Monitor | None = None,
) -> list[str]:
    """Replace the result in `folder` as one set, and name its files. Not collective.

    `texts` are further files by name, and `job` names the one that repeats the run.
    `staged` files and folders are written already, and are moved in.
    """
    target, monitor = ResultsFolder(folder, gate), monitor or Monitor()
    outdated = target.outdated()
    with target.replacing(monitor) as new:
        export_mat(ExportedModel.of(result.chosen, result), new / ROM)
        if result.settings.formula == "all":
            for formula, model in result.models.items():
                export_mat(ExportedModel.of(model, result), new / _formula_file(formula))
        for name, text in texts.items():
            (new / name).write_text(text, encoding="utf-8", errors="replace")
        for file in staged:
            file.replace(new / file.name)
        files = sorted([RECORD, *files_in(new)])
        _write_record(record(result) | {"job": job, FILES: files, OUTDATED: outdated}, new / RECORD)
    if outdated:
        monitor.warn(
            f"In {folder}, {', '.join(outdated)} came from an earlier result, and not from this "
            "one. Make them again, or remove what you no longer need."
        )
    return files


def list_as_derived(folder: Path, names: set[str]) -> None:
    """Record that these files come from the result in `folder`, whose lock the caller holds."""
    lists = {DERIVED: listed(folder, DERIVED) | names, OUTDATED: listed(folder, OUTDATED) - names}
    with replacing(folder / RECORD) as new:
        _write_record(read_record(folder) | {key: sorted(lists[key]) for key in lists}, new)


def record(result: Result) -> dict[str, Any]:
    """All that `result.json` says of a result."""
    rom, chosen = result.rom, result.chosen
    return {
        "format_version": FORMAT_VERSION,
        "success": result.success,
        "shortfall": result.shortfall,
        "formula": chosen.formula,
        "order": chosen.order,
        "stable": chosen.stable,
        "error": chosen.error,
        "error_measure": result.error_measure,
        "error_method": result.error_method,
        "worst_pair": result.worst_pair,
        "pair_errors": result.pair_errors,
        "field_error": result.field_error,
        "mass_properties": result.mass_properties,
        "cleaning_change": result.cleaning_change,
        "stability_check": result.stability_check,
        "model": {
            "name": result.model_name,
            "order": result.full_order,
            "damping": result.damping,
            "inputs": rom.input_names,
            "outputs": rom.output_names,
            "units": rom.units,
            "input_ports": rom.input_ports,
            "output_ports": rom.output_ports,
        },
        "settings": _settings(result.settings),
        "alpha": result.alpha,
        "notes": result.notes,
        "warnings": result.warnings,
        "engine": result.engine,
        "ranks": result.ranks,
        "versions": result.versions,
        "counts": result.counts,
        "phases": result.phases,
        "seconds": result.seconds,
        "rank_0_seconds": result.rank_0_seconds,
        "per_rank": result.per_rank,
        "convergence": result.convergence,
        "skipped": result.skipped,
        "formulas": {name: _entry(model) for name, model in result.models.items()},
        "characteristic_values": result.characteristic_values,
    }


def to_json(value: Any) -> str:
    """Strict JSON: null for NaN and infinity, and [real, imaginary] for a complex number."""
    text = json.dumps(_plain(value), indent=2, allow_nan=False)
    # A list of numbers goes on one line. No string can match, as it has no raw line break.
    return re.sub(r"\[\n([-+.,\de\s]+)\]", lambda found: f"[{' '.join(found[1].split())}]", text)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _settings(settings: Settings) -> dict[str, Any]:
    fields = {name: value for name, value in vars(settings).items() if name != "range"}
    fields["signal"] = [signal.label for signal in settings.signal]
    if settings.signal:
        fields["signal_fingerprints"] = [fingerprint(s, settings.range) for s in settings.signal]
    return settings.range.arguments() | fields


def _entry(model: ReducedModel) -> dict[str, Any]:
    return {
        "order": model.order,
        "stable": model.stable,
        "error": model.error,
        "absolute_error": model.absolute_error,
        "worst_at": model.worst_at,
        "error_bound": model.error_bound,
        "characteristic_values": model.characteristic_values,
        "poles": np.asarray(model.poles, dtype=complex),
    }


def _formula_file(formula: str) -> str:
    return f"rom_{formula}.mat"


def _write_record(content: Mapping[str, Any], path: Path) -> None:
    path.write_text(to_json(content) + "\n", encoding="ascii")
