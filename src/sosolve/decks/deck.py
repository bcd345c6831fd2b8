"""A deck that has been read, for the loads, materials and elements that ports need of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sosolve.decks import assemblies
from sosolve.decks.cards import Card
from sosolve.decks.mesh import DeckMesh, read_mesh


@dataclass(frozen=True, eq=False)
class Deck:
    path: Path
    #: As `read_cards` gives them, with any steps after the one that exports.
    cards: Sequence[Card]

    @property
    def is_calculix(self) -> bool:
        return self.cards[0].is_calculix

    @cached_property
    def until_export(self) -> Sequence[Card]:
        """CalculiX ends with the step that exports."""
        cards = self.cards
        start = next((i for i, card in enumerate(cards) if card.is_export), len(cards))
        ends = (i for i, card in enumerate(cards) if i > start and card.keyword == "ENDSTEP")
        return cards[: next(ends, len(cards))]

    @cached_property
    def model(self) -> Sequence[Card]:
        """The cards of the exported model, with those of each part in its instance."""
        return assemblies.flattened(self.until_export)

    @cached_property
    def mesh(self) -> DeckMesh:
        return read_mesh(self.until_export)

    def all(self, *keywords: str) -> Iterator[Card]:
        return (card for card in self.model if card.keyword in keywords)
