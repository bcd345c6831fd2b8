"""For a shaken base: how much of the mass takes part in each mode."""

from __future__ import annotations

from html import escape

import numpy as np

from sosolve.model.ports import BASE_ACCELERATION, unit_of
from sosolve.model.result import Result
from sosolve.report.markup import folded, remark, row
from sosolve.report.wording import counted, with_unit

_MOST_OPEN_ROWS = 20  # further modes are folded, or they would bury what follows
_LARGE = 0.1  # of the mass: the modes that carry the load, which stand out in the table
_ROUNDING = 1e-12  # of the mass


def section(result: Result) -> str:
    table = result.effective_masses
    if table is None or not len(table):
        return ""
    bases = [port for port in result.rom.input_ports if port.quantity == BASE_ACCELERATION]
    unit, totals = unit_of("mass", result.rom.units), np.array([p.mass or np.nan for p in bases])
    hertz, masses = table[:, 0], np.where(table[:, 1:] < _ROUNDING * totals, 0.0, table[:, 1:])
    shares = masses / totals
    header = (
        '<thead><tr><th colspan="2"></th>'
        + "".join(f'<th colspan="3">{escape(port.name)}</th>' for port in bases)
        + "</tr>"
        + row(["", "Hz", *[with_unit("mass", unit), "share", "sum"] * len(bases)], "th")
        + "</thead>"
    )
    rows = []
    for number, sums in enumerate(np.cumsum(shares, axis=0)):
        cells = [str(number + 1), f"{hertz[number]:#.6g}".rstrip(".")]
        for mass, share, total in zip(masses[number], shares[number], sums, strict=True):
            cells += [f"{mass:.3e}", _per_cent(share), _per_cent(total)]
        rows.append(row(cells, kind="chosen" * bool((shares[number] >= _LARGE).any())))
    first, rest = (
        f"<table>{header}{''.join(part)}</table>"
        for part in (rows[:_MOST_OPEN_ROWS], rows[_MOST_OPEN_ROWS:])
    )
    more = len(rows) - _MOST_OPEN_ROWS
    told = [
        f"{_per_cent(share)} of {f'{port.mass:.4g} {unit}'.rstrip()} along {port.component}"
        for port, share in zip(bases, shares.sum(axis=0), strict=True)
        if port.mass
    ]
    text = f"Together these modes have {' and '.join(told)}. " * bool(told)
    text += "They are undamped modes of the full model; any that no port sees may be missing."
    if not result.settings.range.angular:
        text += " Without a band, the higher ones are approximate, and may stand for several each."
    return (
        f'<h2>Effective masses</h2>{remark(text)}<div class="card modes masses">{first}'
        f"{folded(counted(more, 'higher mode'), rest) if more > 0 else ''}</div>"
    )


def _per_cent(share: float) -> str:
    return "-" if np.isnan(share) else f"{100 * share:.1f} %"
