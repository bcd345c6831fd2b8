"""Which ports of which parts are joined, and which remain. Nothing here is collective.

The inputs of all parts are numbered one after the other, and so are their outputs. An assembly is
then a few matrices over those numbers, whatever the parts' own matrices are.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.ports import BASE_ACCELERATION, Port
from sosolve.model.system import SecondOrderSystem
from sosolve.monitor import Monitor
from sosolve.ports.naming import COMPONENTS
from sosolve.readers.dofs import component_number

GROUND = "ground"
#: For each kind of joint, the word for its coefficient. A tie has none.
COEFFICIENTS = {"springs": "stiffness", "dashpots": "damping", "ties": ""}
_MOTIONS = {"force": "displacement", "moment": "rotation"}
_VELOCITIES = {"force": "velocity", "moment": "angular velocity"}
_LISTED = 8  # names, which keep a message to a few lines
_SAME_PLACE = 1e-6  # of their distance from the origin: frames nearer than this coincide


class Terminal(NamedTuple):
    """A DOF at which a part is joined: the input that loads it, and the output that reads it."""

    input: int
    output: int
    component: str
    #: Whether that output is the velocity, which only a dashpot can use.
    is_velocity: bool = False


class Joint(NamedTuple):
    """A spring, dashpot or tie in one DOF, with a terminal for each end that is not the ground."""

    kind: str
    coefficient: float
    ends: Sequence[Terminal]
    label: str


@dataclass(frozen=True, eq=False)
class Wiring:
    joints: Sequence[Joint]
    #: The ports of the assembly, and the parts' inputs that each of its inputs drives.
    inputs: Sequence[Port]
    outputs: Sequence[Port]
    drives: Array
    #: The parts' output that each of its outputs is.
    reads: Sequence[int]
    #: For each joint: what its force does to the parts' inputs, (inputs, joints). Its extension,
    #: and the rate of that, as sums of their displacement and velocity outputs: (joints, outputs).
    loads: Array
    extensions: Array
    rates: Array


def wired(
    parts: Mapping[str, SecondOrderSystem], options: Mapping[str, Any], monitor: Monitor
) -> Wiring:
    """`options` holds any springs, dashpots, ties, inputs and outputs, as `join` takes them."""
    ports = _AllPorts(parts)
    joints = [
        joint
        for kind in COEFFICIENTS
        for entry in _entries(kind, options.get(kind))
        for joint in _joints(kind, entry, ports, monitor)
    ]
    if not joints:
        raise InputError("Nothing joins the parts. Give springs, dashpots or ties.")
    loads = np.zeros((len(ports.inputs), len(joints)))
    extensions, rates = np.zeros((2, len(joints), len(ports.outputs)))
    for number, joint in enumerate(joints):
        for sign, end in zip((1, -1), joint.ends, strict=False):
            loads[end.input, number] += sign
            (rates if end.is_velocity else extensions)[number, end.output] += sign
    for name in parts:
        if not loads[ports.inputs_of(name)].any():
            monitor.warn(f"The part {name} is joined to nothing.")
    offered = _offered_inputs(ports, monitor)
    chosen = _chosen("inputs", options.get("inputs"), [port for port, _ in offered])
    drives = np.zeros((len(ports.inputs), len(chosen)))
    for column, number in enumerate(chosen):
        drives[offered[number][1], column] = 1
    reads = _chosen("outputs", options.get("outputs"), ports.outputs)
    inputs, outputs = [offered[j][0] for j in chosen], [ports.outputs[i] for i in reads]
    return Wiring(joints, inputs, outputs, drives, reads, loads, extensions, rates)


class _AllPorts:
    """The ports of all parts, with each part's name before their names and places."""

    def __init__(self, parts: Mapping[str, SecondOrderSystem]) -> None:
        self.parts = parts
        self.inputs = [_prefixed(n, port) for n in parts for port in parts[n].input_ports]
        self.outputs = [_prefixed(n, port) for n in parts for port in parts[n].output_ports]

    def inputs_of(self, part: str) -> list[int]:
        return [j for j, port in enumerate(self.inputs) if port.name.startswith(f"{part}.")]

    def terminals(self, word: str, kind: str) -> list[Terminal]:
        """Those of a DOF or a name; or for a place or a frame's name, of all its DOFs."""
        part, _, rest = word.partition(".")
        if part not in self.parts or not rest:
            raise InputError(
                f"{word!r} names no port of a part. Write PART.PORT, with one of the parts "
                f"{', '.join(self.parts)}; or {GROUND}."
            )
        load, _, motion = rest.rpartition("/")
        if (inputs := _named(self.inputs, f"{part}.{load}")) and (
            outputs := _named(self.outputs, f"{part}.{motion}")
        ):
            return [Terminal(inputs[0], outputs[0], self.inputs[inputs[0]].component)]
        loads = [port if port.quantity in ("", *_MOTIONS) else Port("") for port in self.inputs]
        if not (inputs := _named(loads, word) or _of_frame(loads, word)):
            known = [loads[j].name for j in self.inputs_of(part) if loads[j].name]
            raise InputError(
                f"{word} is no force of the part {part}, which has {_few(word, known)}. Reduce it "
                "with an --interface there."
            )
        return [self._terminal(j, word, kind) for j in inputs]

    def position(self, word: str) -> Array | None:
        """That of a frame."""
        part = word.partition(".")[0]
        places = {self.inputs[j].place.casefold() for j in _of_frame(self.inputs, word)}
        for name, position in getattr(self.parts[part], "frames", {}).items():
            if f"{part}.{name}".casefold() in places:
                return np.array(position)
        return None

    def _terminal(self, input: int, word: str, kind: str) -> Terminal:
        load = self.inputs[input]
        for is_velocity, quantities in enumerate(
            [_MOTIONS, _VELOCITIES][: 1 + (kind == "dashpots")]
        ):
            for output, port in enumerate(self.outputs):
                if load.place and port.place:
                    is_there = (port.place, port.component) == (load.place, load.component)
                else:
                    is_there = _without_quantity(port.name) == _without_quantity(load.name)
                if is_there and port.quantity in (quantities.get(load.quantity or "force"), ""):
                    return Terminal(input, output, load.component, bool(is_velocity))
        raise InputError(
            f"{word} has the input {load.name}, but no output reads the displacement there. Reduce "
            "the part with an --interface there, or name both as PART.INPUT/OUTPUT."
        )


