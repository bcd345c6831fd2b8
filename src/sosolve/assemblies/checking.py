"""An assembly against its full parts, and which part its error comes from.

The full parts are never assembled. Their responses at the ports are coupled frequency by frequency,
which shares no matrix with the model that is checked, and suits every kind of damping.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sosolve.accuracy.norms import ratio
from sosolve.accuracy.stability import Stability
from sosolve.arrays import Array
from sosolve.assemblies.joining import checked_stability
from sosolve.assemblies.responses import Responses, responses_of
from sosolve.assemblies.wiring import Wiring
from sosolve.dense.poles import classified
from sosolve.engine import Engine
from sosolve.model.ranges import Intervals, within
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.tools import sampling
from sosolve.tools.forms import dense_form
from sosolve.tools.response import dense_response, refuse_poles
from sosolve.tools.sweeps import Sweep

#: An undamped assembly has no response at its resonances, so all modes are given this ratio.
_ADDED_DAMPING = 0.01
_POINTS = 400
#: The most that are at resonances, at those or antiresonances, and fixed beforehand, as shares.
_RESONANCES, _LANDMARKS, _PLANNED = 0.35, 0.5, 0.8
_CANCELLED = 1e-9  # of the terms that it is the difference of: a pair this small is zero
_MARGIN = 2.0  # a part's error does not fall quite in step with its target


class PartToCheck(NamedTuple):
    """A part as it was joined, and what is known of its full model."""

    #: On rank 0 only.
    joined: System | None
    #: Collective: gives the full model on rank 0. None if the part is taken as it is.
    read_full: Callable[[], System] | None = None
    #: The error that its run reached, and the option of the run that sets it.
    error: float = math.nan
    option: str = ""
    #: Which of its pairs its run has found to be zero.
    zero: Array | None = None


@dataclass(frozen=True)
class AssemblyVerification:
    order: int
    range: str
    #: None if the assembly is too large to find all its poles.
    stable: bool | None
    error: float
    #: In Hz.
    worst_at: float
    worst_pair: str
    uncertainty: float
    target: float
    #: For each reduced part, the assembly's error if that part alone is reduced, and its own.
    part_errors: dict[str, float]
    own_errors: dict[str, float]
    #: The parts whose errors have to fall, the worst first, each with the option to give it.
    refine: dict[str, str]
    method: str
    points: int
    #: "passed", "unstable", "failed", or "undecided" within `uncertainty`.
    verdict: str

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def __str__(self) -> str:
        cures = " and ".join(f"{part} with {option}" for part, option in self.refine.items())
        target = f"{self.target:g}"
        verdicts = {
            "passed": f"PASSED: within {target}.",
            "unstable": "FAILED: the assembly is unstable.",
            "failed": f"FAILED: the error is above {target}."
            + f" Refine {cures}, and join again." * bool(cures),
            "undecided": f"UNDECIDED: the check is too inexact to compare the error with {target}.",
        }
        stable = {True: "yes", False: "NO", None: "not checked"}[self.stable]
        return "\n".join(
            [
                f"The assembly of order {self.order:,} against its full parts, on {self.range}",
                f"  stable          {stable}",
                f"  error           {self.error:.3e} at {self.worst_at:.6g} Hz",
                f"  uncertainty     {self.uncertainty:.1e}",
                f"  worst pair      {self.worst_pair}",
                *(
                    f"  from {part:10} {error:.3e}, and alone it has {self.own_errors[part]:.1e}"
                    for part, error in self.part_errors.items()
                ),
                textwrap.fill(self.method, 88),
                textwrap.fill(verdicts[self.verdict], 88),
            ]
        )


def coupled(parts: list[Array], wiring: Wiring, points: Array) -> tuple[Array, Array]:
    """The assembly's H(s) from its parts', and the size of the terms that cancel in it.

    The joints' forces λ solve (G H L + Z⁻¹) λ = G H u, where L spreads them over the inputs and G
    reads their extensions. Z is k for a spring, s·c for a dashpot, and infinite for a tie.
    """
    values = np.empty((len(points), len(wiring.reads), wiring.drives.shape[1]), complex)
    sizes = np.empty(values.shape)
    is_dashpot = np.array([joint.kind == "dashpots" for joint in wiring.joints])
    compliances = 1 / np.array([joint.coefficient for joint in wiring.joints])
    for number, s in enumerate(points):
        H = scipy.linalg.block_diag(*(part[number] for part in parts))
        gaps = (wiring.extensions + wiring.rates / s) @ H
        flexibility = gaps @ wiring.loads + np.diag(compliances / np.where(is_dashpot, s, 1))
        largest = np.abs(flexibility.diagonal())
        scaling = np.where(largest > 0, largest, 1.0)[:, None] ** -0.5
        # Least squares, since a tie may follow from the others.
        forces = np.linalg.lstsq(
            scaling * flexibility * scaling.T, scaling * gaps @ wiring.drives, rcond=None
        )[0]
        free, pushed = H[wiring.reads] @ wiring.drives, H[wiring.reads] @ wiring.loads * scaling.T
        values[number] = free - pushed @ forces
        lengths = np.outer(np.linalg.norm(pushed, axis=1), np.linalg.norm(forces, axis=0))
        sizes[number] = np.abs(free) + lengths
    return values, sizes


def verify_assembly(
    assembly: Any,
    parts: Mapping[str, PartToCheck],
    wiring: Wiring,
    settings: Settings,
    engine: Engine,
    points: int | None = None,
) -> AssemblyVerification:
    """In the bands of `settings`. Collective: rank 0's models count, and all get the result."""
    stability = engine.comm.on_root(lambda: checked_stability(assembly, Monitor()))
    intervals = sampling.intervals_for(settings.range, _poles(stability))
    with engine.monitor.phase("verification"), np.errstate(all="ignore"):
        of = partial(responses_of, intervals=intervals, settings=settings, engine=engine)
        models = _Models(
            of(assembly, False),
            {name: of(part.joined, False) for name, part in parts.items()},
            {name: of(part.read_full(), True) for name, part in parts.items() if part.read_full},
            parts,
            wiring,
        )
        return engine.comm.on_root(
            lambda: _compared(assembly, stability, models, intervals, settings, points or _POINTS)
        )


