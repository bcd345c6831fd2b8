"""A model as C99 that steps in real time. Nothing here is collective."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal_state_space import ModalStateSpace
from sosolve.errors import InputError
from sosolve.exports.exported_model import SIGNATURE, ExportedModel
from sosolve.exports.names import c_comment, c_comments, identifier, port_identifiers, with_unit
from sosolve.model.ports import Port

_LINE_WIDTH = 100


def write_c(model: ExportedModel, path: Path) -> None:
    """The source, and its header beside it. Their stem is the prefix of all names in them."""
    header, name = path.with_suffix(".h"), identifier(path.stem, "rom")
    if not re.fullmatch(r"[\w .+-]+", header.name):
        raise InputError(f"C cannot include a file called {header.name!r}. Choose a plainer name.")
    system, rate = model.system, model.sample_rate
    assert rate is not None
    inputs, outputs = port_identifiers(system)
    fields = c_tables(model.modal.increments(1 / rate)) | {
        "name": name,
        "NAME": name.upper(),
        "header": header.name,
        "remarks": c_comments(model.remarks),
        "rate": f"{rate:g}",
        "exact_rate": repr(float(rate)),
        "input_places": _enumerators(f"{name.upper()}_IN_", inputs, system.input_ports),
        "output_places": _enumerators(f"{name.upper()}_OUT_", outputs, system.output_ports),
    }
    for file, source in ((header, "step.h"), (path, "step.c")):
        file.write_text(Template(template(source)).substitute(fields), encoding="utf-8")


def is_written_header(path: Path) -> bool:
    """Whether `write_c` wrote this file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline().strip() == c_comment(SIGNATURE).encode()


def template(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text("utf-8")


def c_tables(modal: ModalStateSpace) -> dict[str, object]:
    """The sizes, and initialisers with every number in a macro R. A has only its blocks."""
    feedthrough = modal.D.any()
    return {
        "inputs": modal.D.shape[1],
        "outputs": len(modal.D),
        "states": sum(modal.sizes),
        "feedthrough": int(feedthrough),
        "blocks": len(modal.sizes),
        "largest_block": max(modal.sizes),
        "sizes": _braced([", ".join(map(str, modal.sizes))]),
        "A": _braced([_numbers(block.A) for block in modal.blocks]),
        "B": _matrix(modal.B),
        "C": _matrix(modal.C),
        "D": _matrix(modal.D) if feedthrough else "{{0}}",
    }


def _numbers(values: Array) -> str:
    return ", ".join(f"R({value + 0.0!r})" for value in np.ravel(values).tolist())


def _matrix(matrix: Array) -> str:
    return _braced([f"{{{_numbers(row)}}}" for row in matrix])


def _braced(rows: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, "    ", "     ", break_on_hyphens=False)
    return "{\n" + ",\n".join(map(wrapper.fill, rows)) + "\n}"


def _enumerators(prefix: str, names: Sequence[str], ports: Sequence[Port]) -> str:
    lines = (
        f"    {c_comment(with_unit(port))}\n    {prefix}{name} = {place}"
        for place, (name, port) in enumerate(zip(names, ports, strict=True))
    )
    return ",\n".join(lines)
