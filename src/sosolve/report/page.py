"""The page that every run writes: one file, with no fonts and no network."""

from __future__ import annotations

from importlib import resources

import numpy as np

from sosolve.model.result import Result
from sosolve.report import (
    effective_masses,
    load_lines,
    mass_table,
    overview,
    pair_section,
    plots,
    resonances,
    solver_details,
)
from sosolve.report.document import document, drawing

_SECTIONS = (
    overview.verdict,
    mass_table.section,
    pair_section.section,
    resonances.section,
    effective_masses.section,
    overview.model_as_read,
    load_lines.section,
    solver_details.section,
)


def render(result: Result) -> str:
    """report.html. Not collective."""
    # Curves may hold anything, and a plot has nothing to warn of.
    with np.errstate(all="ignore"):
        body = "\n".join(section(result) for section in _SECTIONS)
    script = resources.files("sosolve.report").joinpath("page.js").read_text("utf-8")
    return document("report", _name(result), body, script)


def picture(result: Result) -> str:
    """The response above its error, as an SVG file of its own. Not collective."""
    with np.errstate(all="ignore"):
        response, error = plots.response_and_error(result)
        return drawing(_name(result), [(response, 310), (error, 230)])


def _name(result: Result) -> str:
    return result.model_name or "Reduced model"
