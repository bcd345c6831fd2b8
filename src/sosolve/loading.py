"""From files and options to a system. Nothing here is collective: one rank loads.

Within `on_root_with_shares`, the ranks read the large files and hold their matrices meanwhile.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.decks.deck import Deck
from sosolve.decks.finding import with_decks
from sosolve.dense.model import to_array
from sosolve.distributed.shared_matrix import SharedMatrix, gathered, is_unread, of_each_share
from sosolve.errors import InputError
from sosolve.examples.mesh import MeshRows
from sosolve.model.companion import excluded_splits, to_second_order
from sosolve.model.system import (
    SENSORS,
    FirstOrderSystem,
    SecondOrderSystem,
    System,
    finite_matrix,
    whole,
)
from sosolve.monitor import Monitor
from sosolve.ports.deck_ports import DeckPorts
from sosolve.ports.fixing import with_fixed
from sosolve.ports.interface import with_interface
from sosolve.ports.matrices import Ports
from sosolve.ports.naming import checked_names
from sosolve.ports.rows import PortRows
from sosolve.readers import conventions
from sosolve.readers.contents import Contents, StoredMatrix, dimensions, is_zero
from sosolve.readers.conventions import Parts
from sosolve.readers.dofs import pack
from sosolve.readers.formats.detection import read_contents, read_dof_map
from sosolve.readers.formats.dof_maps import stored_dofs
from sosolve.readers.formats.variables import contents_of_system
from sosolve.readers.gathering import Gathering, as_square, choose, scaled, summed
from sosolve.readers.loaded_system import LabelledSystem, has_inputs, has_outputs
from sosolve.readers.logging_monitor import LoggingMonitor
from sosolve.readers.node_map import STORED, NodeFacts
from sosolve.readers.roles import meaning
from sosolve.readers.source import (
    EXAMPLE_PREFIX,
    MATRIX_OPTIONS,
    SENSOR_OPTIONS,
    ModelSource,
    parse_sum,
    split_name,
    split_variable,
)
from sosolve.readers.stated_damping import STATED, stated_damping
from sosolve.readers.stored_ports import stored_frames, stored_ports, stored_units

_SQUARE_ROLES = ("stiffness", "mass", "damping", "structural_damping", "A", "E")
#: The option that takes a number in place of each kind of damping matrix.
_FOR_A_NUMBER = {"damping": "modal_damping", "structural_damping": "loss_factor"}


def load(model: str | os.PathLike[str] | None = None, **options: Any) -> System:
    """Read a model as `sosolve run` does. Not collective.

    `model` is a file, a folder or `example:NAME[:SIZE]`. The options are those of the command
    line that describe the model, with `_` for `-`: its matrices, damping, ports and supports.
    The role given to each matrix goes to the `sosolve` logger, as does each warning.
    Raises InputError, naming the file and the cause, for whatever cannot be read as a model.
    """
    known = [field.name for field in fields(ModelSource)][1:]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"load() has no option {unknown[0]}. It takes {', '.join(known)}.")
    path: Any = model
    return load_model(ModelSource(path, **options), LoggingMonitor())


def read_matrix(spec: str | os.PathLike[str], *, triangle: str = "auto") -> Any:
    """One matrix from `FILE` or `FILE:VARIABLE`, as a NumPy array or SciPy CSR matrix.

    A square sparse matrix with one triangle listed is completed, unless `triangle` is "keep".
    Raises InputError if the file cannot be read, or does not tell which matrix is meant.
    """
    source, monitor = ModelSource(stiffness=os.fspath(spec), triangle=triangle), LoggingMonitor()
    terms = []
    for term in parse_sum(source.stiffness or ""):
        contents = read_contents(term.path or Path(str(term.variable)), monitor)
        terms.append(scaled(contents.matrices[choose(contents, term.variable)], term))
    for position, matrix in enumerate(terms):
        values = whole(matrix.values)
        matrix = replace(matrix, values=finite_matrix(matrix.origin, values))
        square = len(matrix.shape) == 2 and matrix.shape[0] == matrix.shape[1]
        if square and (scipy.sparse.issparse(values) or triangle == "mirror"):
            parts = conventions.settle_triangles({"stiffness": [matrix]}, triangle, monitor)
            (matrix,) = parts["stiffness"]
        for note in matrix.notes:
            monitor.note(note)
        terms[position] = matrix
    return summed(terms).values


def load_model(source: ModelSource, monitor: Monitor, need_ports: bool = True) -> System:
    """The system that `source` describes. `monitor` is told the role of each matrix.

    Without `need_ports`, missing inputs or outputs are zero placeholders, which `has_inputs` and
    `has_outputs` tell from real ones, and a missing mass is zero.
    """
    if source.model and source.model.startswith(EXAMPLE_PREFIX):
        example = _example(source.model)
        if source == ModelSource(source.model, first_order=source.first_order):
            return example
        model = contents_of_system(example, source.model)
    elif source.model:
        path, struct = split_variable(source.model)
        model = read_contents(path, monitor, not source.dof_map)
        model = model if struct is None else model.within(struct)
    else:
        model = Contents("", {})
    gathering = Gathering(source, model, monitor)
    if gathering.roles.first_order:
        return _from_first_order(gathering, need_ports)
    return _from_second_order(gathering, need_ports)


def _example(spec: str) -> System:
    from sosolve.examples import load_example

    name, _, size = spec.removeprefix(EXAMPLE_PREFIX).partition(":")
    try:
        unknowns = float(size) if size else None
    except ValueError:
        unknowns = 0.5
    if unknowns is not None and not unknowns.is_integer():
        raise InputError(f"{spec} has no valid size. Give a number of unknowns, as in {name}:5000.")
    return load_example(name, None if unknowns is None else int(unknowns))


def _from_second_order(gathering: Gathering, need_ports: bool) -> SecondOrderSystem:
    source, model, monitor = gathering.source, gathering.model, gathering.monitor
    square, port_matrices, rows, deck = _fitted(
        gathering, gathering.second_order(need_mass=need_ports)
    )
    size, dofs = rows.size, rows.dofs
    ports = Ports(source, rows, need_ports and not source.interface, gathering.names)
    options = ("interface", "force", *SENSOR_OPTIONS.values())
    rows.report_rows({key: [split_name(dof)[1] for dof in getattr(source, key)] for key in options})
    if "mass" not in square:
        monitor.note("There is no mass matrix. Give --mass FILE, or --mass identity if M = I.")
    values = {role: matrix.values for role, matrix in square.items()}
    M = values.get("mass", scipy.sparse.csr_matrix((size, size)))
    arguments: dict[str, Any] = {
        "M": M,
        "E": values.get("damping"),
        "K": values["stiffness"],
        "structural_damping": values.get("structural_damping"),
        **_port_arguments(gathering, ports, port_matrices, M),
        **stated_damping(source, model, monitor),
        "constraints": with_fixed(
            ports.constraints(port_matrices.get("constraints")), source.fix, rows
        ),
        "rigid_modes": _rigid_modes(source, model),
        "name": _name(gathering),
    }
    system = (
        SecondOrderSystem(**arguments)
        if dofs is None
        else LabelledSystem(**arguments, dofs=dofs, facts=rows.facts)
    )
    system = DeckPorts(source, rows, deck).added_to(system)
    keeps_ports = not (source.lists_inputs or source.lists_outputs or source.interface)
    keeps_ports &= not gathering.terms.keys() & {"B", *SENSORS}
    if keeps_ports and (interface := model.texts.get("interface")):
        arguments |= {"interface": interface, "frames": stored_frames(model)}
        return LabelledSystem(**arguments, dofs=dofs, facts=rows.facts)
    return with_interface(system, source.interface, ports)


def _from_first_order(gathering: Gathering, need_ports: bool) -> System:
    """A state-space model; in companion form, the second-order model that it stands for."""
    source, monitor = gathering.source, gathering.monitor
    square, port_matrices, rows, _ = _fitted(gathering, gathering.first_order())
    physical = source.lists_inputs or source.lists_outputs or source.Cv or source.Ca
    supported = (
        source.constraints or source.fix or source.interface or source.rigid_modes is not None
    )
    damped = source.structural_damping or any(getattr(source, n) is not None for n in STATED)
    # DOFs are those of the second-order model, so they are applied once that is known.
    of_states = ModelSource(B=source.B)
    ports = Ports(of_states, replace(rows, dofs=None), need_ports, gathering.names)
    port_matrices = {role: each for role, each in port_matrices.items() if role not in ("Cv", "Ca")}
    arguments = _port_arguments(gathering, ports, port_matrices, None)
    A, E = (square[role].values if role in square else None for role in "AE")
    if not _is_plainly_first_order(A):
        A, E = gathered(A), gathered(E)
    C = arguments.pop("Cp")
    system = FirstOrderSystem(A, C=C, E=E, name=_name(gathering), **arguments)
    second = None if source.first_order else _second_order_form(system, monitor)
    if not (physical or supported or damped):
        return second or system
    if second is None:
        raise InputError(
            f"{gathering.model.origin} is taken as a first-order model, which has no forces, "
            "motions, supports or added damping. Give its ports as --B and --Cp."
        )
    remaining = replace(source, B=None, Cp=None, D=None)
    contents = contents_of_system(second, gathering.model.origin)
    return _from_second_order(Gathering(remaining, contents, monitor), need_ports)


def _is_plainly_first_order(A: Any) -> bool:
    """Whether its shares show it. Otherwise only the whole matrices tell a companion form."""
    if not isinstance(A, SharedMatrix):
        return False
    return bool(np.any(of_each_share(A, excluded_splits), axis=0).all())


def _second_order_form(system: FirstOrderSystem, monitor: Monitor) -> SecondOrderSystem | None:
    if is_unread(system.A) or not (has_inputs(system) and has_outputs(system)):
        return None
    second = None
    with suppress(InputError):
        second = None if isinstance(system.A, SharedMatrix) else to_second_order(system)
    if second is None:
        monitor.note("The model is first order, and not in companion form.")
        return None
    monitor.note(
        f"The first-order model is in companion form, and was taken as second order with "
        f"{second.order:,} unknowns (--first-order keeps it as it is)."
    )
    return second


def _fitted(
    gathering: Gathering, parts: Parts
) -> tuple[dict[str, StoredMatrix], dict[str, StoredMatrix], PortRows, Deck | None]:
    """The square matrices on common rows, the port matrices, what those rows are, and the deck."""
    source, monitor = gathering.source, gathering.monitor
    _report_roles(gathering, parts)
    parts = conventions.settle_index_base(parts, source.index_base)
    square = {
        role: [as_square(role, matrix, gathering.size) for matrix in parts.pop(role)]
        for role in _SQUARE_ROLES
        if role in parts
    }
    square = _with_triangles(gathering, square)
    square, dofs = conventions.settle_order(square, monitor)
    size = next(iter(square.values()))[0].shape[0]
    if source.dof_map and "A" not in square:
        mapped = read_dof_map(*split_variable(source.dof_map), size, monitor)
        if dofs is not None and not np.array_equal(dofs, mapped):
            raise InputError(
                f"The matrices have DOF labels of their own, and {source.dof_map} disagrees with "
                "them. Leave out --dof-map."
            )
        dofs = mapped
    elif isinstance(next(iter(square.values()))[0].values, MeshRows):
        dofs = pack(np.arange(size) // 3 + 1, np.arange(size) % 3 + 1)
    elif dofs is None:
        dofs = stored_dofs(gathering.model, size, monitor)
    square, facts, deck = (
        (square, NodeFacts(), None) if "A" in square else with_decks(gathering, square, dofs)
    )
    rows = PortRows(size, dofs, facts, monitor)
    totals = {role: summed(terms) for role, terms in square.items()}
    return totals, {role: summed(terms) for role, terms in parts.items()}, rows, deck


def _with_triangles(gathering: Gathering, square: Parts) -> Parts:
    """Dense matrices of a model file and first-order matrices are taken as they stand."""
    rule, monitor = gathering.source.triangle, gathering.monitor
    for role, group in square.items():
        for position, matrix in enumerate(group):
            dense = isinstance(matrix.values, np.ndarray)
            exact = role in ("A", "E") or (dense and role not in gathering.terms)
            if exact and rule == "auto" and not matrix.complete:
                group[position] = replace(matrix, complete=True)
                if side := conventions.listed_half(matrix.values):
                    monitor.warn(
                        f"{matrix.origin} holds only {side}, and was taken as it is. "
                        "If it is half of a symmetric matrix, give --triangle mirror."
                    )
    return conventions.settle_triangles(square, rule, monitor)


def _port_arguments(
    gathering: Gathering, ports: Ports, matrices: dict[str, StoredMatrix], M: Any
) -> dict[str, Any]:
    texts, given = gathering.model.texts, gathering.terms.keys()
    inputs = [] if "B" in given else stored_ports(texts, "input")
    outputs = [] if given & set(SENSORS) else stored_ports(texts, "output")
    if any(port.quantity.startswith("reaction") for port in outputs):
        _check_stored_reactions(gathering)
    found = ports.inputs(matrices.get("B"), inputs, M) | ports.outputs(matrices, outputs)
    return found | {
        "D": ports.feedthrough(matrices.get("D"), found),
        "input_names": checked_names("inputs", found["input_ports"]),
        "output_names": checked_names("outputs", found["output_ports"]),
        "units": _units(gathering),
    }


def _check_stored_reactions(gathering: Gathering) -> None:
    """Their rows hold only for the loads, supports and damping that they were made with."""
    source = gathering.source
    changed = source.lists_inputs or source.fix or source.rayleigh or source.rayleigh_ratio
    if (changed or gathering.terms) and not (source.lists_outputs or source.interface):
        gathering.monitor.warn(
            f"The reactions in {gathering.model.origin} are those of its own matrices, inputs and "
            "damping, which the options change. Give --reaction again."
        )


def _units(gathering: Gathering) -> str:
    given, stored = gathering.source.units, stored_units(gathering.model.texts)
    if given and stored and given != stored:
        gathering.monitor.warn(
            f"{gathering.model.origin} is in {stored}. --units {given} changes the labels, and "
            "converts nothing."
        )
    return given or stored


def _report_roles(gathering: Gathering, parts: Parts) -> None:
    model, monitor = gathering.model, gathering.monitor
    titles = {"B": "inputs", "Cp": "displacement outputs", "Cv": "velocity outputs"}
    titles |= {"Ca": "acceleration outputs", "D": "feedthrough"}
    titles["structural_damping"] = "structural damping"
    if "A" in parts:
        titles["Cp"] = "outputs"
    within = re.compile(rf"(?<![^*]){re.escape(model.origin)}[:/\\]" if model.origin else "^")
    taken = [
        f"{titles.get(role, role)} = {' + '.join(within.sub('', m.origin) for m in parts[role])}"
        for role in ("A", "E", *MATRIX_OPTIONS)
        if role in parts
    ]
    monitor.note(f"Read {model.origin or 'the matrices'}: {', '.join(taken)}.")
    for role in _SQUARE_ROLES:
        for note in (note for matrix in parts.get(role, []) for note in matrix.notes):
            monitor.note(note)
    if gathering.size > 1 and "A" not in parts:
        _report_unused(gathering, parts)


def _report_unused(gathering: Gathering, parts: Parts) -> None:
    """What the model's file holds that could be a part of the model, and is not."""
    model, monitor, source = gathering.model, gathering.monitor, gathering.source
    square, used = (gathering.size, gathering.size), {*gathering.used, *STORED, "constraints"}
    used.add("frame_positions")
    unused = {name: matrix for name, matrix in model.matrices.items() if name not in used}
    is_damped = "damping" in parts or any(getattr(source, name) is not None for name in STATED[1:])
    # A labelled matrix lists only the DOFs that it acts on, so its size says nothing against it.
    labelled = [n for n, m in unused.items() if m.dofs is not None and m.shape[0] == m.shape[-1]]
    if labelled := [name for name in labelled if meaning(name) != "load"]:
        text = f"Not used, although square and labelled: {', '.join(labelled)} in {model.origin}."
        if any(getattr(source, role) for role in ("stiffness", "mass", "damping")):
            monitor.note(text)
        else:
            monitor.warn(f"{text} If one is in the model, name it, as in --damping {labelled[0]}.")
    if others := [n for n, m in unused.items() if m.shape == square and n not in labelled]:
        text = f"Not used, although {dimensions(square)}: {', '.join(others)} in {model.origin}."
        if is_damped or source.damping:
            monitor.note(text)
        else:
            monitor.warn(f"{text} If one is the damping, give --damping VARIABLE.")
    for name, matrix in unused.items():
        option = _FOR_A_NUMBER.get(meaning(name) or "")
        if option and matrix.is_number and not is_zero(matrix.values):
            report = monitor.warn if getattr(source, option) is None else monitor.note
            report(
                f"{matrix.origin} is one number and no matrix, and was not used. If it is a ratio, "
                f"give it as --{option.replace('_', '-')}."
            )


def _rigid_modes(source: ModelSource, model: Contents) -> Any:
    if source.rigid_modes is not None or "rigid_modes" not in model.matrices:
        return source.rigid_modes
    count = to_array(model.matrices["rigid_modes"].values).ravel()
    return int(count[0]) if len(count) == 1 and count[0] == int(count[0]) else count


def _name(gathering: Gathering) -> str:
    if stored := gathering.model.texts.get("name"):
        return stored[0]
    paths = [term.path for term in gathering.terms.get("stiffness", []) if term.path]
    return Path(gathering.source.model or paths[0]).absolute().stem
