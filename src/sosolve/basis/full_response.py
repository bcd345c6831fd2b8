"""The transfer function of the full matrices at chosen points. Everything here is collective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.linalg

from sosolve.arrays import Array, Block
from sosolve.basis.builder import BasisBuilder
from sosolve.basis.shifted_solver import ShiftedSolver
from sosolve.distributed.groups import ShiftGroups
from sosolve.distributed.solves import direct_transfer
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import by_parts
from sosolve.engine.tall import column_norms, column_ranges
from sosolve.model.terms import MASS, polynomial, value_at
from sosolve.projection.projected import Projection
from sosolve.projection.subspace import Subspace

#: More inputs than this are checked through so many random combinations of them.
_PROBES = 3
#: What is left of an iteration is taken to be so many times its next correction. Before the first
#: step, when nothing shows yet how it converges, the square of that.
_REMAINDER = 30.0
_MOST_STEPS = 25  # by then a factorisation at the point itself is the cheaper way


@dataclass(frozen=True, eq=False)
class FullResponse:
    """H(s) of the full model, and how far off each entry may be: (points, outputs, inputs)."""

    points: Array
    values: Array
    uncertainty: Array
    #: How it was obtained, for a sentence.
    method: str
    #: This rank's rows of the states that iterative solves came to, whether they were used or not.
    states: Block | None = None


def full_response(builder: BasisBuilder, points: Array, wanted: Array) -> FullResponse:
    """H(s) from the full matrices, with each entry known to within `wanted` if it can be.

    Modal damping has no matrix. The projection adds it to what the terms give beside the points.
    """
    system, projection = builder.subspace.system, builder.subspace.projection
    found = _of_the_terms(builder, system.beside(points), wanted)
    if system.modal_damping is None:
        return found

    def damped() -> Array:
        modal = projection.modal()
        lacking = found.values - modal.exact_response.solved_transfer(found.points)
        return modal.response.solved_transfer(points) + lacking

    method = f"{found.method} with like viscous damping"
    return replace(found, points=points, values=system.comm.on_root(damped), method=method)


def field_gap(builder: BasisBuilder, points: Array, wanted: float) -> float:
    """How far the projection's field is from that of the full matrices, to within `wanted`."""
    solves = IteratedSolves(builder.subspace, builder.subspace.system.beside(points))
    return solves.field_gap(builder.solver, wanted)


def _of_the_terms(builder: BasisBuilder, points: Array, wanted: Array) -> FullResponse:
    """By the factors at hand. A resumed run that has made none is to stay without."""
    solver, system = builder.solver, builder.subspace.system
    if not (solver.is_factorised or builder.is_resumed):
        return _by_direct_solves(system, points)
    iterated = IteratedSolves(builder.subspace, points)
    found = iterated.converged(solver, wanted) if solver.is_factorised else iterated.estimated()
    if found is None:
        solver.release()
        found = _by_direct_solves(system, points)
    return replace(found, states=iterated.states)


def _by_direct_solves(system: DistributedSystem, points: Array) -> FullResponse:
    """From one complex factorisation at each point. It is NaN at a pole."""
    groups = ShiftGroups(system)
    found = [
        each
        for shifts in groups.rounds(list(points))
        for each in groups.map(
            lambda s: direct_transfer(groups.system, groups.factors, np.array([s])), shifts
        )
    ]
    groups.release()
    values, corrections = map(np.concatenate, zip(*found, strict=True))
    return FullResponse(points, values, np.abs(corrections), "direct solves")


