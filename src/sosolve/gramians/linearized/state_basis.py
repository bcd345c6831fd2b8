"""An orthonormal basis of first-order states, and the projection of 𝓔⁻¹𝓐 onto it."""

from __future__ import annotations

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.gramians.linearized.realization import Realization

# What is left of a unit vector after orthogonalising counts as rounding below this.
_DROP = 1e-13
# A Gram matrix resolves lengths down to this fraction of the longest. The rest waits for a pass.
_RESOLVED = 1e-5
_PASSES = 3  # so these reach down to _DROP


class StateBasis:
    """V with VᵀGV = I, and T = VᵀG𝓔⁻¹𝓐V, on every rank. All methods are collective.

    G is 𝓔 where that is definite, so that T is stable if the realization is dissipative, and
    otherwise a diagonal matrix. With `transpose`, 𝓔ᵀ and 𝓐ᵀ take the place of 𝓔 and 𝓐.
    """

    def __init__(self, realization: Realization, transpose: bool) -> None:
        self.realization, self.transpose = realization, transpose
        self.comm = realization.engine.comm
        self.basis = realization.engine.basis(realization.layout)
        self.T = np.empty((0, 0))
        self._diagonal = realization.weights(transpose) ** 2

    @property
    def size(self) -> int:
        return self.basis.size

    def coordinates(self, states: Block) -> Array:
        """VᵀG X."""
        return self.basis.inner(self._weigh(states))

    def gram(self, states: Block) -> Array:
        """XᵀG X."""
        return self.comm.sum(states.T @ self._weigh(states))

    def extend(self, states: Block, most: int | None = None) -> int:
        """Add what is new in a real block, up to `most` columns. Returns their number."""
        before = self.size
        lengths = np.sqrt(np.abs(np.diag(self.gram(states))))
        usable = np.isfinite(lengths) & (lengths > 0)
        rest = states[:, usable] / lengths[usable]
        for _ in range(_PASSES):
            rest = self._deflate(rest)
            new = self._directions(rest, _DROP)
            if most is not None:
                new = new[:, : max(0, before + most - self.size)]
            if new.shape[1]:
                self._append(new)
            if not new.shape[1] or self.size - before == rest.shape[1]:
                break
        return self.size - before

    def residual_factors(self, coefficients: Array) -> tuple[Block, Array]:
        """g and h with (I − VVᵀG) 𝓔⁻¹𝓐 V Y = g h Y, for orthonormal g outside the space."""
        if self.size >= self.realization.layout.size:
            return np.empty((self.realization.layout.local_size, 0)), np.empty((0, self.size))
        image = self.realization.apply_A(self.basis.combine(coefficients), self.transpose)
        outside = self._deflate(self.realization.solve_E(image, self.transpose))
        directions = self._directions(self._deflate(outside), 0.0)
        return directions, self._rows(directions)

    def destroy(self) -> None:
        self.basis.destroy()

    def _weigh(self, states: Block) -> Block:
        if self.realization.has_energy:
            return self.realization.apply_E(states)
        return self._diagonal * states

    def _deflate(self, states: Block) -> Block:
        if not (self.size and states.shape[1]):
            return states
        return states - self.basis.combine(self.coordinates(states))

    def _directions(self, deflated: Block, least: float) -> Block:
        """The dominant orthonormal directions. The second round removes magnified rounding."""
        return self._whiten(self._deflate(self._whiten(deflated, least)), 0.3, in_order=True)

    def _whiten(self, states: Block, least: float, in_order: bool = False) -> Block:
        if not states.shape[1]:
            return states
        gram = self.gram(states)
        squares, vectors = self.comm.on_root(lambda: np.linalg.eigh(gram))
        kept = squares > max(least**2, _RESOLVED**2 * squares[-1], 0.0)
        scaled = vectors[:, kept] / np.sqrt(squares[kept])
        return states @ (scaled @ vectors.T if in_order and kept.all() else scaled[:, ::-1])

    def _append(self, new: Block) -> None:
        realization = self.realization
        rows = self._rows(new)
        self.basis.append(new)
        image = realization.apply_A(new, self.transpose)
        if not realization.has_energy:
            image = self._diagonal * realization.solve_E(image, self.transpose)
        self.T = np.hstack([np.vstack([self.T, rows]), self.basis.inner(image)])

    def _rows(self, states: Block) -> Array:
        """XᵀG𝓔⁻¹𝓐V."""
        realization, other = self.realization, not self.transpose
        if not (self.size and states.shape[1]):
            return np.zeros((states.shape[1], self.size))
        if not realization.has_energy:
            states = realization.solve_E(self._diagonal * states, other)
        return self.basis.inner(realization.apply_A(states, other)).T
