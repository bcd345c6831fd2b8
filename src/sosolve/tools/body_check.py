"""A flexible body's frequencies against those of the full model, for `verify`.

The two are compared free, and on attachments that are tuned to a frequency ω: springs and masses
that cancel the full model's dynamic stiffness there. Every motion that the interface can cause is
then a mode at ω, so the reduced model on the same attachment shows the error of them all.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.dense.symmetry import symmetric_part
from sosolve.distributed.dissipation import is_undamped
from sosolve.distributed.system import DistributedSystem
from sosolve.errors import InputError, SingularMatrixError
from sosolve.model.ranges import NEXT_TO_ZERO, Range
from sosolve.model.sizes import QUICK_TO_FACTORISE
from sosolve.model.terms import MASS, Weights
from sosolve.tools.frequencies import cleaned_eigenvalues

#: Up to each order of the full model, the attachments that are tried unless the user says.
_DEFAULT_POINTS = ((QUICK_TO_FACTORISE, 100), (10 * QUICK_TO_FACTORISE, 12), (math.inf, 6))
_LOWEST = 0.3  # of the first elastic frequency: below, a tuned attachment shows nothing new
_OFF_RESONANCE = 2e-3  # of an eigenvalue: nearer, its mode hides the other motions
_REFINEMENTS = 2  # of each solve: the second tells what the first has left
_SHIFT = -1e-2  # over the band's highest eigenvalue: far from the rounding of a free body's K
_FIRST_COUNT = 4  # modes that are sought beyond those that the reduced model has in the band


class FrequencyErrors(NamedTuple):
    """Relative errors at frequencies in Hz, and how much of them may be the check's own."""

    hertz: Array
    errors: Array
    uncertainty: float
    what: str
    method: str


def is_body(system: DistributedSystem, rom: DenseModel, count: int, limits: Range) -> bool:
    """Whether it is judged by its frequencies, given `count` interface DOFs. Not collective."""
    is_damped = not is_undamped(system) or rom.E.any() or rom.F is not None
    return bool(count and limits.angular and system.symmetric and not is_damped)


def frequency_errors(
    system: DistributedSystem,
    rigid: int,
    rom: DenseModel,
    count: int,
    limits: Range,
    points: int | None,
) -> FrequencyErrors:
    """From 0 Hz to the end of the band. The full model has so many `rigid` modes. Collective."""
    comm, top = system.comm, limits.angular[-1][1] ** 2
    reduced = comm.on_root(lambda: _eigenvalues(rom.K, rom.M, top))
    rigid, free = _free_modes(system, rigid, top, max(int(np.sum(reduced <= top)) - rigid, 0))
    inside = free[free <= top]
    ours = np.append(reduced, np.full(rigid + len(inside), np.inf))[rigid : rigid + len(inside)]
    points = points or next(each for size, each in _DEFAULT_POINTS if system.size <= size)
    samples, tuned = comm.on_root(lambda: _samples(free, _held(rom, count, top), top, points)), []
    for square, matrices in _responses(system.precise(), count, samples):
        below = rigid + int(np.sum(free < square))
        tuned.append((square, *comm.on_root(partial(_attached, rom, square, below, *matrices))))
    squares, errors, noise = np.transpose(tuned or [(top, 0.0, np.inf)])
    return FrequencyErrors(
        np.sqrt(np.append(inside, squares)) / (2 * math.pi),
        np.append(_error(ours, inside), errors),
        float(noise.max() + np.finfo(float).eps * top / free.min(initial=top)),
        "The error is the largest relative one of a natural frequency up to the end of the band.",
        f"The full model's {len(inside):,} free modes were computed. Both models were then put on "
        f"springs and masses, tuned by direct solves to each of {len(tuned):,} frequencies.",
    )


def _responses(
    system: DistributedSystem, count: int, squares: Array
) -> Iterator[tuple[float, list[Array]]]:
    """For X = (K − λM)⁻¹B: XᵀMX, BᵀX and its last correction, unless λ is singular to rounding."""
    factors, forces, engine = system.factorisation(), system.B[:, :count], system.engine
    for square in squares:
        engine.stop_if_requested()
        engine.monitor.status(f"an attachment for {math.sqrt(square) / (2 * math.pi):.5g} Hz")
        part = Weights(m=-square, k=1.0)
        try:
            factors.factorise(system.multiples(part))
        except SingularMatrixError:
            continue
        shapes = factors.solve(forces)
        for _ in range(_REFINEMENTS):
            step = factors.solve(forces - system.apply(part, shapes))
            shapes = shapes + step
        products = shapes.T @ system.apply(MASS, shapes), forces.T @ shapes, forces.T @ step
        yield square, [system.comm.sum(each) for each in products]
    factors.release()


