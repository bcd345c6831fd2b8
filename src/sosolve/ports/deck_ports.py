"""Adds the ports that need more than a DOF's row to a loaded system. Not collective.

Pressures and load cases follow the other inputs. Strains, stresses and reactions follow the other
outputs.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.decks.deck import Deck
from sosolve.decks.steps import step_named
from sosolve.errors import InputError
from sosolve.model.ports import BASE_ACCELERATION, STRAIN, STRESS, TENSOR_COMPONENTS, Port
from sosolve.model.system import SENSORS, SecondOrderSystem, typical_loss_factor
from sosolve.monitor import Monitor
from sosolve.ports import deck_loads
from sosolve.ports.base_motion import UNCOUPLED_MASS
from sosolve.ports.elements_at_supports import coupling_loads, mismatch
from sosolve.ports.fixing import are_held, node_map
from sosolve.ports.mesh_motion import MeshMotion, refusing
from sosolve.ports.naming import COMPONENTS, checked_names
from sosolve.ports.reactions import Reaction, reaction, weights_of
from sosolve.ports.rows import PortRows
from sosolve.ports.stresses import tensor_rows
from sosolve.readers.dofs import component_number
from sosolve.readers.loaded_system import has_inputs, has_outputs
from sosolve.readers.node_map import NodeMap
from sosolve.readers.source import ModelSource, split_component, split_name

_WITH_CP = "The way round is to give its rows as --Cp FILE."


@dataclass
class DeckPorts:
    source: ModelSource
    rows: PortRows
    deck: Deck | None
    #: The steps whose loads have become inputs.
    steps: set[int] = field(default_factory=set)
    #: Whether the deck has been found to differ from its export.
    differs: bool = False

    @property
    def monitor(self) -> Monitor:
        return self.rows.monitor

    @cached_property
    def motion(self) -> MeshMotion:
        if self.deck is None:
            raise InputError(
                "It needs the CalculiX or Abaqus deck, beside the matrices or as --deck FILE."
            )
        return MeshMotion(self.deck, node_map("It", self.rows))

    def added_to(self, system: SecondOrderSystem) -> SecondOrderSystem:
        source = self.source
        if source.fix and system.constraints is not None:
            self._refuse_held_ports(system)
        loads = list(self._loads())
        if self.deck is not None:
            deck_loads.report_unused(self.deck, self.steps, self.monitor)
        if source.reads_elements and source.base_acceleration:
            system = self._with_whole_base_load(system)
        if loads:
            system = self._with_inputs(system, loads)
        outputs = [
            each for quantity in (STRAIN, STRESS) for each in self._tensors(quantity, system)
        ]
        forces = [forces for _, forces in loads]
        outputs += [self._reaction(word, system, forces) for word in source.reaction]
        return _with_outputs(system, outputs) if outputs else system

    def _refuse_held_ports(self, system: SecondOrderSystem) -> None:
        outputs = [scipy.sparse.csr_matrix(getattr(system, n)) for n in SENSORS if _has(system, n)]
        for ports, rows in (
            (system.input_ports, scipy.sparse.csr_matrix(system.B.T)),
            (system.output_ports, sum(outputs[1:], outputs[0])),
        ):
            for port in np.array(ports, object)[are_held(rows, system.constraints)]:
                if port.place and not port.quantity.startswith("reaction"):
                    raise InputError(f"{port.name} cannot move: --fix holds it. Choose a free DOF.")

    def _loads(self) -> Iterator[tuple[Port, Array]]:
        """Each with its forces along the keys of the map."""
        for option in ("pressure", "load_case"):
            for word in getattr(self.source, option):
                name, place = split_name(word)
                with refusing(f"--{option.replace('_', '-')} {place}"):
                    if option == "pressure":
                        forces = deck_loads.unit_pressure(self.motion, place)
                        port = Port(name or f"pressure {place}", option, place.strip('"').upper())
                    else:
                        forces, number = self._load_case(place)
                        port = Port(name or f"load case {place}", "load factor", f"step {number}")
                    if not (self.motion.map.motions.T @ forces).any():
                        raise InputError("It acts on no DOF that can move. Choose another.")
                yield port, forces

    def _load_case(self, word: str) -> tuple[Array, int]:
        step = step_named(self.motion.deck, word)
        self.steps.add(step.number)
        if not self.source.fix:
            deck_loads.report_other_supports(self.motion.deck, step, self.monitor)
        return deck_loads.load_case(self.motion, step, self.monitor), step.number

    def _with_inputs(self, system: Any, loads: list[tuple[Port, Array]]) -> Any:
        kept = system.inputs * has_inputs(system)
        ports = [*system.input_ports[:kept], *(port for port, _ in loads)]
        columns = self.motion.map.motions.T @ np.column_stack([forces for _, forces in loads])
        blocks = scipy.sparse.csr_matrix(system.B)[:, :kept], scipy.sparse.csr_matrix(columns)
        D = None if system.D is None else np.pad(system.D[:, :kept], ((0, 0), (0, len(loads))))
        names = checked_names("inputs", ports)
        return replace(
            system, B=scipy.sparse.hstack(blocks), D=D, input_ports=ports, input_names=names
        )

    def _with_whole_base_load(self, system: Any) -> Any:
        """Stresses and reactions at the supports depend on the mass that couples to them."""
        B, ports = scipy.sparse.csr_matrix(system.B).toarray(), list(system.input_ports)
        try:
            for column in range(len(ports))[-len(self.source.base_acceleration) :]:
                port = ports[column]
                load, mass = coupling_loads(self.motion, COMPONENTS.index(port.component), system.M)
                B[:, column] += load
                ports[column] = replace(port, mass=port.mass + mass)
        except InputError:
            if not self.source.fix:
                self.monitor.note(UNCOUPLED_MASS)
            return system
        return replace(system, B=scipy.sparse.csr_matrix(B), input_ports=ports)

    def _tensors(self, quantity: str, system: Any) -> Iterator[_Output]:
        found: dict[str, Sparse] = {}
        for word in getattr(self.source, quantity):
            name, spec = split_name(word)
            given, (place, ending) = f"--{quantity} {spec}", split_component(spec)
            if (component := "".join(sorted(ending.upper()))) not in ("", *TENSOR_COMPONENTS):
                raise InputError(
                    f"{given} names no component. Give one of {', '.join(TENSOR_COMPONENTS)}, or "
                    "none for all six."
                )
            if place not in found:
                nodes = self.rows.nodes(given, place)
                with refusing(given, _WITH_CP):
                    found[place] = tensor_rows(self.motion, quantity, nodes)
                    self._compare_with_export(quantity, nodes, system)
            if not found[place].nnz:
                raise InputError(f"{given} is zero: its elements cannot move. Choose other nodes.")
            for each in [component] if component else TENSOR_COMPONENTS:
                own = name and (name if component else f"{name} {each}")
                port = Port(own or f"{quantity} {place}:{each}", quantity, _plain(place), each)
                yield port, {"Cp": found[place][TENSOR_COMPONENTS.index(each)]}, 0.0

    def _compare_with_export(self, quantity: str, nodes: Array, system: Any) -> None:
        """Abaqus's elements differ from CalculiX's, although their stresses hardly do."""
        if quantity == STRESS and self.motion.deck.is_calculix and not self.differs:
            with suppress(InputError):  # Neighbours may have materials that cannot be read.
                if problem := mismatch(self.motion, nodes, {"stiffness": system.K}):
                    self.differs = True
                    self.monitor.warn(
                        f"{problem} Stresses are those of the deck's materials. If the deck has "
                        "changed, export again."
                    )

    def _reaction(self, word: str, system: Any, loads: list[Array]) -> _Output:
        name, spec = split_name(word)
        given, (place, ending) = f"--reaction {spec}", split_component(spec)
        if not 1 <= (number := component_number(ending) or 0) <= len(COMPONENTS):
            raise InputError(f"{given} names no direction. Give SET:1 to SET:3, or SET:RX to RZ.")
        known, nodes = node_map(given, self.rows), self.rows.nodes(given, place)
        with suppress(InputError):  # The export's own rows need no deck.
            known = self.motion.map
        with refusing(given):
            self._refuse_interface_on(nodes)
            weights = weights_of(self.rows, known, nodes, number)
            found = reaction(given, system, known, weights, lambda: self.motion)
        is_partly_damped = system.E is not None and found.dropped.any()
        if system.modal_damping or typical_loss_factor(system) or is_partly_damped:
            self.monitor.note(
                "Reactions have the elastic and inertial forces, and those of Rayleigh damping. "
                "Other damping is not defined at the supports, and its force there is left out."
            )
        quantity = "reaction moment" if number > 3 else "reaction"
        port = Port(name or f"reaction {spec}", quantity, _plain(place), COMPONENTS[number - 1])
        return port, found.rows, self._feedthrough(found, system, known, loads)

    def _refuse_interface_on(self, supports: Array) -> None:
        """A part of its forces would go straight into them, which `_feedthrough` does not see."""
        for word in self.source.interface:
            for side in split_name(word)[1].split("~"):
                nodes = (
                    np.empty(0)
                    if side.isdecimal()
                    else self.rows.nodes(f"--interface {word}", split_component(side)[0])
                )
                if np.isin(nodes, supports).any():
                    raise InputError(f"It shares nodes with the interface {word}. Part the sets.")

    def _feedthrough(
        self, found: Reaction, system: Any, known: NodeMap, loads: list[Array]
    ) -> Array:
        """Loads on the supports go straight into them, and so does the inertia of their mass."""
        D = -np.ravel(system.B.T @ found.kept)
        if not found.dropped.any():
            return D
        # A force's row over one more unknown, by which the supports give way.
        column = scipy.sparse.csr_matrix(found.dropped).T
        wider = replace(known, motions=scipy.sparse.hstack([known.motions, column], "csr"))
        facts = replace(self.rows.facts, map=wider)
        rows = replace(self.rows, size=self.rows.size + 1, facts=facts, monitor=Monitor())
        for j, word in enumerate(self.source.force):
            D[j] -= rows.read("force", split_name(word)[1])[0][0, -1]
        for j, port in enumerate(system.input_ports):
            if port.quantity == BASE_ACCELERATION:
                D[j] += found.shaken_mass[COMPONENTS.index(port.component)]
        for j, forces in enumerate(loads, len(D) - len(loads)):
            D[j] -= found.dropped @ forces
        return D


#: A port, its rows of Cp, Cv and Ca, and its row of D.
_Output = tuple[Port, dict[str, Sparse], Any]


def _with_outputs(system: Any, outputs: list[_Output]) -> Any:
    kept, blank = system.outputs * has_outputs(system), scipy.sparse.csr_matrix((1, system.order))
    ports, changes = [*system.output_ports[:kept], *(port for port, _, _ in outputs)], {}
    for role in SENSORS:
        old = getattr(system, role) if _has(system, role) else (system.outputs, system.order)
        new = [rows.get(role, blank) for _, rows, _ in outputs]
        C = scipy.sparse.vstack([scipy.sparse.csr_matrix(old)[:kept], *new], "csr")
        changes[role] = C if C.count_nonzero() or (kept and _has(system, role)) else None
    D = np.zeros((len(ports), system.inputs))
    D[:kept] = 0 if system.D is None else system.D[:kept]
    for row, (_, _, values) in enumerate(outputs, kept):
        D[row] = values
    names = checked_names("outputs", ports)
    return replace(system, **changes, D=D, output_ports=ports, output_names=names)


def _has(system: Any, role: str) -> bool:
    return getattr(system, role) is not None


def _plain(place: str) -> str:
    return place.strip('" ').upper()
