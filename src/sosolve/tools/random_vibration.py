"""The stationary response to uncorrelated random inputs. Nothing here is collective."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosolve.accuracy.norms import ratio
from sosolve.accuracy.promise import Promise
from sosolve.arrays import Array
from sosolve.dense.poles import classified
from sosolve.dense.quadrature import gauss_rule, graded_panels
from sosolve.dense.spectral import chunks
from sosolve.errors import InputError
from sosolve.model.ports import tensors
from sosolve.model.ranges import Intervals, Range, within
from sosolve.model.spectra import Spectrum
from sosolve.model.system import System
from sosolve.tools.small_models import StableModel, stable_model
from sosolve.tools.von_mises import SQUARE_FORM, largest_change

_NODES = 8  # on panels that are graded towards the poles, they integrate to nine digits
_SHOWN_PER_PANEL = 6  # so that a resonance is a smooth curve, and the CSV integrates to 1 %
_SHOWN_BETWEEN = 400  # over the whole range, for the dips, which no pole marks


@dataclass(frozen=True, eq=False)
class RandomResponse:
    """The statistics of each output. An error is NaN where the model's own is not known."""

    #: One value for each output.
    rms: Array
    #: The most that each RMS value can be off through the reduction, relative to it.
    errors: Array
    #: How often each output crosses zero upwards, in the mean: per second.
    zero_crossing_rates: Array
    #: For each place that has all six stresses, the root of the mean square von Mises stress.
    von_mises: dict[str, float]
    von_mises_errors: dict[str, float]
    #: In Hz, and the one-sided densities there, with a column for each output or input.
    frequencies: Array
    psd: Array
    input_psd: Array
    input_rms: Array
    #: What the errors mean, as sentences.
    error_method: str


def respond_to_spectrum(
    system: System, spectrum: Spectrum, promise: Promise | None
) -> RandomResponse:
    """The density of output i is Σⱼ |Hᵢⱼ|² Sⱼ, and its integral the square of the RMS value.

    `spectrum` has a column for each input. By Minkowski's inequality, an RMS value is off by no
    more than the RMS response of the error in H. The mean square von Mises stress is tr(AΣ), for
    the covariance Σ of the six stresses (Segalman, Fulcher, Reese and Field, 1998).
    """
    support = spectrum.support
    if promise is not None:
        _refuse_outside(support, promise.range)
    model = stable_model(system, None if promise is None else promise.range.frequency)
    _refuse_undamped(model, support)
    panels, places = _panels(support, spectrum.knots(), model.poles), tensors(system.output_ports)
    peaks = None if promise is None else peaks_in_range(model, promise.range)

    squares, rates, gaps = np.zeros((3, system.outputs))
    covariances, input_squares = np.zeros((len(places), 6, 6)), np.zeros(system.inputs)
    nodes, weights = gauss_rule(panels, _NODES)
    for part, H in transfer_in_parts(model, 2j * math.pi * nodes):
        power = weights[part, None] * spectrum.at(nodes[part])
        shares = np.einsum("fij,fj->fi", np.abs(H) ** 2, power)
        squares += shares.sum(axis=0)
        rates += nodes[part] ** 2 @ shares
        input_squares += power.sum(axis=0)
        for covariance, rows in zip(covariances, places.values(), strict=True):
            covariance += np.einsum("fij,fkj,fj->ik", H[:, rows], H[:, rows].conj(), power).real
        if promise is not None and peaks is not None:
            limits = np.where(power[:, None] > 0, promise.limits(H, peaks), 0.0)
            gaps += np.einsum("fij,fj->i", limits**2, power)
    rms, gaps = np.sqrt(squares), np.sqrt(gaps) * (np.nan if promise is None else 1.0)
    stresses = np.sqrt(np.maximum(np.sum(SQUARE_FORM * covariances, axis=(1, 2)), 0))
    von_mises = dict(zip(places, stresses.tolist(), strict=True))

    shown = _shown_frequencies(panels)
    levels = spectrum.at(shown)
    densities = [
        np.einsum("fij,fj->fi", np.abs(H) ** 2, levels[part])
        for part, H in transfer_in_parts(model, 2j * math.pi * shown)
    ]
    return RandomResponse(
        rms=rms,
        errors=ratio(gaps, rms),
        zero_crossing_rates=np.sqrt(ratio(rates, squares)),
        von_mises=von_mises,
        von_mises_errors={
            place: float(ratio(largest_change(gaps[rows]), von_mises[place]))
            for place, rows in places.items()
        },
        frequencies=shown,
        psd=np.concatenate(densities),
        input_psd=levels,
        input_rms=np.sqrt(input_squares),
        error_method=UNKNOWN_ERROR if promise is None else _method(promise.range),
    )


