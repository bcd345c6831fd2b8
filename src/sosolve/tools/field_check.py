"""The error of a recovered field, for `verify`. Everything is collective."""

import math
from collections.abc import Callable

from sosolve.accuracy.norms import peak
from sosolve.arrays import Array, Block
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import response_of
from sosolve.dense.whole_field import MassNorm, relative_lengths
from sosolve.distributed.system import DistributedSystem
from sosolve.errors import InputError
from sosolve.model.settings import Settings
from sosolve.tools import sampling
from sosolve.tools.superposition import Superposition

#: A rank's rows of the map T, from their range.
MapRows = Callable[[range], Block]

_TIMES = 600
_SETTLED = 0.1  # of the target: the change of the outputs at which a window's basis suffices


def field_error(
    system: DistributedSystem,
    rom: DenseModel,
    map_rows: MapRows,
    settings: Settings,
    hertz: Array,
) -> float:
    """At these frequencies, where the full model is solved; or in a window, from its Ritz modes."""
    limits, layout, comm = settings.range, system.layout, system.comm
    T = comm.on_all(lambda: map_rows(range(layout.start, layout.stop)))
    if comm.any(T.shape != (layout.local_size, rom.order)):
        raise InputError("The field's map does not fit the two models. Give that of the same run.")
    reduced, end = (
        response_of(rom, system.frequency),
        limits.intervals[0][1] if limits.in_time else 0,
    )
    lowest = 1 / end if end else 2 * math.pi * hertz[hertz > 0].min()
    modes = Superposition(system, lowest if end or system.modal_damping else None)
    times = sampling.window_times(limits, reduced.poles, _TIMES, _TIMES) if end else hertz[:0]
    for signal in settings.signal:
        for run in modes.runs(signal.drive(rom.B.shape[1], end), times):
            if run.error <= _SETTLED * (settings.field_error or 0.0) * peak(run.outputs):
                break
    if not end:
        modes.transfer(2j * math.pi * hertz)
    projection, coefficients = modes.holding(system.from_given_order(T) / system.scaling[:, None])
    modes.destroy()

    def largest() -> float:
        norm = MassNorm(projection.modal())
        models = (projection.modal().response, None), (reduced, coefficients)
        pairs: list[list[Callable[[Array], Array]]] = [
            [norm.in_time(model, T, signal, limits) for model, T in models]
            for signal in settings.signal
        ]
        pairs = pairs or [[norm.at_points(*each) for each in models]]
        points = times if end else 2j * math.pi * hertz
        lengths = (norm.lengths(full, ours, points) for full, ours in pairs)
        return max(float(relative_lengths(*each, limits.pointwise).max()) for each in lengths)

    return comm.on_root(largest)
