"""The basis builder: growing a basis from its true residuals. Everything here is collective."""

from __future__ import annotations

import os
from functools import partial

from sosolve.arrays import Array
from sosolve.basis.outlook import Outlook
from sosolve.basis.residuals import Assessment
from sosolve.basis.shifted_solver import Load, ShiftedSolver, shift_towards
from sosolve.basis.stopping import LEAST_GROWTH, Judgement, StoppingRule
from sosolve.engine.memory import available_bytes
from sosolve.errors import InputError, Interrupted
from sosolve.model.terms import MASS, slope_at
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.projected import BOTH
from sosolve.projection.subspace import Subspace

_MOST_STALLS = 2  # steps without a new direction, each answered by exact factors
_WIDEST_STEP = 64  # new vectors from several shifts, or half the basis: more would overshoot
_FEW_STEPS = 8  # if no more than so many fill the basis, its ports are to blame
_RESUME = "Run again with --resume to continue."


class BasisBuilder:
    """Each step asks a stopping rule for the worst residuals, solves with them all at once, and
    adds what is new. It owns the basis and its record; the solver owns the shift.
    """

    def __init__(
        self,
        subspace: Subspace,
        solver: ShiftedSolver,
        max_basis: int,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.subspace, self.solver = subspace, solver
        self._max_basis, self._checkpoint = max_basis, checkpoint
        self.history: list[dict[str, float]] = []
        #: Whether the basis came from a checkpoint.
        self.is_resumed = checkpoint is not None and checkpoint.restore(subspace)
        self._restored = subspace.size, checkpoint.converged_for if checkpoint else ""

    def has_passed(self, rule: StoppingRule) -> bool:
        """Whether the basis is that of a finished run with this rule. Not collective."""
        return self._restored == (self.subspace.size, rule.words)

    def start(self, rule: StoppingRule) -> None:
        """Give an empty basis its first solves with the ports."""
        if not self.subspace.size:
            self._refuse_too_many_ports(rule)
            self._solve_and_add(self._ports(rule), rule)

    def grow(self, rule: StoppingRule, largest: int | None = None) -> str:
        """Until the rule is met. Returns why it was not, if so, as a sentence."""
        self.start(rule)
        subspace, stalls = self.subspace, 0
        outlook = Outlook(self._max_basis, subspace.system.names)
        while True:
            self._probe_faint_channels(rule)
            (is_done, assessment, record, is_slow), wanted, dense_cost = self._judged(rule)
            self.history.append(record)
            subspace.system.engine.monitor.status(
                f"{subspace.size} basis vectors, residual {assessment.residual:.1e}"
            )
            if is_done:
                return ""
            if subspace.size >= min(self._max_basis, largest or self._max_basis):
                width = subspace.projection.port_count(rule.sides(subspace.projection))
                fewer = f", give fewer ports than {self._ports_in_words()}"
                cure = "Raise that" + fewer * (_FEW_STEPS * width > subspace.size)
                return self._failure(f"reached --max-basis {self._max_basis}", cure)
            hopeless, change = subspace.system.comm.on_root(
                lambda: outlook.why_hopeless(rule, subspace.projection)
            )
            if hopeless:
                record["response_change"] = change
                return hopeless
            if self._is_out_of_memory():
                return self._failure("ran out of memory for its basis", "Use more nodes")
            self._save_or_stop()
            moved = self.solver.reconsider(
                wanted, assessment.excess, dense_cost, is_slow, rule.takes_long_steps
            )
            # Only at a complex shift are the exact states to be had, from the ports themselves.
            interpolated = (
                moved and self.solver.is_complex and self._expand(self._ports(rule), rule)
            )
            points = assessment.open_points
            if not (interpolated or self._expand(self._residuals(assessment), rule, points)):
                stalls += 1
                if stalls > _MOST_STALLS and assessment.excess <= 1:
                    return ""  # the basis holds all that the ports can reach
                if stalls > _MOST_STALLS:
                    return self._failure("found no new direction", "Try --solver rksm")
                self.solver.move_to(*wanted, approximate=False)

    def save(self, passed: StoppingRule | None) -> None:
        """Write any checkpoint, with the rule that the basis has passed."""
        if self._checkpoint is None:
            return
        if passed is not None:
            self._checkpoint.converged_for = passed.words
        if self._checkpoint.save(self.subspace):
            self.subspace.system.engine.monitor.after_a_stop = _RESUME

    def _judged(self, rule: StoppingRule) -> tuple[Judgement, list[complex], float]:
        engine = self.subspace.system.engine
        self.subspace.mark()
        try:
            with engine.monitor.phase("projection"):
                return engine.comm.broadcast(
                    engine.on_root_with_workers(partial(self._judge, rule))
                )
        except Interrupted:
            self._save_or_stop()
            raise

    def _judge(self, rule: StoppingRule) -> tuple[Judgement, list[complex], float]:
        """Rank 0: also the shifts that would do the most good, and what judging costs."""
        projection = self.subspace.projection
        judgement = rule.judge(projection, self.has_passed(rule))
        wanted = [
            shift_towards(complex(centre), projection, rule.prefers_real_shifts)
            for centre in rule.centres(judgement.assessment, self.solver.most_shifts)
        ]
        operations = (30 if projection.modal().is_uncoupled else 600) * float(projection.size) ** 3
        return judgement, wanted, operations

    def _ports(self, rule: StoppingRule) -> list[Load]:
        subspace, solved = self.subspace, rule.sides(self.subspace.projection)
        subspace.projection.has_both_sides |= solved == BOTH
        wanted = BOTH if subspace.projection.has_both_sides else solved
        groups = [wanted] if subspace.system.symmetric else [(dual,) for dual in wanted]
        return [Load(subspace.port_loads(sides, solved), sides[0]) for sides in groups]

    def _probe_faint_channels(self, rule: StoppingRule) -> None:
        """The other side's states slow a one-sided basis down, so they come only when needed."""
        projection, comm = self.subspace.projection, self.subspace.system.comm
        dual, *others = rule.sides(projection)
        if others or projection.has_both_sides or projection.is_complete:
            return
        if comm.on_root(lambda: projection.has_faint_channels(dual)):
            projection.has_both_sides = True
            self._solve_and_add(self._ports(rule), rule)

    def _refuse_too_many_ports(self, rule: StoppingRule) -> None:
        """If their first solves alone would fill the basis, and one side's would not."""
        system, projection = self.subspace.system, self.subspace.projection
        touched = int(system.comm.sum((system.is_loaded | system.is_read).sum()))
        needed = min(projection.port_count(rule.sides(projection)), touched)
        if projection.sides != BOTH and rule.for_gramians and self._max_basis < needed:
            raise InputError(
                f"Exact Gramians need basis vectors for each port, and the model has "
                f"{self._ports_in_words()}, against --max-basis {self._max_basis}. Give "
                "--channel-error or --max-error with the default formula, or fewer ports."
            )

    def _ports_in_words(self) -> str:
        projection = self.subspace.projection
        counts = (projection.inputs, "input"), (projection.outputs, "output")
        return " and ".join(f"{count:,} {noun}{'s' * (count != 1)}" for count, noun in counts)

    def _residuals(self, assessment: Assessment) -> list[Load]:
        subspace = self.subspace
        with subspace.system.engine.monitor.phase("residuals"):
            return [
                Load(each.evaluate(subspace), each.transposed) for each in assessment.directions
            ]

    def _expand(self, loads: list[Load], rule: StoppingRule, points: Array | None = None) -> bool:
        """With the shifts that serve the points, or all. Tells whether the basis grew."""
        subspace, system = self.subspace, self.subspace.system
        before = subspace.size
        wanted = min((1 + LEAST_GROWTH) * before, self._max_basis)
        added = self._solve_and_add(loads, rule, points)
        # Q'(σ), which for Rayleigh damping adds nothing to M alone.
        slope = slope_at(abs(self.solver.shift)) if system.dampers else MASS
        fills = rule.takes_long_steps or self.solver.is_cheaper_than_judging
        while added and subspace.size < wanted and fills and not self.solver.is_complex:
            # Few ports give few directions. Plain Krylov steps from them fill the step up.
            added = self._solve_and_add(
                [Load(system.apply(slope, new, dual), dual) for new, dual in added], rule, points
            )
        if subspace.size == before:
            # A Galerkin residual is orthogonal to the basis, so it is new even if its solve is not.
            for block, _ in loads:
                subspace.extend(block, drop=1e-3)
        return subspace.size > before

    def _solve_and_add(
        self, loads: list[Load], rule: StoppingRule, points: Array | None = None
    ) -> list[Load]:
        """Returns the new columns, by the side that they came from."""
        subspace, room = self.subspace, self._max_basis - self.subspace.size
        if room <= 0:
            return []
        widest = max((load.block.shape[1] for load in loads), default=0)
        most = min(room, max(widest, _WIDEST_STEP, subspace.size // 2))
        added = [
            Load(subspace.extend(states, most=self._max_basis - subspace.size), dual)
            for states, dual in self.solver.solve_all(loads, points, most, rule.takes_long_steps)
        ]
        return [each for each in added if each.block.shape[1]]

    def _save_or_stop(self) -> None:
        system, checkpoint = self.subspace.system, self._checkpoint
        if system.comm.any(system.engine.monitor.stop_requested):
            saved = checkpoint is not None and checkpoint.save(self.subspace)
            then = _RESUME if saved else "Nothing was saved."
            raise Interrupted(f"Stopped on request with {self.subspace.size} basis vectors. {then}")
        if checkpoint is not None:
            checkpoint.save_if_due(self.subspace)

    def _is_out_of_memory(self) -> bool:
        """Whether some node lacks room for the copy of the basis that enlarging it takes."""
        system = self.subspace.system
        neighbours = min(system.comm.size, os.cpu_count() or 1)
        needed = 8 * system.layout.local_size * self.subspace.size * neighbours
        return system.comm.any(needed > available_bytes())

    def _failure(self, reason: str, cure: str) -> str:
        return (
            f"The solver has not converged: it {reason} with a residual of "
            f"{self.history[-1]['residual']:.1e}. {cure}, narrow the range, or check the damping."
        )
