"""The charts of a result as a whole: all pairs together, and the solver's details."""

from __future__ import annotations

import math

import numpy as np

from sosolve.accuracy.norms import matrix_norms, ratio, step_errors
from sosolve.arrays import Array
from sosolve.dense.channels import channel_scales
from sosolve.model.result import Curves, Result
from sosolve.report.axes import Axis
from sosolve.report.chart import Chart, Series, extremes
from sosolve.report.wording import counted, sentence, with_unit

_COLOURS = ("blue", "orange", "green", "purple")
# Entries of the responses whose 2-norms are taken: every point costs three SVDs.
_NORM_BUDGET = 200_000


def response_and_error(result: Result) -> list[Chart]:
    """The full and the reduced response, and their difference in the measure of the run."""
    curves, settings, chosen = nearby(result), result.settings, result.chosen
    points, full, reduced = curves.points, curves.full, curves.reduced
    if not len(points):
        return []
    pointwise = settings.range.pointwise
    if curves.domain == "time":
        usable = settings.range.contains(points) & np.isfinite(full).all(axis=(1, 2))
        error = step_errors(full, reduced, usable)
        output, input = divmod(int(peaks_in_range(result).argmax()), result.rom.inputs)
        title = f"{time_title(result)}, {pair_name(result, output, input)}"
        label = with_unit("output", pair_unit(result, output, input))
        response = responses(
            result, title, label, points, full[:, output, input], reduced[:, output, input]
        )
    else:
        kept = _sampled_points(full, reduced)
        points, full, reduced = points[kept], full[kept], reduced[kept]
        size, gap = matrix_norms(full), matrix_norms(full - reduced)
        label = with_unit("magnitude |H|", pair_unit(result, 0, 0))
        label = label if full[0].size == 1 else "2-norm of H"
        response = responses(
            result, "Frequency response", label, points, size, matrix_norms(reduced)
        )
        error = ratio(gap, size if pointwise else size[np.isfinite(size)].max(initial=0.0))
    if settings.by_pairs:
        error = _pair_errors(result, points, full, reduced)
    x = response.x
    series = [Series("error", points, error, "blue")]
    if settings.target is not None:
        target = np.full(2, settings.target)
        series.append(Series("target", np.array([x.low, x.high]), target, "rule"))
    worst = np.array([[chosen.worst_at], [chosen.error]])
    series.append(Series("worst", worst[0], worst[1], "orange large", line=False, dots=True))
    label = "relative error" if pointwise else "error / peak"
    y = Axis.around(label, *(each.y for each in series), log=True, decades=12)
    caption = "Outside the range, the full model's curve is that of its projection: a guide only."
    return [
        response,
        Chart("Error", x, y, series, caption if response.shaded else "", response.shaded),
    ]


def _pair_errors(result: Result, points: Array, full: Array, reduced: Array) -> Array:
    """At each point, the error of the pair that is worst there."""
    limits, rom = result.settings.range, result.rom
    peaks = np.abs(full[limits.contains(points)]).max(axis=0, initial=0.0)
    left_out = set(result.worst_pair.left_out if result.worst_pair else ())
    peaks[
        np.array([[f"{u} to {y}" in left_out for u in rom.input_names] for y in rom.output_names])
    ] = np.inf
    return ratio(np.abs(full - reduced), channel_scales(full, peaks, limits.pointwise)).max(
        axis=(1, 2)
    )


def characteristic_values(result: Result) -> Chart:
    order = result.chosen.order
    series = []
    for i, (kind, values) in enumerate(result.characteristic_values.items()):
        shown = ratio(values[: max(3 * order, 20)], values.max(initial=0.0))
        index = np.arange(1, len(shown) + 1)
        series.append(Series(kind, index, shown, f"{_COLOURS[i % 4]} small", dots=len(shown) <= 60))
    x = Axis.around("index", [1, order + 1], *(each.x for each in series), margin=0.03, whole=True)
    y = Axis.around("value / largest", *(each.y for each in series), log=True)
    cut = Series("", np.full(2, order + 0.5), np.array([y.low, y.high]), "rule")
    caption = f"The dashed line follows index {order}, the order of the chosen model."
    return Chart("Characteristic values", x, y, [*series, cut], caption)


def poles(result: Result) -> Chart:
    """Each pole by its frequency and damping ratio, which spreads them better than the plane."""
    values = result.chosen.poles[np.isfinite(result.chosen.poles)]
    drawn = values[(values.real != 0) & (values.imag >= 0)]
    hertz, damping = np.abs(drawn) / (2 * math.pi), np.abs(drawn.real) / np.abs(drawn)
    right = drawn.real > 0
    # In a stable model, a pole to the right is one on the axis, moved by rounding.
    name, style = ("on the axis", "green") if result.chosen.stable else ("unstable", "red large")
    series = [
        Series("stable", hertz[~right], damping[~right], "blue", line=False, dots=True),
        Series(name, hertz[right], damping[right], style, line=False, dots=True),
    ]
    bands = result.settings.range.intervals if result.settings.range.angular else ()
    x = Axis.around("|λ| / 2π (Hz)", hertz, np.ravel(bands), log=True)
    y = Axis.around("damping ratio |Re λ| / |λ|", damping, log=True, margin=0.1)
    caption = f"{counted(len(values), 'finite pole')}; a conjugate pair is one dot."
    if on_axis := np.count_nonzero(values.real == 0):
        caption += f" Not drawn: {on_axis} on the imaginary axis."
    return Chart("Poles", x, y, series, caption, bands)


