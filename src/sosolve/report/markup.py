"""Small pieces of HTML. Each escapes the text that it is given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape

from sosolve.report.wording import sentence


def remark(text: str) -> str:
    return f'<p class="soft">{escape(text)}</p>' if text else ""


def row(cells: Iterable[str], tag: str = "td", kind: str = "") -> str:
    opening = f'<tr class="{kind}">' if kind else "<tr>"
    return opening + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def table(rows_html: Iterable[str]) -> str:
    return f'<div class="card scroll"><table>{"".join(rows_html)}</table></div>'


def items(texts: Iterable[str], tag: str = "ul") -> str:
    return f"<{tag}>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</{tag}>"


def folded(title: str, html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{html}</details>"


def facts(texts: Mapping[str, str], html: Mapping[str, str] | None = None) -> str:
    """A card of named `texts`, and after them of named pieces of `html`."""
    values = {**{name: escape(text) for name, text in texts.items()}, **(html or {})}
    listed = "".join(f"<dt>{escape(name)}</dt><dd>{value}</dd>" for name, value in values.items())
    return f'<dl class="card facts">{listed}</dl>'


def tile(name: str, value: str, detail: str, tone: str = "") -> str:
    """A headline figure, for a list of the class `tiles`."""
    return (
        f'<div><dt>{escape(name)}</dt><dd><b class="{tone}">{escape(value)}</b>'
        f"<span>{escape(detail)}</span></dd></div>"
    )


def alert(lead: str, text: str, severe: bool = False) -> str:
    return f'<p class="alert{" severe" * severe}"><b>{lead}</b> {escape(sentence(text))}</p>'
