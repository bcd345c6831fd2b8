"""Comparing two models at many frequencies or times, for `verify`. Everything is collective."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sosolve.accuracy.norms import matrix_norms, peak, ratio, time_errors, time_sizes
from sosolve.arrays import Array
from sosolve.dense.channels import channel_scales
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import response_of
from sosolve.errors import InputError
from sosolve.model.ranges import Intervals, Range, within
from sosolve.model.settings import Settings
from sosolve.model.signals import Drive
from sosolve.model.sizes import QUICK_TO_FACTORISE, SMALL_MODEL
from sosolve.model.terms import MASS
from sosolve.tools import full_model, sampling
from sosolve.tools.forms import dense_matrices
from sosolve.tools.implicit_stepping import Run
from sosolve.tools.response import DirectSolves, dense_response, refuse_poles
from sosolve.tools.simulation import within_tolerance

#: Up to each order of the full model, the frequencies that are solved at unless the user says.
_DEFAULT_POINTS = ((QUICK_TO_FACTORISE, 400), (10 * QUICK_TO_FACTORISE, 100), (math.inf, 24))
#: Shares of those for the reduced model's landmarks, and for all that are fixed beforehand.
_LANDMARKS, _PLANNED = 0.4, 0.8
_WORTH_A_SOLVE = 0.1  # of the target: the predicted error at a resonance of the full model
_FLANKED = 5  # so many of those are also solved at on their flanks, to find the error's top
_STORED_OUTPUTS = 4_000_000  # keeps a simulation at some tens of megabytes
_INTEGRATOR_SHARE = 0.05  # steps are halved until their error is this share of what is measured
_EXACT = 1e-8  # and no further than this share of the response
#: The same for a superposition, whose error is under half its change and falls far more slowly.
#: It need not go below the second share of a target.
_SUPERPOSED_SHARE, _UNSEEN_SHARE = 0.25, 0.02
_KINKS = 6  # two blows, each with its three corners


class Sweep(NamedTuple):
    """Responses shaped (points, outputs, inputs), and the check's own error in each entry."""

    points: Array
    full: Array
    reduced: Array
    noise: Array
    #: What was compared, and how, as sentences.
    what: str
    method: str
    #: What each pair is known to reach somewhere, though perhaps at none of the points.
    peaks: Array | float = 0.0

    def errors(self, limits: Range, channels: Array | None, changes: Array | None = None) -> Array:
        """At each point: for each pair in `channels`, or in one column for all together."""
        with np.errstate(all="ignore"):
            changes = self.full - self.reduced if changes is None else changes
            if channels is not None:
                peaks = np.where(channels, np.maximum(np.abs(self.full).max(0), self.peaks), np.inf)
                errors = ratio(np.abs(changes), channel_scales(self.full, peaks, limits.pointwise))
            elif limits.in_time:
                errors = time_errors(time_sizes(changes), time_sizes(self.full).max(axis=1))
            else:
                sizes = matrix_norms(self.full)
                errors = ratio(matrix_norms(changes), sizes if limits.pointwise else sizes.max())
        return np.where(np.isnan(errors), np.inf, errors).reshape(len(self.points), -1)


def over_frequency(
    solves: DirectSolves,
    rom: DenseModel,
    poles: Array,
    settings: Settings,
    channels: Array | None,
    count: int | None,
) -> Sweep:
    """At `count` frequencies. Without a count, missed resonances come on top of the usual one."""
    system, limits, comm = solves.system, settings.range, solves.system.comm
    intervals = sampling.intervals_for(limits, poles)
    budget = count or next(each for n, each in _DEFAULT_POINTS if system.size <= n)
    can_search = comm.any(system.diagonal(MASS).any())
    searched = intervals if limits.angular else [(intervals[0][0], intervals[0][1] / 30)]
    own = full_model.resonances(system, searched) if can_search else None
    if not can_search and system.size <= SMALL_MODEL and comm.size == 1:
        own = response_of(dense_matrices(system), system.frequency)

    def reduced(hertz: Array) -> Array:
        return dense_response(rom, hertz).values

    def planned() -> tuple[Array, int, bool]:
        missed, least = poles[:0], _WORTH_A_SOLVE * (settings.target or 1e-4)
        if own is not None:
            missed = full_model.mismatched(own, reduced, intervals, least)
        flanks = [missed[:_FLANKED].imag + side * missed[:_FLANKED].real for side in (-1, 1)]
        first = np.concatenate([missed.imag, *flanks]) / (2 * math.pi)
        first = first[within(first, intervals)][: int(_LANDMARKS * budget / 2) if count else budget]
        total = budget + (0 if count else len(first))
        marks = sampling.landmarks(intervals, poles, _size_of(reduced, intervals, poles, channels))
        marks = np.append(first, marks)[: int(_LANDMARKS * budget) + total - budget]
        grid = sampling.spread(intervals, int(_PLANNED * total) - len(marks))
        return np.union1d(marks, grid), total, own is not None

    new, total, has_modes = comm.on_root(planned)
    peaks = comm.on_root(lambda: full_model.agreed_peaks(own, reduced, intervals))
    parts: list[tuple[Array, ...]] = []
    while len(new):
        values, rounding = solves(new)
        refuse_poles(new, rounding)
        ours = comm.on_root(partial(dense_response, rom, new))
        parts.append((new, values, ours.values, rounding + np.nan_to_num(ours.rounding)))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        hertz, full, theirs, noise = (column[np.argsort(columns[0])] for column in columns)
        sweep = Sweep(hertz, full, theirs, noise, "", "", peaks)
        errors = sweep.errors(limits, channels).max(axis=1)
        new = comm.broadcast(sampling.next_frequencies(intervals, hertz, errors))
        new = new[: max(total - len(hertz), 0)]
    what = "largest relative error of any input-output pair"
    if channels is None:
        what = (
            "largest pointwise relative error in the 2-norm"
            if limits.pointwise
            else "largest in the 2-norm"
        )
    if not limits.pointwise:
        what += f", relative to the peak response, on {hertz[0]:.3g} to {hertz[-1]:.3g} Hz"
    how = "superposed from its own modes" if system.modal_damping else "solved directly"
    method = (
        f"The full model was {how} at {len(hertz):,} frequencies: on a grid, at the "
        "reduced model's resonances and antiresonances, "
        + "at its own resonances where the reduced model differs, " * has_modes
        + "and around the peaks of the error."
        + " Its own resonances were not sought, as it has no mass matrix." * (not has_modes)
    )
    return sweep._replace(what=f"The error is the {what}.", method=method)


