"""The modal state space of a small model, and its exact discretisation. Not collective.

The undamped modes come first. A mode that nothing couples to another is a block as it stands,
be it rigid, undamped, critically damped or one of several with the same frequency. Only modes that
damping or unsymmetric matrices couple need complex eigenvectors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.block_diagonal import DiagonalBlock, coupled_groups, diagonal_blocks
from sosolve.dense.model import DenseModel, StateSpace
from sosolve.dense.normal_modes import normal_modes
from sosolve.dense.poles import AT_REST, is_rigid
from sosolve.dense.regular import singular, solve_regular
from sosolve.dense.symmetry import NEARLY_SYMMETRIC, is_symmetric
from sosolve.errors import InputError

#: Of an entry of XᵀAX, over that of |X|ᵀ|A||X|.
_ROUNDING = 2e-15
#: An entry between two modes, over the geometric mean of their own, that changes no response.
_UNCOUPLED = 1e-10
#: What the eigensolver leaves between two modes, in the scale where k + ω²m is one.
_EIGENSOLVER_ROUNDING = 1e-13
#: The blocks are refused if they miss direct solves by more, relative to a channel's peak.
_ACCEPTED_ERROR = 1e-6
#: A peak counts as at most so many times the response up to the point. That of an acceleration can
#: lie at a pole without mass, and hide any error below it.
_LARGEST_RISE = 100.0
_CHECKED_POINTS = 12
#: A step is halved until ‖Ah‖ is below this, where so many terms of the series reach 1e-17.
SHORT_STEP, SERIES_TERMS = 0.25, 12


@dataclass(frozen=True, eq=False)
class ModalStateSpace:
    """q' = A q + B u, y = C q + D u, with A block diagonal.

    The blocks of size 2 come first, from the slowest to the fastest.
    """

    blocks: tuple[DiagonalBlock, ...]
    D: Array

    @property
    def sizes(self) -> list[int]:
        return [len(block.A) for block in self.blocks]

    @cached_property
    def poles(self) -> Array:
        return np.concatenate([np.linalg.eigvals(block.A) for block in self.blocks])

    @property
    def B(self) -> Array:
        return np.vstack([block.B for block in self.blocks])

    @property
    def C(self) -> Array:
        return np.hstack([block.C for block in self.blocks])

    def matrices(self) -> StateSpace:
        return scipy.linalg.block_diag(*(block.A for block in self.blocks)), self.B, self.C, self.D

    def transfer(self, s: complex) -> Array:
        parts = (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for A, B, C in self.blocks)
        return sum(parts, self.D)

    def increments(self, step: float) -> ModalStateSpace:
        """The blocks of q₊ − q = A q + B u, which is exact for inputs that are held for `step`.

        Its A is exp(Ah) − I. Without the I, a short step loses no digits.
        """
        with np.errstate(all="ignore"):
            blocks = tuple(_increment(block, step) for block in self.blocks)
        if not all(np.isfinite(block.A).all() and np.isfinite(block.B).all() for block in blocks):
            raise InputError(
                f"The model is unstable, and overflows within one step of {step:g} s. Raise "
                "--sample-rate."
            )
        return replace(self, blocks=blocks)

    def with_unit_states(self) -> ModalStateSpace:
        """Scaled so that the states are near one under inputs near one."""
        return replace(self, blocks=tuple(map(_with_unit_states, self.blocks)))


def modal_state_space(model: DenseModel) -> ModalStateSpace:
    """With rows of B and columns of C of the same norm in each block.

    An uncoupled mode x'' + 2ζωx' + ω²x has the states ωx and x', and A = [[0, ω], [−ω, −2ζω]].
    Raises InputError for a singular mass, and if the result does not agree with direct solves.

    >>> one = np.eye(1)
    >>> modal_state_space(DenseModel.of(one, one, 4 * one, one, one)).matrices()[0].round(9)
    array([[ 0.,  2.],
           [-2., -1.]])
    """
    frequency = _middle_frequency(model)
    model = model.scaled(model.sizes_at(np.array([frequency]))[0])
    modal = _in_undamped_modes(_with_velocities_below(model), frequency)
    speeds = np.sqrt(_ratios(modal.K, modal.M))
    speeds = np.maximum(speeds, _slowest(speeds, frequency))
    blocks, D = [], np.zeros((len(model.Cp), model.B.shape[1])) + model.feedthrough
    for group in coupled_groups((modal.M != 0) | (modal.E != 0) | (modal.K != 0)):
        whole = DiagonalBlock(*_state_space(modal.restrict(group), model.is_first_order)[:3])
        if not model.is_first_order:
            whole = whole.scaled(np.append(1 / speeds[group], np.ones(len(group))))
        for A, B, both in [whole] if len(group) == 1 else diagonal_blocks(whole, frequency):
            C, velocities = np.vsplit(both, 2)
            blocks.append(_balanced(DiagonalBlock(A, B, C + velocities @ A)))
            D += velocities @ B
    found = ModalStateSpace(tuple(sorted(blocks, key=_place)), D)
    _check(found, model, frequency)
    return found


def _ratios(above: Array, below: Array) -> Array:
    """Of the sizes of the diagonal entries, and 0 where that below is zero."""
    above, below = np.abs(np.diag(above)), np.abs(np.diag(below))
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


def _middle_frequency(model: DenseModel) -> float:
    """The logarithmic middle of what the diagonals tell of the spectrum."""
    speeds = _ratios(model.K, model.E if model.is_first_order else model.M)
    speeds = speeds[speeds > 0] ** (1 if model.is_first_order else 0.5)
    if not len(speeds):
        return 1.0
    return float(np.sqrt(max(speeds.min(), AT_REST * speeds.max()) * speeds.max()))


def _slowest(speeds: Array, frequency: float) -> float:
    """The least of those that are not at rest. It gives rigid-body modes a scale of time."""
    moving = speeds[speeds > AT_REST * frequency]
    return float(moving.min()) if len(moving) else 1.0


def _with_velocities_below(model: DenseModel) -> DenseModel:
    """With further outputs whose derivatives are the accelerations, in place of these and D.

    Differentiating block by block makes each block's feedthrough cancel its own static response.
    """
    none = np.zeros_like(model.Cp)
    Cp, Cv = np.vstack([model.Cp, none]), np.vstack([model.Cv, (*model.sensors, none)[2]])
    return model.with_matrices(Cp=Cp, Cv=Cv, Ca=None, D=None)


def _in_undamped_modes(model: DenseModel, frequency: float) -> DenseModel:
    """With zeros in M, E and K where they hold only rounding."""
    X, leading = np.eye(model.order), "E" if model.is_first_order else "M"
    # The modes of the symmetric parts would be worse coordinates than the given ones.
    if all(is_symmetric(A, NEARLY_SYMMETRIC) for A in (getattr(model, leading), model.K)):
        X = normal_modes(model, frequency, np.zeros(model.order, bool))[1]
    modal, matrices = model.project(X, X), {}
    for name, weight in (("M", frequency**2), ("E", frequency), ("K", 1.0)):
        given, matrix = getattr(model, name), getattr(modal, name)
        rounding = _ROUNDING * (np.abs(X).T @ np.abs(given) @ np.abs(X))
        rounding += (name == leading) * _ROUNDING / weight
        own = np.diag(matrix) * ~is_rigid(np.diag(matrix), np.diag(rounding))
        rounding += _UNCOUPLED * np.sqrt(np.abs(np.outer(own, own)))
        rounding += _EIGENSOLVER_ROUNDING * np.maximum.outer(np.abs(own), np.abs(own)).clip(
            max=1 / weight
        )
        matrices[name] = matrix * (np.abs(matrix) > rounding)
        np.fill_diagonal(matrices[name], own)
    return modal.with_matrices(**matrices)


def _state_space(modes: DenseModel, is_first_order: bool) -> StateSpace:
    if modes.is_first_order != is_first_order:
        raise singular("mass matrix")
    noun = "matrix E" if is_first_order else "mass matrix"
    return modes.state_space(partial(solve_regular, noun=noun))


def _balanced(block: DiagonalBlock) -> DiagonalBlock:
    inputs, outputs = np.linalg.norm(block.B), np.linalg.norm(block.C)
    return block.scaled(np.sqrt(inputs / outputs)) if inputs and outputs else block


def _with_unit_states(block: DiagonalBlock) -> DiagonalBlock:
    """By its response at its own speed, or over a second if it is slower than that."""
    s = (1 + 2j) * max(_speed(block), 1.0)
    sizes = np.abs(np.linalg.solve(s * np.eye(len(block.A)) - block.A, block.B)).max(axis=1)
    return block.scaled(np.where(sizes > 0, sizes, 1.0))


def _speed(block: DiagonalBlock) -> float:
    """The geometric mean of the sizes of its poles."""
    return float(np.exp(np.linalg.slogdet(block.A)[1] / len(block.A)))


def _place(block: DiagonalBlock) -> tuple[bool, int, float]:
    size = len(block.A)
    return size != 2, size, _speed(block)


def _check(found: ModalStateSpace, model: DenseModel, frequency: float) -> None:
    """Compare with direct solves next to some of the poles, from the slowest to the fastest."""
    speeds = np.sort(np.abs(found.poles))
    speeds = np.maximum(speeds, _slowest(speeds, frequency))
    chosen = np.linspace(0, len(speeds) - 1, _CHECKED_POINTS).astype(int)
    points = (0.05 + 1j) * np.unique(speeds[chosen])
    exact, rounding = np.array([_solved(model, s, frequency) for s in points]).transpose(1, 0, 2, 3)
    errors = np.abs([found.transfer(s) for s in points] - exact) - rounding.real
    rising, tiny = np.maximum.accumulate(np.abs(exact)), np.finfo(float).tiny
    peaks = np.minimum(rising[-1], _LARGEST_RISE * rising)
    # A channel that is zero, as by symmetry, is judged by its input's and output's other channels.
    rows = np.maximum(peaks.max(axis=2, keepdims=True), tiny)
    scales = np.maximum(rows * (peaks / rows).max(axis=1, keepdims=True), tiny)
    if not (error := (errors / scales).max()) <= _ACCEPTED_ERROR:
        cure = "Reduce it with another --formula."
        if model.Ca is not None:
            cure = "Where a force acts on hardly any mass, read a velocity and no acceleration."
        raise InputError(
            f"The model is so ill-conditioned that its modal form would be off by {error:.1e}. "
            + cure
        )


def _solved(model: DenseModel, s: complex, frequency: float) -> tuple[Array, Array]:
    """H(s), and how far rounding the entries of M, E and K can move it."""
    inverse = np.linalg.inv(model.at(s))
    C = sum(s**power * sensors for power, sensors in enumerate(model.sensors))
    left, right = C @ inverse, inverse @ model.B
    speed = max(abs(s), frequency)
    sizes = speed**2 * np.abs(model.M) + speed * np.abs(model.E) + np.abs(model.K)
    rounding = _EIGENSOLVER_ROUNDING * (np.abs(left) @ sizes @ np.abs(right))
    return C @ right + model.feedthrough, rounding


def _increment(block: DiagonalBlock, step: float) -> DiagonalBlock:
    """Δ = exp(Ah) − I and Ψ B, where Ψ = ∫₀ʰ exp(At) dt: a series, and then doublings of h."""
    A, identity, doublings = block.A, np.eye(len(block.A)), 0
    while step * np.linalg.norm(A, np.inf) > SHORT_STEP:
        step, doublings = step / 2, doublings + 1
    series = identity
    for power in range(SERIES_TERMS, 1, -1):
        series = identity + step / power * A @ series
    change, gain = step * A @ series, step * series @ block.B
    for _ in range(doublings):
        change, gain = 2 * change + change @ change, 2 * gain + change @ gain
    return DiagonalBlock(change, gain, block.C)
