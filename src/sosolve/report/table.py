"""The plain-text table that ends a run."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np

from sosolve.model.result import ReducedModel, Result
from sosolve.report.wording import counted, figure, place, sentence

_WIDTH = 88


def summary(result: Result) -> str:
    """Order, stability and error of every formula, and how far the chosen one can be trusted."""
    chosen, range = result.chosen, result.settings.range
    marks = ["", *("<- chosen" * (name == chosen.formula) for name in result.models)]
    rows = [[*row, mark] for row, mark in zip(formula_table(result), marks, strict=True)]
    verdict = (
        f"Chosen: {chosen.formula}, order {chosen.order} from "
        f"{counted(result.full_order, 'unknown')}, {soundness(result)}, "
        f"error {figure(chosen.error)} on {range}."
    )
    paragraphs = [
        *(f"Skipped {', '.join(names)}: {sentence(why)}" for why, names in skips(result).items()),
        verdict,
        f"Error: {sentence(result.error_measure)} {sentence(result.error_method)}",
    ]
    if result.worst_pair is not None:
        where = place(result.worst_pair.worst_at, range)
        paragraphs.append(f"Worst pair: {result.worst_pair} at {where}.")
    if result.stability_check:
        paragraphs.append(
            f"{'Dissipation' if is_lossy(result) else 'Stability'}: {result.stability_check}"
        )
    if result.alpha:
        paragraphs.append(f"Shift: alpha = {result.alpha:g} rad/s, undone in the model.")
    if not chosen.stable and not is_lossy(result):
        paragraphs.append("WARNING: the model is unstable. Do not use it for time simulation.")
    if result.shortfall:
        paragraphs.append(f"FELL SHORT: {sentence(result.shortfall)}")
    return "\n".join([*_aligned(rows), "", *map(_wrapped, paragraphs)])


def is_lossy(result: Result) -> bool:
    """With structural damping, dissipating takes the place of being stable."""
    return bool(np.iscomplexobj(getattr(result.rom, "K", 0.0)))


def soundness(result: Result) -> str:
    good, bad = ("dissipative", "NOT DISSIPATIVE") if is_lossy(result) else ("stable", "UNSTABLE")
    return good if result.chosen.stable else bad


def formula_table(result: Result) -> list[list[str]]:
    """A header, and a row for each of `result.models`."""
    bounded = any(model.error_bound is not None for model in result.models.values())
    header = [
        "formula",
        "order",
        "dissipates" if is_lossy(result) else "stable",
        "error",
        "abs. error",
        "worst at",
    ]
    rows = [_row(model, result, bounded) for model in result.models.values()]
    return [[*header, *["error bound"] * bounded], *rows]


def skips(result: Result) -> dict[str, list[str]]:
    """The skipped formulas, grouped by their reason."""
    groups: dict[str, list[str]] = {}
    for formula, reason in result.skipped.items():
        groups.setdefault(reason, []).append(formula)
    return groups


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


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(
        paragraph, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