class IteratedSolves:
    """Q(s)x = B solved at all points at once, with factors that were made for another shift.

    The projection gives the first guess and, with those factors, the preconditioner. The method
    is GCR on the true residuals, so what it converges to does not depend on either.
    """

    def __init__(self, subspace: Subspace, points: Array) -> None:
        self._subspace, self._points = subspace, points
        system = self._system = subspace.system
        inputs = system.B.shape[1]
        self._sizes, self._probes = column_norms(system.comm, system.B), np.eye(inputs)
        if inputs > _PROBES:
            draws = np.random.default_rng(0).standard_normal((inputs, _PROBES))
            self._probes = draws / np.where(self._sizes > 0, self._sizes, 1.0)[:, None]
        self._s = np.repeat(points, self._probes.shape[1])
        self._small = cache(partial(_ProjectedSolves, subspace.projection, points))
        loads = np.tile(system.B @ self._probes, len(points)).astype(complex)
        #: The solutions so far, a column for each point and probe.
        self.states = self._coarse(loads)
        self._residuals = loads - self._apply(self.states)

    def converged(self, solver: ShiftedSolver, wanted: Array) -> FullResponse | None:
        """Iterate until each entry is known to within `wanted`. None if that is not reached."""
        for extra, correction, factor in self._steps(solver):
            remainder = factor * self._spread(self._outputs(correction))
            if self._system.comm.broadcast(bool((remainder <= wanted).all())):
                # Added last, so that the corrections keep the digits that the states cannot hold.
                outputs = self._outputs(self.states) + self._outputs(extra + correction)
                self.states = self.states + extra + correction
                return self._response(outputs, remainder, "iterative solves")
        return None

    def field_gap(self, solver: ShiftedSolver, wanted: float) -> float:
        """How far the projection's field may be from the full model's, in the mass norm."""

        def lengths(block: Block) -> Array:
            return np.sqrt(np.abs(self._dots(block, self._system.apply(MASS, block))))

        sizes = np.maximum(lengths(self.states), 1e-300)
        for extra, correction, factor in self._steps(solver):
            remainder = factor * float((lengths(correction) / sizes).max())
            gap = float((lengths(extra + correction) / sizes).max()) + remainder
            if not remainder > wanted:
                break
        return gap

    def _steps(self, solver: ShiftedSolver) -> Iterator[tuple[Block, Block, float]]:
        """What was added to the states, the next correction, and how many times that is left."""
        comm, extra = self._system.comm, np.zeros_like(self.states)

        def preconditioned(block: Block) -> Block:
            solved = solver.solve(block, self._s)
            return solved + self._coarse(block - self._apply(solved))

        correction, earlier = preconditioned(self._residuals), list[tuple[Block, Block]]()
        for step in range(_MOST_STEPS):
            yield extra, correction, _REMAINDER ** (1 if step else 2)
            direction, image = correction, preconditioned(self._apply(correction))
            for old_direction, old_image in earlier:
                share = self._dots(old_image, image)
                direction, image = direction - share * old_direction, image - share * old_image
            lengths = np.maximum(column_norms(comm, image), 1e-150)
            earlier.append((direction / lengths, image / lengths))
            share = self._dots(earlier[-1][1], correction)
            extra, correction = extra + share * earlier[-1][0], correction - share * earlier[-1][1]

    def _dots(self, left: Block, right: Block) -> Array:
        return self._system.comm.sum(np.einsum("ij,ij->j", left.conj(), right))

    def estimated(self) -> FullResponse:
        """Without any factors, and so not without trust in the basis.

        For any x and l with residuals r = B − Qx and d = Cᵀ − Qᵀl in the full matrices,
        H = Cx + lᵀr + dᵀQ⁻¹r exactly. The projection's solutions make the last term tiny, and r
        and d orthogonal to the basis. So Q⁻¹ is estimated by its norm on the newest quarter of the
        basis: those directions were the softest that earlier residuals could find.
        """
        system, comm, bounds = self._system, self._system.comm, []
        lengths = column_norms(comm, self._residuals).reshape(len(self._points), -1)
        for s, length, (dual, gain) in zip(
            self._points, lengths, comm.on_root(lambda: self._small().duals()), strict=True
        ):
            misfits = []
            for some in column_ranges(system.output_count):
                forces = system.apply(value_at(s), self._subspace.lift(dual[:, some]), True)
                misfits.append(column_norms(comm, system.dual_loads(s, some) - forces))
            bounds.append(gain * np.outer(np.concatenate(misfits), length))
        outputs = self._outputs(self.states) + self._outputs(self._coarse(self._residuals))
        return self._response(outputs, self._spread(np.array(bounds)), "true residuals")

    def _response(self, outputs: Array, uncertainty: Array, method: str) -> FullResponse:
        if self._system.feedthrough is not None:
            outputs = outputs + self._system.feedthrough @ self._probes
        if len(self._probes) <= _PROBES:
            return FullResponse(self._points, outputs, uncertainty, method)
        projected = self._system.comm.on_root(lambda: self._small().transfer())
        uncertainty = uncertainty + self._spread(outputs - projected @ self._probes)
        return FullResponse(self._points, projected, uncertainty, method)

    def _spread(self, changes: Array) -> Array:
        """The size of a change in each entry of H, from that in its product with the probes."""
        if len(self._probes) <= _PROBES:
            return np.abs(changes)
        return np.sqrt(np.mean(np.abs(changes) ** 2, axis=2, keepdims=True)) * self._sizes

    def _apply(self, block: Block) -> Block:
        return self._system.apply(value_at(self._s), block)

    def _outputs(self, states: Block) -> Array:
        outputs = self._system.output(states, self._s)
        return outputs.reshape(len(outputs), len(self._points), -1).transpose(1, 0, 2)

    def _coarse(self, loads: Block) -> Block:
        """The projection's solution."""
        projected = by_parts(self._subspace.basis.inner, loads)
        return self._subspace.lift(
            self._system.comm.on_root(lambda: self._small().solve(projected))
        )


class _ProjectedSolves:
    """The projection as it is, without any repair, at some points. For rank 0."""

    def __init__(self, projection: Projection, points: Array) -> None:
        self._projection, self._modal, self._points = projection, projection.modal(), points
        self._factors = [
            scipy.linalg.lu_factor(self._modal.exact.at(s), check_finite=False) for s in points
        ]

    def transfer(self) -> Array:
        return self._modal.exact_response.solved_transfer(self._points)

    def solve(self, loads: Array) -> Array:
        """From Vᵀf to coefficients in V, for as many columns at each point."""
        parts = np.hsplit(self._modal.left.T @ loads, len(self._points))
        solved = map(partial(scipy.linalg.lu_solve, check_finite=False), self._factors, parts)
        return self._modal.transform @ np.hstack(list(solved))

    def duals(self) -> list[tuple[Array, float]]:
        """At each point, the dual states in V, and the norm of Q⁻¹ on the newest columns."""
        modal, projection, found = self._modal, self._projection, []
        first = max((m for m in projection.marks if m <= 0.75 * projection.size), default=0)
        for s, factors in zip(self._points, self._factors, strict=True):
            dual = scipy.linalg.lu_solve(factors, polynomial(modal.exact.sensors, s).T, trans=1)
            newest = modal.transform[first:] @ scipy.linalg.lu_solve(factors, modal.left[first:].T)
            gain = 0.0 if projection.is_complete else float(np.linalg.norm(newest))
            found.append((modal.left @ dual, gain))
        return found
