"""Remake reactor.svg from a folder that holds bcsstm26.mtx and bcsstk26.mtx."""

import argparse
from dataclasses import replace
from pathlib import Path

import sosolve
from sosolve.report.page import picture

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder

system = sosolve.load(
    mass=folder / "bcsstm26.mtx",
    stiffness=folder / "bcsstk26.mtx",
    modal_damping=0.02,
    force=[301, 1203],
    displacement=[301, 903, 1501],
)
result = sosolve.reduce(replace(system, name="Reactor floor"), band=(10, 40), channel_error=1e-3)
Path(__file__).with_suffix(".svg").write_text(picture(result), encoding="utf-8")
