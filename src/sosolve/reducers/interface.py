"""What a way of reducing declares, is given, and offers to the search."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from sosolve.accuracy.measures import ErrorMeasure
from sosolve.accuracy.sampled import SampledError
from sosolve.arrays import Array
from sosolve.dense.characteristic import KINDS, Decomposition, decompose
from sosolve.dense.modal import ModalForm
from sosolve.dense.model import DenseModel
from sosolve.gramians.interface import Gramians
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.reducers.conditioning import in_normal_modes, with_bounded_decay, with_invertible_mass
from sosolve.workers import parallel_map


class ModelKind:
    """How the models of one origin are brought into shape, and handed to the user."""

    name: str
    #: Whether they are one-sided projections, which keep a dissipative model dissipative.
    is_one_sided = False
    #: Whether a fit may start from them. It keeps the response, and no other property.
    can_be_refined = False
    #: What to choose if they are unstable, for a message.
    alternative = "--formula auto"

    def conditioned(self, model: DenseModel, modal: ModalForm) -> DenseModel:
        """In the coordinates in which it is judged, given the projection that it came from."""
        is_symmetric = self.is_one_sided and modal.dissipative
        model = with_bounded_decay(model, modal.frequency, is_symmetric)
        return (
            in_normal_modes(model, modal.frequency) if is_symmetric else with_invertible_mass(model)
        )

    def in_final_form(self, model: DenseModel, frequency: float) -> DenseModel:
        """In the coordinates that the user gets, if those are others."""
        return model

    def as_system(self, model: DenseModel, names: Mapping[str, Any]) -> System:
        return model.as_system(**names)


class Reducer(ModelKind, ABC):
    """Makes families of models. Gramians are computed only if one of the reducers uses them."""

    uses_gramians = False
    #: Whether those of a basis that just serves the error target would not do.
    needs_exact_gramians = False
    #: Whether it projects along M⁻ᵀLp.
    needs_inverse_mass = False

    @abstractmethod
    def families(self, sources: Sources) -> list[ModelFamily]:
        """One as a rule. Of several, the best model stands for the reducer."""


@dataclass(frozen=True, eq=False)
class Sources:
    """All that a reducer may draw on."""

    settings: Settings
    #: The projection onto the basis, and the error measure with its samples on that.
    modal: ModalForm
    measure: ErrorMeasure
    sampled: SampledError
    #: Only if a reducer uses them.
    found: Gramians | None

    @property
    def gramians(self) -> Gramians:
        assert self.found is not None, "a reducer that uses Gramians must say so"
        return self.found

    @cached_property
    def decompositions(self) -> dict[str, Decomposition]:
        """Those of the four kinds of characteristic values."""
        model, factors = self.gramians.projected
        operations = 100.0 * len(factors.Rp) ** 3
        found = parallel_map(partial(decompose, model.M, factors), KINDS, operations)
        return dict(zip(KINDS, found, strict=True))


@dataclass(frozen=True, eq=False)
class ModelFamily:
    """Reduced models, one for each order up to `highest`."""

    kind: ModelKind
    highest: int
    #: The model of an order. Raises LinAlgError where there is none.
    at: Callable[[int], DenseModel]
    #: The characteristic values that it truncates, descending: one kind, two for so, or none.
    values: Sequence[Array] = ()
    #: All kinds that were computed for it, by name.
    all_values: Mapping[str, Array] = field(default_factory=dict)
    #: What the tail of its values is multiplied by to bound the H∞ error, if theory has a bound.
    bound_factor: float | None = None

    @property
    def name(self) -> str:
        return self.kind.name

    def order_for(self, tol: float) -> int:
        """The least r ≥ 1 with σ_{r+1} + σ_{r+2} + … ≤ tol·σ₁, for each kind of values.

        >>> ModelFamily(ModelKind(), 4, print, [np.array([1, 1e-2, 6e-5, 6e-5])]).order_for(1e-4)
        3
        """
        return max(1, *(int(np.sum(np.cumsum(v[::-1]) > tol * v[0])) for v in self.values))

    def error_bound(self, order: int) -> float | None:
        factor = self.bound_factor
        return None if factor is None else factor * float(self.values[0][order:].sum())
