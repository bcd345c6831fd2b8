"""The frame of a page or a picture: one file, with no fonts and no network."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from html import escape

from sosolve.report import style
from sosolve.report.chart import Chart

_WIDTH, _OVERLAP = 860, 10  # of a picture, and of the margins of its charts


def document(kind: str, name: str, body: str, script: str = "") -> str:
    """A whole page. Only `body` is HTML."""
    name = escape(name)
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_policy(script)}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{name} · sosolve</title>'
        f"<style>{style.CHARTS}{style.PAGE}</style></head>\n"
        f'<body><main><p class="soft">sosolve {escape(kind)}</p><h1>{name}</h1>\n{body}\n</main>'
        f"{f'<script>{script}</script>' * bool(script)}</body></html>\n"
    )
    # Names that come from a file system need not be valid Unicode.
    return page.encode(errors="replace").decode()


def drawing(name: str, charts: Sequence[tuple[Chart, int]]) -> str:
    """An SVG file of charts above each other, each with its height."""
    parts, top = [], 0
    for chart, height in charts:
        parts.append(chart.svg(top, _WIDTH, height))
        top += height - _OVERLAP
    height = top + _OVERLAP + 6
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}"><title>{escape(name)}</title>'
        f'<style>{style.CHARTS}</style><rect class="backdrop" width="100%" height="100%" rx="10"/>'
        f"{''.join(parts)}</svg>\n"
    )


def _policy(script: str) -> str:
    """Tells the browser to fetch nothing, and to run no script but this one."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    scripts = f"script-src 'sha256-{digest}'"
    return f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; {scripts}"