def convergence(result: Result) -> Chart | None:
    record = result.convergence
    watched = dict.fromkeys(
        name
        for step in record.history
        for name in step
        if any(word in name for word in ("residual", "change", "error"))
    )
    if not watched:
        return None
    steps = np.arange(1, len(record.history) + 1)
    series = [
        Series(
            name.replace("_", " "),
            steps,
            np.array([step.get(name, np.nan) for step in record.history], dtype=float),
            f"{_COLOURS[i % 4]} small",
            dots=len(steps) <= 60,
        )
        for i, name in enumerate(watched)
    ]
    x = Axis.around("step", steps, margin=0.03, whole=True)
    y = Axis.around("relative size", *(each.y for each in series), log=True)
    return Chart(f"Convergence of {record.solver}", x, y, series, sentence(record.message))


def nearby(result: Result, room: float | None = None) -> Curves:
    """The curves up to a factor `room` outside the bands. More would squeeze those."""
    curves, range = result.curves, result.settings.range
    if not range.angular:
        return curves
    low, high = range.intervals[0][0], range.intervals[-1][1]
    room = room or (math.sqrt(high / low) if low else 1.6)
    near = np.flatnonzero((low / room <= curves.points) & (curves.points <= high * room))
    kept = slice(max(near[0] - 1, 0), near[-1] + 2) if len(near) else slice(None)
    return Curves(curves.domain, curves.points[kept], curves.full[kept], curves.reduced[kept])


def pair_name(result: Result, output: int, input: int) -> str:
    return f"{result.rom.input_names[input]} → {result.rom.output_names[output]}"


def pair_unit(result: Result, output: int, input: int) -> str:
    """That of the output per that of the input, if both are known."""
    above, below = result.rom.output_ports[output].unit, result.rom.input_ports[input].unit
    if not (above and below) or above == below:
        return ""
    return above if below == "1" else f"{above} per {below}"


def time_title(result: Result) -> str:
    words = result.settings.signal[0].words
    return "Step response" if words == "a step" else f"Response to {words}"


def x_axis(result: Result, points: Array) -> Axis:
    """Time, or frequency. A band from 0 Hz is as wide as it reaches above its first mode."""
    range, poles = result.settings.range, result.full_poles
    if range.in_time:
        return Axis.around("time (s)", points, margin=0)
    if not range.angular:
        return Axis.around("frequency (Hz)", points, log=True, margin=0)
    low, high = range.intervals[0][0], range.intervals[-1][1]
    if not low and poles is not None and len(poles):
        low = float(np.abs(poles).min()) / (2 * math.pi)
    return Axis.of_frequencies(points, low, high)


def responses(
    result: Result, title: str, label: str, points: Array, full: Array, reduced: Array
) -> Chart:
    """A real curve of the full model, and the reduced model's on top of it."""
    range = result.settings.range
    shaded = list(range.intervals)
    x = x_axis(result, points)
    # A reduced model that runs away must not flatten the curve that it should follow.
    reach = np.abs(full[np.isfinite(full)]).max(initial=0.0)
    near = reduced[np.abs(reduced) / (2 if range.in_time else 100) <= reach]
    y = Axis.around(label, full, near, log=not range.in_time, decades=12)
    series = [
        Series(f"full ({result.full_order:,})", points, full, "full"),
        Series(f"reduced ({result.chosen.order})", points, reduced, "blue"),
    ]
    return Chart(title, x, y, series, shaded=shaded)


def peaks_in_range(result: Result) -> Array:
    """The largest finite response of each pair, as (outputs, inputs)."""
    curves = result.curves
    size = np.abs(curves.full[result.settings.range.contains(curves.points)])
    return np.asarray(size.max(axis=0, initial=0.0, where=np.isfinite(size)))


def _sampled_points(full: Array, reduced: Array) -> Array | slice:
    """With many ports, the points that keep the peaks and dips of response and error."""
    if full.size <= _NORM_BUDGET or min(full.shape[1:]) == 1:
        return slice(None)
    groups = max(_NORM_BUDGET // full[0].size // 3, 20)
    size, gap = (np.linalg.norm(each, axis=(1, 2)) for each in (full, full - reduced))
    return np.union1d(extremes(size, groups), extremes(ratio(gap, size), groups))
