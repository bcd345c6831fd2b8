"""Distributed first-order realizations 𝓔 q' = 𝓐 q + 𝓑 u, y = 𝓒 q, as the solvers see them.

For a second-order system a block holds the rank's position rows on top of its velocity rows, and
the only matrices ever factorised are n × n. Making a realization costs nothing; all methods are
collective, and `transpose` turns each into its counterpart for (𝓔ᵀ, 𝓐ᵀ, 𝓒ᵀ).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.distributed.solves import factorise_near
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Engine, Factorisation, Layout
from sosolve.model.terms import MASS, Weights, slope_at, value_at


class Realization(ABC):
    """The pencil of a system shifted by `alpha`, with one shifted factorisation at a time."""

    engine: Engine
    layout: Layout
    alpha: float
    #: An angular frequency typical of the model or of the range.
    frequency: float
    B: Block
    C_t: Block
    #: Whether 𝓔 is symmetric positive definite, and serves as the inner product.
    has_energy: bool = False

    def ports(self, transpose: bool = False) -> Block:
        """𝓑. Not collective."""
        return self.C_t if transpose else self.B

    @abstractmethod
    def apply_E(self, block: Block, transpose: bool = False) -> Block:
        """𝓔 X."""

    @abstractmethod
    def apply_A(self, block: Block, transpose: bool = False) -> Block:
        """𝓐 X."""

    def apply_both(self, block: Block, transpose: bool = False) -> tuple[Block, Block]:
        """𝓔 X and 𝓐 X."""
        return self.apply_E(block, transpose), self.apply_A(block, transpose)

    @abstractmethod
    def solve_E(self, block: Block, transpose: bool = False) -> Block:
        """𝓔⁻¹ X. Raises SingularMatrixError."""

    @abstractmethod
    def factorise(self, s: complex) -> None:
        """Prepare solves with s𝓔 − 𝓐. Raises SingularMatrixError at a pole."""

    def factorise_near(self, s: complex) -> complex:
        """`factorise` at s, or just beside it if it is a pole. Returns the point."""
        return factorise_near(self.engine, self.factorise, s)

    @abstractmethod
    def solve(self, block: Block, transpose: bool = False) -> Block:
        """(s𝓔 − 𝓐)⁻¹ X for the latest s."""

    def resolve(self, block: Block, transpose: bool = False) -> Block:
        """(s𝓔 − 𝓐)⁻¹ 𝓔 X for the latest s."""
        return self.solve(self.apply_E(block, transpose), transpose)

    @abstractmethod
    def weights(self, transpose: bool = False) -> Block:
        """A positive column that brings the entries of a state to comparable sizes."""

    def energy(self, block: Block) -> Block | None:
        """G X for a symmetric G that is the natural inner product if it is definite, or None."""
        return self.apply_E(block) if self.has_energy else None

    @abstractmethod
    def as_given(self, states: Block, transpose: bool = False) -> Block:
        """𝓔 X in the user's unknowns and equations, where modified Gramians are defined."""

    @abstractmethod
    def release(self) -> None:
        """Free all factorisations."""


