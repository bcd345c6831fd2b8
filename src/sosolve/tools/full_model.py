"""What `verify` finds out about the full model by itself. Everything here is collective."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from sosolve.accuracy.norms import ratio
from sosolve.arrays import Array, Block
from sosolve.basis.pole_search import PoleSearch
from sosolve.dense.channels import CHANNEL_FLOOR, are_zero, probe_points
from sosolve.dense.poles import is_rigid
from sosolve.dense.spectral import Response, response_of
from sosolve.dense.symmetry import cholesky_factor, symmetric_part
from sosolve.distributed.constraints import without_multipliers
from sosolve.distributed.fields import with_fields
from sosolve.distributed.renumbering import renumbered
from sosolve.distributed.solves import factorise_near
from sosolve.distributed.supports import without_supports
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Factorisation
from sosolve.engine.tall import column_norms, column_ranges, random_block
from sosolve.errors import InputError
from sosolve.model.ranges import Intervals, Range, make_range, within
from sosolve.model.settings import Settings
from sosolve.model.terms import MASS, transformed, value_at
from sosolve.modes.rigid import projected_out, with_clean_rigid_modes
from sosolve.modes.soft_motions import SoftMotions

_UNSEEN = 1e-3  # of the target: a rigid-body mode that rounding moves less stays as it is stored
_LARGEST_BASIS = 1500  # enough for some hundreds of modes in the band
_FLANK = 3.0  # half-widths from a resonance at which it has mostly fallen off
#: So many random loads bound a dual state's length, within this factor for all but 1 in 10⁸.
_PROBES, _PROBE_MARGIN = 4, 100.0
_SLACK = 3.0  # so that a pair that is barely zero is left out here if a reduction left it out


def examined(system: DistributedSystem, settings: Settings) -> tuple[DistributedSystem, int]:
    """The model as a reduction takes it, and the number of its rigid-body modes."""
    if system.has_mass:
        system = without_supports(system)
        with suppress(InputError):  # ports on multipliers, which direct solves do not mind
            system = without_multipliers(system)
    system = renumbered(system)
    if system.has_mass:
        system = with_clean_rigid_modes(with_fields(system), suspect=True)
    if system.cleaned_modes:
        return system, system.cleaned_modes
    soft = SoftMotions(system)
    soft.destroy()
    rigid = is_rigid(soft.stiffnesses, system.rounding)
    shapes, values, count = soft.shapes[:, rigid], soft.stiffnesses[rigid], int(rigid.sum())
    if count and system.has_real_modes and system.has_mass:
        # Rounding in double precision, too, may leave a negative stiffness that the range feels.
        mass = system.comm.sum(shapes.T @ system.apply(MASS, shapes))
        felt = _UNSEEN * (settings.target or _UNSEEN) * settings.range.slowest**2
        negative = system.comm.on_root(lambda: _negative_modes(np.diag(values), mass, felt))
        if negative.shape[1]:
            system = projected_out(system, shapes @ negative)
    return system, count


def resonances(system: DistributedSystem, intervals: Intervals) -> Response | None:
    """On rank 0, a model with the full one's poles in the intervals, and their residues.

    Its basis grows from random loads, so it knows nothing of the ports or of the reduced model.
    """
    bands = make_range(band=intervals)
    search = PoleSearch(system, bands, _LARGEST_BASIS)
    if not search.covers(bands, refuses=False):
        system.engine.monitor.warn(
            "The search for the full model's own modes has not converged, so a resonance that the "
            "reduced model lacks may go unseen. Verify narrower bands."
        )
    subspace = search.subspace
    inputs = transformed(system.inputs, subspace.basis.inner)
    outputs = transformed(system.outputs, subspace.coordinates)
    search.destroy()

    def with_true_ports() -> Response:
        modal = subspace.projection.modal()
        model = replace(
            modal.model,
            inputs=transformed(inputs, lambda B: modal.left.T @ B),
            outputs=transformed(outputs, lambda C_t: C_t.T @ modal.transform),
            D=system.feedthrough,
        )
        return response_of(model, modal.frequency)

    return system.comm.only_on_root(with_true_ports)


def mismatched(
    full: Response, reduced: Callable[[Array], Array], intervals: Intervals, least: float
) -> Array:
    """Those poles of the full model whose resonance the reduced one misses, worst first.

    The difference of the two is compared with its flanks, so that what is smooth in it cancels.
    Not collective.
    """
    poles = full.poles[within(full.poles.imag / (2 * math.pi), intervals)]
    if not len(poles):
        return poles
    omega = np.concatenate([poles.imag + side * _FLANK * poles.real for side in (0, -1, 1)])
    ours = reduced(omega / (2 * math.pi))
    centre, below, above = np.split(full.transfer(1j * omega) - ours, 3)
    sizes = np.abs(ours[: len(poles)])
    scales = np.maximum(sizes, CHANNEL_FLOOR * sizes.max(axis=0))
    scores = np.nan_to_num(ratio(np.abs(centre - (below + above) / 2), scales)).max(axis=(1, 2))
    order = np.argsort(-scores)
    return poles[order[scores[order] > least]]


def agreed_peaks(
    full: Response | None, reduced: Callable[[Array], Array], intervals: Intervals
) -> Array | float:
    """The most that each pair reaches in both models at a resonance. Not collective."""
    hertz = np.empty(0) if full is None else full.poles.imag / (2 * math.pi)
    hertz = hertz[within(hertz, intervals) & (hertz > 0)]
    if full is None or not len(hertz):
        return 0.0
    sizes = np.minimum(np.abs(full.transfer(2j * math.pi * hertz)), np.abs(reduced(hertz)))
    return np.nan_to_num(sizes).max(axis=0)


def zero_channels_in_full(system: DistributedSystem, limits: Range) -> Array:
    """The pairs that are zero up to rounding. One solve usually shows that none is."""
    zero = np.ones((system.output_count, system.B.shape[1]), bool)
    if zero.size == 1:
        return ~zero
    factors = system.factorisation()
    for point in system.beside(_across(limits, system.frequency)):
        s = factorise_near(
            system.engine, lambda s: factors.factorise(system.multiples(value_at(s))), point
        )
        zero = _zero_at(system, factors, s, zero)
        if not zero.any():
            break
    factors.release()
    return zero


def _zero_at(system: DistributedSystem, factors: Factorisation, s: complex, open_: Array) -> Array:
    """Which of the open pairs are zero at s.

    A dual state l = Q⁻ᵀc has ‖l‖² = E|cᵀQ⁻¹z|² for random loads z. That bounds all of them with
    one solve, and only the outputs that then remain in doubt get a solve of their own.
    """
    x, direct = factors.solve(system.B), 0.0 if system.feedthrough is None else system.feedthrough
    values, (primal, length) = (system.output(x, s) + direct) / _SLACK, _norms(system, x, s)
    diagonal = np.array([abs(s) ** 2, abs(s), 1.0]) @ system.diagonal_sizes()
    size = system.comm.max(float(diagonal.max(initial=0.0)))

    def judged(rows: Array | slice, dual: Array, dual_length: Array) -> Array:
        rounding = np.finfo(float).eps / 2 * size * np.outer(dual_length, length)
        return are_zero(values[None, rows], primal[None], dual[None], rounding[None])

    readings = system.output(factors.solve(random_block(system.layout, _PROBES)), s)
    bounds = _PROBE_MARGIN * np.linalg.norm(readings, axis=1)
    zero = open_ & judged(slice(None), math.sqrt(size) * bounds, bounds)
    doubtful = np.flatnonzero(zero.any(axis=1))
    for rows in (doubtful[some] for some in column_ranges(len(doubtful)) if len(doubtful)):
        duals = factors.solve(system.dual_loads(s, rows), transpose=True)
        zero[rows] &= judged(rows, *_norms(system, duals, s))
    return zero


def _norms(system: DistributedSystem, states: Block, s: complex) -> Array:
    """Two rows: the states' norms in the energy of Q(|s|), and their lengths."""
    work = np.sum(states.conj() * system.apply(value_at(abs(s)), states), axis=0)
    return np.array([np.sqrt(np.abs(system.comm.sum(work))), column_norms(system.comm, states)])


def _across(limits: Range, frequency: float) -> Array:
    """The probe points, and then two for each decade of the range."""
    line = limits.abscissa or frequency / 100
    omega = [
        np.geomspace(low or 1e-4 * high, high, 2 + int(2 * math.log10(high / (low or 1e-4 * high))))
        for low, high in limits.angular or [(10 * line, 1e4 * line)]
    ]
    points = limits.abscissa + (1e-4 + 1j) * np.concatenate(omega)
    return np.append(probe_points(limits, frequency), points)


def _negative_modes(stiffness: Array, mass: Array, felt: float) -> Array:
    if cholesky_factor(mass) is None:
        return mass[:, :0]
    squares, vectors = scipy.linalg.eigh(stiffness, symmetric_part(mass))
    return vectors[:, squares < -felt] if felt else vectors[:, :0]
