"""A model as a Functional Mock-up Unit of FMI 2.0. Nothing here is collective."""

from __future__ import annotations

import uuid
import zipfile
from pathlib import Path
from string import Template

from sosolve.dense.modal_state_space import SERIES_TERMS, SHORT_STEP
from sosolve.exports.c_code import c_tables, template
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.fmu_binaries import SOURCE, built
from sosolve.exports.fmu_description import model_description
from sosolve.exports.names import c_comments, identifier


def write_fmu(model: ExportedModel, path: Path) -> str:
    """With its source, and the binaries that can be built. Returns a warning if any is missing."""
    name, modal = identifier(path.stem, "rom"), model.modal.with_unit_states()
    tables, ports = c_tables(modal), (model.system.input_ports, model.system.output_ports)
    # From the content, so that the same model gives the same file.
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, ascii([tables, ports]))}}}"
    fields = tables | {
        "name": name,
        "guid": guid,
        "remarks": c_comments(model.remarks),
        "short_step": SHORT_STEP,
        "series_terms": SERIES_TERMS,
    }
    sources = {file: template(file) for file in (SOURCE, "fmu_types.h")}
    sources["fmu_model.h"] = Template(template("fmu_model.h")).substitute(fields)
    binaries, lacking = built(sources, name)
    members = {"modelDescription.xml": model_description(model, modal, name, guid)}
    members |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for file, content in (members | binaries).items():
            entry = zipfile.ZipInfo(file)
            entry.external_attr = (0o100755 if file in binaries else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return lacking and f"{path.name} {lacking}"
