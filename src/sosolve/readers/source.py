"""Where a model comes from, as the user gave it. Nothing here reads a file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sosolve.errors import InputError
from sosolve.model.damping import (
    checked_loss_factor,
    checked_ratios,
    checked_rayleigh,
    refuse_ratio_as_matrix,
)
from sosolve.model.ports import checked_units
from sosolve.readers.formats.text import as_readable

MATRIX_OPTIONS = (
    "mass", "damping", "stiffness", "structural_damping", "B", "Cp", "Cv", "Ca", "D", "constraints",
)  # fmt: skip
#: The option that lists DOFs for each output matrix.
SENSOR_OPTIONS = {"Cp": "displacement", "Cv": "velocity", "Ca": "acceleration"}
TRIANGLE_RULES = ("auto", "mirror", "keep")
EXAMPLE_PREFIX = "example:"
#: In place of a deck's path, to leave the one beside the matrices unread.
NO_DECK = "none"

_FACTOR = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*\*\s*(.+)")
_VARIABLE = re.compile(r"[A-Za-z_]\w*")
_PART = re.compile(r"\s*(real|imag)\((.+?)\)(?=\s*$|\s+-\s|\s*\+)")
_STORED_NAME = re.compile(r"[\w./-]+")
# A set's name may hold blanks: in quotes, or if it starts as no row or node does.
_SIDE = r'(?:"[^"]*"|[^\s,~:"0-9+-][^,~:"]*(?=:))?[^\s,~]*'
# So may a port's.
_NAME = r'(?:[^\s,~:="]+|[^\W\d][^,~:="]*)='
_DOF = re.compile(rf"(?:{_NAME})?{_SIDE}(?:~{_SIDE})*")
# A name without a component ends only at a comma.
_SET = re.compile(r'(?:"[^"]*"|[^,:])+(?::[^\s,]*)?|:[^\s,]*')
_NAMED_MATRIX = re.compile(r"\s*(\w[^=:*+/\\]*?)\s*=\s*(.+)", re.DOTALL)
_SIGN = re.compile(r"\s+[+-]\s+|(?<![\d.][eE])\+")


@dataclass(frozen=True)
class ModelSource:
    """A model file, folder or `example:NAME[:SIZE]`, and the options that override it.

    A matrix is `FILE`, `FILE:VARIABLE`, a `VARIABLE` of the model, `identity`, `none`, or a sum
    such as `Ke + 3.5e5*Kv - imag(D)`. A DOF is a 1-based row, `NODE:COMPONENT`, `SET:COMPONENT`,
    or `A~B` for A minus B. `NAME=` before a DOF or a port matrix names the port. `triangle` and
    `index_base` settle what a file leaves open; a message asks for them when they are needed.
    """

    model: str | None = None
    mass: str | None = None
    damping: str | None = None
    stiffness: str | None = None
    B: str | None = None
    Cp: str | None = None
    Cv: str | None = None
    rayleigh: tuple[float, float] | None = None
    force: tuple[str, ...] = ()
    displacement: tuple[str, ...] = ()
    velocity: tuple[str, ...] = ()
    dof_map: str | None = None
    first_order: bool = False
    triangle: str = "auto"
    index_base: int | None = None
    constraints: str | None = None
    rigid_modes: int | None = None
    modal_damping: Any = None
    loss_factor: float | None = None
    structural_damping: str | None = None
    rayleigh_ratio: tuple[float, float, float] | None = None
    acceleration: tuple[str, ...] = ()
    Ca: str | None = None
    D: str | None = None
    base_acceleration: tuple[str, ...] = ()
    interface: tuple[str, ...] = ()
    sets: tuple[str, ...] = ()
    deck: str | None = None
    units: str | None = None
    fix: tuple[str, ...] = ()
    pressure: tuple[str, ...] = ()
    load_case: tuple[str, ...] = ()
    strain: tuple[str, ...] = ()
    stress: tuple[str, ...] = ()
    reaction: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("model", *MATRIX_OPTIONS, "dof_map", "deck"):
            object.__setattr__(self, name, _text(name, getattr(self, name)))
        files = self.sets if isinstance(self.sets, list | tuple) else [self.sets]
        object.__setattr__(self, "sets", tuple(filter(None, (_text("sets", f) for f in files))))
        for name in ("force", *SENSOR_OPTIONS.values(), "base_acceleration", "interface"):
            object.__setattr__(self, name, _dof_strings(getattr(self, name)))
        for name in ("fix", "pressure", "load_case", "strain", "stress", "reaction"):
            object.__setattr__(self, name, _set_strings(getattr(self, name)))
        # Nonsense is refused before a large model is read.
        checked_units(self.units)
        checked_ratios(self.modal_damping)
        checked_loss_factor(self.loss_factor)
        checked_rayleigh((0, 0), self.rayleigh_ratio)
        if self.triangle not in TRIANGLE_RULES:
            raise InputError(f"triangle is {self.triangle!r}. Choose auto, mirror or keep.")
        if self.index_base not in (None, 0, 1):
            raise InputError(f"index_base is {self.index_base!r}. Choose 0 or 1.")

    @property
    def lists_inputs(self) -> bool:
        """Whether DOFs or directions take the place of the model's own inputs."""
        return bool(self.force or self.base_acceleration or self.pressure or self.load_case)

    @property
    def lists_outputs(self) -> bool:
        return self.lists_motions or self.reads_elements

    @property
    def lists_motions(self) -> bool:
        return any(getattr(self, option) for option in SENSOR_OPTIONS.values())

    @property
    def reads_elements(self) -> bool:
        return bool(self.strain or self.stress or self.reaction)

    @property
    def needs_deck(self) -> bool:
        return bool(self.pressure or self.load_case or self.strain or self.stress)

    def anchored(self, folder: str | os.PathLike[str]) -> ModelSource:
        """The same source with every relative path taken from `folder` and made absolute."""
        base = Path(folder).absolute()
        changes: dict[str, Any] = {
            name: " + ".join(map(str, parse_sum(spec, base, bool(self.model))))
            for name in MATRIX_OPTIONS
            if (spec := getattr(self, name))
        }
        for name in ("model", "dof_map"):
            if (spec := getattr(self, name)) and not spec.startswith(EXAMPLE_PREFIX):
                changes[name] = str(Summand(*split_variable(spec, base)))
        if self.deck not in (None, NO_DECK):
            changes["deck"] = str(base / str(self.deck))
        return replace(self, sets=tuple(str(base / file) for file in self.sets), **changes)


