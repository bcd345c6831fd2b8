"""Job files: flat TOML whose keys are the options, and whose paths start at the file."""

from __future__ import annotations

import codecs
import os
import re
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sosolve.cli import options, petsc_options
from sosolve.cli.options import OPTIONS, Kind, Option
from sosolve.errors import InputError
from sosolve.exports.folder import SAVED_HEADING
from sosolve.model.damping import checked_ratios, refuse_ratio_as_matrix
from sosolve.model.excitations import is_built_in
from sosolve.readers.source import EXAMPLE_PREFIX, NO_DECK, parse_sum

FORMAT_VERSION = 1
TEMPLATE_HEADING = """\
# A job for `sosolve run`. Remove the # from the lines that you need.
# Paths are relative to this file, and options on the command line override it."""

_LARGEST_BYTES = 1 << 24
#: Python holds a name's bytes that are not UTF-8 as surrogates, which TOML forbids. So each is
#: saved as its number after a null character, which no name has.
_SAVED_SURROGATE = re.compile("\0(D[89A-F][0-9A-F]{2})")
_SCALARS: dict[Kind, tuple[type, ...]] = {
    Kind.PATH: (str,),
    Kind.MATRIX: (str,),
    Kind.CHOICE: (str,),
    Kind.SWITCH: (bool,),
    Kind.INTEGER: (int,),
    Kind.NUMBER: (int, float),
}


