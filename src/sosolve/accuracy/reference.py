"""The small model that errors are measured on, and its ties to the full matrices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sosolve.accuracy.confirmation import FullResponse, IteratedSolves, by_direct_solves
from sosolve.arrays import Array, Block
from sosolve.dense.modal import ModalForm
from sosolve.dense.pairs import silent_pairs
from sosolve.dense.spectral import Response, response_of
from sosolve.distributed.collocation import collocated_pairs
from sosolve.distributed.constraints import as_given
from sosolve.distributed.system import DistributedSystem
from sosolve.gramians.linearized.response_space import StateModel
from sosolve.gramians.registry import Solved
from sosolve.model.settings import Settings
from sosolve.model.terms import DAMPING, LOSS, STIFFNESS, Collocation
from sosolve.projection.growth import BOUNDED_SHARE
from sosolve.projection.targets import Targets

_ROUNDING_RESIDUAL = 1e-13  # what a basis is grown to where the full model disagrees with it


@dataclass(frozen=True, eq=False)
class StandIn:
    """What rank 0 measures errors on, and how well that stands for the full model."""

    response: Response
    #: The number of rigid-body modes that the full model has, or may have.
    rigid: int
    #: The input-output pairs that are zero up to rounding.
    silent: Array
    #: For a second-order model, the projection that one-sided models are taken from.
    modal: ModalForm | None = None
    #: How far each entry of H(s) can move with the last bit of the full matrices.
    sensitivity: Callable[[Array], Array] | None = None
    #: If rigid-body modes have been cleaned of rounding, the response without that.
    uncleaned: Response | None = None
    #: How far the basis's last step moved the response, in the error measure.
    last_change: float = 0.0
    #: The share of an error target that it may lack at high frequencies.
    share: float = 0.0
    #: How far the last step moved the whole field.
    field_change: float = 0.0


class Reference(ABC):
    """Collective, except for `stand_in`, which is for rank 0."""

    system: DistributedSystem
    alpha: float
    #: Why the stand-in cannot be trusted, if so.
    failure: str
    #: How far the stability of the full model was checked, as a sentence.
    stability: str
    #: The pairs whose output reads just the motion that their input drives.
    collocated: Sequence[Collocation] = ()

    @property
    @abstractmethod
    def description(self) -> str:
        """What the stand-in is, for a sentence."""

    @abstractmethod
    def stand_in(self) -> StandIn: ...

    def full_response(self, points: Array, wanted: Array) -> FullResponse:
        """H(s) from the full matrices, with each entry known to within `wanted` if it can be."""
        return by_direct_solves(self.system, points)

    def improve_at(self, points: Array) -> bool:
        """Make the stand-in as good as rounding allows at these points. Tells if it changed."""
        return False

    def field_gap(self, points: Array, wanted: float) -> float:
        """How far the stand-in's field is from that of the full matrices, to within `wanted`."""
        raise NotImplementedError

    def field_rows(self, T: Array) -> Block:
        """This rank's rows of a model's map to the user's unknowns, from its map to the basis."""
        raise NotImplementedError


