"""Pressures and load cases, as a force along each key of the node map. Not collective."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.deck import Deck
from sosolve.decks.solids import solids
from sosolve.decks.steps import LoadStep, StepLoad, loaded_steps, loads_in, steps_of
from sosolve.decks.surfaces import pressure_forces, surface_faces
from sosolve.errors import InputError
from sosolve.monitor import Monitor
from sosolve.ports.mesh_motion import MeshMotion
from sosolve.readers.dofs import pack

_TAKEN = ("force", "pressure", "GRAV", "CENTRIF")
_MASSLESS = ("SPRING", "DASHPOT", "GAP", "DCOUP")


def unit_pressure(motion: MeshMotion, surface: str) -> Array:
    deck, forces = motion.deck, np.zeros_like(motion.deck.mesh.points)
    for face, listed in surface_faces(deck.model, deck.mesh, surface).items():
        elements = np.unique(listed)
        ones = np.ones(len(elements))
        forces += pressure_forces(deck.mesh, face, elements, ones, deck.is_calculix)
    return _along_keys(motion, forces)


def load_case(motion: MeshMotion, step: LoadStep, monitor: Monitor) -> Array:
    """All loads that act in the step, at their full values."""
    deck, loads = motion.deck, loads_in(motion.deck, step)
    _check(step, loads, monitor)
    forces, by_face = np.zeros_like(deck.mesh.points), defaultdict(list)
    for load in loads:
        if load.kind == "pressure":
            by_face[load.place[1]].append((load.place[0], load.value))
        elif load.kind != "force":
            forces += _body_forces(deck, load)
    for face, entries in by_face.items():
        elements, values = map(np.array, zip(*entries, strict=True))
        forces += pressure_forces(deck.mesh, str(face), elements, values, deck.is_calculix)
    total = _along_keys(motion, forces)
    if nodal := [load for load in loads if load.kind == "force"]:
        labels = pack(*np.array([load.place for load in nodal]).T)
        np.add.at(total, motion.keys_of(labels), [load.value for load in nodal])
    return total


def report_unused(deck: Deck, used: Collection[int], monitor: Monitor) -> None:
    if unused := [str(number) for number in loaded_steps(deck) if number not in used]:
        monitor.note(
            f"The loads of step{'s' * (len(unused) > 1)} {', '.join(unused)} in {deck.path} are "
            f"not used. To make inputs of them, give --load-case {' '.join(unused)}."
        )


def report_other_supports(deck: Deck, step: LoadStep, monitor: Monitor) -> None:
    """For a step whose *BOUNDARY cards are not those of the export."""
    steps = steps_of(deck)
    exporting = (
        s.number for s in steps if s.has("MATRIXGENERATE") or any(c.is_export for c in s.cards)
    )
    first, last = sorted([step.number, next(exporting, step.number)])
    for card in (c for s in steps[first:last] for c in s.cards if c.keyword == "BOUNDARY"):
        monitor.warn(
            f"{card.where}: this *BOUNDARY may give step {step.number} other supports than the "
            "export has. Its load case acts on those of the export; --fix adds more."
        )


def _check(step: LoadStep, loads: Sequence[StepLoad], monitor: Monitor) -> None:
    for load in (load for load in loads if load.kind not in _TAKEN):
        is_motion = load.card.keyword in ("BOUNDARY", "BASEMOTION")
        advice = "give --base-acceleration" if is_motion else "give its nodal forces as --B"
        raise InputError(
            f"{load.card.where}: {load.kind} is no load that sosolve reads. Take it out of the "
            f"step, and {advice}."
        )
    if sum(card.keyword == "LOADCASE" for card in step.cards) > 1:
        raise InputError("The step has several *LOAD CASE blocks. Give each a step of its own.")
    if not loads:
        raise InputError("No load acts in that step. Choose another.")
    histories = {
        (given.get("AMPLITUDE", ""), given.get("TIMEDELAY", "")): load.card
        for load in loads
        for given in [load.card.parameters]
    }
    if len(histories) > 1:
        places = " and at ".join(card.where for card in list(histories.values())[:2])
        raise InputError(
            f"The loads at {places} have different amplitudes, and an input has one history. "
            "Give each a step of its own, with OP=NEW."
        )
    if amplitude := next(iter(histories))[0]:
        monitor.note(
            f"The amplitude {amplitude} of step {step.number} is not read. The input takes its "
            "place, and multiplies the loads."
        )
    if earlier := sorted({str(load.step) for load in loads} - {str(step.number)}):
        monitor.note(
            f"Load case {step.number} includes the loads that remain from step "
            f"{' and '.join(earlier)}, as in the deck's program. OP=NEW removes them."
        )


def _body_forces(deck: Deck, load: StepLoad) -> Array:
    """∫ ρ N a dV, for gravity or for the centrifugal acceleration, whose value is ω²."""
    place: Any = load.place
    mesh, (first, second) = deck.mesh, np.reshape(place[1], (2, 3))
    direction = first if load.kind == "GRAV" else second
    if not direction.any():
        raise load.card.error(f"gives {load.kind} no direction")
    direction = direction / np.linalg.norm(direction)
    if load.kind == "GRAV":
        field = np.broadcast_to(direction, mesh.points.shape)
    else:
        field = (mesh.points - first) @ (np.eye(3) - np.outer(direction, direction))
    everything = np.concatenate([block.numbers for block in mesh.blocks])
    elements = np.unique(mesh.named(load.card, place[0], True) if place[0] else everything)
    for block in (block for block in mesh.blocks if block.type.startswith(_MASSLESS)):
        elements = np.setdiff1d(elements, block.numbers)
    forces = np.zeros_like(mesh.points)
    for card in (card for card in deck.all("MASS") if len(card.cells()) == 1):
        points = np.intersect1d(elements, mesh.named(card, card.parameters.get("ELSET", ""), True))
        for block, rows, _ in mesh.located(points):
            places = mesh.defined(block.nodes[rows, 0])
            np.add.at(forces, places, card.real(card.cells()[0]) * field[places])
        elements = np.setdiff1d(elements, points)
    try:
        for batch in solids(deck, elements):
            np.add.at(forces, batch.places, batch.mass() @ field[batch.places])
    except InputError as error:
        advice = "--base-acceleration" if load.kind == "GRAV" else "its nodal forces as --B"
        raise InputError(
            f"{load.card.where}: {load.kind} needs the mass of its elements. {error} Take it out "
            f"of the step, and give {advice}."
        ) from None
    return load.value * forces


def _along_keys(motion: MeshMotion, forces: Array) -> Array:
    motion.require(np.flatnonzero(forces.any(axis=1)))
    return np.asarray(motion.to_global.T @ forces.ravel())
