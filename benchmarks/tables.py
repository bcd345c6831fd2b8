"""Markdown tables, and figures as the page prints them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from benchmarks.harness import Record


def table(header: str, rows: Iterable[Sequence[object]]) -> str:
    """`header` separates its titles by |."""
    body = [f"| {' | '.join(map(str, row))} |" for row in rows]
    if not body:
        return "Not measured."
    return "\n".join([f"| {header} |", "|" + "---|" * (header.count("|") + 1), *body])


def number(value: float) -> str:
    """Three digits at most, and no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def seconds(run: Record) -> str:
    return f"{'more than ' * run['stopped']}{number(run['seconds'])} s"


def gigabytes(run: Record) -> str:
    return f"{number(run['peak_bytes'] / 1e9)} GB"


def outcome(run: Record) -> tuple[object, ...]:
    """Time, order and error. That is the largest that the run states or a check has found."""
    if run["stopped"]:
        return seconds(run), "–", "–"
    worst = max(run.get(key, 0) for key in ("error", "checked_error", "direct_error"))
    return seconds(run), run["order"], error(worst) + ", status 3" * (not run.get("success", True))


def alone(run: Record) -> str:
    return f"{100 * run['rank_0_seconds'] / run['seconds']:.0f} %"


def in_s(run: Record, slepc: Record) -> str:
    yardstick = slepc["modes_seconds"]
    return f"{run['seconds'] / yardstick:.2f} × {number(yardstick)} s"


def error(value: float | None) -> str:
    return "–" if value is None else f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")
