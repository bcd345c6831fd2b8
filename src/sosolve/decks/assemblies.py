"""A deck with parts and instances as one list of cards. Abaqus may number its nodes anew."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sosolve.decks.cards import Card, is_whole

RENUMBERED = (
    "Abaqus numbers the nodes of this assembly anew in its export. Write the deck without parts "
    "and assemblies (Model, Edit Attributes), and export again"
)
#: Added to the numbers of the assembly's own elements, which may repeat those of an instance.
_BEYOND_INSTANCES = 10**10
_NAMING = ("NSET", "ELSET", "NEWSET")


def instance_names(cards: Sequence[Card]) -> list[str]:
    return [card.parameters.get("NAME", "") for card in cards if card.keyword == "INSTANCE"]


def flattened(cards: Sequence[Card]) -> Sequence[Card]:
    """Each *INSTANCE is followed by the cards of its part, whose sets go by INSTANCE.SET."""
    if not (names := instance_names(cards)):
        return cards
    parts: dict[str, list[Card]] = {}
    flat: list[Card] = []
    part, instance = None, None
    for card in cards:
        if card.keyword == "PART":
            part = parts.setdefault(card.parameters.get("NAME", ""), [])
        elif card.keyword == "ENDPART":
            part = None
        elif part is not None:
            part.append(card)
        elif card.keyword == "INSTANCE":
            instance = card.parameters.get("NAME", "")
            own = parts.get(card.parameters.get("PART", ""), [])
            flat += [card, *(_within(each, instance) for each in own)]
        elif instance is not None:
            flat.append(_within(card, instance))
            instance = None if card.keyword == "ENDINSTANCE" else instance
        else:
            flat.append(_of_assembly(card, names))
    return flat


def is_renumbered(cards: Sequence[Card]) -> bool:
    """Only nodes that count from one, in the only instance, are sure to keep their numbers."""
    if (count := len(instance_names(cards))) != 1:
        return count > 1
    nodes = [card for card in flattened(cards) if card.keyword == "NODE"]
    listed = (node for card in nodes for node in card.first_numbers().tolist())
    has_own_nodes = any("INSTANCE" not in card.parameters for card in nodes)
    return has_own_nodes or any(node != place for place, node in enumerate(listed, 1))


def _within(card: Card, instance: str) -> Card:
    named = {
        key: f"{instance}.{value}" if key in _NAMING else value
        for key, value in card.parameters.items()
    }
    return replace(card, parameters=named | {"INSTANCE": instance})


def _of_assembly(card: Card, instances: Collection[str]) -> Card:
    """With plain numbers in place of INSTANCE.NUMBER."""
    if card.keyword not in ("ELEMENT", "NSET", "ELSET") or "INSTANCE" in card.parameters:
        return card

    def plain(place: int, cell: str) -> str:
        owner, _, number = cell.rpartition(".")
        if owner in instances and is_whole(number):
            return number
        is_step = "GENERATE" in card.parameters and place == 2
        is_element = (
            not is_step if card.keyword == "ELSET" else card.keyword == "ELEMENT" and not place
        )
        return str(int(cell) + _BEYOND_INSTANCES) if is_element and is_whole(cell) else cell

    lines = (",".join(plain(*each) for each in enumerate(row)) for row in card.rows())
    return replace(card, pieces=["\n".join(lines)])
