"""The plain text that ends a run: the verdict, and a table of the formulas."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np

from sosolve.model.result import ReducedModel, Result
from sosolve.report import mass_table
from sosolve.report.wording import against, counted, figure, place, sentence

_WIDTH = 88


def summary(result: Result) -> str:
    """The chosen model and how far it can be trusted, and then the other candidates."""
    chosen, range = result.chosen, result.settings.range
    paragraphs = [
        f"Chosen: {chosen.formula}, order {chosen.order} from "
        f"{counted(result.full_order, 'unknown')}, {stability_label(result)}, "
        f"error {figure(chosen.error)} on {range}."
    ]
    if result.shortfall:
        paragraphs.append(f"FELL SHORT: {sentence(result.shortfall)}")
    if not chosen.stable and not has_structural_damping(result):
        paragraphs.append("WARNING: the model is unstable. Do not use it for time simulation.")
    if result.settings.interface:
        paragraphs.append(f"Superelement: {unknowns_of_superelement(result)}.")
    if result.field_error is not None:
        verdict = against(result.field_error, result.settings.field_error, result.success)
        paragraphs.append(f"Whole field: error {figure(result.field_error)}, {verdict}.")
    if result.worst_pair is not None:
        where = place(result.worst_pair.worst_at, range)
        paragraphs.append(f"Worst pair: {result.worst_pair} at {where}.")
    if result.stability_check:
        label = "Dissipation" if has_structural_damping(result) else "Stability"
        paragraphs.append(f"{label}: {result.stability_check}")
    paragraphs.append(f"Error: {sentence(result.error_measure)} {sentence(result.error_method)}")
    if result.alpha:
        paragraphs.append(f"Shift: alpha = {result.alpha:g} rad/s, undone in the model.")
    marks = ["", *("<- chosen" * (name == chosen.formula) for name in result.models)]
    rows = [[*row, mark] for row, mark in zip(formula_table(result), marks, strict=True)]
    return "\n".join(
        [
            *map(wrapped, paragraphs),
            "",
            *mass_table.lines(result),
            *aligned(rows),
            *map(wrapped, skipped_formulas(result)),
        ]
    )


def unknowns_of_superelement(result: Result) -> str:
    interface = len(result.settings.interface)
    internal = counted(result.chosen.order - interface, "internal unknown")
    return f"{counted(interface, 'interface unknown')} and {internal}"


def has_structural_damping(result: Result) -> bool:
    """With structural damping, dissipating takes the place of being stable."""
    return bool(np.iscomplexobj(getattr(result.rom, "K", 0.0)))


def stability_label(result: Result) -> str:
    if has_structural_damping(result):
        return "dissipative" if result.chosen.stable else "NOT DISSIPATIVE"
    return "stable" if result.chosen.stable else "UNSTABLE"


def formula_table(result: Result) -> list[list[str]]:
    """A header, and a row for each of `result.models`."""
    bounded = any(model.error_bound is not None for model in result.models.values())
    header = [
        "formula",
        "order",
        "dissipates" if has_structural_damping(result) else "stable",
        "error",
        "abs. error",
        "worst at",
    ]
    rows = [_row(model, result, bounded) for model in result.models.values()]
    return [[*header, *["error bound"] * bounded], *rows]


def skipped_formulas(result: Result) -> list[str]:
    """A sentence for each reason to skip formulas."""
    groups: dict[str, list[str]] = {}
    for formula, reason in result.skipped.items():
        groups.setdefault(reason, []).append(formula)
    return [f"Skipped {', '.join(names)}: {sentence(why)}" for why, names in groups.items()]


def _row(model: ReducedModel, result: Result, bounded: bool) -> list[str]:
    bound = "-" if model.error_bound is None else figure(model.error_bound)
    return [
        model.formula,
        str(model.order),
        "yes" if model.stable else "NO",
        figure(model.error),
        figure(model.absolute_error),
        place(model.worst_at, result.settings.range),
        *[bound] * bounded,
    ]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]


def wrapped(paragraph: str) -> str:
    return textwrap.fill(
        paragraph, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
