"""The folder that `join` leaves: the model, its exports, and a record. Not collective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sosolve.exports.atomic import files_in
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.exporters import EXPORTS, export_mat
from sosolve.exports.folder import ROM, ResultsFolder
from sosolve.exports.listing import FILES, FORMAT_VERSION, OUTDATED, RECORD
from sosolve.exports.results import staged_exports, to_json
from sosolve.exports.stored_run import ASSEMBLY
from sosolve.monitor import Monitor


def write_assembly(
    model: ExportedModel,
    described: Mapping[str, Any],
    forms: Sequence[str],
    folder: ResultsFolder,
    monitor: Monitor,
) -> list[str]:
    """Replace the result in `folder` as a run would, and name its files.

    `described` are the parts and the joints, as `verify` needs them.
    """
    system = model.system
    with folder.locked():
        folder.check(
            {RECORD, ROM, *(name for form in forms for name in EXPORTS[form].files)}, False
        )
        outdated = folder.outdated()
        with (
            staged_exports(model, forms, folder.path, monitor) as exports,
            folder.replacing(monitor) as new,
        ):
            export_mat(model, new / ROM)
            for file in exports:
                file.replace(new / file.name)
            files = sorted([RECORD, *files_in(new)])
            record = {
                "format_version": FORMAT_VERSION,
                "order": system.order,
                "model": {
                    "name": system.name,
                    "inputs": system.input_names,
                    "outputs": system.output_names,
                },
                ASSEMBLY: described,
                "warnings": monitor.warnings,
                FILES: files,
                OUTDATED: outdated,
            }
            (new / RECORD).write_text(to_json(record) + "\n", encoding="ascii")
    if outdated:
        monitor.warn(f"In {folder.path}, {', '.join(outdated)} came from an earlier model.")
    return files
