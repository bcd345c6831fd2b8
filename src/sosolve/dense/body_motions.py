"""Every way in which an undamped body can vibrate in a band, whatever it is attached to.

An attachment acts through forces B f on the interface. So a mode of the assembly at λ = ω² moves
the body by some x in the span of (K − λM)⁻¹B, or in one of the body's own modes. A superelement
offers the x̂ that has the same interface motion and leaves the least strain energy in e = x − x̂.
Rayleigh's quotient then raises the eigenvalue to λ̂, and to first order

    (λ̂ − λ) / λ̂ ≤ eᵀKe / max(xᵀKx, λ xᵀMx) ≤ 2 eᵀKe / xᵀ(K + λM)x,

as the assembly's strain and kinetic energies are equal, and no less than the body's. Nothing here
is collective.
"""

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.interface_modes import UNSTRAINED, unit_motions
from sosolve.model.ranges import NEXT_TO_ZERO

#: A sample takes the band's modes within this ratio of it as motions of their own.
_NEAR = 1.15
#: The next sample is this share of the distance to any other mode away, so that the rest of the
#: response changes little. A mode at the band's very end would otherwise stop it from moving on.
_STEP, _LEAST_STEP = 0.25, 1e-3
_BELOW = 0.4  # of the slowest mode: further down every motion is nearly static or rigid
_DEPENDENT = 1e-10  # a combination of unit columns this short is rounding


class BodyMotions:
    """Of uncoupled modes with `stiffness` k and `mass` m, up to the angular frequency `top`.

    The first `count` columns of `loads` are the interface. Others count as places of attachment.
    """

    def __init__(self, stiffness: Array, mass: Array, loads: Array, count: int, top: float) -> None:
        self._root, self._forces = np.sqrt(stiffness)[:, None], loads[:, :count]
        natural, loads = np.sqrt(stiffness / mass), _span(loads)
        is_inside = natural < (1 + NEXT_TO_ZERO) * top
        #: The samples in rad/s, from the top down.
        self.frequencies = _samples(natural, is_inside, top)
        #: At each, columns that span the motions and are orthonormal in K + ω²M.
        self.shapes = []
        for omega in self.frequencies:
            is_near = is_inside & (omega / _NEAR < natural) & (natural < _NEAR * omega)
            root = np.sqrt(stiffness + omega**2 * mass)
            gains = root / np.where(is_near, np.inf, stiffness - omega**2 * mass)
            columns = np.hstack([np.eye(len(root))[:, is_near], _span(gains[:, None] * loads)])
            self.shapes.append(columns / root[:, None])

    def errors(self, basis: Array, count: int | None = None) -> Array:
        """The most that a projection onto `basis` raises a frequency at the first `count` samples.

        The basis must hold the rigid-body modes. It is infinite where a mode may be missing.
        """
        basis = _span(basis)
        moved, held = unit_motions(basis.T @ self._forces)
        left, strains, _ = np.linalg.svd(self._root * (basis @ held), full_matrices=False)
        inner, outer, energies = left[:, strains > UNSTRAINED], basis @ moved, []
        for shapes in self.shapes[:count]:
            rest = self._root * (shapes - outer @ (self._forces.T @ shapes))
            energies.append(np.linalg.norm(rest - inner @ (inner.T @ rest), 2) ** 2)
        with np.errstate(divide="ignore"):
            return np.expm1(-np.log1p(-np.minimum(2 * np.array(energies), 1)) / 2)


def _samples(natural: Array, is_inside: Array, top: float) -> Array:
    lowest = _BELOW * natural[natural > NEXT_TO_ZERO * top].min(initial=top)
    beyond, found = natural[~is_inside].min(initial=np.inf), [top]
    while (omega := found[-1]) > lowest:
        found.append(omega / (1 + max(_STEP * (min(beyond / omega, _NEAR) - 1), _LEAST_STEP)))
    return np.array(found)


def _span(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return scipy.linalg.orth(columns[:, lengths > 0] / lengths[lengths > 0], _DEPENDENT)
