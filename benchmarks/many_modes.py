"""The panel and the crankshaft: sosolve beside a modal analysis, which also checks it."""

from __future__ import annotations

import bisect
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.harness import TARGET, Bench, Record
from benchmarks.modal_analysis import analyse, write_structure
from benchmarks.models import Model, read_mat, reduced_response, relative_error
from benchmarks.superposition import Modes, Work
from sosolve.examples import load_example
from sosolve.examples.panel import panel as panel_model
from sosolve.exports.converted_model import write_model

_PANEL, _PORTS, _DAMPERS = 90_720, 48, 20
_BASIC = Work(range(4), range(8), (4.0, 1.5e-6), band=(20, 2000))
_WIDE = _BASIC._replace(band=(20, 8000), rayleigh=(4.0, 4e-7))
_MANY_PORTS = _BASIC._replace(inputs=range(_PORTS), outputs=range(_PORTS))
_STEP = _BASIC._replace(band=None, window=0.1)
_PANEL_WORK = {
    "20 to 2000 Hz, 4 inputs, 8 outputs": _BASIC,
    "with 20 dampers": _BASIC._replace(dampers=range(_PORTS, _PORTS + _DAMPERS), damper_rate=500),
    "0 to 0.1 s": _STEP,
    "20 to 8000 Hz": _WIDE,
}
#: SLEPc's modes up to twice the usual band, and up to twice the wide one.
_MODES, _MOST_MODES = 120, 555
#: Of residual vectors. The first microseconds of a step next to the clamp need the deep ones.
_JUDGES_LEVELS, _DEEP_LEVELS = 4, 40
_DEEPEST_LEVELS = 100  # for each pair alone, and with few modes


class _Structure:
    """A model whose columns of B are all the ports, and its modes with residual vectors."""

    def __init__(
        self,
        bench: Bench,
        system: Any,
        modes: int,
        shift: float = 0.0,
        deep_ports: int = 0,
        levels: int = _JUDGES_LEVELS,
    ) -> None:
        self.bench, self.system, self.shift, self.count = bench, system, shift, modes
        self.path = self._written(system)
        by_port = {system.inputs: levels, deep_ports: _DEEP_LEVELS}
        self.analysis, self.modes = self.analysed(system.B, modes, by_port)
        self._judged: list[tuple[Work, bool, Model, Record]] = []

    def analysed(self, ports: Any, modes: int, levels: dict[int, int]) -> tuple[Record, Modes]:
        path = write_structure(
            self.bench.path("structure.mat"), self.system.M, self.system.K, ports
        )
        found = analyse(self.bench, path, modes, levels, self.shift)
        path.unlink()
        return found

    def reduced(self, work: Work, by_pairs: bool, **options: Any) -> Record:
        """A run of sosolve, with its error against the modes."""
        out, measure = self.bench.path("out"), "--channel-error" if by_pairs else "--max-error"
        limits = ("--band", *work.band) if work.band else ("--window", 0, work.window)
        model = self._written(_model_of(self.system, work))
        run = self.bench.sosolve(model, *limits, measure, TARGET, out=out, **options)
        model.unlink()
        if not run["stopped"]:
            rom, points = read_mat(out / "rom.mat"), self.modes.points(work)
            points = np.append(points, run["worst_at"])
            errors = work.errors(
                work.of_reduced(rom, points), self.modes.response(work, points), by_pairs
            )
            run |= {"checked_error": errors.max(), "checked_at": points[errors.argmax()]}
            self._judged.append((work, by_pairs, rom, run))
        return run

    def rival(self, work: Work) -> Record:
        """Modal truncation with residual vectors, at its lowest order within the target."""
        points = self.modes.points(work)
        exact = self.modes.response(work, points)

        def error(count: int, loaded: list[int]) -> float:
            values = self.modes.truncated(count, loaded).response(work, points)
            return float(work.errors(values, exact, by_pairs=False).max())

        counts = range(
            int(np.sum(self.modes.squares < (2 * np.pi * self.shift) ** 2)) + 1, self.count
        )
        choices = []
        for loaded in {(), (*work.inputs, *work.dampers), tuple(work.ports)}:
            place = bisect.bisect(counts, False, key=lambda n: error(n, [*loaded]) <= TARGET)
            choices += [
                (count + len(loaded), count, [*loaded]) for count in counts[place : place + 1]
            ]
        if not choices:
            return {"order": None}
        order, count, loaded = min(choices)
        run, _ = self.analysed(self.system.B[:, loaded or [0]], count, levels={len(loaded): 1})
        return run | {"order": order, "error": error(count, loaded)}

    def compared(self, work: Work, slepc: Record) -> Record:
        """Runs beside modal truncation and SLEPc's modes; in a band, for both kinds of error."""
        runs = {"max": self.reduced(work, by_pairs=False), "modal": self.rival(work)}
        if work.band:
            runs["channel"] = self.reduced(work, by_pairs=True, limit=self.bench.time_limit / 2)
        return runs | {"slepc": slepc}

    def solve_directly(self) -> None:
        """Add to each run in a band its error by direct solves, where it was found largest."""
        in_bands = [each for each in self._judged if each[0].band]
        for rayleigh in {work.rayleigh for work, *_ in in_bands}:
            runs, path = (
                [each for each in in_bands if each[0].rayleigh == rayleigh],
                self.bench.path("H.npy"),
            )
            hertz = np.unique([run["checked_at"] for *_, run in runs])
            self.bench.worker("direct", self.path, *rayleigh, path, *hertz)
            for work, by_pairs, rom, run in runs:
                exact = work.transfer(np.load(path)[:, work.ports][:, :, work.ports], hertz)
                peaks = np.abs(self.modes.response(work, self.modes.points(work))).max(axis=0)
                errors = work.errors(reduced_response(rom, hertz), exact, by_pairs, peaks)
                run["direct_error"] = errors.max()
                run["judges_error"] = relative_error(self.modes.response(work, hertz), exact)

    def _written(self, system: Any) -> Path:
        write_model(system, path := self.bench.path("model.sosolve"))
        return path


