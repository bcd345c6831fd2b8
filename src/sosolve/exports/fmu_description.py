"""An FMU's modelDescription.xml. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal_state_space import ModalStateSpace
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.fmu_binaries import SOURCE
from sosolve.exports.names import port_identifiers, printable
from sosolve.model.ports import DIMENSIONS, Port, in_si
from sosolve.model.system import System
from sosolve.record import version

#: Suggested to the importer's solver. Lightly damped modes add up its errors over many periods.
_TOLERANCE = "1e-10"
#: Importers plot 500 to 1,000 points, and their solvers give up if many periods lie between two.
_RADIANS_SHOWN = 2000
_IN_BOTH_MODES = ("canGetAndSetFMUstate", "canSerializeFMUstate", "providesDirectionalDerivative")
_CAPABILITIES = {
    "ModelExchange": ("completedIntegratorStepNotNeeded", *_IN_BOTH_MODES),
    "CoSimulation": ("canHandleVariableCommunicationStepSize", *_IN_BOTH_MODES),
}
#: Units are written as Modelica writes them.
_UNIT_SYNTAX = str.maketrans({"·": ".", "²": "2"})


def model_description(model: ExportedModel, modal: ModalStateSpace, name: str, guid: str) -> bytes:
    """The value references count through the inputs, outputs, states and their derivatives."""
    root = Element(
        "fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid,
        description=printable(" ".join(model.remarks)), generationTool=f"sosolve {version()}",
        variableNamingConvention="structured", numberOfEventIndicators="0",
    )  # fmt: skip
    for mode, abilities in _CAPABILITIES.items():
        element = SubElement(root, mode, dict.fromkeys(abilities, "true"), modelIdentifier=name)
        SubElement(SubElement(element, "SourceFiles"), "File", name=SOURCE)
    if len(units := _unit_definitions(model.system)):
        root.append(units)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", _experiment(modal.poles, model.sample_rate))
    root.extend([_variables(model.system, sum(modal.sizes)), _structure(modal)])
    indent(root)
    return tostring(root, "UTF-8", xml_declaration=True)


def _experiment(poles: Array, sample_rate: float | None) -> dict[str, str]:
    """A time whose plot shows the fastest oscillation, or else the slowest decay."""
    fastest, moving = poles.imag.max(), np.abs(poles[poles != 0])
    seconds = _RADIANS_SHOWN / fastest if fastest else 10 / min(moving, default=10.0)
    stop, step = 10 ** np.floor(np.log10(seconds)), {}
    if sample_rate:
        stop, step = max(stop, 1 / sample_rate), {"stepSize": repr(1 / sample_rate)}
    return {"startTime": "0", "stopTime": repr(float(stop)), "tolerance": _TOLERANCE} | step


def _unit(port: Port) -> dict[str, str]:
    return {"unit": port.unit.translate(_UNIT_SYNTAX)} if port.unit else {}


def _unit_definitions(system: System) -> Element:
    ports = (*system.input_ports, *system.output_ports)
    definitions = Element("UnitDefinitions")
    for unit, quantity in {_unit(p)["unit"]: p.quantity for p in ports if p.unit}.items():
        dimension = DIMENSIONS[quantity]
        powers = dict(kg=dimension.mass, m=dimension.length, s=dimension.time, rad=dimension.angle)  # noqa: C408
        SubElement(
            SubElement(definitions, "Unit", name=unit), "BaseUnit",
            {base: str(power) for base, power in powers.items() if power},
            factor=f"{in_si(quantity, system.units):.15g}",
        )  # fmt: skip
    return definitions


def _variables(system: System, states: int) -> Element:
    variables = Element("ModelVariables")

    def add(name: str, real: dict[str, str], **attributes: str) -> None:
        known = {"name": name, "valueReference": str(len(variables))} | attributes
        SubElement(SubElement(variables, "ScalarVariable", known), "Real", real)

    inputs, outputs = port_identifiers(system)
    for name, port in zip(inputs, system.input_ports, strict=True):
        add(name, _unit(port) | {"start": "0"}, causality="input", description=printable(port.name))
    for name, port in zip(outputs, system.output_ports, strict=True):
        add(name, _unit(port), causality="output", description=printable(port.name))
    before = len(variables)
    for number in range(1, states + 1):
        add(f"state[{number}]", {"start": "0"}, initial="exact")
    for number in range(1, states + 1):
        add(f"der(state[{number}])", {"derivative": str(before + number)})
    return variables


def _structure(modal: ModalStateSpace) -> Element:
    """What depends on what. An output without feedthrough then closes no algebraic loop."""
    A, B, C, D = modal.matrices()
    (outputs, inputs), states = D.shape, len(A)
    # Variables are counted from 1 here.
    first_output, first_state = 1 + inputs, 1 + inputs + outputs
    knowns = np.r_[1:first_output, first_state : first_state + states]
    rows = {
        "Outputs": list(enumerate(np.hstack([D, C]), first_output)),
        "Derivatives": list(enumerate(np.hstack([B, A]), first_state + states)),
    }
    rows["InitialUnknowns"] = rows["Outputs"] + rows["Derivatives"]
    structure = Element("ModelStructure")
    for kind, unknowns in rows.items():
        element = SubElement(structure, kind)
        for index, row in unknowns:
            SubElement(element, "Unknown", index=str(index), dependencies=_listed(knowns[row != 0]))
    return structure


def _listed(indices: Iterable[int]) -> str:
    return " ".join(map(str, indices))