def over_time(
    full: Callable[[Drive, Array, Callable[[Run], bool]], Run],
    reduced: Callable[[Drive, Array, Callable[[Run], bool]], Run],
    signal: tuple[Drive, str],
    poles: Array,
    settings: Settings,
    channels: Array | None,
    count: int | None,
) -> Sweep:
    """The responses of two integrators to a signal, which comes with its name."""
    (drive, name), limits, target = signal, settings.range, settings.target
    most = min(
        _STORED_OUTPUTS // drive.G.shape[0] // (1 if channels is None else len(channels)), 50_000
    )
    poles, kinks = np.append(poles, 1j * drive.rate), _sharpest_kinks(drive, limits)
    times = sampling.window_times(limits, poles, most, count, kinks)
    if count is None:
        times = sampling.along_samples(times, drive.kinks)
    ours = reduced(drive, times, within_tolerance(_EXACT))

    def sweep_of(run: Run) -> Sweep:
        noise = np.broadcast_to(run.changes + ours.changes, run.outputs.shape)
        return Sweep(times, run.outputs, ours.outputs, noise, "", "")

    def suffices(run: Run) -> bool:
        sweep = sweep_of(run)
        error = min(sweep.errors(limits, channels).max(), 1.0)
        # Close to the target, the verdict needs more digits than the figure does.
        margin = max(abs(error - target), 1e-3 * error) if target else math.inf
        own = sweep.errors(limits, channels, np.broadcast_to(run.changes, run.outputs.shape)).max()
        if run.steps:
            return bool(own <= max(min(_INTEGRATOR_SHARE * error, margin), _EXACT))
        unseen = _UNSEEN_SHARE * min(target or 0.0, margin)
        return bool(own <= max(min(_SUPERPOSED_SHARE * error, margin), unseen, _EXACT))

    run = full(drive, times, suffices)
    if not math.isfinite(peak(run.outputs)):
        raise InputError("The full model's response overflows: it is unstable. Check its signs.")
    whose = "the largest response" if channels is None else "each pair's own largest response"
    stepping = f"{run.steps:,} implicit steps of order 8" if run.steps else "exact time stepping"
    stepping = stepping if run.steps or not run.error else "superposing its Ritz modes"
    return sweep_of(run)._replace(
        what=f"The error is that of the response to {name}, relative to {whose} in the window.",
        method=f"The full model was simulated by {stepping}, and compared at {len(times):,} times.",
    )


def _sharpest_kinks(drive: Drive, window: Range) -> list[float]:
    """Those of the largest jumps of each of the drive's states, such as its value and its slope."""
    inside = drive.kinks < window.intervals[0][1]
    if not inside.any():
        return []
    sizes = np.abs(drive.jumps[inside]).max(axis=2)
    largest = np.argsort(-sizes, axis=0)[:_KINKS]
    return list(drive.kinks[inside][np.unique(largest[np.take_along_axis(sizes, largest, 0) > 0])])


def _size_of(
    response: Callable[[Array], Array], intervals: Intervals, poles: Array, channels: Array | None
) -> Callable[[Array], Array]:
    """The function whose dips are where a relative error peaks: the norm, or the weakest pair."""
    if channels is None:
        return lambda hertz: matrix_norms(response(hertz))
    resonant = poles.imag[within(poles.imag / (2 * math.pi), intervals)] / (2 * math.pi)
    peaks = np.abs(response(np.append(sampling.spread(intervals, 20), resonant))).max(axis=0)
    return lambda hertz: ratio(np.abs(response(hertz)), peaks)[:, channels].min(axis=1)