def _prefixed(part: str, port: Port) -> Port:
    return replace(port, name=f"{part}.{port.name}", place=port.place and f"{part}.{port.place}")


def _without_quantity(name: str) -> str:
    return re.sub(r"(?<=\.)(force|displacement) ", "", name, count=1)


def _named(ports: Sequence[Port], word: str) -> list[int]:
    """The first port with this name, or at this PLACE:COMPONENT."""
    place, _, ending = word.rpartition(":")
    number = component_number(ending) or 0
    dof = (place.casefold(), COMPONENTS[number - 1]) if 1 <= number <= len(COMPONENTS) else None
    for matches in (
        lambda port: port.name == word,
        lambda port: _without_quantity(port.name) == word,
        lambda port: (port.place.casefold(), port.component) == dof,
    ):
        if found := [number for number, port in enumerate(ports) if matches(port)]:
            return found[:1]
    return []


def _of_frame(ports: Sequence[Port], word: str) -> list[int]:
    """One port for each component that a place or a frame's name has, from X to RZ."""
    found: dict[str, int] = {}
    for number, port in enumerate(ports):
        if port.place.casefold() == word.casefold() or port.name == f"{word} {port.component}":
            found.setdefault(port.component, number)
    return [found[component] for component in (*COMPONENTS, "") if component in found]


def _entries(kind: str, given: Any) -> Sequence[Any]:
    entries = () if given is None else given
    form = f'["a.TIP:3", "b.ROOT:3"{f", {COEFFICIENTS[kind]}" * (kind != "ties")}]'
    if not isinstance(entries, list | tuple):
        raise InputError(f"{kind} is {given!r}. Give a list of entries such as {form}.")
    entries = [entries] if entries and isinstance(entries[0], str) else entries
    for entry in entries:
        is_list = isinstance(entry, list | tuple) and len(entry) == 2 + (kind != "ties")
        if not (is_list and all(isinstance(end, str) for end in entry[:2])):
            raise InputError(f"{kind} has the entry {entry!r}. Write each as {form}.")
    return entries


