"""The page's words about the model: the verdict, and how the user's input was understood."""

from __future__ import annotations

from collections.abc import Sequence

from sosolve.model.ports import Port
from sosolve.model.result import Result
from sosolve.model.system import FirstOrderSystem
from sosolve.report.markup import alert, facts, folded, items, tile
from sosolve.report.table import has_structural_damping, stability_label, unknowns_of_superelement
from sosolve.report.wording import against, counted, figure, place, with_unit

_MOST_OPEN_NAMES = 12  # a longer list of ports is folded, or it would bury the notes


def verdict(result: Result) -> str:
    """The figures that decide whether the model will do, and every warning."""
    chosen, settings, rom = result.chosen, result.settings, result.rom
    tone = "good" if chosen.stable else "bad"
    tiles = [
        tile("Order", f"{chosen.order:,}", f"from {counted(result.full_order, 'unknown')}"),
        _error_tile(result, "Error", chosen.error, settings.target, chosen.worst_at),
    ]
    if (pair := result.worst_pair) and not settings.by_pairs and rom.inputs * rom.outputs > 1:
        tiles.append(
            _error_tile(result, "Error of the worst pair", pair.error, None, pair.worst_at)
        )
    if result.field_error is not None:
        name = "Error of the whole field"
        tiles.append(_error_tile(result, name, result.field_error, settings.field_error))
    if has_structural_damping(result):
        tiles.append(
            tile("Dissipation", stability_label(result).lower(), "structural damping", tone)
        )
    else:
        tiles.append(
            tile("Stability", stability_label(result).lower(), "of the reduced model", tone)
        )
    about = [f"{counted(rom.inputs, 'input')}, {counted(rom.outputs, 'output')}"]
    if settings.interface:
        about.append(f"a superelement with {unknowns_of_superelement(result)}")
    return (
        f"<p>Reduced for <b>{settings.range}</b> · {' · '.join(about)}</p>"
        f'<dl class="tiles">{"".join(tiles)}</dl>{"".join(_alerts(result))}'
    )


def model_as_read(result: Result) -> str:
    """The damping and the ports as they were read, for the user to check."""
    rom, interface = result.rom, result.settings.interface
    damping = "in the matrix A" if isinstance(rom, FirstOrderSystem) else "none"
    lists = {
        "Inputs": _names(list(map(_described, rom.input_ports)), "input"),
        "Outputs": _names(list(map(_described, rom.output_ports)), "output"),
    }
    if interface:
        lists["Interface DOFs"] = _names(interface, "interface DOF")
    if result.notes:
        lists["Notes"] = items(result.notes)
    texts = {"Units": rom.units} if rom.units else {}
    texts["Damping"] = result.damping or damping
    return f"<h2>The model as understood</h2>{facts(texts, lists)}"


def _described(port: Port) -> str:
    """Its name, what it is if the name does not tell, and its unit.

    >>> _described(Port("lift", "force", "TIP", "Z", unit="N"))
    'lift: force at TIP, Z (N)'
    """
    what = port.quantity + f" at {port.place}" * bool(port.place)
    what += f", {port.component}" * bool(port.component)
    is_plain = port.name.startswith(port.quantity) and port.place in port.name
    return with_unit(port.name if is_plain else f"{port.name}: {what}", port.unit)


def _names(names: Sequence[str], noun: str) -> str:
    listed = items(names, "ol")
    return folded(counted(len(names), noun), listed) if len(names) > _MOST_OPEN_NAMES else listed


def _alerts(result: Result) -> list[str]:
    alerts = [alert("Fell short.", result.shortfall, severe=True)] if result.shortfall else []
    is_unstable = not result.chosen.stable and not has_structural_damping(result)
    if is_unstable and not any("unstable" in text for text in result.warnings):
        alerts.append(alert("Unstable.", "Do not use this model for time simulation.", True))
    return alerts + [alert("Warning.", text) for text in result.warnings]


def _error_tile(
    result: Result, name: str, error: float, target: float | None, worst_at: float = float("nan")
) -> str:
    if target is None:
        return tile(name, figure(error), f"at {place(worst_at, result.settings.range)}")
    tone = "good" if result.success and error <= target else "bad"
    return tile(name, figure(error), against(error, target, result.success), tone)
