"""A job on a CalculiX export, read for SLEPc and for the judge by no code of sosolve's."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from benchmarks.harness import BenchmarkError
from benchmarks.superposition import Work

_OUTPUTS = ("displacement", "velocity", "acceleration")
_NEEDED = {"model", "band", "force", "channel_error"}
_UNDERSTOOD = {*_NEEDED, *_OUTPUTS, "modal_damping", "rayleigh"}
#: These choose how sosolve works, and change neither the response nor what is asked.
_IGNORED = {
    "format_version", "out", "formula", "solver", "gramians", "max_basis", "samples", "sampling",
    "two_sided",
}  # fmt: skip


class DeckJob(NamedTuple):
    """The ports are like SET:3 or 17:3, with the forces first. `work` numbers them."""

    path: Path
    deck: Path
    ports: list[str]
    work: Work

    def matrices(self) -> tuple[Any, Any, Any]:
        """M, K, and a column for each port, which shares a unit force evenly among its nodes."""
        labels = self.deck.with_suffix(".dof").read_text().split()
        rows, sets = {label: row for row, label in enumerate(labels)}, _node_sets(self.deck)
        ports = scipy.sparse.lil_matrix((len(labels), len(self.ports)))
        for column, port in enumerate(self.ports):
            name, _, direction = port.upper().partition(":")
            named = [f"{node}.{direction}" for node in sets.get(name, [name])]
            if not all(label in rows for label in named):
                raise BenchmarkError(f"{port} is no free DOF or plain node set of {self.deck}.")
            ports[[rows[label] for label in named], column] = 1 / len(named)
        M, K = (_symmetric(self.deck.with_suffix(end), len(labels)) for end in (".mas", ".sti"))
        return M, K, ports.tocsc()


def read_job(path: Path) -> DeckJob:
    """From a job file of sosolve's, with one band and a channel error."""
    job = tomllib.loads(path.read_text("utf-8"))
    if missing := _NEEDED - job.keys():
        raise BenchmarkError(f"{path} lacks {', '.join(sorted(missing))}.")
    if unknown := job.keys() - _UNDERSTOOD - _IGNORED:
        raise BenchmarkError(f"The judge cannot follow {', '.join(sorted(unknown))} in {path}.")
    outputs = [(port, order) for order, kind in enumerate(_OUTPUTS) for port in job.get(kind, [])]
    inputs = len(job["force"])
    work = Work(
        range(inputs),
        range(inputs, inputs + len(outputs)),
        tuple(job.get("rayleigh", (0.0, 0.0))),
        band=tuple(job["band"]),
        modal_damping=job.get("modal_damping", 0.0),
        derivatives=tuple(order for _, order in outputs),
    )
    ports = [*job["force"], *(port for port, _ in outputs)]
    return DeckJob(path, path.parent / job["model"], ports, work)


def _node_sets(deck: Path) -> dict[str, list[str]]:
    """Those that the deck itself lists node by node."""
    cards = re.findall(
        r"^\*NSET\s*,\s*NSET\s*=\s*([^\s,]+)\s*\n([^*]*)", deck.read_text().upper(), re.M
    )
    sets: dict[str, list[str]] = {}
    for name, lines in cards:
        sets[name] = list(dict.fromkeys([*sets.get(name, []), *lines.replace(",", " ").split()]))
    return sets


def _symmetric(path: Path, size: int) -> Any:
    """From the upper triangle that CalculiX lists, without its zeros."""
    entries = np.loadtxt(path, dtype="i4,i4,f8")
    entries = entries[entries["f2"] != 0]
    upper = scipy.sparse.csc_matrix(
        (entries["f2"], (entries["f0"] - 1, entries["f1"] - 1)), shape=(size, size)
    )
    return (upper + scipy.sparse.triu(upper, 1).T).tocsc()
