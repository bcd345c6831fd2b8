"""The small model that errors are measured on, and its ties to the full matrices."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sosolve.accuracy.confirmation import (
    FullResponse,
    by_direct_solves,
    by_residuals,
    rounding_noise,
)
from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.spectral import Response
from sosolve.distributed.system import DistributedSystem
from sosolve.gramians.interface import Solution
from sosolve.gramians.linearized.response_space import StateModel
from sosolve.model.settings import Settings
from sosolve.model.sizes import QUICK_TO_FACTORISE
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.growth import BOUNDED_SHARE, Growth
from sosolve.projection.targets import Targets

_ROUNDING_RESIDUAL = 1e-13  # what a basis is grown to where the full model disagrees with it


@dataclass(frozen=True, eq=False)
class StandIn:
    """What rank 0 measures errors on, and how well that stands for the full model."""

    response: Response
    #: Whether the full model may have poles at zero.
    rigid: bool
    #: For a second-order model, the projection that one-sided models are taken from.
    modal: ModalForm | None = None
    #: How far H(s) moves with the last bit of the full matrices.
    rounding: Callable[[Array], Array] = lambda points: np.zeros(len(points))
    #: How far the basis's last step moved the response, in the error measure.
    last_change: float = 0.0
    #: The share of an error target that it may lack at high frequencies.
    share: float = 0.0


class Reference(ABC):
    """Collective, except for `stand_in`, which is for rank 0."""

    system: DistributedSystem
    alpha: float
    #: What the stand-in is, for a sentence, and why it cannot be trusted, if so.
    description: str
    failure: str

    @abstractmethod
    def stand_in(self) -> StandIn: ...

    @abstractmethod
    def full_responses(self, points: Array) -> tuple[list[FullResponse], str]:
        """H(s) from the full matrices, in one way or several, and the name of the best."""

    def improve_at(self, points: Array) -> bool:
        """Make the stand-in as good as rounding allows at these points. Tells if it changed."""
        return False


class ProjectedReference(Reference):
    """A second-order solver's basis, grown until errors can be measured on it."""

    def __init__(
        self, solution: Solution, settings: Settings, checkpoint: Checkpoint | None
    ) -> None:
        self.system, self.alpha = solution.subspace.system, solution.alpha
        self._growth = growth = Growth(solution.subspace, settings, (settings.range,))
        growth.alpha, self._checkpoint = solution.alpha, checkpoint
        self._history, self.failure = solution.convergence.history, ""
        if not solution.convergence.converged:
            self.failure = solution.convergence.message
        elif not solution.stands_for_model:
            self._checkpoint = None
            self._grow()

    @property
    def description(self) -> str:  # type: ignore[override]
        projection = self._growth.subspace.projection
        size = projection.size
        return "the full model" if projection.is_complete else f"a projection of size {size}"

    def stand_in(self) -> StandIn:
        growth, projection = self._growth, self._growth.subspace.projection
        modal, last_step = projection.modal(), (growth.history or self._history or [{}])[-1]
        return StandIn(
            modal.response,
            bool(modal.rigid.any()),
            modal,
            partial(rounding_noise, projection),
            last_step.get("response_change", 0.0),
            0.0 if growth.settings.range.angular or projection.is_complete else BOUNDED_SHARE,
        )

    def full_responses(self, points: Array) -> tuple[list[FullResponse], str]:
        system, checks = self.system, [by_residuals(self._growth.subspace, points)]
        # A run that has needed no factorisation, being resumed, is to stay without one.
        factorised = system.comm.broadcast(system.engine.monitor.counts["factorisations"])
        if self._growth.settings.max_error and factorised and system.size <= QUICK_TO_FACTORISE:
            return [*checks, by_direct_solves(system, points)], "direct solves"
        return checks, "true residuals"

    def improve_at(self, points: Array) -> bool:
        subspace, before = self._growth.subspace, self._growth.subspace.size
        self._growth.extra_targets += Targets(points, np.full(len(points), _ROUNDING_RESIDUAL))
        self._grow()
        if self._checkpoint is not None:
            self._checkpoint.save(subspace)
        return subspace.size > before

    def _grow(self) -> None:
        with self.system.engine.monitor.phase("confirming"):
            self._growth.run()
            self._growth.finish()
        self.failure = self._growth.failure


class StateReference(Reference):
    """A first-order model itself, or a rational Krylov projection of it."""

    def __init__(self, system: DistributedSystem, small: StateModel, alpha: float) -> None:
        self.system, self.alpha = system, alpha
        self._response, self.description, self.failure = small

    def stand_in(self) -> StandIn:
        return StandIn(self._response, self.alpha > 0)

    def full_responses(self, points: Array) -> tuple[list[FullResponse], str]:
        return [by_direct_solves(self.system, points)], "direct solves"
