"""The right-hand sides of the Lyapunov equations (6), (9) and (12), and their matrix functions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.gramians import propagate
from sosolve.model.ranges import Intervals, Range

# Diagonalising loses as many digits as the eigenvectors' condition number has.
_WORST_EIGENVECTORS = 1e4
_ROUNDING = 1e-14  # eigenvalues of a right-hand side this far below its largest are dropped
_SPANNED = 1e-8  # the misfit up to which a modified right-hand side counts as holding B


class RightHandSide(NamedTuple):
    """The right-hand side 𝓔 X S Xᵀ 𝓔ᵀ in the form (19), given by its states X."""

    states: Array
    signature: Array
    #: The columns of 𝓔X that are 𝓑 itself, if any are.
    ports: slice
    #: For a modified one, ‖J‖₂ in 𝓑 = 𝓔X J, which its error bound contains. Infinite without a J.
    gain: float = 1.0

    @classmethod
    def of(
        cls,
        limits: Range,
        ports: Array,
        logarithm: Callable[[Intervals], Array],
        flow: Callable[[float], Array],
    ) -> RightHandSide:
        """From 𝓔⁻¹𝓑, and the functions that give F_Ω and exp(𝓔⁻¹𝓐t) times it."""
        count = ports.shape[1]

        def over_bands(bands: Intervals) -> RightHandSide:
            signature = np.kron([[0.0, 1.0], [1.0, 0.0]], np.eye(count))
            return cls(np.hstack([logarithm(bands), ports]), signature, slice(count, None))

        def over_time(start: float, end: float) -> RightHandSide:
            if end == math.inf:
                return cls(ports, np.eye(count), slice(None))
            signature = np.diag(np.repeat([1.0, -1.0], count))
            return cls(np.hstack([flow(start), flow(end)]), signature, slice(0 if start else count))

        return limits.integrate(over_bands, over_time)

    def modified(self, triangle: Array) -> RightHandSide:
        """The absolute value (Section 3.4), in the coordinates where X = Q·`triangle`."""
        Y = definite_combination(triangle, self.signature)
        definite, ports = triangle @ Y, triangle[:, self.ports]
        gain = np.inf
        if ports.size:
            J = np.linalg.lstsq(definite, ports, rcond=None)[0]
            if np.linalg.norm(definite @ J - ports) <= _SPANNED * np.linalg.norm(ports):
                gain = float(np.linalg.norm(J, 2))
        return RightHandSide(self.states @ Y, np.eye(Y.shape[1]), slice(0), gain)


def standard_right_hand_side(A: Array, B: Array, limits: Range) -> RightHandSide:
    """X and S such that A P + P Aᵀ + X S Xᵀ = 0 holds for the Gramian P of (A, B) in `limits`."""
    return RightHandSide.of(
        limits, B, lambda bands: band_logarithm(A, bands) @ B, partial(propagate, A, B)
    )


def definite_combination(triangle: Array, signature: Array) -> Array:
    """Y with (XY)(XY)ᵀ = |X S Xᵀ|, given S and the triangular factor R of X = QR.

    With R S Rᵀ = U Λ Uᵀ, Y = S Rᵀ U |Λ|^(-1/2), which needs no inverse of R.
    """
    values, vectors = np.linalg.eigh(triangle @ signature @ triangle.T)
    sizes = np.abs(values)
    kept = sizes > _ROUNDING * sizes.max(initial=0.0)
    return signature @ triangle.T @ vectors[:, kept] / np.sqrt(sizes[kept])


def band_logarithm(A: Array, angular_bands: Intervals) -> Array:
    """F_Ω of (10): 1/2π ∫ (iωI − A)⁻¹ dω over the disjoint bands and their mirror images.

    Each band adds Re(i/π · log((A + iω₁I)⁻¹(A + iω₂I))). A need not be stable.

    >>> band_logarithm(np.array([[-1.0]]), [(0, 1)])
    array([[0.25]])
    """
    A, (scaling, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    poles, vectors = np.linalg.eig(A)
    try:
        inverse = np.linalg.inv(vectors)
        condition = float(np.linalg.norm(inverse, axis=1).max(initial=0.0))
    except np.linalg.LinAlgError:
        condition = np.inf
    if condition < _WORST_EIGENVECTORS:
        F = (vectors * band_integral(poles, angular_bands)) @ inverse
    else:
        F = sum(1j / np.pi * _logarithm_of_ratio(A, *band) for band in angular_bands)
    return scaling[:, None] * F.real / scaling


def band_integral(poles: Array, bands: Intervals) -> Array:
    """1/2π ∫ dω/(iω − λ) over ±bands, without cancellation for a λ far from them."""

    def half(poles: Array, low: float, high: float) -> Array:
        step = 1j * (high - low) / (poles + 1j * low)
        ratio = (poles + 1j * high) / (poles + 1j * low)
        # NumPy's complex log1p is no more accurate than log(1 + z).
        near_one = 0.5 * np.log1p(np.maximum(2 * step.real + np.abs(step) ** 2, -0.9))
        modulus = np.where(np.abs(step) < 0.5, near_one, np.log(np.abs(ratio)))
        return 1j * modulus - np.arctan2(step.imag, 1 + step.real)

    halves = [half(poles, *band) + half(poles.conj(), *band).conj() for band in bands]
    return np.sum(halves, axis=0) / (2 * np.pi)


def _logarithm_of_ratio(A: Array, low: float, high: float) -> Array:
    identity = np.eye(len(A))
    ratio = np.linalg.solve(A + 1j * low * identity, A + 1j * high * identity)
    with warnings.catch_warnings():
        # SciPy warns from 1000 roundings on. The Lyapunov residual is the judge here.
        warnings.simplefilter("ignore")
        return scipy.linalg.logm(ratio, disp=False)[0] if _LOGM_PRINTS else scipy.linalg.logm(ratio)


_LOGM_PRINTS = tuple(int(part) for part in scipy.__version__.split(".")[:2]) < (1, 16)
