"""How a system is judged: by dense algebra on one rank if it is small, or else distributed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sosolve.dense.model import DenseModel
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Engine
from sosolve.engine.serial import SerialEngine
from sosolve.errors import InputError
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import (
    SecondOrderSystem,
    System,
    holds_petsc,
)
from sosolve.model.terms import Term, transformed
from sosolve.monitor import Monitor

T = TypeVar("T")


@dataclass(frozen=True)
class Outline:
    """What every rank needs to know of a system that only rank 0 may hold."""

    order: int
    inputs: int
    outputs: int
    small: bool
    has_modal_damping: bool = False

    @classmethod
    def of(cls, system: System | None, noun: str = "model") -> Outline:
        if not isinstance(system, System):
            raise InputError(
                f"The {noun} is a {type(system).__name__}. Give a sosolve.SecondOrderSystem "
                "or FirstOrderSystem, such as the `rom` of a result."
            )
        leading = system.K if isinstance(system, SecondOrderSystem) else system.A
        is_full = isinstance(leading, np.ndarray) and np.count_nonzero(leading) > leading.size / 4
        # Full matrices, such as a reduced model's, gain nothing from sparse factors.
        small = system.order <= (1 + is_full) * SMALL_MODEL and not holds_petsc(system)
        is_modal = getattr(system, "modal_damping", None) is not None
        return cls(system.order, system.inputs, system.outputs, bool(small), is_modal)

    @property
    def is_dense(self) -> bool:
        """Whether its `dense_form` is the way to its response."""
        return self.small and not self.has_modal_damping


def dense_form(system: Any) -> DenseModel:
    """A system of NumPy or SciPy matrices as dense ones, scaled by powers of two."""
    model = DenseModel.from_system(system)
    if getattr(system, "constraints", None) is not None:
        model = dense_matrices(distribute(system, SerialEngine(Monitor()), None, False))
    M, E, K = (np.abs(matrix) for matrix in (model.M, model.E, model.stiffness))
    used = (M + E + K).any(axis=0) | (M + E + K).any(axis=1)
    if model.B[~used].any():
        row = np.flatnonzero(~used & model.B.any(axis=1))[0] + 1
        raise InputError(f"An input acts on row {row}, which is empty. Put it on a free unknown.")
    diagonal = next((np.diag(each) for each in (M, E, K) if np.diag(each).all()), None)
    if diagonal is None:
        diagonal = np.diag(K) + np.diag(M) + np.diag(E)
    return model.scaled(diagonal).restrict(used)


def dense_matrices(system: DistributedSystem) -> DenseModel:
    """The terms and ports of a small model that one rank holds."""
    identity = system.layout.identity()
    terms = tuple(Term(term.apply(identity), term.coefficient) for term in system.terms)
    return DenseModel(
        terms,
        system.inputs,
        transformed(system.outputs, lambda C_t: C_t.T.toarray()),
        system.feedthrough,
    )


def on_suitable_engine(outline: Outline, engine: Engine, work: Callable[[Engine], T]) -> T:
    """Rank 0 alone is quicker with a small model. Collective, and all ranks get the result."""
    return (
        engine.comm.on_root(lambda: work(SerialEngine(engine.monitor)))
        if outline.small
        else work(engine)
    )