def panel(bench: Bench) -> Record:
    """Four jobs on the panel with both kinds of error, SLEPc's modes, and modal truncation."""
    count = _MOST_MODES if bench.scale >= 1 else _MODES
    structure = _Structure(bench, _panel(bench), count, deep_ports=len(_BASIC.ports))
    usual, _ = structure.analysed(structure.system.B, _MODES, levels={})
    jobs = {
        name: structure.compared(work, structure.analysis if work is _WIDE else usual)
        for name, work in _PANEL_WORK.items()
    }
    structure.solve_directly()
    hertz = np.sqrt(structure.modes.squares) / (2 * np.pi)
    modes = int(np.sum(hertz < 8000))
    fewer_modes = _WIDE._replace(band=(20, round(hertz[modes // 10 - 1 : modes // 10 + 1].mean())))
    smaller = structure.reduced(fewer_modes, False) | {"from": modes // 10, "to": modes}
    return {"jobs": jobs, "smaller": {"modes": smaller}}


def panel_step(bench: Bench) -> Record:
    """The panel's step window for each pair alone, beside SLEPc's modes."""
    system = _panel(bench)
    ports = system.B[:, : len(_STEP.ports)]
    structure = _Structure(bench, _with_ports(system, ports, ports), _MODES, levels=_DEEPEST_LEVELS)
    job = {"channel": structure.reduced(_STEP, by_pairs=True), "slepc": structure.analysis}
    return {"jobs": {"0 to 0.1 s": job}}


def panel_ports(bench: Bench) -> Record:
    """The panel with 48 ports likewise, and on 1 rank."""
    structure = _Structure(bench, _panel(bench), _MODES)
    job = structure.compared(_MANY_PORTS, structure.analysis)
    job["one"] = structure.reduced(_MANY_PORTS, by_pairs=False, ranks=1)
    structure.solve_directly()
    fewer_ports = _BASIC._replace(inputs=range(5), outputs=range(5))
    smaller = structure.reduced(fewer_ports, False) | {"from": 5, "to": _PORTS}
    return {"jobs": {"with 48 collocated ports": job}, "smaller": {"ports": smaller}}


def crankshaft(bench: Bench) -> Record:
    """The crankshaft stand-in, with 35 ports, in its band and in its window."""
    system = load_example("crankshaft-like", bench.size(42_000))
    structure = _Structure(bench, system, 200, shift=500)
    band = Work(range(system.inputs), range(system.inputs), system.rayleigh, band=(4e3, 20e3))
    works = {"4 to 20 kHz": band, "0 to 0.01 s": band._replace(band=None, window=0.01)}
    jobs = {
        name: {"max": structure.reduced(work, by_pairs=False), "modal": structure.rival(work)}
        for name, work in works.items()
    }
    structure.solve_directly()
    return {"jobs": jobs}


def _panel(bench: Bench) -> Any:
    """With the dampers' places as the last ports, in place of the dampers."""
    system = panel_model(bench.size(_PANEL), _PORTS, _PORTS, _DAMPERS)
    damped = np.resize(np.flatnonzero(system.E.diagonal()), _DAMPERS)
    ports = scipy.sparse.hstack([system.B, scipy.sparse.eye(system.order, format="csc")[:, damped]])
    return replace(_with_ports(system, ports, ports), E=None)


def _model_of(system: Any, work: Work) -> Any:
    B, C_t, damped = (system.B[:, list(each)] for each in (work.inputs, work.outputs, work.dampers))
    E = work.damper_rate * damped @ damped.T if work.dampers else None
    return replace(_with_ports(system, B, C_t), E=E, rayleigh=work.rayleigh)


def _with_ports(system: Any, B: Any, C_t: Any) -> Any:
    return replace(system, B=B, Cp=C_t.T, input_names=(), output_names=())
