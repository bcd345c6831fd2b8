"""A part's response at hundreds of frequencies, whatever its size. Everything is collective."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sosolve.accuracy.norms import ratio
from sosolve.arrays import Array
from sosolve.dense.spectral import Response
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine
from sosolve.engine.serial import SerialEngine
from sosolve.model.ranges import Intervals
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.tools import full_model, sampling
from sosolve.tools.forms import Outline, dense_form
from sosolve.tools.response import DirectResponse, DirectSolves, dense_response
from sosolve.tools.superposition import Superposition

#: From frequencies in Hz to H and its uncertainty. It works on rank 0 alone.
Responses = Callable[[Array], DirectResponse]

_STEPS, _MOST_SHIFTS = 4, 16  # Krylov steps at each shift, each of which is a factorisation
_SETTLED = 1e-7  # joining may magnify a part's error ten thousand times
_WEAK = 1e-4  # of what its ports give elsewhere: a weaker pair need not settle by its own size
_PROBES = 300


def responses_of(
    system: System | None, is_full: bool, intervals: Intervals, settings: Settings, engine: Engine
) -> Responses:
    """Only rank 0 gets the function. A full model is cleaned as its run has cleaned it."""
    comm = engine.comm
    outline = comm.on_root(lambda: Outline.of(system))

    def examined(engine: Engine) -> DistributedSystem:
        spread = distribute(system, engine, settings.range.frequency)
        return full_model.examined(spread, settings)[0]

    def dense() -> Responses:
        model = dense_form(system)
        return lambda hertz: dense_response(model, hertz)

    if outline.is_dense and not is_full:
        return comm.only_on_root(dense)
    if outline.small:
        return comm.only_on_root(lambda: DirectSolves(examined(SerialEngine(engine.monitor))))
    spread = examined(engine)
    lowest = None if spread.modal_damping is None else 2 * math.pi * intervals[0][0]
    basis = _Interpolation(spread, lowest)
    found = basis.responses(intervals)
    basis.destroy()
    spread.destroy()
    return found


class _Interpolation(Superposition):
    """A projection that matches a large model at a few shifts, and so in all of the bands.

    Like any that `verify` makes, it shares no vector with a reduction.
    """

    def responses(self, intervals: Intervals) -> Responses:
        """Each shift goes where the last Krylov step at the one before has changed most."""
        system = self._subspace.system
        probes = sampling.spread(intervals, _PROBES)
        shift: float | None = 0.7 * intervals[-1][1] + 0.3 * intervals[-1][0]
        for count in range(_MOST_SHIFTS):
            if shift is None:
                break
            system.engine.monitor.status(f"solving at {shift:.5g} Hz, shift {count + 1}")
            for shifts in self._groups.rounds(
                list(system.beside(np.array([2j * math.pi * shift])))
            ):
                self._interpolate(shifts, _STEPS)
            self._reproject()
            before = self._response()
            self._release()
            found = _with_uncertainty(self._response(), before)
            shift = system.comm.on_root(partial(_least_settled, found, probes))
        return found

    def _response(self) -> Any:
        subspace = self._subspace
        return subspace.system.comm.only_on_root(lambda: subspace.projection.modal().response)


def _with_uncertainty(after: Response, before: Response) -> Responses:
    def at(hertz: Array) -> DirectResponse:
        values = after.transfer(2j * math.pi * hertz)
        return DirectResponse(values, np.abs(values - before.transfer(2j * math.pi * hertz)))

    return at


def _least_settled(responses: Responses, hertz: Array) -> float | None:
    """Each pair's change counts against its typical size. A little damping keeps off the poles."""
    values, changes = responses(hertz * (1 - 1e-3j))
    sizes = np.abs(values)
    typical = np.median(sizes, axis=0)
    natural = np.sqrt(np.outer(typical.max(axis=1), typical.max(axis=0)))
    shares = ratio(changes, np.maximum(np.maximum(sizes, typical), _WEAK * natural))
    worst = shares.max(axis=(1, 2))
    return float(hertz[worst.argmax()]) if worst.max() > _SETTLED else None
