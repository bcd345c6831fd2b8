"""Time responses of large or singular models by an L-stable rational scheme of order 8.

With σ = 1/(γh), W = σ(σ𝓔 − 𝓐)⁻¹𝓔 is an implicit Euler step of length γh, and one real solve with
σ²M + σE + K. The generating function of the Laguerre polynomials Lₖ = Lₖ⁽¹⁾ gives

    exp(t 𝓔⁻¹𝓐) = Σₖ Lₖ(σt) (I − W)ᵏ W².

The first nine terms make a step (t = h), and give the outputs at any time within it for free.
Nothing inverts M, and the factor W² removes the impulses that massless unknowns would carry.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sosolve.accuracy.norms import peak
from sosolve.arrays import Array, Block
from sosolve.distributed.definiteness import row_sums
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Factorisation
from sosolve.errors import InputError, SingularMatrixError
from sosolve.model.signals import Drive
from sosolve.model.terms import DAMPING, MASS, STIFFNESS, Weights, value_at
from sosolve.tools.exact_stepping import passed_through

_TERMS = 9  # of the series, for order 8
# Near the smallest γ, and so the smallest error constant, at which the nine terms are A-stable.
_GAMMA = 0.15
#: Each stage is so much longer than the last. So many span seven decades of time.
_STAGE_RATIO, _MOST_STAGES = 4, 13
_CHECKS_PER_STAGE = 64  # times at which two runs are compared, whatever the caller asked for


class Run(NamedTuple):
    """Outputs with shape (times, outputs, experiments), and how good they are."""

    outputs: Array
    #: The largest 2-norm, over outputs, of the change from the run with steps twice as long.
    error: float
    steps: int
    #: The largest such change of each output, in each experiment.
    changes: Array | float = 0.0


def refined_runs(
    system: DistributedSystem, factors: Factorisation, drive: Drive, times: Array, max_steps: int
) -> Iterator[Run]:
    """Runs from rest with ever shorter steps, until the caller has enough. Collective.

    An L-stable scheme silently damps what it cannot resolve, and two runs that both miss a mode
    would agree. So steps start short enough for the fastest mode and grow in stages, each with
    one factorisation. Two runs then lose a mode at different times, and their difference shows it.
    """
    edges = _stage_edges(system, drive.start, times[-1])
    checks = [np.linspace(*stage, _CHECKS_PER_STAGE) for stage in pairwise(edges[1:])]
    every, where = np.unique(np.concatenate([times, edges[1:], *checks]), return_inverse=True)
    lengths = np.diff(edges)
    # The input must be resolved from the first run on, with a bounded number of kinks in a step.
    least = max(min(drive.rate / 2, 256 / lengths.sum()), len(drive.kinks) / 200 / lengths.sum())
    counts = np.maximum(6, np.ceil(least * lengths)).astype(int)
    previous = _run(system, factors, drive, every, edges, counts)
    while True:
        counts = 2 * counts
        outputs = _run(system, factors, drive, every, edges, counts)
        change = outputs - previous
        yield Run(outputs[where[: len(times)]], peak(change), int(counts.sum()), abs(change).max(0))
        if 2 * counts.sum() > max_steps:
            return
        previous = outputs


class _Stepper:
    """Steps of one length. A state is [x; v], this rank's rows of both one above the other."""

    def __init__(
        self, system: DistributedSystem, factors: Factorisation, drive: Drive, length: float
    ) -> None:
        self.system, self.factors, self.drive = system, factors, drive
        self.sigma = sigma = 1 / (_GAMMA * length)
        try:
            factors.factorise(system.multiples(value_at(sigma)))
        except SingularMatrixError:
            raise InputError(
                f"s²M + sE + K is singular at s = {sigma:.3g}, so the model has no unique motion: "
                "some part has neither mass, damping nor stiffness. Constrain it."
            ) from None
        size = len(drive.S)
        self.forcing = system.B @ drive.G
        self.drive_step = sigma * np.linalg.inv(sigma * np.eye(size) - drive.S)
        self.observer = scipy.sparse.vstack(system.sparse_sensors[:2]).T
        if len(drive.kinks):
            # By linearity, a kink adds the motion from rest that its jump in w causes.
            rest = np.zeros((2 * system.layout.local_size, size))
            self.kink_terms, self.kink_outputs = self._terms(rest, np.eye(size))

    def step(self, state: Block, begin: float, end: float, times: Array) -> tuple[Block, Array]:
        """The state at `end`, and the outputs at `times` within the step."""
        drive = self.drive
        terms, term_outputs = self._terms(state, drive.state(begin))
        weights = _laguerre(self.sigma * (np.append(times, end) - begin))
        state = np.tensordot(weights[-1], terms, 1)
        outputs = np.tensordot(weights[:-1], term_outputs, 1)
        within = slice(*np.searchsorted(drive.kinks, [begin, end], side="right"))
        if len(kinks := drive.kinks[within]):
            ages = np.append(times, end)[:, None] - kinks
            weights = _laguerre(self.sigma * ages) * (ages > 0)[..., None]
            jumps = np.einsum("tbk,bwe->tkwe", weights, drive.jumps[within], optimize=True)
            state += np.einsum("knw,kwe->ne", self.kink_terms, jumps[-1])
            outputs += np.einsum("kpw,tkwe->tpe", self.kink_outputs, jumps[:-1])
        return state, outputs

    def _terms(self, state: Block, w: Array) -> tuple[Array, Array]:
        """(I − W)ᵏ W² applied to a state, and the outputs of these terms."""
        state, w = self._euler(*self._euler(state, w))
        terms = [state]
        for _ in range(_TERMS - 1):
            later, later_w = self._euler(state, w)
            state, w = state - later, w - later_w
            terms.append(state)
        stacked = np.array(terms)
        outputs = np.array([self.observer @ term for term in terms])
        if (Ca_t := self.system.Ca_t) is not None:
            # The derivative of Lₖ is minus the sum of all earlier ones.
            rates = self.sigma * np.array([Ca_t.T @ term[Ca_t.shape[0] :] for term in terms])
            outputs[:-1] -= np.cumsum(rates[:0:-1], axis=0)[::-1]
        return stacked, self.system.comm.sum(outputs)

    def _euler(self, state: Block, w: Array) -> tuple[Block, Array]:
        system, sigma = self.system, self.sigma
        x, v = state[: len(state) // 2], state[len(state) // 2 :]
        w = self.drive_step @ w
        # Solving for the increment keeps the digits of v, which differencing x would lose.
        load = self.forcing @ w + system.apply(Weights(m=sigma), v) - system.apply(STIFFNESS, x)
        increment = self.factors.solve(load)
        return np.vstack([x + increment, sigma * increment]), w


def _run(
    system: DistributedSystem,
    factors: Factorisation,
    drive: Drive,
    times: Array,
    edges: Array,
    counts: Array,
) -> Array:
    monitor = system.engine.monitor
    experiments = drive.state(drive.start).shape[1]
    state = np.zeros((2 * system.layout.local_size, experiments))
    outputs = np.zeros((len(times), system.output_count, experiments))
    for (first, last), count in zip(pairwise(edges), counts, strict=True):
        stepper = _Stepper(system, factors, drive, (last - first) / count)
        for begin, end in pairwise(np.linspace(first, last, count + 1)):
            system.engine.stop_if_requested("No response was returned.")
            within = slice(*np.searchsorted(times, [begin, end], side="right"))
            if begin == drive.start and system.Ca_t is not None:  # it jumps with the input
                within = slice(np.searchsorted(times, begin), within.stop)
            with np.errstate(over="ignore", invalid="ignore"):
                state, outputs[within] = stepper.step(state, begin, end, times[within])
        monitor.status(f"at {last:.3g} s in a run of {counts.sum()} steps")
    return outputs + passed_through(system.feedthrough, drive, times)


def _stage_edges(system: DistributedSystem, start: float, end: float) -> Array:
    """Stages that grow geometrically. The first holds only a few of the fastest cycles."""
    cycles = max(_fastest_rate(system) * (end - start) / 24, 1.0)
    stages = min(1 + math.ceil(math.log(min(cycles, 1e30), _STAGE_RATIO)), _MOST_STAGES)
    inner = start + (end - start) / float(_STAGE_RATIO) ** np.arange(stages - 1, 0, -1)
    return np.unique([start, *inner, end])


def _fastest_rate(system: DistributedSystem) -> float:
    """Roughly the highest angular frequency at which the model can oscillate, from row sums."""
    sums = np.array([row_sums(term.matrix.local_rows()) for term in system.terms])
    mass, damping, stiffness = (
        np.real(system.multiples(weights)) @ sums for weights in (MASS, DAMPING, STIFFNESS)
    )
    heavy, viscous = mass > 0, (mass == 0) & (damping > 0)
    rates = [np.sqrt(stiffness[heavy] / mass[heavy]), stiffness[viscous] / damping[viscous]]
    rate = system.comm.max(float(np.concatenate(rates).max(initial=0.0)))
    # Modes beyond 2/b are overdamped, and their brief transient shows only in velocities.
    b = system.stiffness.coefficient.linear
    reads_rates = system.comm.any(any(C_t.data.any() for C_t in system.sparse_sensors[1:]))
    return min(rate, 2 / b) if b and not reads_rates else rate


def _laguerre(x: Array) -> Array:
    """Lₖ⁽¹⁾(x) for the terms of the scheme, along a new last axis."""
    values = [np.ones_like(x), 2 - x]
    for k in range(1, _TERMS - 1):
        values.append((2 - x / (k + 1)) * values[k] - values[k - 1])
    return np.stack(values, axis=-1)