def _free_modes(
    system: DistributedSystem, rigid: int, top: float, expected: int
) -> tuple[int, Array]:
    """How many are rigid or next to zero, and the other eigenvalues up to one beyond the `top`."""
    count = expected + _FIRST_COUNT
    lowest = partial(cleaned_eigenvalues, system, rigid, first_shift=_SHIFT)
    while len(found := lowest(count)) == count and found[-1] <= top:
        count *= 2
    found = system.comm.broadcast(found)
    is_rigid = np.abs(found) <= NEXT_TO_ZERO**2 * top
    if (found[~is_rigid] < 0).any():
        raise InputError(
            "The full model has a mode without positive stiffness beside its rigid-body modes. "
            "Check the sign of K and any preload, or give --rigid-modes N."
        )
    return rigid + int(is_rigid.sum()), found[~is_rigid]


def _held(rom: DenseModel, count: int, top: float) -> Array:
    """Its elastic eigenvalues up to the `top` with the interface held, from the highest down."""
    inner = scipy.linalg.null_space(rom.B[:, :count].T)
    values = _eigenvalues(inner.T @ rom.K @ inner, inner.T @ rom.M @ inner, top)[::-1]
    return values[(NEXT_TO_ZERO * top < values) & (values <= top)]


def _samples(free: Array, held: Array, top: float, points: int) -> Array:
    """The highest `held` eigenvalues and a grid, closest at the top, all off the `free` ones."""
    lowest, held = _LOWEST**2 * free.min(initial=top), held[: points // 3]
    grid = top * (lowest / top) ** (np.linspace(0, 1, points - len(held)) ** 1.5)
    squares = np.append(grid, (1 - _OFF_RESONANCE) * held)
    for value in free[::-1]:
        squares[np.abs(squares / value - 1) < _OFF_RESONANCE] = (1 - _OFF_RESONANCE) * value
    return np.unique(squares)


def _attached(
    rom: DenseModel, square: float, below: int, masses: Array, receptance: Array, noise: Array
) -> tuple[float, float]:
    """The error on the attachment for λ = `square`, and its uncertainty.

    The full model has so many free modes `below` λ. Its X = (K − λM)⁻¹B has the `receptance`
    H = BᵀX and the `masses` XᵀMX. With CᵀHC = d and CᵀXᵀ(K + λM)XC = I, the dynamic stiffness is
    C d⁻¹ Cᵀ. Springs cancel its negative part, and masses its positive part.
    """
    receptance = symmetric_part(receptance)
    d, C = _pencil(receptance, receptance + 2 * square * symmetric_part(masses))
    ends = rom.B[:, : len(d)] @ C
    springs, added = (ends * np.maximum(sign / d, 0) @ ends.T for sign in (-1, 1))
    values = _eigenvalues(rom.K + springs, rom.M + added / square, square)
    # The assembly has as many modes below λ as the body has with its interface held.
    first = below - np.count_nonzero(d < 0)
    ours = np.append(values, np.full(first + len(d), np.inf))[first : first + len(d)]
    return float(_error(ours, square).max()), float(np.linalg.norm(C.T @ noise @ C, 2))


def _eigenvalues(K: Array, M: Array, shift: float) -> Array:
    """Ascending, and infinite for a motion without mass."""
    shares = _pencil(shift * M, K + shift * M)[0][::-1]
    return shift * (np.divide(1, shares, out=np.full(len(K), np.inf), where=shares > 0) - 1)


def _pencil(A: Array, G: Array) -> tuple[Array, Array]:
    try:
        return scipy.linalg.eigh(symmetric_part(A), symmetric_part(G))
    except np.linalg.LinAlgError:
        raise InputError(
            "The models have no natural frequencies to compare: M or K is not semidefinite, or "
            "the interface DOFs are tied. Check that the reduced model is this one's superelement."
        ) from None


def _error(ours: Array, exact: Array | float) -> Array:
    return np.abs(np.sqrt(np.abs(ours / exact)) - 1)
