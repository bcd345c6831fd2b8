"""The meshed casting under base shocks, beside a band, and judged by SLEPc's modes."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse

from benchmarks import casting, meshed
from benchmarks.deck_job import DeckJob
from benchmarks.harness import Bench, Record
from benchmarks.modal_analysis import analyse, write_structure
from benchmarks.models import stored_response
from benchmarks.superposition import Modes, Work

_PULSES, _END, _BAND, _RATIO, _TARGET = (0.002, 0.011), 0.05, (0, 4000), 0.02, 1e-2
#: The judge's modes, and its levels of residual vectors for the base's load and for the sensors.
#: A pulse's corners ring modes far above the band, and the deep levels stand for those.
_MODES, _DEEP_LEVELS, _LEVELS = 60, 200, 2
_TIMES = 20_000


class _Accelerations(NamedTuple):
    """ÿ = Σ rᵢ zᵢ + d u with żᵢ = λᵢ zᵢ + u, for one input: λ, r as (outputs, poles), and d."""

    poles: Any
    residues: Any
    direct: Any

    @classmethod
    def of_modes(cls, modes: Modes, along: Any) -> _Accelerations:
        """The first port is the base's load. `along` is each sensor's share of its motion."""
        upper = np.sqrt(modes.squares) * (1j * np.sqrt(1 - _RATIO**2) - _RATIO)
        shares = (modes.shapes[:, 1:] * modes.shapes[:, :1]).T
        residues = shares * upper**2 / (2j * upper.imag)
        both = np.hstack([residues, residues.conj()])
        return cls(np.append(upper, upper.conj()), both, along + shares.sum(axis=1))

    @classmethod
    def of_stored(cls, path: Path) -> _Accelerations:
        rom = scipy.io.loadmat(path)
        r = len(rom["M"])
        rates = np.linalg.solve(rom["M"], np.hstack([-rom["K"], -rom["E"], rom["B"]]))
        poles, X = scipy.linalg.eig(np.vstack([np.eye(r, 2 * r, r), rates[:, : 2 * r]]))
        inputs = np.linalg.solve(X, np.append(np.zeros(r), rates[:, -1]))
        outputs = np.hstack([rom["Cp"], rom["Cv"]]) + rom["Ca"] @ rates[:, : 2 * r]
        direct = rom["Ca"] @ rates[:, -1] + np.ravel(rom.get("D", 0.0))
        return cls(poles, outputs @ X * inputs, direct)

    def after_half_sine(self, length: float, times: Any) -> Any:
        """Shaped (times, outputs, 1). The pulse is one sine, and another that cancels it."""
        omega, poles, total = np.pi / length, self.poles, 0.0
        for t in (np.maximum(times - onset, 0)[:, None] for onset in (0, length)):
            free = omega * (np.exp(poles * t) - np.cos(omega * t)) - poles * np.sin(omega * t)
            total += (free / (poles**2 + omega**2) @ self.residues.T).real
            total += np.sin(omega * t) * self.direct
        return np.expand_dims(total, -1)


def shocks(bench: Bench) -> Record:
    """141,000 unknowns under base half-sines of 2 and 11 ms, and in the band to 4000 Hz."""
    job = meshed.job_for(bench, casting.USUAL)
    sensors = job.ports[len(job.work.inputs) :]
    modes, along = _modes(bench, job)
    common = (job.deck, "--modal-damping", _RATIO, "--base-acceleration", "Z", "--acceleration",
              *sensors, "--channel-error", _TARGET)  # fmt: skip
    work = Work(range(1), range(1, 1 + len(sensors)), (0.0, 0.0), _BAND)
    work = work._replace(modal_damping=_RATIO, derivatives=(2,))

    out = bench.path("out")
    band, hertz = bench.sosolve(*common, "--band", *_BAND, out=out), modes.points(work)[1:]
    exact = modes.response(work, hertz) + along[:, None]
    band["checked_error"] = work.errors(stored_response(out / "rom.mat", hertz), exact, True).max()

    pulses, window = {}, work._replace(band=None, window=_END)
    for length in _PULSES:
        out, signal = bench.path("out"), f"half-sine:{length}"
        run = bench.sosolve(*common, "--window", 0, _END, "--signal", signal, out=out)
        times = np.append(np.linspace(0, _END, _TIMES), run["worst_at"])
        ours, theirs = (
            each.after_half_sine(length, times)
            for each in (
                _Accelerations.of_stored(out / "rom.mat"),
                _Accelerations.of_modes(modes, along),
            )
        )
        run["checked_error"] = window.errors(ours, theirs, by_pairs=True).max()
        pulses[f"half-sine of {1000 * length:g} ms"] = run | {"verify": bench.verify(out)}
    return {"band": band, "pulses": pulses}


def _modes(bench: Bench, job: DeckJob) -> tuple[Modes, Any]:
    M, K, ports = job.matrices()
    labels = job.deck.with_suffix(".dof").read_text().split()
    rigid = np.char.endswith(labels, ".3").astype(float)
    sensors = ports[:, len(job.work.inputs) :]
    ports = scipy.sparse.hstack([-(M @ rigid)[:, None], sensors])
    structure = write_structure(bench.path("structure.mat"), M, K, ports)
    _, modes = analyse(bench, structure, _MODES, {1: _DEEP_LEVELS, ports.shape[1]: _LEVELS})
    structure.unlink()
    return modes, sensors.T @ rigid
