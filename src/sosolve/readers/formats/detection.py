"""Tells a file's format by its content, and hands it to that format's reader."""

from __future__ import annotations

from pathlib import Path
from typing import IO

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.monitor import Monitor
from sosolve.readers.contents import Contents
from sosolve.readers.formats import (
    abaqus,
    ansys_full,
    ansys_print,
    dof_maps,
    folders,
    harwell_boeing,
    hdf5,
    matlab,
    matrix_market,
    nastran,
    nastran_deck,
    nastran_input,
    numpy_files,
    op4,
    petsc_binary,
    rows,
    tables,
    triplets,
)
from sosolve.readers.formats.large_file import content_of
from sosolve.readers.formats.streams import opened
from sosolve.readers.formats.text import Text

_HEAD_BYTES = 4096  # from which the format is told

_TEXT_FORMATS = (
    (matrix_market.recognises, matrix_market.read),
    (harwell_boeing.recognises, harwell_boeing.read),
    (abaqus.recognises, abaqus.read),
    (abaqus.recognises_deck, abaqus.refuse_deck),
    (ansys_print.recognises, ansys_print.read),
    (op4.recognises_text, op4.read_text),
    (nastran_input.is_printed_output, nastran_input.refuse_printed_output),
    (nastran_input.recognises, nastran_deck.read),
)

# Files that are often given by mistake: a mark near their start, and what to say.
_MISTAKES = {
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Run 'git lfs pull'.",
    b"# Created by Octave": "is in Octave's text format. Save it with save -v7.",
    b"ustar": "is a tar archive. Unpack it, and give the folder.",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV.",
    b"/COM,ANSYS RELEASE": "is an ANSYS archive, which holds no matrices. Give its .full file.",
    b"$MeshFormat": "is a Gmsh mesh, which holds no matrices. Export them from your solver.",
    b"# vtk DataFile": "is a VTK mesh, which holds no matrices. Export them from your solver.",
}


def read_contents(path: Path, monitor: Monitor, companion_maps: bool = True) -> Contents:
    """All that a file or a folder holds. A DOF map beside a matrix labels it, unless declined."""
    try:
        files = folders.members(path)
        if path.is_dir() or folders.by_role(str(path), files):
            return _read_folder(str(path), files, monitor, companion_maps)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with opened(path) as file:
        contents = _read_binary(path, file) or _read_text(_as_text(path, file))
    contents = nastran.with_constraints(triplets.with_triplets(contents))
    return dof_maps.with_companion_map(contents, path, monitor) if companion_maps else contents


def read_dof_map(path: Path, variable: str | None, size: int, monitor: Monitor) -> Array:
    """The labels of `size` rows, from a text file or from a matrix in any format."""
    with opened(path) as file:
        contents = _read_binary(path, file)
        text = None if contents else _as_text(path, file)
    if text and not matrix_market.recognises(text):
        return dof_maps.dofs_of_table(str(path), dof_maps.table_of_text(text), size, monitor)
    contents = contents or matrix_market.read(text or Text("", b""))
    name = contents.find(variable) if variable else next(iter(contents.matrices), None)
    if name is None or (not variable and len(contents.matrices) > 1):
        raise InputError(f"{path} holds {contents.listing()}. Give --dof-map {path}:VARIABLE.")
    table = dof_maps.table_of_matrix(contents.matrices[name])
    return dof_maps.dofs_of_table(str(path), table, size, monitor)


def _read_folder(origin: str, files: list[Path], monitor: Monitor, maps: bool) -> Contents:
    named = folders.by_role(origin, files)
    if not named.keys() & {"M", "K", "A"} or files == [*named.values()][:1]:
        return read_contents(folders.model_file(origin, files), monitor, maps)
    if others := [file.name for file in folders.unassigned(files)]:
        doubtful = [name for name in others if folders.hints_at_a_role(name)]
        shown = ", ".join((doubtful or others)[:8])
        text = f"Not read, as the name gives no role: {shown} in {origin}."
        if doubtful:
            monitor.warn(f"{text} If one belongs to the model, give it, as in --damping FILE.")
        else:
            monitor.note(text)
    contents = Contents(origin, {}, folders.port_names(files))
    for symbol, file in named.items():
        member = read_contents(file, monitor, maps)
        if member.main is None and len(member.matrices) != 1:
            raise InputError(f"{file} holds {member.listing()}. Give that file as the model.")
        contents.matrices[symbol] = member.matrices[member.main or next(iter(member.matrices))]
    return contents


def _read_binary(path: Path, file: IO[bytes]) -> Contents | None:
    origin, head = str(path), file.read(_HEAD_BYTES)
    file.seek(0)
    if head.startswith(rows.MAGIC):
        return rows.read(path)
    if head.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.read_npy(origin, file)
    if head.startswith(numpy_files.ZIP_MAGIC):
        return numpy_files.read_npz(origin, file)
    if petsc_binary.recognises(head):
        return petsc_binary.read(origin, content_of(path, file))
    for format in (hdf5, ansys_full, op4, matlab):
        if format.recognises(head):
            return format.read(origin, file)
    for mark, advice in _MISTAKES.items():
        if head.startswith(mark) or head[257:].startswith(mark):
            raise InputError(f"{path} {advice}")
    return None


def _as_text(path: Path, file: IO[bytes]) -> Text:
    raw = content_of(path, file)
    if not raw:
        raise InputError(f"{path} is empty. Export or copy it again.")
    if raw[:1] == b"\x80" and raw[1:2] in b"\2\3\4\5":
        raise InputError(f"{path} is a pickle, and sosolve never unpickles. Save it as MAT or NPZ.")
    text = Text.decode(str(path), raw)
    if text is None:
        raise InputError(
            f"{path} is a binary file in no format that sosolve reads. Export it as text; "
            "docs/formats.md lists the formats."
        )
    return text


def _read_text(text: Text) -> Contents:
    read = next((read for recognises, read in _TEXT_FORMATS if recognises(text)), tables.read)
    return read(text)
