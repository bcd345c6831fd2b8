"""The steps of a deck, and the loads that act in one of them by its program's rules."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sosolve.decks.cards import Card, is_whole
from sosolve.decks.deck import Deck
from sosolve.decks.surfaces import is_shell, surface_faces
from sosolve.errors import InputError
from sosolve.readers.formats.numbers import number

_FORCES = ("CLOAD", "DLOAD", "DSLOAD")
#: What else drives a step, and gives no load vector here.
_OTHER_LOADS = {
    title.replace(" ", ""): title
    for title in (
        "TEMPERATURE", "BASE MOTION", "CFLUX", "DFLUX", "DSFLUX", "FILM", "SFILM", "RADIATE",
        "SRADIATE", "FIELD", "CONNECTOR LOAD", "CONNECTOR MOTION", "INERTIA RELIEF", "CECHARGE",
        "DECHARGE", "DSECHARGE", "INCIDENT WAVE", "INCIDENT WAVE INTERACTION", "SLOAD",
        "PRESSURE PENETRATION", "FLUID FLUX",
    )
}  # fmt: skip
#: Abaqus's procedures that neither inherit loads nor pass any on.
_PERTURBATIONS = {
    "FREQUENCY", "COMPLEXFREQUENCY", "BUCKLE", "MODALDYNAMIC", "STEADYSTATEDYNAMICS",
    "RANDOMRESPONSE", "RESPONSESPECTRUM", "MATRIXGENERATE", "SUBSTRUCTUREGENERATE",
}  # fmt: skip
#: Parameters that leave a load what its lines say. INSTANCE is the scope of its names.
_HARMLESS = {"OP", "AMPLITUDE", "TIMEDELAY", "FOLLOWER", "REAL", "INSTANCE"}
_FACE = re.compile(r"P[1-6]?")


class LoadStep(NamedTuple):
    number: int
    #: From its *STEP on.
    cards: list[Card]

    def has(self, *keywords: str) -> bool:
        return any(card.keyword in keywords for card in self.cards)


class StepLoad(NamedTuple):
    """`kind` is "force", "pressure", "GRAV", "CENTRIF", or else says why it cannot be taken."""

    kind: str
    #: A node and a component, an element and a face, or an element set and what follows the value.
    place: tuple[Hashable, ...]
    value: float
    card: Card
    step: int


def steps_of(deck: Deck) -> list[LoadStep]:
    steps: list[LoadStep] = []
    for card in deck.cards:
        if card.keyword == "STEP":
            steps.append(LoadStep(len(steps) + 1, []))
        if steps:
            steps[-1].cards.append(card)
    return steps


def loaded_steps(deck: Deck) -> list[int]:
    """Those that state a force or a pressure other than zero."""
    return [
        step.number
        for step in steps_of(deck)
        if any(
            number(row[2]) != 0
            for card in step.cards
            if card.keyword in _FORCES
            for row in card.rows()
            if len(row) > 2
        )
    ]


def step_named(deck: Deck, word: str) -> LoadStep:
    steps = steps_of(deck)
    for step in steps:
        if word.strip('"').upper() in (str(step.number), step.cards[0].parameters.get("NAME")):
            return step
    loaded = ", ".join(map(str, loaded_steps(deck)))
    advice = f"Those with loads are {loaded}" if loaded else "None has loads; give --force"
    raise InputError(f"{deck.path} has {len(steps)} steps, counted from 1. {advice}.")


def loads_in(deck: Deck, wanted: LoadStep) -> list[StepLoad]:
    """Loads stay from step to step. Within a step they add up, and a later step replaces them."""
    acting: dict[tuple[Hashable, ...], list[StepLoad]] = {}
    before = deck.cards[: next(i for i, c in enumerate(deck.cards) if c.keyword == "STEP")]
    steps = [LoadStep(0, list(before)), *steps_of(deck)[: wanted.number]]
    if not deck.is_calculix:
        general = [step for step in steps if not _is_perturbation(step)]
        steps = [wanted] if _is_perturbation(wanted) else general
    for step in steps:
        cleared = _cleared(step, deck.is_calculix)
        acting = {key: loads for key, loads in acting.items() if key[0] not in cleared}
        own: dict[tuple[Hashable, ...], list[StepLoad]] = {}
        for card in step.cards:
            for key, kind, place, value in _listed(deck, card):
                load = StepLoad(_objection(card) or kind, place, value, card, step.number)
                own.setdefault((_family(card), *key), []).append(load)
        acting |= own
    return [load for loads in acting.values() for load in loads if load.value]


def _is_perturbation(step: LoadStep) -> bool:
    is_marked = any(name.startswith("PERT") for name in step.cards[0].parameters)
    return bool(step.number) and (is_marked or step.has(*_PERTURBATIONS))


def _family(card: Card) -> str:
    """The cards whose loads replace each other."""
    return "DLOAD" if card.keyword == "DSLOAD" and card.is_calculix else card.keyword


def _cleared(step: LoadStep, is_calculix: bool) -> set[str]:
    """The families whose earlier loads end with this step. CalculiX heeds only the first OP."""
    first = {_family(card): card for card in reversed(step.cards)}.values()
    cards = first if is_calculix else step.cards
    found = {"BASEMOTION", *(_family(card) for card in cards if card.parameters.get("OP") == "NEW")}
    if is_calculix and step.has("BUCKLE"):
        found |= {"CLOAD", "DLOAD"}
    if is_calculix and "PERTURBATION" in step.cards[0].parameters:
        found |= {"CLOAD", "TEMPERATURE"}
    return found


def _objection(card: Card) -> str:
    if card.keyword in _FORCES:
        for name, value in card.parameters.items():
            if name not in _HARMLESS and (name, value) != ("LOADCASE", "1"):
                return f"*{card.keyword} with {name}{f'={value}' * bool(value)}"
    return ""


_Listed = Iterator[tuple[tuple[Hashable, ...], str, tuple[Hashable, ...], float]]


def _listed(deck: Deck, card: Card) -> _Listed:
    """For each load: what a later step must name to replace it, its kind, place and value."""
    if card.keyword in _OTHER_LOADS and (card.keyword == "BASEMOTION" or any(card.rows())):
        yield (), f"*{_OTHER_LOADS[card.keyword]}", (), 1.0
    for row in card.rows() if card.keyword in (*_FORCES, "BOUNDARY") else ():
        target, label, value, *others = [*row, "", ""]
        if card.keyword == "BOUNDARY":
            size = card.reals(others, 1)[0]
            yield (target, label), f"the prescribed motion of {target} under *BOUNDARY", (), size
        elif card.keyword == "CLOAD":
            component, size = card.whole(label), 1.0 if _objection(card) else card.real(value)
            for node in _counted(card, deck.mesh.named(card, target)):
                yield (node, component), "force", (node, component), size
        elif label in ("GRAV", "CENTRIF"):
            vectors = tuple(card.reals(others, 6))
            # CalculiX keeps gravity in one direction beside that in another.
            along = np.divide(vectors, np.linalg.norm(vectors) or 1).round(9).tolist()
            key = (target, label, *(along if card.is_calculix and label == "GRAV" else ()))
            yield key, label, (target, vectors), card.real(value)
        elif _FACE.fullmatch(label):
            size = 1.0 if _objection(card) else card.real(value)
            for place in _faces(deck, card, target, label):
                yield place if card.is_calculix else (target, *place), "pressure", place, size
        else:
            size = 1.0 if "NU" in label else card.real(value)
            yield (target, label), f"*{card.keyword} of the type {label}", (), size


def _faces(deck: Deck, card: Card, target: str, label: str) -> Iterator[tuple[int, str]]:
    mesh = deck.mesh
    is_listed = is_whole(target) or target in mesh.element_sets
    if not is_listed if card.is_calculix else card.keyword == "DSLOAD":
        for face, elements in surface_faces(deck.model, mesh, target).items():
            yield from ((element, face) for element in _counted(card, elements))
        return
    elements = np.array(_counted(card, mesh.named(card, target, of_elements=True)), np.int64)
    for block, rows, _ in mesh.located(elements):
        # On a shell it acts along the normal.
        face = "SNEG" if is_shell(block) else f"S{label[1:]}"
        yield from ((element, face) for element in block.numbers[rows].tolist())


def _counted(card: Card, members: Sequence[int] | np.ndarray) -> list[int]:
    """CalculiX loads what a set lists twice, twice."""
    return list(map(int, members if card.is_calculix else np.unique(members)))