class Linearization(Realization):
    """What the realizations of a second-order system with the state [x; x'] share."""

    def __init__(self, system: DistributedSystem, alpha: float) -> None:
        self.system, self.alpha, self.engine = system, alpha, system.engine
        self.frequency = system.frequency
        self.layout = Layout(system.comm, tuple(2 * start for start in system.layout.offsets))
        # The shifted M, E and K as multiples of the stored matrices, so that they can be added.
        self._M, self._E, self._K = (
            np.array(system.multiples(weights))
            for weights in (MASS, slope_at(alpha), value_at(alpha))
        )
        self._shift: complex = 0.0

    @cached_property
    def C_t(self) -> Block:  # type: ignore[override]
        return np.vstack([self.system.Cp_t + self.alpha * self.system.Cv_t, self.system.Cv_t])

    @cached_property
    def _shifted(self) -> Factorisation:
        return self.system.factorisation()

    @cached_property
    def _mass(self) -> Factorisation:
        return self.system.factorised(MASS)

    def factorise(self, s: complex) -> None:
        self._shift = s if s.imag else s.real
        self._shifted.factorise(self.system.multiples(value_at(self._shift + self.alpha)))

    def release(self) -> None:
        for name in ("_shifted", "_mass", "_schur_complement"):
            if name in vars(self):
                vars(self).pop(name).release()

    def resolve(self, block: Block, transpose: bool = False) -> Block:
        if transpose:
            return super().resolve(block, transpose)
        # 𝓔⁻¹𝓐 is the same in every realization with this state.
        x, v = halves(block)
        return self._solve_companion(x, self.system.apply(MASS, v))

    def weights(self, transpose: bool = False) -> Block:
        system = self.system
        mass = np.abs(system.diagonal(MASS))
        stiffness = np.abs(system.diagonal(value_at(self.alpha + system.frequency)))
        mass = np.where(mass > 0, mass, system.frequency**-2)
        stiffness = np.where(stiffness > 0, stiffness, 1.0)
        dual = transpose and not self.has_energy
        return np.sqrt(np.concatenate([1 / stiffness if dual else stiffness, mass]))[:, None]

    def as_given(self, states: Block, transpose: bool = False) -> Block:
        scaling = self.system.scaling[:, None]
        if transpose:
            return self.apply_E(states, transpose) / np.vstack([scaling, scaling])
        (x, v), equations = halves(states), self.system.equation_scaling[:, None]
        return np.vstack([scaling * x, self.system.apply(MASS, v) / equations])

    def energy(self, block: Block) -> Block | None:
        zero = 0 * self._M
        return np.vstack(self._combine(block, [(self._K, zero), (zero, self._M)], False))

    def to_companion(self, L: Block) -> Block:
        """An observability factor of this realization as one of the companion form."""
        return L

    def _solve_companion(self, top: Block, bottom: Block, transpose: bool = False) -> Block:
        """Solve with [sI −I; K sM + E] by eliminating one half."""
        s = self._shift
        slope = Weights(s + 2 * self.alpha, 1.0)
        if transpose:
            lower = self._shifted.solve(top + s * bottom, transpose=True)
            return np.vstack([self.system.apply(slope, lower, transpose=True) - bottom, lower])
        if self.engine.comm.any(top.any()):
            bottom = bottom + self.system.apply(slope, top)
        x = self._shifted.solve(bottom)
        return np.vstack([x, s * x - top])

    def _combine(
        self, block: Block, rows: Sequence[tuple[Array, Array]], transpose: bool
    ) -> list[Block]:
        """P x + Q v for each row (P, Q), applying each stored matrix to each half at most once."""
        images = [np.zeros_like(halves(block)[0]) for _ in rows]
        for side, half in enumerate(halves(block)):
            for index, term in enumerate(self.system.terms):
                multiples = [row[side][index] for row in rows]
                if any(multiples):
                    product = term.apply(half, transpose)
                    for image, multiple in zip(images, multiples, strict=True):
                        if multiple:
                            image += multiple * product
        return images


class Companion(Linearization):
    """(13): 𝓔 = [I 0; 0 M], 𝓐 = [0 I; −K −E], 𝓑 = [0; B], 𝓒 = [Cp Cv]."""

    def __init__(self, system: DistributedSystem, alpha: float = 0.0) -> None:
        super().__init__(system, alpha)
        self.B = np.vstack([np.zeros_like(system.B), system.B])

    def apply_E(self, block: Block, transpose: bool = False) -> Block:
        x, v = halves(block)
        return np.vstack([x, self.system.apply(MASS, v, transpose)])

    def apply_A(self, block: Block, transpose: bool = False) -> Block:
        x, v = halves(block)
        if not transpose:
            return np.vstack([v, *self._combine(block, [(-self._K, -self._E)], transpose)])
        zero = 0 * self._M
        top, bottom = self._combine(block, [(zero, -self._K), (zero, -self._E)], transpose)
        return np.vstack([top, x + bottom])

    def solve_E(self, block: Block, transpose: bool = False) -> Block:
        top, bottom = halves(block)
        return np.vstack([top, self._mass.solve(bottom, transpose)])

    def solve(self, block: Block, transpose: bool = False) -> Block:
        return self._solve_companion(*halves(block), transpose)


