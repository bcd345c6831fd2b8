"""The quantities, places and units of ports as the text variables of a model file.

They change no matrix, so a reader that overlooks them still gets the right model.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sosolve.model.ports import UNIT_SYSTEMS, Port
from sosolve.model.system import System
from sosolve.readers.contents import Contents

#: Stands for what is not known, since MAT files lose an empty text.
_BLANK = "-"
_VARIABLES = {
    "quantity": "quantities", "place": "places", "component": "components", "mass": "masses",
    "unit": "units",
}  # fmt: skip


def port_variables(system: System) -> dict[str, tuple[str, ...]]:
    """Such as `output_units`, with a text for each port. One that would be blank is left out."""
    found: dict[str, tuple[str, ...]] = {"unit_system": (system.units,)} if system.units else {}
    for side, ports in (("input", system.input_ports), ("output", system.output_ports)):
        for field, plural in _VARIABLES.items():
            if any(values := [getattr(port, field) for port in ports]):
                found[f"{side}_{plural}"] = tuple(str(value or _BLANK) for value in values)
    return found


def stored_ports(texts: Mapping[str, tuple[str, ...]], side: str) -> list[Port]:
    """The ports of the `side` "input" or "output". A variable of another length is passed over."""
    names = texts.get(f"{side}_names", ())
    columns = {
        field: values
        for field, plural in _VARIABLES.items()
        if len(values := texts.get(f"{side}_{plural}", ())) == len(names)
    }
    ports = []
    for position, name in enumerate(names):
        known = {field: each[position] for field, each in columns.items()}
        known, mass = {field: text for field, text in known.items() if text != _BLANK}, None
        with suppress(ValueError):
            mass = float(known.pop("mass", ""))
        ports.append(Port(name, mass=mass, **known))
    return ports


def frame_variables(system: System) -> dict[str, Any]:
    """The names of a superelement's frames, and a row of coordinates for each."""
    if not (frames := getattr(system, "frames", None)):
        return {}
    return {"frame_names": tuple(frames), "frame_positions": np.array(list(frames.values()), float)}


def stored_frames(model: Contents) -> dict[str, tuple[float, ...]]:
    names, table = model.texts.get("frame_names", ()), model.matrices.get("frame_positions")
    if table is None or np.shape(table.values) != (len(names), 3):
        return {}
    return dict(zip(names, map(tuple, np.asarray(table.values).tolist()), strict=True))


def stored_units(texts: Mapping[str, tuple[str, ...]]) -> str:
    return next((each for each in texts.get("unit_system", ()) if each in UNIT_SYSTEMS), "")