class _Models(NamedTuple):
    """The responses of the assembly as it was stored, of its parts, and of their full models."""

    stored: Responses
    joined: Mapping[str, Responses]
    full: Mapping[str, Responses]
    parts: Mapping[str, PartToCheck]
    wiring: Wiring

    def at(self, hertz: Array) -> list[Array]:
        """The stored assembly; the full one, the sizes in it and the check's own error; and for
        each reduced part, the full assembly with that part alone reduced.
        """

        def together(responses: Mapping[str, Array]) -> tuple[Array, Array]:
            return coupled(list(responses.values()), self.wiring, 2j * math.pi * hertz)

        stored, own = self.stored(hertz), {name: of(hertz) for name, of in self.joined.items()}
        exact, rough = {}, {}
        for name, part in self.parts.items():
            values, rounding = self.full[name](hertz) if name in self.full else own[name]
            refuse_poles(hertz.real, rounding)
            is_used = True if part.zero is None else ~part.zero
            signs = np.random.default_rng(0).choice([-1, 1], rounding.shape)
            exact[name], rough[name] = is_used * values, is_used * (values + signs * rounding)
        refuse_poles(hertz.real, stored.rounding)
        values, sizes = together(exact)
        noise = np.abs(together(rough)[0] - values) + stored.rounding
        mixtures = [together(exact | {name: own[name].values})[0] for name in self.full]
        return [stored.values, values, sizes, noise, *mixtures]