@dataclass(frozen=True)
class Summand:
    """`factor` times a matrix. Without a path, `variable` is a keyword or in the model file."""

    path: Path | None
    variable: str | None = None
    factor: float = 1.0
    #: "real" or "imag", for that part of a complex matrix alone.
    part: str = ""
    #: What a sum's first term calls the ports.
    name: str = ""

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.variable) if part)
        if self.path is None and not _VARIABLE.fullmatch(place):
            place = f":{place}"
        place = f"{self.part}({place})" if self.part else place
        place = place if self.factor == 1 else f"{self.factor!r}*{place}"
        return f"{self.name}={place}" if self.name else place


def split_name(word: str) -> tuple[str, str]:
    """The NAME of `NAME=PORT`, which is empty if there is none, and the PORT."""
    name, sign, port = word.partition("=")
    if not sign or name.count('"') % 2:
        return "", word
    if not (name.strip('" ') and port.strip()):
        raise InputError(f"{word} lacks a name or a port. Write NAME=DOF, such as tip=17:3.")
    return name.strip('" '), port.strip()


def split_component(word: str) -> tuple[str, str]:
    """The SET of `SET[:COMPONENT]`, and the component, which is empty if there is none."""
    name, colon, component = word.rpartition(":")
    return (name.strip(), component.strip()) if colon and '"' not in component else (word, "")


