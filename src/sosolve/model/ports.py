"""What each input and output is: its quantity, its place and its unit. Nothing is converted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sosolve.errors import InputError

BASE_ACCELERATION, STRAIN, STRESS = "base acceleration", "strain", "stress"
#: The components of a stress or a strain, in the order of CalculiX and Abaqus.
TENSOR_COMPONENTS = ("XX", "YY", "ZZ", "XY", "XZ", "YZ")


@dataclass(frozen=True)
class Port:
    """An input or an output. Whatever is not known is empty."""

    name: str
    #: A key of `DIMENSIONS`.
    quantity: str = ""
    #: The node, set, surface or step, or both sides of a difference.
    place: str = ""
    #: X, Y, Z, RX, RY, RZ, or one of `TENSOR_COMPONENTS`.
    component: str = ""
    #: For a base acceleration, the mass rᵀM r that it shakes.
    mass: float | None = None
    #: A system fills this in from its `units`.
    unit: str = ""


class Dimension(NamedTuple):
    """The powers in a unit, and its symbol in the words of a `UnitSystem`."""

    symbol: str
    mass: int = 0
    length: int = 0
    time: int = 0
    angle: int = 0


class UnitSystem(NamedTuple):
    """Its symbols, and its units of mass and length in SI. Times are seconds."""

    length: str
    mass: str
    force: str
    pressure: str
    kilograms: float
    metres: float


UNIT_SYSTEMS = {
    "mm-t-s": UnitSystem("mm", "t", "N", "MPa", 1e3, 1e-3),
    "m-kg-s": UnitSystem("m", "kg", "N", "Pa", 1.0, 1.0),
    "in-lbf-s": UnitSystem("in", "lbf·s²/in", "lbf", "psi", 0.45359237 * 9.80665 / 0.0254, 0.0254),
}
DIMENSIONS = {
    **dict.fromkeys(("force", "reaction"), Dimension("{force}", 1, 1, -2)),
    **dict.fromkeys(("moment", "reaction moment"), Dimension("{force}·{length}", 1, 2, -2)),
    **dict.fromkeys(("pressure", STRESS), Dimension("{pressure}", 1, -1, -2)),
    **dict.fromkeys(("acceleration", BASE_ACCELERATION), Dimension("{length}/s²", 0, 1, -2)),
    "displacement": Dimension("{length}", 0, 1),
    "velocity": Dimension("{length}/s", 0, 1, -1),
    "rotation": Dimension("rad", angle=1),
    "angular velocity": Dimension("rad/s", time=-1, angle=1),
    "angular acceleration": Dimension("rad/s²", time=-2, angle=1),
    STRAIN: Dimension("{length}/{length}"),
    "load factor": Dimension("1"),
    "mass": Dimension("{mass}", 1),
}


def checked_units(units: Any) -> str:
    if units not in (None, "", *UNIT_SYSTEMS):
        raise InputError(f"units is {units!r}. Choose from {', '.join(UNIT_SYSTEMS)}.")
    return units or ""


def unit_of(quantity: str, units: str) -> str:
    """
    >>> unit_of("moment", "mm-t-s"), unit_of("stress", "in-lbf-s"), unit_of("force", "")
    ('N·mm', 'psi', '')
    """
    if quantity not in DIMENSIONS or not units:
        return ""
    return DIMENSIONS[quantity].symbol.format(**UNIT_SYSTEMS[units]._asdict())


def in_si(quantity: str, units: str) -> float:
    """One unit of the quantity, in SI units.

    >>> round(in_si("stress", "in-lbf-s"), 3)
    6894.757
    """
    dimension, system = DIMENSIONS[quantity], UNIT_SYSTEMS[units]
    return float(system.kilograms**dimension.mass * system.metres**dimension.length)


def ports_named(names: Sequence[str], known: Iterable[Port], units: str) -> tuple[Port, ...]:
    """A port for each name, with what is known under that name."""
    by_name = {port.name: port for port in known}
    ports = (by_name.get(name) or Port(name) for name in names)
    return tuple(replace(port, unit=unit_of(port.quantity, units)) for port in ports)


def tensors(ports: Sequence[Port], quantity: str = STRESS) -> dict[str, list[int]]:
    """For each place that has all six components, where XX, YY, ZZ, XY, XZ and YZ stand."""
    found: dict[str, dict[str, int]] = {}
    for position, port in enumerate(ports):
        if port.quantity == quantity:
            found.setdefault(port.place, {})[port.component] = position
    return {
        place: [positions[component] for component in TENSOR_COMPONENTS]
        for place, positions in found.items()
        if positions.keys() >= set(TENSOR_COMPONENTS)
    }
