"""Finds the deck of an export, and gathers what it and other files tell. Not collective."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sosolve.arrays import Array
from sosolve.decks import assemblies, calculix
from sosolve.decks.cards import Card, read_cards
from sosolve.decks.damping import report_damping
from sosolve.decks.deck import Deck
from sosolve.decks.mesh import read_node_sets
from sosolve.decks.node_lists import read_list
from sosolve.errors import InputError
from sosolve.monitor import Monitor
from sosolve.readers.conventions import Parts
from sosolve.readers.dofs import unpack
from sosolve.readers.formats.abaqus import is_deck
from sosolve.readers.formats.streams import read_text
from sosolve.readers.formats.text import as_readable
from sosolve.readers.gathering import Gathering
from sosolve.readers.node_map import NodeFacts, NodeMap, NodeSets
from sosolve.readers.source import NO_DECK, split_variable
from sosolve.readers.stated_damping import STATED

_PACKED = r"(?:\.(?:gz|bz2|xz))?"
_CALCULIX = re.compile(rf"(.+)\.(?:sti|mas|dof){_PACKED}")
_CALCULIX_MATRIX = re.compile(rf"\.(sti|mas){_PACKED}\)?$")
_ABAQUS = re.compile(rf"(.+?)_?(?:STIF|MASS)\d+\.mtx{_PACKED}")
_ABAQUS_TIES = (
    "EQUATION", "MPC", "TIE", "RIGID BODY", "COUPLING", "KINEMATIC COUPLING",
    "DISTRIBUTING COUPLING", "EMBEDDED ELEMENT", "SHELL TO SOLID COUPLING",
)  # fmt: skip
_NAME_IT = "Put the deck beside the matrices, or give --deck FILE."


def with_decks(
    gathering: Gathering, square: Parts, dofs: Array | None
) -> tuple[Parts, NodeFacts, Deck | None]:
    """The square matrices of the whole structure, what is known of its nodes, and its deck."""
    source, monitor, deck = gathering.source, gathering.monitor, None
    facts = NodeFacts.stored_in(gathering.model, square["stiffness"][0].shape[0])
    frames = {node: frame for m in square["stiffness"] for node, frame in m.frames.items()}
    if dofs is not None and np.isin(unpack(dofs)[:, 0], list(frames)).any():
        facts = replace(facts, map=NodeMap.of_frames(dofs, frames))
        monitor.note("At grid points with a CD, NODE:COMPONENT is in that system's directions.")
    files = _files(gathering)
    is_calculix = any(_CALCULIX.fullmatch(file.name) for file in files)
    path = _beside(files) if source.deck is None else Path(source.deck)
    if path is None or source.deck == NO_DECK:
        if is_calculix:
            _warn_of_missing_deck(dofs, bool(source.base_acceleration), monitor)
    else:
        try:
            deck = Deck(path, read_cards(path, is_calculix))
            report_damping(deck.cards, _damping_options(gathering, square), monitor)
            square, facts = _with_deck(deck, square, dofs, facts, monitor)
        except InputError as error:
            if is_calculix or source.deck or source.base_acceleration or source.needs_deck:
                raise
            deck = None
            monitor.warn(f"The deck beside the matrices was not read. {error}")
    return square, _with_named_sets(source.sets, facts, monitor), deck


def _files(gathering: Gathering) -> list[Path]:
    """Those that the stiffness, the mass and the labels come from."""
    terms = (term for role in ("stiffness", "mass") for term in gathering.terms.get(role, []))
    files = [term.path for term in terms if term.path]
    files += [Path(gathering.model.matrices[name].origin) for name in sorted(gathering.used)]
    return files + [split_variable(spec)[0] for spec in [gathering.source.dof_map] if spec]


def _damping_options(gathering: Gathering, square: Parts) -> set[str]:
    """Those for which the model has something."""
    stated = {name for name in STATED if getattr(gathering.source, name) is not None}
    return stated | square.keys() | (gathering.model.matrices.keys() & STATED)


def _beside(files: Sequence[Path]) -> Path | None:
    for file in files:
        if job := _CALCULIX.fullmatch(file.name) or _ABAQUS.fullmatch(file.name):
            for suffix in (".inp", ".INP", ".inp.gz"):
                if (deck := file.with_name(job[1] + suffix)).is_file():
                    return deck
    return None


def _warn_of_missing_deck(dofs: Array | None, has_base_motion: bool, monitor: Monitor) -> None:
    monitor.note(
        "Without CalculiX's deck, directions are global whatever its *TRANSFORM says, and tied "
        f"DOFs look like constrained ones. {_NAME_IT}"
    )
    if dofs is None or not (unpack(dofs)[:, 1] == 3).any():
        monitor.warn(
            "If this CalculiX model is axisymmetric, it responds "
            f"{calculix.SECTORS} times too strongly, as the export is a 2° sector. {_NAME_IT}"
        )
    if has_base_motion:
        monitor.warn(
            "The base load is wrong if the model has rigid bodies, C3D8I elements or skew "
            f"supports, whose rows CalculiX labels as plain translations. {_NAME_IT}"
        )


def _with_deck(
    deck: Deck,
    square: Parts,
    dofs: Array | None,
    stored: NodeFacts,
    monitor: Monitor,
) -> tuple[Parts, NodeFacts]:
    path, cards, known, is_calculix = deck.path, deck.until_export, stored.map, deck.is_calculix
    if is_calculix:
        calculix.report_cut_numbers(cards, monitor)
        mesh = deck.mesh
        sets, points = mesh.node_sets, np.column_stack([mesh.nodes, mesh.points])
        if known is None and calculix.is_axisymmetric(mesh):
            square = _full_circle(path, square, monitor)
        if known is None and dofs is not None:
            known = calculix.node_map(path, cards, mesh, dofs)
    else:
        sets, points = read_node_sets(cards), _points(deck)
        if dofs is not None and assemblies.is_renumbered(cards):
            monitor.warn(
                f"Node numbers here are the export's, and not those of the instances in {path}: "
                f"{assemblies.RENUMBERED}."
            )
        if known is None and dofs is not None:
            known = _abaqus_map(cards, dofs)
    is_turned = any(card.keyword == "TRANSFORM" for card in cards)
    meaning = "is in its directions" if is_calculix else "is as Abaqus labels it, and may be local"
    local = f" At nodes with a *TRANSFORM, NODE:COMPONENT {meaning}." * is_turned
    monitor.note(f"Read the deck {path}.{local}")
    facts = NodeFacts(known, stored.sets | sets, path.absolute(), points, is_calculix)
    return square, facts.with_points(stored.points)


def _points(deck: Deck) -> Array:
    """As in `NodeFacts`. There are none if the deck places or numbers them in a way of its own."""
    with suppress(InputError):
        return np.column_stack([deck.mesh.nodes, deck.mesh.points])
    return np.empty((0, 4))


def _full_circle(path: Path, square: Parts, monitor: Monitor) -> Parts:
    roles = ("stiffness", "mass")
    for role in roles:
        if role in square and not any(_CALCULIX_MATRIX.search(m.origin) for m in square[role]):
            raise InputError(
                f"{path} is axisymmetric, and whether {square[role][0].origin} is CalculiX's 2° "
                "sector or the full circle is not known. Give its own .sti and .mas files."
            )
    monitor.note(
        f"The model is axisymmetric. CalculiX's matrices were multiplied by {calculix.SECTORS}, "
        "so that a force is the total around the circle, as a *CLOAD is."
    )
    return {
        role: [
            replace(matrix, values=calculix.SECTORS * matrix.values)
            if _CALCULIX_MATRIX.search(matrix.origin)
            else matrix
            for matrix in group
        ]
        for role, group in square.items()
    }


def _abaqus_map(cards: Sequence[Card], dofs: Array) -> NodeMap | None:
    """The labels, without what local directions and ties make doubtful."""
    keywords = {card.keyword for card in cards}
    ties = [f"*{keyword}" for keyword in _ABAQUS_TIES if keyword.replace(" ", "") in keywords]
    if not ties and "TRANSFORM" not in keywords:
        return None
    known = NodeMap.of_labels(dofs)
    turned = (
        "the deck has a *TRANSFORM, so rows may have other directions. Give the load -M r as --B"
    )
    tied = (
        f"it has no row, being constrained or tied by the deck's {', '.join(ties)}. Choose another"
    )
    if ties:
        known = replace(known, reasons=(*known.reasons, tied), absence_cause=len(known.reasons))
    return known.without_directions(turned) if "TRANSFORM" in keywords else known


def _with_named_sets(files: Sequence[str], facts: NodeFacts, monitor: Monitor) -> NodeFacts:
    known, found = facts.sets, NodeSets()
    for path in map(Path, files):
        text = read_text(path)
        if is_deck(text):
            sets = read_node_sets(cards := read_cards(path))
            facts = facts.with_points(_points(Deck(path, cards)))
        else:
            stem = Path(re.sub(f"{_PACKED}$", "", path.name)).stem
            sets = {as_readable(stem).upper(): read_list(text)}
        for name, nodes in sets.items():
            if name in found and not np.array_equal(nodes, found[name]):
                nodes = f"{path} and an earlier file of --sets disagree on it. Rename one"
            elif name in known and not np.array_equal(nodes, known[name]):
                monitor.note(f"The set {name} is taken from {path}, and not from the model's deck.")
            found[name] = nodes
    return replace(facts, sets=known | found)