class StrictlyDissipative(Linearization):
    """(21): 𝓔 = [K γM; γM M], 𝓐 = [−γK K − γE; −K γM − E], 𝓑 = [γB; B], 𝓒 = [Cp Cv].

    This is the companion form multiplied from the left by T = [K γI; γM I]. For symmetric
    definite M, E, K and a small γ > 0, 𝓔 is positive and 𝓐 + 𝓐ᵀ negative definite; for γ = 0,
    semidefinite. Products need no factorisation. Solves with T need one of K − γ²M, made once.
    """

    has_energy = True

    def __init__(self, system: DistributedSystem, gamma: float, alpha: float = 0.0) -> None:
        super().__init__(system, alpha)
        self.gamma = gamma
        self.B = np.vstack([gamma * system.B, system.B])

    def apply_E(self, block: Block, transpose: bool = False) -> Block:
        return np.vstack(self._combine(block, self._rows_of_E(), transpose))

    def apply_A(self, block: Block, transpose: bool = False) -> Block:
        return np.vstack(self._combine(block, self._rows_of_A(transpose), transpose))

    def apply_both(self, block: Block, transpose: bool = False) -> tuple[Block, Block]:
        images = self._combine(block, self._rows_of_E() + self._rows_of_A(transpose), transpose)
        return np.vstack(images[:2]), np.vstack(images[2:])

    def solve_E(self, block: Block, transpose: bool = False) -> Block:
        top, bottom = self._solve_T(block, transpose)
        return np.vstack([top, self._mass.solve(bottom, transpose)])

    def solve(self, block: Block, transpose: bool = False) -> Block:
        if not transpose:
            return self._solve_companion(*self._solve_T(block))
        top, bottom = halves(self._solve_companion(*halves(block), transpose))
        upper = top - self.gamma * self.system.apply(MASS, bottom, transpose)
        upper = self._schur_complement.solve(upper, transpose)
        return np.vstack([upper, bottom - self.gamma * upper])

    def resolve(self, block: Block, transpose: bool = False) -> Block:
        s, gamma = self._shift, self.gamma
        if not (transpose and s):
            return super().resolve(block, transpose)
        # Going through `solve` would multiply by K and divide by it again, and lose cond(K).
        x, v = halves(block)
        top, bottom = halves(self.apply_E(block))
        lower = self._shifted.solve(top + s * bottom, transpose)
        upper = x - lower
        if gamma:
            force = self.system.apply(MASS, gamma * upper + v - s * lower)
            upper = upper + gamma * self._schur_complement.solve(force)
        return np.vstack([upper / s, lower - gamma * upper / s])

    def to_companion(self, L: Block) -> Block:
        """Tᵀ L."""
        x, v = halves(L)
        (top,) = self._combine(L, [(self._K, self.gamma * self._M)], transpose=True)
        return np.vstack([top, self.gamma * x + v])

    def _rows_of_E(self) -> list[tuple[Array, Array]]:
        return [(self._K, self.gamma * self._M), (self.gamma * self._M, self._M)]

    def _rows_of_A(self, transpose: bool) -> list[tuple[Array, Array]]:
        M, E, K, gamma = self._M, self._E, self._K, self.gamma
        upper, lower = (-K, K - gamma * E) if transpose else (K - gamma * E, -K)
        return [(-gamma * K, upper), (lower, gamma * M - E)]

    @cached_property
    def _schur_complement(self) -> Factorisation:
        factorisation = self.system.factorisation()
        factorisation.factorise(tuple(self._K - self.gamma**2 * self._M))
        return factorisation

    def _solve_T(self, block: Block, transpose: bool = False) -> tuple[Block, Block]:
        """T⁻¹ X, or the same with Mᵀ and Kᵀ in T."""
        top, bottom = halves(block)
        upper = self._schur_complement.solve(top - self.gamma * bottom, transpose)
        return upper, bottom - self.gamma * self.system.apply(MASS, upper, transpose)


def halves(block: Block) -> tuple[Block, Block]:
    """The position rows and the velocity rows."""
    middle = len(block) // 2
    return block[:middle], block[middle:]