def parse_sum(spec: str, folder: Path = Path(), has_model: bool = False) -> list[Summand]:
    """The terms of a matrix option. A sign within the name of an existing file is no operator."""
    if named := _NAMED_MATRIX.fullmatch(spec):
        with suppress(InputError):
            if (terms := _summands(spec, folder, has_model))[0].path and _exists(terms[0].path):
                return terms
        first, *others = _summands(named[2], folder, has_model)
        return [replace(first, name=as_readable(named[1])), *others]
    return _summands(spec, folder, has_model)


def _summands(spec: str, folder: Path, has_model: bool) -> list[Summand]:
    terms, rest, factor = [], spec, 1.0
    if re.match(r"\s*-\s*[^\d.\s]", spec) and not _names_a_file(spec, folder):
        rest, factor = spec.lstrip()[1:].lstrip(), -1.0
    while True:
        if (scaled := _FACTOR.fullmatch(rest)) and not _names_a_file(rest, folder):
            factor, rest = factor * float(scaled[1]), scaled[2]
        part = ""
        if (within := _PART.match(rest)) and not _names_a_file(rest, folder):
            part, rest = within[1], within[2] + rest[within.end() :]
        ends = [*(sign.span() for sign in _SIGN.finditer(rest)), (len(rest), len(rest))]
        files = [end for end in ends if _names_a_file(rest[: end[0]], folder)]
        stop, resume = files[-1] if files else ends[0]
        if not rest[:stop].strip() or not math.isfinite(factor):
            raise InputError(f"Cannot read {spec!r}. Write a sum like 'K1.mtx + 0.5*K2.mtx'.")
        place = rest[:stop] if files else rest[:stop].strip()
        terms.append(Summand(*_place(place, folder, has_model), factor, part))
        if stop == len(rest):
            return terms
        factor, rest = -1.0 if "-" in rest[stop:resume] else 1.0, rest[resume:]


def split_variable(spec: str, folder: Path = Path()) -> tuple[Path, str | None]:
    """FILE and VARIABLE of `FILE[:VARIABLE]`, where the file's own name may hold colons."""
    spec = os.path.expanduser(spec)  # noqa: PTH111 (Path.expanduser raises on unknown users)
    file, _, variable = spec.rpartition(":")
    if _exists(folder / spec) or not file or not _STORED_NAME.fullmatch(variable):
        return folder / spec, None
    if _exists(folder / file) or _VARIABLE.fullmatch(variable):
        return folder / file, variable
    return folder / spec, None


def _place(text: str, folder: Path, has_model: bool) -> tuple[Path | None, str | None]:
    if not _names_a_file(text, folder):
        if text.lower() in ("identity", "none"):
            return None, text.lower()
        if has_model and (text.startswith(":") or _VARIABLE.fullmatch(text)):
            return None, text.removeprefix(":")
    return split_variable(text, folder)


def _names_a_file(spec: str, folder: Path) -> bool:
    return bool(spec) and _exists(split_variable(spec, folder)[0])


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on overlong names)


def _text(name: str, given: Any) -> str | None:
    if given is None:
        return None
    if not (isinstance(given, str | os.PathLike) and _exists(Path(given))):
        refuse_ratio_as_matrix(name, Path(given).name if isinstance(given, str) else given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must name a file, and is a {type(given).__name__}. "
            "For matrices in memory, make a SecondOrderSystem."
        )
    if not (text := os.fspath(given)).strip():
        raise InputError(f"{name} is empty. Name a file.")
    return text


def _dof_strings(given: Any) -> tuple[str, ...]:
    return _words(_DOF, re.sub(r"[\s,]*~[\s,]*", "~", _listed(given)))


def _set_strings(given: Any) -> tuple[str, ...]:
    return _words(_SET, _listed(given))


def _listed(given: Any) -> str:
    if isinstance(given, Mapping):
        given = [f"{name}={port}" for name, port in given.items()]
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    text = ",".join(as_readable(str(item)) for item in items if item is not None)
    return re.sub(r"\s*=\s*", "=", text)


def _words(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    words = tuple(filter(None, map(str.strip, pattern.findall(text))))
    for word in words:
        split_name(word)
    return words
