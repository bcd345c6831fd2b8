"""What modal and structural damping, and keeping the whole field, cost on the large models."""

from __future__ import annotations

from benchmarks.fishtail import FULL_SIZE
from benchmarks.harness import TARGET, Bench, Record

_NO_RAYLEIGH = ("--rayleigh", 0, 0)
_KINDS = {
    "its Rayleigh damping": (),
    "1 % modal damping": (*_NO_RAYLEIGH, "--modal-damping", 0.01),
    "a loss factor of 0.02": (*_NO_RAYLEIGH, "--loss-factor", 0.02),
}


def panel(bench: Bench) -> Record:
    """The panel with each kind of damping, and with its whole field."""
    job = (bench.example("panel", 90_720), "--band", 20, 2000, "--max-error", TARGET)
    kinds = _KINDS | {"Rayleigh's, and the field to 1e-2": ("--field-error", 1e-2)}
    return {"runs": {name: bench.sosolve(*job, *more) for name, more in kinds.items()}}


def fishtail(bench: Bench) -> Record:
    """The fishtail stand-in at full size, likewise."""
    job = (bench.example("fishtail-like", FULL_SIZE), "--band", 0, 20, "--max-error", TARGET)
    kinds = _KINDS | {"Rayleigh's, and the field to 1e-3": ("--field-error", TARGET)}
    return {"runs": {name: bench.sosolve(*job, *more) for name, more in kinds.items()}}
