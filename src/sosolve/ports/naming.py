"""The name and the quantity of a port that the user has listed. Not collective."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sosolve.errors import InputError
from sosolve.model.ports import Port
from sosolve.ports.rows import PortRows
from sosolve.readers.dofs import component_number, pack, unpack
from sosolve.readers.source import split_name

COMPONENTS = ("X", "Y", "Z", "RX", "RY", "RZ")
_ABOUT_AN_AXIS = {
    "force": "moment",
    "displacement": "rotation",
    "velocity": "angular velocity",
    "acceleration": "angular acceleration",
    "reaction": "reaction moment",
}
_NUMBER = re.compile(r"[+-]?[0-9]{1,15}")


def dof_port(quantity: str, word: str, rows: PortRows) -> Port:
    """The force or motion at `[NAME=]DOF`, which `rows` has read without a complaint."""
    name, dof = split_name(word)
    places, numbers, turns = zip(*(_side(side, rows) for side in dof.split("~")), strict=True)
    name, place = name or f"{quantity} {dof}", "~".join(places)
    if len(set(turns)) > 1 or None in turns:
        return Port(name, place=place)
    component = COMPONENTS[numbers[0] - 1] if len(set(numbers)) == 1 and numbers[0] else ""
    return Port(name, _ABOUT_AN_AXIS[quantity] if turns[0] else quantity, place, component)


def _side(word: str, rows: PortRows) -> tuple[str, int, bool | None]:
    """The place, the component or 0, and whether it is a rotation. None is for other fields."""
    if _NUMBER.fullmatch(word):
        if rows.dofs is None:
            return f"row {word}", 0, False
        node, number = unpack(rows.dofs[int(word) - 1 : int(word)])[0].tolist()
        place = str(node)
    else:
        place, _, ending = word.rpartition(":")
        place, number = place.strip('" ').upper(), component_number(ending) or 0
    if not 1 <= number <= len(COMPONENTS):
        return place, 0, None
    if number <= 3 and _NUMBER.fullmatch(place) and (known := rows.map) and known.directions.any():
        (key,) = known.places(pack(np.array([int(place)]), np.array(number)))
        # The translations of a rigid body's ROT NODE are its rotations.
        number += 3 * bool(key >= 0 and not known.directions[key].any())
    return place, number, number > 3


def checked_names(side: str, ports: Sequence[Port]) -> list[str]:
    """A name must not stand for different ports."""
    for name, count in Counter(port.name for port in dict.fromkeys(ports)).items():
        if count > 1:
            raise InputError(f"{count} {side} are named {name}. Give each a name of its own.")
    return [port.name for port in ports]