def _compared(
    assembly: Any,
    stability: Stability | None,
    models: _Models,
    intervals: Intervals,
    settings: Settings,
    budget: int,
) -> AssemblyVerification:
    """Not collective."""
    poles, limits, target = _poles(stability), settings.range, settings.target or math.inf
    is_undamped = _is_undamped(assembly, poles, intervals, settings)
    # At s = iω + ζω, every mode answers as if it had the damping ratio ζ on top of its own.
    turn = 1 - 1j * _ADDED_DAMPING if is_undamped else 1.0
    new, rounds = _planned(assembly, intervals, poles, turn, budget), []
    while len(new):
        rounds.append([new, *models.at(turn * new)])
        columns = [np.concatenate(column) for column in zip(*rounds, strict=True)]
        order = np.argsort(columns[0])
        hertz, ours, values, sizes, noise, *mixtures = (column[order] for column in columns)
        pairs = np.abs(values).max(axis=0) > _CANCELLED * sizes.max(axis=0)
        sweep = Sweep(hertz, values, ours, noise, "", "")
        errors_of = partial(sweep.errors, limits, pairs if settings.by_pairs else None)
        errors = errors_of().max(axis=1)
        new = sampling.next_frequencies(intervals, hertz, errors)[: max(budget - len(hertz), 0)]

    error = float(errors.max())
    uncertainty = float((errors_of() + errors_of(noise)).max()) - error
    from_each = (float(errors_of(mixture - values).max()) for mixture in mixtures)
    shares = dict(sorted(zip(models.full, from_each, strict=True), key=lambda each: -each[1]))
    inputs, outputs = models.wiring.inputs, models.wiring.outputs
    output, input = divmod(int(sweep.errors(limits, pairs).max(axis=0).argmax()), len(inputs))
    stable = None if stability is None else not stability.surely_unstable
    verdict = _verdict(stable, error, uncertainty, target)
    return AssemblyVerification(
        order=assembly.order,
        range=str(limits),
        stable=stable,
        error=error,
        worst_at=float(hertz[errors.argmax()]),
        worst_pair=f"{inputs[input].name} to {outputs[output].name}",
        uncertainty=uncertainty,
        target=target,
        part_errors=shares,
        own_errors={name: models.parts[name].error for name in shares},
        refine=_cures(models.parts, shares, target) if verdict == "failed" else {},
        method=_method(settings, len(hertz), bool(len(poles)), is_undamped),
        points=len(hertz),
        verdict=verdict,
    )


def _poles(stability: Stability | None) -> Array:
    return np.empty(0, complex) if stability is None else stability.poles


def _is_undamped(assembly: Any, poles: Array, intervals: Intervals, settings: Settings) -> bool:
    if not len(poles):
        return not (
            np.iscomplexobj(assembly.K) or (assembly.E is not None and abs(assembly.E).max())
        )
    found = classified(poles, settings.range.frequency or 1.0, None)
    return bool((found.undamped & within(poles.imag / (2 * math.pi), intervals)).any())


def _planned(
    assembly: Any, intervals: Intervals, poles: Array, turn: complex, budget: int
) -> Array:
    """The assembly's resonances and the dips of its weakest pair, and a grid."""
    marks = np.empty(0)
    if len(poles):
        model, seen = dense_form(assembly), poles / turn
        grid = sampling.spread(intervals, 20)
        peaks = np.abs(dense_response(model, turn * grid).values).max(axis=0)

        def weakest(hertz: Array) -> Array:
            sizes = np.abs(dense_response(model, turn * hertz).values)
            return ratio(sizes, peaks)[:, peaks > 0].min(axis=1, initial=np.inf)

        # Dips come first among landmarks, and many ports have more of them than there is room for.
        ringing = seen[within(seen.imag / (2 * math.pi), intervals)]
        marks = ringing.imag[np.argsort(np.abs(ringing.real) / ringing.imag)] / (2 * math.pi)
        marks = marks[: int(_RESONANCES * budget)]
        dips = [f for f in sampling.landmarks(intervals, seen, weakest) if f not in marks]
        marks = np.append(marks, dips)[: int(_LANDMARKS * budget)]
    return np.union1d(marks, sampling.spread(intervals, int(_PLANNED * budget) - len(marks)))


def _verdict(stable: bool | None, error: float, uncertainty: float, target: float) -> str:
    if stable is False:
        return "unstable"
    if not error - uncertainty <= target:
        return "failed"
    return "passed" if max(error, uncertainty) <= target else "undecided"


def _cures(
    parts: Mapping[str, PartToCheck], shares: Mapping[str, float], target: float
) -> dict[str, str]:
    """Each reduced part may have an equal share of the target."""
    allowed, cures = target / len(shares), {}
    for name in shares:
        if shares[name] > allowed:
            needed = parts[name].error * allowed / shares[name] / _MARGIN
            cures[name] = f"{parts[name].option} {needed:.0e}"
    return cures


def _method(settings: Settings, count: int, has_poles: bool, is_undamped: bool) -> str:
    what = "of any input-output pair" if settings.by_pairs else "in the 2-norm"
    return (
        f"The error is the largest relative error {what}. The full parts were coupled "
        f"at {count:,} frequencies: on a grid, "
        + "at the assembly's resonances and antiresonances, " * has_poles
        + "and around the peaks of the error. The error from a part is that with all others full."
        + f" The assembly has undamped modes, so {100 * _ADDED_DAMPING:g} % of damping was added "
        "to both." * is_undamped
    )
