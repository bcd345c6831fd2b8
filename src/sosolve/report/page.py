"""The self-contained page that every run writes: no scripts, no fonts, no network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from sosolve.engine.memory import describe_bytes
from sosolve.model.result import Result
from sosolve.model.settings import SIZE_RULES
from sosolve.report import plots, style
from sosolve.report.chart import Chart
from sosolve.report.table import formula_table, skips
from sosolve.report.wording import counted, figure, place, sentence


def render(result: Result) -> str:
    """report.html. Not collective."""
    # Curves may hold anything, and a plot has nothing to warn of.
    with np.errstate(all="ignore"):
        body = "\n".join(
            part(result) for part in (_verdict, _responses, _insides, _formulas, _run, _notes)
        )
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(_name(result))} · sosolve</title>'
        f"<style>{style.CHARTS}{style.PAGE}</style></head>\n"
        f"<body><main>\n{body}\n</main></body></html>\n"
    )
    # Names that come from a file system need not be valid Unicode.
    return page.encode(errors="replace").decode()


def picture(result: Result, width: int = 860) -> str:
    """The response above its error, as an SVG file of its own. Not collective."""
    with np.errstate(all="ignore"):
        response, error = plots.response_and_error(result)
        charts = response.svg(0, width, 310) + error.svg(300, width, 230)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="536" '
        f'viewBox="0 0 {width} 536"><title>{escape(_name(result))}</title>'
        f'<style>{style.CHARTS}</style><rect class="backdrop" width="100%" height="100%" rx="10"/>'
        f"{charts}</svg>\n"
    )


def _name(result: Result) -> str:
    return result.model_name or "Reduced model"


def _verdict(result: Result) -> str:
    chosen, settings = result.chosen, result.settings
    detail, tone = f"worst at {place(chosen.worst_at, settings.range)}", ""
    if settings.target is not None:
        met = chosen.error <= settings.target
        detail = f"{'within' if met else 'misses'} the target {settings.target:g}"
        tone = "good" if met else "bad"
    stability = ("stable", "good") if chosen.stable else ("unstable", "bad")
    tiles = [
        _tile("Order", str(chosen.order), "", f"from {counted(result.full_order, 'unknown')}"),
        _tile("Error", figure(chosen.error), tone, detail),
        _tile("Stability", *stability, counted(int(np.isfinite(chosen.poles).sum()), "pole")),
        _tile("Formula", chosen.formula, "", f"{counted(len(result.models), 'model')} computed"),
    ]
    alerts = [_alert("Fell short.", result.shortfall, severe=True)] if result.shortfall else []
    if not chosen.stable and not any("unstable" in text for text in result.warnings):
        alerts.append(_alert("Unstable.", "Do not use this model for time simulation.", True))
    alerts += [_alert("Warning.", text) for text in result.warnings]
    pair = f" Worst pair: {result.worst_pair}." if result.worst_pair else ""
    ports = f"{counted(result.rom.inputs, 'input')}, {counted(result.rom.outputs, 'output')}"
    return (
        f'<header><p class="soft">sosolve report</p><h1>{escape(_name(result))}</h1>'
        f"<p>Reduced for <b>{settings.range}</b> · {ports}</p></header>"
        f'<dl class="tiles">{"".join(tiles)}</dl>{"".join(alerts)}'
        f'<p class="soft">Error: {escape(sentence(result.error_measure))} '
        f"{escape(sentence(result.error_method))}{escape(pair)}</p>"
        f'<p class="soft">{escape(result.stability_check)}</p>'
    )


def _responses(result: Result) -> str:
    if not (charts := plots.response_and_error(result)):
        return ""
    section = f"<h2>Response and error</h2>{_figures('stack', charts)}"
    if channels := plots.channels(result):
        total = result.rom.inputs * result.rom.outputs
        which = f"The {len(channels)} strongest of {total:,}" if total > len(channels) else "All"
        section += (
            f"<details><summary>{which} input–output pairs</summary>"
            f"{_figures('pairs', channels)}</details>"
        )
    return section


def _insides(result: Result) -> str:
    charts = [plots.characteristic_values(result), plots.poles(result), plots.convergence(result)]
    return f"<h2>Behind the model</h2>{_figures('pairs', filter(None, charts))}"


def _formulas(result: Result) -> str:
    header, *rows = formula_table(result)
    lines = [_row(header, "th")]
    for formula, row in zip(result.models, rows, strict=True):
        chosen = formula == result.chosen.formula
        lines.append(_row([row[0] + " (chosen)" * chosen, *row[1:]], marked=chosen))
    skipped = "".join(
        f'<p class="soft">Skipped {escape(", ".join(names))}: {escape(sentence(reason))}</p>'
        for reason, names in skips(result).items()
    )
    return f"<h2>Formulas</h2>{_table(lines)}{skipped}"


def _run(result: Result) -> str:
    settings, record, phases = result.settings, result.convergence, result.phases
    times = [_row(["phase", "time", "peak memory"], "th")]
    for name, phase in phases.items():
        times.append(_row([name, f"{phase.seconds:,.2f} s", _memory(phase.peak_bytes)]))
    seconds = sum(phase.seconds for phase in phases.values())
    most = max((phase.peak_bytes for phase in phases.values()), default=0)
    times.append(_row(["total", f"{seconds:,.2f} s", _memory(most)], marked=True))
    rules = {name.replace("_", "-"): getattr(settings, name) for name in SIZE_RULES}
    facts = {
        "asked for": ", ".join(f"{name} {value:g}" for name, value in rules.items() if value),
        "solver": f"{record.solver}, {'converged' if record.converged else 'not converged'}",
        "Gramians": settings.gramians,
        "shift α": f"{result.alpha:g} rad/s" if result.alpha else "none",
        "basis size": f"{record.basis_size:,}",
        **{f"{name} residual": figure(value) for name, value in record.lyapunov_residuals.items()},
        **{name.replace("_", " "): f"{count:,}" for name, count in result.counts.items()},
        "engine": f"{result.engine}, {counted(result.ranks, 'rank')}",
        "versions": ", ".join(f"{name} {version}" for name, version in result.versions.items()),
    }
    listed = "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in facts.items())
    return (
        f'<h2>The run</h2><div class="pairs">{_table(times)}'
        f'<dl class="card facts">{listed}</dl></div>'
    )


def _notes(result: Result) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
    return f'<h2>Notes</h2><ul class="card">{items}</ul>' if items else ""


def _tile(name: str, value: str, tone: str, detail: str) -> str:
    return (
        f'<div><dt>{name}</dt><dd><b class="{tone}">{escape(value)}</b>'
        f"<span>{escape(detail)}</span></dd></div>"
    )


def _alert(lead: str, text: str, severe: bool = False) -> str:
    return f'<p class="alert{" severe" * severe}"><b>{lead}</b> {escape(sentence(text))}</p>'


def _figures(arrangement: str, charts: Iterable[Chart]) -> str:
    return f'<div class="{arrangement}">{"".join(chart.html() for chart in charts)}</div>'


def _table(rows: Sequence[str]) -> str:
    return f'<div class="card scroll"><table>{"".join(rows)}</table></div>'


def _row(cells: Sequence[str], tag: str = "td", marked: bool = False) -> str:
    opening = '<tr class="chosen">' if marked else "<tr>"
    return opening + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _memory(count: int) -> str:
    return describe_bytes(count) if count else "-"