def read(path: Path) -> dict[str, Any]:
    """A job file's checked values, with paths as this process opens them."""
    table = parse(path)
    version = table.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version is {_toml(version)}. Set it to {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this sosolve reads up to "
            f"{FORMAT_VERSION}. Update sosolve."
        )
    try:
        return values_of(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def values_of(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The checked values of options in a job file that lies in `folder`."""
    values: dict[str, Any] = {}
    for key, value in table.items():
        option = _option(key, value)
        if option.key in values:
            raise InputError(f"{option.key} is set twice. Keep one of them.")
        value = _checked(option, _with_surrogates(value))
        values[option.key] = _located(option, value, folder, has_model="model" in table)
    return values


def saved(values: Mapping[str, Any], folder: Path) -> str:
    """The text of a job file in `folder` that holds these values."""
    paragraphs = (
        "\n".join(_line(option, values, folder) for option in group if option.key in values)
        for group in options.GROUPS.values()
    )
    opening = f"{SAVED_HEADING}\nformat_version = {FORMAT_VERSION}"
    return "\n\n".join([opening, *filter(None, paragraphs)]) + "\n"


def template(values: Mapping[str, Any], folder: Path) -> str:
    """Like `saved`, but every option is explained, and those not set stand as comments."""

    def lines() -> Iterator[str]:
        yield from (TEMPLATE_HEADING, f"format_version = {FORMAT_VERSION}")
        for title, group in options.GROUPS.items():
            yield f"\n## {title}"
            for option in group:
                unset = f"# {option.key} = {option.example}"
                line = _line(option, values, folder) if option.key in values else unset
                yield f"{line:36}  # {options.describe(option)}"

    return "\n".join(lines()) + "\n"


def parse(path: Path) -> dict[str, Any]:
    """A TOML file in any encoding that an editor may have saved it in."""
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"The job file {path} cannot be read ({error.strerror}). Check the path, or write "
            "one with `sosolve init`."
        ) from None
    if len(content) > _LARGEST_BYTES:
        raise InputError(f"{path} is too large for a job file. Give matrices in their own files.")
    text = re.sub(r"\r+\n?", "\n", _decode(path, content))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{path} is not valid TOML: {error}. The line is `{line.strip()[:100]}`. "
            + (
                "Put a path with backslashes in single quotes."
                if "\\" in line
                else 'Write each key once, such as mass = "M.mtx" or band = [0.5, 40].'
            )
        ) from None


def _decode(path: Path, content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        # Without a mark, UTF-16 shows in the zero byte of the first character, which is ASCII.
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(b"\0"), "utf-8")
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}, is not {encoding.upper()} text. Save the file as UTF-8."
        ) from None


def _with_surrogates(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_surrogates, value))
    if isinstance(value, str):
        return _SAVED_SURROGATE.sub(lambda found: chr(int(found[1], 16)), value)
    return value


def _option(key: str, value: Any) -> Option:
    if isinstance(value, dict):
        raise InputError(f"[{key}] is a section, and job files have none. Remove that heading.")
    if key in ("resume", "quiet"):
        raise InputError(f"{key} is not part of a job. Give --{key} on the command line.")
    option = OPTIONS.get(key.replace("-", "_"))
    if option is None:
        hint = options.suggestion(key, [*OPTIONS, "format_version"])
        raise InputError(f"There is no key {key!r}.{hint} `sosolve init` writes all the keys.")
    return option


def _checked(option: Option, given: Any) -> Any:
    """The value as the command line would have given it."""
    kind, value = option.kind, given
    items = given if isinstance(given, list) else [given]
    if type(given) in (int, float):
        refuse_ratio_as_matrix(option.key, given)
    if kind in _SCALARS:
        fits = type(given) in _SCALARS[kind] and str(given).strip() != "" and "\0" not in str(given)
    elif kind in (Kind.PAIR, Kind.TRIPLE):
        fits = _is_pair(given, count=len(option.metavar.split()))
    elif kind is Kind.RATIOS:
        fits = all(type(item) in (str, int, float) or _is_pair(item) for item in items)
    elif kind is Kind.PAIRS:
        value = [given] if _is_pair(given) else items
        fits = bool(value) and all(map(_is_pair, value))
    else:
        allowed = (str, int) if kind is Kind.DOFS else (str,)
        fits = all(type(item) in allowed for item in items)
        value = [str(item) for item in items]
    if not fits:
        raise InputError(
            f"{option.key} is {_toml(given)[:100]}. "
            f"Give {kind.value}, as in {option.key} = {option.example}."
        )
    for word in items if option.choices else ():
        if problem := options.choice_problem(option, word):
            raise InputError(problem)
    return read_petsc_options(" ".join(value)) if kind is Kind.PETSC else value


def read_petsc_options(text: str) -> petsc_options.PetscOptions:
    """PETSc's options from one string, quoted as in a shell."""
    try:
        others, found = petsc_options.separate(shlex.split(text))
    except ValueError as error:
        raise InputError(f"petsc_options cannot be read: {error}") from None
    if others:
        raise InputError(
            f"petsc_options holds {others[0]!r}, which is no PETSc option. Write them as on "
            f"the command line: {options.PETSC.example}."
        )
    return found


def _is_pair(value: Any, count: int = 2) -> bool:
    return (
        isinstance(value, list)
        and len(value) == count
        and all(type(end) is float or (type(end) is int and abs(end) < 2**63) for end in value)
    )


def _located(option: Option, value: Any, folder: Path, has_model: bool) -> Any:
    """A job file's value, with its paths starting at the working folder."""
    if option.kind is Kind.MATRIX:
        return " + ".join(map(str, parse_sum(value, folder, has_model)))
    if option.kind is Kind.SIGNALS:
        return [each if is_built_in(each) else str(folder / each) for each in value]
    if option.kind is Kind.PATHS:
        return [_located(options.MODEL, each, folder, has_model) for each in value]
    if not _is_path(option, value):
        return value
    return str(folder / os.path.expanduser(value))  # noqa: PTH111 (Path's raises on unknown users)


def _is_path(option: Option, value: Any) -> bool:
    if option.kind is not Kind.PATH or (option.key == "deck" and value == NO_DECK):
        return False
    return not value.startswith(EXAMPLE_PREFIX)


def _relative(path: Path, folder: Path) -> Path:
    """The path from `folder`, unless it is absolute."""
    if path.is_absolute():
        return path
    # ".." leaves a linked folder by its real parent. A linked file keeps its name and neighbours.
    real = Path(os.path.realpath(path.parent), path.name)
    try:
        return Path(os.path.relpath(real, os.path.realpath(folder)))
    except ValueError:  # It is on another drive.
        return real


def _line(option: Option, values: Mapping[str, Any], folder: Path) -> str:
    value = values[option.key]
    if option.key == "out" and os.path.realpath(value) == os.path.realpath(folder):
        value = "."
    elif option.kind is Kind.PATHS:
        value = [_relative(Path(each), folder).as_posix() for each in value]
    elif _is_path(option, value):
        value = _relative(Path(value), folder).as_posix()
    elif option.kind is Kind.MATRIX:
        terms = parse_sum(value, has_model="model" in values)
        moved = (replace(term, path=term.path and _relative(term.path, folder)) for term in terms)
        value = " + ".join(map(str, moved))
    elif option.kind is Kind.SIGNALS:
        value = [v if is_built_in(v) else _relative(Path(v), folder).as_posix() for v in value]
    elif option.kind is Kind.PETSC:
        value = shlex.join(petsc_options.as_words(value))
    elif option.kind is Kind.PAIRS and len(value) == 1:
        value = value[0]
    elif option.kind is Kind.RATIOS:
        value = checked_ratios(value) or 0.0
    elif option.kind is Kind.DOFS:
        value = [int(dof) if re.fullmatch("[1-9][0-9]{0,17}", dof) else dof for dof in value]
    return f"{option.key} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return f'"{"".join(map(_escaped, value))}"' if isinstance(value, str) else str(value)


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    if "\ud800" <= character <= "\udfff":
        return f"\\u0000{ord(character):04X}"
    return character if character.isprintable() else f"\\U{ord(character):08X}"