def _joints(kind: str, entry: Sequence[Any], ports: _AllPorts, monitor: Monitor) -> list[Joint]:
    words = [word.strip() for word in entry[:2] if word.strip().lower() != GROUND]
    label = f"{kind[:-1]} between {entry[0]} and {entry[1]}"
    sides = [ports.terminals(word, kind) for word in words]
    if not sides or (len(sides) == 2 and set(sides[0]) & set(sides[1])):
        raise InputError(f"The {label} has the same point at both ends. Name two.")
    components = [[end.component for end in side] for side in sides]
    if max(map(len, sides)) > 1 and components[0] != components[-1]:
        raise InputError(
            f"The ends of the {label} have the DOFs {' and '.join(map(' '.join, components))}. "
            "Join those that they share one by one, as in PART.PLACE:3."
        )
    first, last = (ports.position(word) for word in (words[0], words[-1]))
    if first is not None and last is not None:
        gap, size = np.linalg.norm(first - last), np.abs([first, last]).max()
        if gap > _SAME_PLACE * size:
            monitor.note(
                f"The frames {words[0]} and {words[1]} are {gap:.4g} apart in their parts' "
                "coordinates. They are joined as if they were moved together, without a lever."
            )
    values = [math.inf] * len(sides[0])
    if kind != "ties":
        values = _values(kind, entry[2], components[0], label)
    return [
        Joint(kind, value, ends, label)
        for value, *ends in zip(values, *sides, strict=True)
        if value
    ]


def _values(kind: str, given: Any, components: Sequence[str], label: str) -> list[float]:
    noun, is_list = COEFFICIENTS[kind], isinstance(given, list | tuple | np.ndarray)
    values = list(given) if is_list else [given] * len(components)
    are_numbers = all(isinstance(each, Real) and not isinstance(each, bool) for each in values)
    if not (are_numbers and all(0 <= each < 1e300 for each in values)):
        raise InputError(f"The {label} has the {noun} {given!r}. Give a number of 0 or more.")
    # One number cannot be both per length and per radian.
    is_mixed = len({component.startswith("R") for component in components}) > 1
    if len(values) != len(components) or (is_mixed and not is_list):
        raise InputError(
            f"The {label} acts in {' '.join(components).strip() or 'one DOF'}. Give a list with a "
            f"{noun} for each."
        )
    return [float(value) for value in values]


def _offered_inputs(ports: _AllPorts, monitor: Monitor) -> list[tuple[Port, list[int]]]:
    """Each with the parts' inputs that it drives. All parts stand on one base."""
    offered = [(p, [j]) for j, p in enumerate(ports.inputs) if p.quantity != BASE_ACCELERATION]
    bases: dict[str, dict[str, int]] = {}
    for j, port in enumerate(ports.inputs):
        if port.quantity == BASE_ACCELERATION:
            bases.setdefault(port.component, {}).setdefault(port.name.partition(".")[0], j)
    for axis, shaken in bases.items():
        name = f"{BASE_ACCELERATION} {axis}".strip()
        if others := [part for part in ports.parts if part not in shaken]:
            monitor.warn(
                f"The assembly has no {name}, as the inertia of {others[0]} would be missing from "
                f"it. Give every part --base-acceleration {axis}."
            )
            continue
        masses = [ports.inputs[j].mass for j in shaken.values()]
        mass = sum(filter(None, masses)) if all(masses) else None
        offered.append((Port(name, BASE_ACCELERATION, "", axis, mass), list(shaken.values())))
    return offered


def _chosen(side: str, given: Any, ports: Sequence[Port]) -> list[int]:
    if given is None:
        return list(range(len(ports)))
    words = [given] if isinstance(given, str) else given
    if not (isinstance(words, list | tuple) and words and all(isinstance(w, str) for w in words)):
        raise InputError(f'{side} is {given!r}. Give a list of names, such as ["a.force TIP:3"].')
    chosen = []
    for word in words:
        if not (found := _named(ports, word.strip()) or _of_frame(ports, word.strip())):
            known = _few(word, [port.name for port in ports])
            raise InputError(f"{word!r} is not among the {side}. There are {known}.")
        chosen += found
    return list(dict.fromkeys(chosen))


def _few(word: str, names: Sequence[str]) -> str:
    close = difflib.get_close_matches(word, names, _LISTED, cutoff=0)
    return (", ".join(close) or "none") + " and more" * (len(names) > len(close))