UNKNOWN_ERROR = (
    "No range and no error are known for this model, so nothing was checked against them. Those "
    "come with the folder of a run for a band or a window."
)


def transfer_in_parts(model: StableModel, points: Array) -> Iterator[tuple[Array, Array]]:
    """The indices of some points, and H there, in parts that keep the memory small."""
    form = model.response.model
    for part in chunks(np.arange(len(points)), form.B.shape[1] * len(form.Cp)):
        yield part, model.response.transfer(points[part])


def peaks_in_range(model: StableModel, limits: Range) -> Array:
    """The largest |H| of each pair in the bands, or at all frequencies: (outputs, inputs)."""
    bands = limits.angular or [(0.0, 100 * np.abs(model.poles).max())]
    omega = gauss_rule(graded_panels(bands, model.poles), 3)[0]
    omega = np.append(omega, model.poles.imag[within(model.poles.imag, bands)])
    parts = transfer_in_parts(model, 1j * omega[omega > 0])
    return np.max([np.abs(H).max(axis=0) for _, H in parts], axis=0)


def _method(limits: Range) -> str:
    return (
        f"Each error is the most that the RMS value can be off, given the model's error on {limits}"
        ". It is against the full model, and says nothing of the mesh or the damping."
    )


def _panels(support: Intervals, knots: Array, poles: Array) -> Array:
    """In Hz. A power law is as little like a polynomial at 0 Hz as a pole would be."""
    graded = graded_panels(support, np.append(poles / (2 * math.pi), 0))
    edges = np.union1d(graded, knots)
    panels = np.column_stack([edges[:-1], edges[1:]])
    return panels[within(panels.mean(axis=1), support)]


def _shown_frequencies(panels: Array) -> Array:
    """Evenly on each panel, but no more finely than a measured spectrum has its own points."""
    edges = np.unique(panels)
    count = max(round(_SHOWN_PER_PANEL * min(1000 / len(panels), 1)), 1)
    points = np.union1d(np.linspace(edges[:-1], edges[1:], count, endpoint=False), edges[-1])
    points = points[points > 0]
    return np.union1d(points, np.geomspace(points[0], points[-1], _SHOWN_BETWEEN)[1:-1])


def _refuse_outside(support: Intervals, limits: Range) -> None:
    needed = f"--band {support[0][0]:g} {support[-1][1]:g}"
    if limits.in_time:
        raise InputError(
            f"The model was reduced for the window {limits}, which says nothing of a stationary "
            f"response. Reduce it again with {needed}."
        )
    for ends in support if limits.angular else ():
        if not any(within(np.array(ends), [band]).all() for band in limits.intervals):
            raise InputError(
                f"The PSD has levels from {ends[0]:g} to {ends[1]:g} Hz, and the model holds on "
                f"{limits} only. Reduce it again with {needed}, or shorten the PSD."
            )


def _refuse_undamped(model: StableModel, support: Intervals) -> None:
    poles = classified(model.poles, model.response.frequency, None)
    hertz = np.where(poles.rigid, 0.0, np.abs(poles.values.imag) / (2 * math.pi))
    if len(found := hertz[(poles.undamped | poles.rigid) & within(hertz, support)]):
        cure = "Give the model damping" if found.min() else "Start the PSD above 0 Hz"
        raise InputError(
            f"The model has an undamped mode at {found.min():.6g} Hz, within the PSD, so it has no "
            f"stationary response. {cure}."
        )
