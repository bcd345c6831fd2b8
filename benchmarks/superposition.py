"""Responses from SLEPc's modes and residual vectors: the judge of large runs, and their rival."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from benchmarks.models import Model, reduced_response

_GRID, _TIMES = 300, 3000


class Work(NamedTuple):
    """A job on a structure whose ports are numbered. Dampers are grounded, and on ports too."""

    inputs: range
    outputs: range
    rayleigh: tuple[float, float]
    band: tuple[float, float] | None = None
    window: float | None = None
    dampers: range = range(0)
    damper_rate: float = 0.0
    modal_damping: float = 0.0
    #: In a band, for each output or for all: 0 is a displacement, 1 a velocity, 2 an acceleration.
    derivatives: tuple[int, ...] = (0,)

    @property
    def ports(self) -> list[int]:
        return sorted({*self.inputs, *self.outputs, *self.dampers})

    def transfer(self, receptances: Any, hertz: Any) -> Any:
        """From the receptances between its `ports` without the dampers."""
        u, y, d = (np.searchsorted(self.ports, each) for each in (*self[:2], self.dampers))
        H, values = receptances, receptances[:, y][:, :, u]
        if not len(d):
            return values
        give = np.eye(len(d)) / (2j * np.pi * hertz[:, None, None] * self.damper_rate)
        return values - H[:, y][:, :, d] @ np.linalg.solve(
            give + H[:, d][:, :, d], H[:, d][:, :, u]
        )

    def errors(self, values: Any, exact: Any, by_pairs: bool, peaks: Any = None) -> Any:
        """At each point, as docs/accuracy.md defines them. Pairs that are zero are left out."""
        gaps, peaks = np.abs(values - exact), np.abs(exact).max(axis=0) if peaks is None else peaks
        if by_pairs:
            scales = peaks if self.window else np.maximum(np.abs(exact), 1e-3 * peaks)
            return (gaps / scales)[:, peaks > 1e-7 * peaks.max()].max(axis=1)
        if self.window:
            lengths = np.linalg.norm(gaps, axis=1).max(axis=1) / np.linalg.norm(exact, axis=1).max()
            return np.maximum(lengths, gaps.max(axis=(1, 2)) / peaks.max())
        gap, size = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (values - exact, exact))
        return gap / size

    def of_reduced(self, rom: Model, points: Any) -> Any:
        if not self.window:
            return reduced_response(rom, points)
        rates = np.linalg.solve(rom.M, np.hstack([-rom.K, -rom.E, rom.B]))
        r = rom.order
        poles, X = scipy.linalg.eig(np.vstack([np.eye(r, 2 * r, r), rates[:, : 2 * r]]))
        inputs = np.linalg.solve(X, np.vstack([0 * rom.B, rates[:, 2 * r :]]))
        return _steps(poles, np.hstack([rom.Cp, rom.Cv]) @ X, inputs, points)


class Modes(NamedTuple):
    """ω², and the mass-normalised shapes at the ports: (modes, ports)."""

    squares: Any
    shapes: Any

    def points(self, work: Work) -> Any:
        """Times, or frequencies: a grid, and each resonance with its flanks."""
        if work.window:
            spread = np.random.default_rng(0).uniform(0, work.window, _TIMES)
            return np.append(spread, work.window * np.geomspace(1e-6, 1, _TIMES // 5))
        assert work.band is not None
        hertz = np.outer(np.sqrt(np.abs(self.squares)) / (2 * np.pi), [0.99, 1, 1.01]).ravel()
        inside = hertz[(work.band[0] < hertz) & (hertz < work.band[1])]
        return np.union1d(np.linspace(*work.band, _GRID), inside)

    def response(self, work: Work, points: Any) -> Any:
        damping = work.rayleigh[0] + work.rayleigh[1] * self.squares
        damping += 2 * work.modal_damping * np.sqrt(np.abs(self.squares))
        if work.window:
            fast = -damping / 2 - np.sqrt(damping**2 / 4 - self.squares + 0j)
            slow = self.squares / fast
            inputs = self.shapes[:, work.inputs] / (fast - slow)[:, None]
            outputs = np.tile(self.shapes[:, work.outputs].T, 2)
            return _steps(np.append(fast, slow), outputs, np.vstack([inputs, -inputs]), points)
        s, shapes = 2j * np.pi * points[:, None], self.shapes[:, work.ports]
        give = 1 / (s * s + s * damping + self.squares)
        displacements = work.transfer(_superposed(give, shapes.T, shapes), points)
        return (s ** np.array(work.derivatives))[:, :, None] * displacements

    def truncated(self, count: int, loaded: list[int]) -> Modes:
        """The lowest modes, and a static residual vector for each loaded port."""
        squares, shapes = self.squares[count:], self.shapes[count:]
        rest = np.linalg.qr(shapes[:, loaded] / squares[:, None])[0]
        more, turn = np.linalg.eigh(rest.T * squares @ rest)
        return Modes(
            np.append(self.squares[:count], more),
            np.vstack([self.shapes[:count], (rest @ turn).T @ shapes]),
        )


def _steps(poles: Any, outputs: Any, inputs: Any, times: Any) -> Any:
    poles = np.where(poles == 0, 1e-30, poles)
    return _superposed(np.expm1(times[:, None] * poles) / poles, outputs, inputs).real


def _superposed(factors: Any, outputs: Any, inputs: Any) -> Any:
    residues = (outputs.T[:, :, None] * inputs[:, None, :]).reshape(len(inputs), -1)
    return (factors @ residues).reshape(len(factors), len(outputs), -1)