class ProjectedReference(Reference):
    """A second-order model's basis, grown until errors can be measured on it."""

    def __init__(self, solved: Solved) -> None:
        solution, self._growth, self.stability = solved
        self._subspace, self.alpha, self.failure = self._growth.subspace, solution.alpha, ""
        self._iterated: IteratedSolves | None = None
        self.collocated = collocated_pairs(self._subspace.system)
        if not solution.convergence.converged:
            self.failure = solution.convergence.message
        elif not self._growth.history:
            self._grow()
        self.failure = self.failure or self._growth.failure
        self._take_stock()

    @property
    def description(self) -> str:
        projection = self._subspace.projection
        size = projection.size
        return "the full model" if projection.is_complete else f"a projection of size {size}"

    def stand_in(self) -> StandIn:
        growth, projection = self._growth, self._subspace.projection
        modal, limits = projection.modal(), growth.settings.range
        return StandIn(
            modal.response,
            int(modal.rigid.sum()),
            projection.silent_pairs(limits),
            modal,
            projection.sensitivity,
            self._uncleaned(modal),
            (growth.history or [{}])[-1].get("response_change", 0.0),
            0.0 if limits.angular or projection.is_complete else BOUNDED_SHARE,
            (growth.history or [{}])[-1].get("field_change", 0.0),
        )

    def full_response(self, points: Array, wanted: Array) -> FullResponse:
        """Modal damping has no matrix. The projection adds it to what the others give beside."""
        system, projection = self.system, self._subspace.projection
        found = self._of_the_terms(system.beside(points), wanted)
        if system.modal_damping is None:
            return found

        def damped() -> Array:
            modal = projection.modal()
            lacking = found.values - modal.exact_response.solved_transfer(found.points)
            return modal.response.solved_transfer(points) + lacking

        method = f"{found.method} with like viscous damping"
        return FullResponse(points, system.comm.on_root(damped), found.uncertainty, method)

    def _of_the_terms(self, points: Array, wanted: Array) -> FullResponse:
        """By the factors at hand. A resumed run that has made none is to stay without."""
        solver, found = self._growth.solver, None
        if solver.is_factorised or self._growth.is_resumed:
            self._iterated = iterated = IteratedSolves(self._subspace, points)
            found = (
                iterated.converged(solver, wanted) if solver.is_factorised else iterated.estimated()
            )
        if found is None:
            solver.release()
            found = by_direct_solves(self.system, points)
        return found

    def improve_at(self, points: Array) -> bool:
        subspace, before = self._subspace, (self._subspace.size, self.system.is_precise)
        if self._iterated is not None:
            subspace.extend(self._iterated.states)
        self._growth.extra_targets += Targets(points, np.full(len(points), _ROUNDING_RESIDUAL))
        self._grow()
        subspace.sharpen()
        self._take_stock()
        return (subspace.size, True) != before

    def field_gap(self, points: Array, wanted: float) -> float:
        solves = IteratedSolves(self._subspace, self.system.beside(points))
        return solves.field_gap(self._growth.solver, wanted)

    def field_rows(self, T: Array) -> Block:
        self._growth.solver.release()
        padded = np.pad(T, ((0, self._subspace.size - len(T)), (0, 0)))
        return as_given(self.system, self._subspace.lift(padded))

    def _grow(self) -> None:
        with self._subspace.system.engine.monitor.phase("confirming"):
            self._growth.run()
            self._growth.finish()
        self.failure = self._growth.failure

    def _take_stock(self) -> None:
        """The system may have become precise, and cleaning is to be undone on the present basis."""
        self.system, inner = self._subspace.system, self._subspace.basis.inner
        self._corrections = [
            (term.coefficient, inner(term.correction[0]), inner(term.correction[1]))
            for term in self.system.terms.values()
            if term.correction is not None
        ]

    def _uncleaned(self, modal: ModalForm) -> Response | None:
        model, removed = modal.model, modal.exact.K - modal.model.K
        if not (self._corrections or removed.any()):
            return None
        parts = [(self.system.terms["K"].coefficient, removed)]
        parts += [
            (c, (modal.left.T @ U) @ (W.T @ modal.transform)) for c, U, W in self._corrections
        ]
        E, K, F = (sum(c.within(each) * A for c, A in parts) for each in (DAMPING, STIFFNESS, LOSS))
        model = model.changed(lambda own: own + F, "F")
        return response_of(replace(model, E=model.E + E, K=model.K + K), modal.frequency)


class StateReference(Reference):
    """A first-order model itself, or a rational Krylov projection of it."""

    def __init__(self, system: DistributedSystem, small: StateModel, settings: Settings) -> None:
        self.system, self.alpha, self._limits = system, settings.alpha or 0.0, settings.range
        self._small, self.failure, self.stability = small, small.failure, small.stability

    @property
    def description(self) -> str:
        return self._small.description

    def stand_in(self) -> StandIn:
        response = self._small.response
        if (D := self.system.feedthrough) is not None:
            response = response_of(replace(response.model, D=D), response.frequency)
        return StandIn(
            response, response.model.order * (self.alpha > 0), silent_pairs(response, self._limits)
        )
