"""Growing a basis from its true residuals until its projection can stand in for the model."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.memory import available_bytes
from sosolve.errors import Interrupted
from sosolve.model.ranges import Range
from sosolve.model.settings import Settings
from sosolve.model.terms import MASS, Weights
from sosolve.projection import diagnosis
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.residuals import Assessment, assess
from sosolve.projection.shifts import ShiftedSolver, first_shift, shift_towards
from sosolve.projection.subspace import Subspace
from sosolve.projection.targets import (
    Targets,
    field_change,
    real_targets,
    relative_sensitivity,
    response_change,
    static_target,
    targets_for,
)

#: The residuals must bound the projection's error in the range by this, and by a share of the
#: user's target. The bound is pessimistic: the change between steps tells the true size.
_BOUNDED_ERROR, BOUNDED_SHARE = 1e-4, 0.1
#: Every step adds at least this share to the basis, so that a change between steps means something
#: and the dense work on rank 0 stays a small multiple of its last step.
_LEAST_GROWTH = 1 / 8
#: The change of the response in a step that ends growth, as a share of that bound. Convergence in
#: a band is so fast that the tighter limit costs one step.
_SETTLED_IN_BANDS, _SETTLED = 1e-4, 1e-2
#: The same for a basis that only has to serve the target, as shares of that. Outside bands the
#: error falls like a power of the size, so the change is taken over a longer stretch.
_ENOUGH_IN_BANDS, _ENOUGH, _LONG_AGO = 1e-2, BOUNDED_SHARE / 3, 0.72
_ROUGHEST_TARGET = 1e-2  # a larger one gets no rougher basis: its checks would mean little
#: An unstable Ritz value with the first backward error is pursued to the second: proven, or gone.
_SUSPECT, _SUSPECT_RESIDUAL = 1e-6, 1e-7
#: Rounding may move the response by this share of the target before precise products are used.
_HARMLESS_SHARE = 1e-3
_CORRELATED = 4.0  # how far the errors in neighbouring rows may add up, and not average out
_FEWEST_DIRECTIONS = 12  # a solve with this many costs little more than with one
_MOST_STALLS = 2  # steps without a new direction, each answered by exact factors
_SMALL_BASIS_BYTES = 10**8  # below this, asking for the free memory costs more than it guards

_RESUME = "Run again with --resume to continue."

#: Rank 0: told the present and the previous size of the basis once the response has converged,
#: says whether growth may end.
Settled = Callable[[int, int], bool]
#: Right-hand sides, each with whether it belongs to the transposed equations.
Loads = list[tuple[Block, bool]]


@dataclass(frozen=True, eq=False)
class _Verdict:
    assessment: Assessment
    done: bool
    wanted_shift: complex
    dense_cost: float
    record: dict[str, float]


@dataclass(eq=False)
class Growth:
    """The iteration behind the krylov solver. Every solver's errors are measured on its outcome.

    The projection has converged when the residuals at all targets are within their tolerances
    and the latest step changed the response in the range by next to nothing.
    """

    subspace: Subspace
    settings: Settings
    ranges: tuple[Range, ...]
    checkpoint: Checkpoint | None = None
    #: The shift of the Gramians. If None, it follows the rigid-body modes that turn up.
    alpha: float | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    #: Whether to refuse a model that turns out to be unstable.
    refuses: bool = True
    #: Whether to converge as far as exact Gramians need, or only as the error target does.
    for_gramians: bool = True
    #: Why the iteration gave up, if it did.
    failure: str = ""

    def __post_init__(self) -> None:
        system, settings = self.subspace.system, self.settings
        is_short = settings.is_target_only or settings.is_in_bands
        self.solver = ShiftedSolver(system, first_shift(system, settings), is_short)
        self._dense_cost = 0.0
        self.extra_targets = Targets(np.empty(0, complex), np.empty(0))
        if "static" in settings.keep:
            self.extra_targets += static_target(system.frequency)
        if system.modal_damping is not None:
            self.extra_targets += real_targets(system.frequency)
        #: Whether the basis came from a checkpoint, and its size if that was a finished run's.
        self.is_resumed, self._finished_size = False, 0

    @property
    def _bound(self) -> float:
        """What the residuals must bound the projection's error by."""
        target = self.settings.target or 1.0
        if self.for_gramians or self.settings.range.angular:
            return min(_BOUNDED_ERROR, BOUNDED_SHARE * target)
        return min(target, _ROUGHEST_TARGET)

    @property
    def _settled_change(self) -> tuple[float, float]:
        """The change of the response that ends growth, and since what share of the size."""
        in_bands, recent = all(each.angular for each in self.ranges), 1 - _LEAST_GROWTH / 2
        if self.for_gramians:
            is_fast = in_bands and self.subspace.system.modal_damping is None
            return self._bound * (_SETTLED_IN_BANDS if is_fast else _SETTLED), recent
        target = min(self.settings.target or 1.0, _ROUGHEST_TARGET)
        return (_ENOUGH_IN_BANDS * target, recent) if in_bands else (_ENOUGH * target, _LONG_AGO)

    @property
    def _follows_time(self) -> bool:
        """Whether only responses in time count. A mode enters those by its static share, however
        sharp its resonance. Real shifts take modes in that order, and imaginary ones take all near.
        """
        return not self.for_gramians and all(each.in_time for each in self.ranges)

    @property
    def is_finished_run(self) -> bool:
        """Restoring a basis rounds anew, which must not undo a test that it passed at the level
        of rounding. Its residuals are still checked.
        """
        return self.subspace.size == self._finished_size > 0

    def restore(self) -> None:
        """Fill an empty basis from the checkpoint, if there is one. Collective."""
        if self.checkpoint is not None and self.checkpoint.restore(self.subspace):
            self.is_resumed = True
            if self.checkpoint.converged_for == self._question(for_gramians=True):
                self.for_gramians = True
            if self.checkpoint.converged_for == self._question(self.for_gramians):
                self._finished_size = self.subspace.size

    def start(self) -> None:
        """Give an empty basis its first solves with the ports. Collective."""
        if not self.subspace.size:
            self._solve_and_add(self._ports())

    def finish(self) -> None:
        """Refuse a model that has no Gramians, sharpen the projection, and save. Collective."""
        subspace = self.subspace
        self.final_alpha, blur, softest = subspace.system.comm.on_root(self._last_look)
        # Errors in different rows are independent, so those of a spread-out shape average out.
        square, fourth = subspace.system.comm.sum(
            [np.sum(subspace.lift(softest) ** k) for k in (2, 4)]
        )
        if blur * min(1.0, _CORRELATED * np.sqrt(fourth) / square) > 1:
            subspace.sharpen()
        if self.checkpoint is not None:
            if not self.failure:
                self.checkpoint.converged_for = self._question(self.for_gramians)
            if self.checkpoint.save(subspace):
                subspace.system.engine.monitor.after_a_stop = _RESUME

    def _last_look(self) -> tuple[float, float, Array]:
        """α; rounding's largest effect on the response, over what is harmless; the softest mode."""
        projection, settings, alpha = self.subspace.projection, self.settings, self.current_alpha()
        if not self.failure:
            diagnosis.refuse_without_gramians(projection, settings)
        harmless = _HARMLESS_SHARE * (settings.target or _BOUNDED_ERROR)
        blur = relative_sensitivity(settings, projection, alpha) / harmless
        return (
            alpha,
            np.inf if "static" in settings.keep else blur,
            projection.modal().transform[:, :1],
        )

    def _question(self, for_gramians: bool) -> str:
        """What the basis converges for, in words. It is stored, so additions go last."""
        settings, words = self.settings, repr((self.ranges, self.settings.alpha))
        more = [each.label for each in settings.signal if each.label != "step"]
        more += [*settings.keep, *["pairs"] * settings.by_pairs]
        more += [f"field {settings.field_error}"] * bool(settings.field_error)
        return " ".join([words, *more, *[f"target {settings.target}"] * (not for_gramians)])

    def perfect(self, settled: Settled, largest: int) -> None:
        """Go on from what the target needs to what the Gramians need, while the basis is small."""
        self.for_gramians, enough = True, self.history[-1]
        self.for_gramians = self.run(settled, largest)
        if not self.for_gramians:
            self.failure, self.history[-1] = "", enough | self.history[-1]

    def run(self, settled: Settled | None = None, largest: float = math.inf) -> bool:
        """Grow until converged, and say whether that was reached. Collective."""
        subspace, system = self.subspace, self.subspace.system
        comm, monitor = system.comm, system.engine.monitor
        self.failure, stalls = "", 0
        while True:
            subspace.mark()
            try:
                with monitor.phase("projection"):
                    verdict = comm.broadcast(
                        system.engine.led_by_root(lambda: self._judge(settled))
                    )
            except Interrupted:
                self._checkpoint()
                raise
            self.history.append(verdict.record)
            monitor.status(f"{subspace.size} shapes, residual {verdict.assessment.residual:.1e}")
            if verdict.done:
                return True
            if subspace.size >= min(self.settings.max_basis, largest):
                return self._give_up(f"reached --max-basis {self.settings.max_basis}", "Raise that")
            if self._is_out_of_memory():
                return self._give_up("ran out of memory for its basis", "Use more nodes")
            self._checkpoint()
            assessment, self._dense_cost = verdict.assessment, verdict.dense_cost
            moved = self.solver.reconsider(
                verdict.wanted_shift, assessment.excess, verdict.dense_cost
            )
            # Only at a complex shift are the exact states to be had, from the ports themselves.
            interpolated = moved and self.solver.is_complex and self._expand(self._ports())
            if not (interpolated or self._expand(self._residuals(assessment))):
                stalls += 1
                if stalls > _MOST_STALLS and assessment.excess <= 1:
                    return True  # the basis holds all that the ports can reach
                if stalls > _MOST_STALLS:
                    return self._give_up("found no new direction", "Try --solver rksm")
                self.solver.move_to(verdict.wanted_shift, approximate=False)

    def current_alpha(self) -> float:
        """Rank 0 only."""
        if self.alpha is not None:
            return self.alpha
        return diagnosis.choose_alpha(self.subspace.projection.modal(), self.settings)

    def _judge(self, settled: Settled | None) -> _Verdict:
        projection, size = self.subspace.projection, self.subspace.size
        modal, alpha = projection.modal(), self.current_alpha()
        if self.refuses:
            diagnosis.refuse_growing_modes(projection)
        assessment = self._assess(alpha, fast_modes=False)
        record = {"basis_size": float(size), "residual": assessment.residual}
        done = projection.is_complete or assessment.excess == 0
        enough, since = self._settled_change
        earlier = [mark for mark in projection.marks if mark <= since * size]
        trusted = self.is_finished_run
        if not done and assessment.excess <= (2 if trusted else 1) and earlier:
            changes = [
                response_change(limits, self.settings, projection, max(earlier), alpha)
                for limits in self.ranges
            ]
            change = float(np.max(changes))
            record["response_change"] = change
            if field_target := self.settings.field_error:
                moved = field_change(self.settings, projection, max(earlier), alpha)
                record["field_change"] = moved
                change = max(change, enough * moved / (_ENOUGH * field_target))
            if trusted or change <= enough:
                done = settled is None or settled(size, max(earlier))
                if not done:
                    assessment = replace(self._assess(alpha, fast_modes=True), excess=1.0)
        wanted = shift_towards(assessment.centre, modal.response.poles, projection.symmetric)
        if self._follows_time and projection.symmetric:
            wanted = complex(abs(wanted))
        wanted = wanted if abs(wanted) > 1e-3 * modal.frequency else 1e-3 * modal.frequency
        dense_cost = (30 if modal.is_uncoupled else 600) * float(size) ** 3
        done = done or (not assessment.directions and assessment.excess < np.inf)
        return _Verdict(assessment, done, wanted, dense_cost, record)

    def _assess(self, alpha: float, fast_modes: bool) -> Assessment:
        projection = self.subspace.projection
        targets = [
            targets_for(
                limits, self.settings, projection, alpha, self._bound, fast_modes, self.for_gramians
            )
            for limits in self.ranges
        ]
        poles, errors = diagnosis.growing_ritz_values(projection)
        suspects = poles[errors < _SUSPECT]
        beside = suspects + _SUSPECT * np.abs(suspects)
        targets.append(Targets(beside, np.full(len(beside), _SUSPECT_RESIDUAL)))
        ports = projection.inputs + projection.outputs
        most = max(_FEWEST_DIRECTIONS, ports, int(_LEAST_GROWTH * projection.size))
        return assess(projection, reduce(add, targets, self.extra_targets), most)

    def _ports(self) -> Loads:
        subspace, inputs = self.subspace, self.subspace.system.B.shape[1]
        loads = [(subspace.ports, False)]
        if not subspace.system.symmetric:
            loads = [(subspace.ports[:, :inputs], False), (subspace.ports[:, inputs:], True)]
        return [(subspace.independent_columns(block), transposed) for block, transposed in loads]

    def _residuals(self, assessment: Assessment) -> Loads:
        with self.subspace.system.engine.monitor.phase("residuals"):
            return [
                (each.evaluate(self.subspace), each.transposed) for each in assessment.directions
            ]

    def _expand(self, loads: Loads) -> bool:
        subspace, system = self.subspace, self.subspace.system
        before = subspace.size
        wanted = min((1 + _LEAST_GROWTH) * before, self.settings.max_basis)
        blocks = self._solve_and_add(loads)
        # Q'(σ), which for Rayleigh damping adds nothing to M alone.
        slope = Weights.slope(abs(self.solver.shift)) if system.dampers else MASS
        while blocks and subspace.size < wanted and self.solver.is_cheaper_than(self._dense_cost):
            # Few ports give few directions. Plain Krylov steps from them are cheaper than judging.
            blocks = self._solve_and_add(
                [(system.apply(slope, new, transposed), transposed) for new, transposed in blocks]
            )
        if subspace.size == before:
            # A Galerkin residual is orthogonal to the basis, so it is new even if its solve is not.
            for block, _ in loads:
                subspace.extend(block, drop=1e-3)
        return subspace.size > before

    def _solve_and_add(self, loads: Loads) -> Loads:
        added = []
        for block, transposed in loads:
            room = self.settings.max_basis - self.subspace.size
            if room > 0:
                solved = self.solver.solve(block[:, -room:], transposed)
                new = self.subspace.extend(solved, most=room)
                added.append((new, transposed))
        return [(new, transposed) for new, transposed in added if new.shape[1]]

    def _checkpoint(self) -> None:
        system = self.subspace.system
        if system.comm.any(system.engine.monitor.stop_requested):
            saved = self.checkpoint is not None and self.checkpoint.save(self.subspace)
            then = _RESUME if saved else "Nothing was saved."
            raise Interrupted(f"Stopped on request with {self.subspace.size} basis vectors. {then}")
        if self.checkpoint is not None:
            self.checkpoint.save_if_due(self.subspace)

    def _is_out_of_memory(self) -> bool:
        """Whether some node lacks room for the copy of the basis that enlarging it takes."""
        system = self.subspace.system
        neighbours = min(system.comm.size, os.cpu_count() or 1)
        needed = 8 * system.layout.local_size * self.subspace.size * neighbours
        return system.comm.any(needed > _SMALL_BASIS_BYTES and needed > available_bytes())

    def _give_up(self, reason: str, cure: str) -> bool:
        self.failure = (
            f"The solver has not converged: it {reason} with a residual of "
            f"{self.history[-1]['residual']:.1e}. {cure}, narrow the range, or check the damping."
        )
        return False
