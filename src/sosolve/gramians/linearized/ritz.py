"""Adaptive shifts for rational Krylov and ADI, chosen from Ritz values. Nothing is collective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosolve.arrays import Array
from sosolve.model.ranges import Range

_POINTS_PER_BAND = 100  # candidate shifts, beside those at the Ritz values


@dataclass(frozen=True, eq=False)
class RitzModes:
    """A projected pair (T, b), diagonalised. It only steers, so its conditioning is harmless."""

    poles: Array
    vectors: Array
    amplitudes: Array

    @classmethod
    def of(cls, T: Array, b: Array) -> RitzModes:
        poles, vectors = np.linalg.eig(T)
        try:
            return cls(poles, vectors, np.linalg.solve(vectors, b))
        except np.linalg.LinAlgError:
            return cls(poles, vectors, np.linalg.pinv(vectors) @ b)

    def residuals(self, h: Array, points: Array) -> Array:
        """‖h (sI − T)⁻¹ b‖ / ‖b‖: the residual of the projected solution at each point s."""
        gains, squares = self._gains(points), np.zeros(len(points))
        for row in h @ self.vectors:
            squares += np.sum(np.abs(gains @ (row[:, None] * self.amplitudes)) ** 2, axis=1)
        return np.sqrt(squares) / (np.linalg.norm(self.vectors @ self.amplitudes) or 1.0)

    def sketch(self, points: Array, count: int) -> Array:
        """Random real combinations of the projected solutions at the points, each of like size."""
        generator, gains = np.random.default_rng(0), self._gains(points)
        gains /= np.linalg.norm(gains * np.linalg.norm(self.amplitudes, axis=1), axis=1)[:, None]
        mixed = gains.T @ generator.standard_normal((len(points), count))
        ports = generator.standard_normal((self.amplitudes.shape[1], count))
        return (self.vectors @ (mixed * (self.amplitudes @ ports))).real

    def _gains(self, points: Array) -> Array:
        gaps = points[:, None] - self.poles
        return 1 / np.where(gaps == 0, 1e-8 * np.abs(points[:, None]) + 1e-100, gaps)


def shift_candidates(poles: Array, limits: Range) -> Array:
    """Where a Gramian needs the resolvent: on the bands, or at the mirror images of the poles."""
    upper = poles[poles.imag >= 0]
    if limits.angular:
        points = []
        for low, high in limits.angular:
            points += [
                np.linspace(low, high, _POINTS_PER_BAND)[1:],
                np.geomspace(low or 1e-4 * high, high, _POINTS_PER_BAND),
                upper.imag[(low < upper.imag) & (upper.imag < high)],
            ]
        return 1j * np.concatenate(points)
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    between = np.geomspace(sizes.min() / 10, sizes.max(), _POINTS_PER_BAND)
    # Within a window, nothing slower than the window itself can be told apart.
    slowest = limits.slowest
    mirrored = np.concatenate([_mirror(upper), between, [slowest] if slowest else []])
    return np.maximum(mirrored.real, slowest) + 1j * mirrored.imag


def krylov_shifts(points: Array, residuals: Array, poles: Array, count: int) -> list[complex]:
    """The worst points, each sparing the neighbourhood that it is going to mend."""
    shifts = []
    for _ in range(count):
        shift = complex(points[np.argmax(residuals)])
        shifts.append(shift)
        distances = np.abs(points - shift)
        reach = np.abs(poles - shift).min() + 1e-8 * abs(shift)
        residuals = residuals * (distances / np.hypot(distances, 2 * reach + 1e-300)) ** 4
        if not residuals.any():
            break
    return shifts


def adi_shifts(modes: Sequence[RitzModes], count: int, tolerance: float) -> list[complex]:
    """The mirrored Ritz values that carry most of the residual, largest first.

    A step with s multiplies a mode λ by (λ + s̄)/(λ − s), which predicts the next choice.
    """
    poles = np.concatenate([each.poles for each in modes])
    sizes = np.concatenate([np.sum(np.abs(each.amplitudes) ** 2, axis=1) for each in modes])
    usable = (poles.imag >= 0) & (poles != 0)
    points, sizes = _mirror(poles[usable]), sizes[usable]
    poles = -points.real + 1j * poles[usable].imag
    shifts: list[complex] = []
    while len(poles) and len(shifts) < count and (not shifts or sizes.sum() > 0.1 * tolerance):
        shift = complex(points[np.argmax(sizes)])
        shifts.append(shift)
        for s in {shift, shift.conjugate()}:
            sizes = sizes * np.abs((poles + s.conjugate()) / (poles - s)) ** 2
    return shifts


def _mirror(poles: Array) -> Array:
    """Reflections into the open right half-plane; real if they nearly are, as that is cheaper."""
    # A shift at an unstable Ritz value itself would add nothing to the space.
    real = np.maximum(np.maximum(-poles.real, 2 * poles.real), 1e-8 * np.abs(poles))
    return real + 1j * np.where(np.abs(poles.imag) < 1e-2 * real, 0.0, poles.imag)
