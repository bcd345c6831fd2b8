"""Models to and from SciPy, python-control and pyMOR. Nothing here is collective."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.dense.modal_state_space import ModalStateSpace, modal_state_space
from sosolve.dense.model import DenseModel, StateSpace, to_array
from sosolve.dense.regular import solve_regular
from sosolve.errors import InputError
from sosolve.model.sizes import LARGEST_DENSE
from sosolve.model.system import (
    FirstOrderSystem,
    SecondOrderSystem,
    System,
    is_petsc,
    refuse_constraints,
    refuse_structural_damping,
    whole,
)

_SECOND_ORDER = ("M", "E", "K", "B", "Cp", "Cv")


def state_space(system: System) -> StateSpace:
    """A, B, C and D of q' = A q + B u, y = C q + D u. For a second-order model q = [x; x']."""
    check_local(system)
    refuse_without_state_space(system)
    leading = "matrix E" if isinstance(system, FirstOrderSystem) else "mass matrix"
    model = _dense(system, "The state-space form")
    return model.state_space(lambda matrix, right: solve_regular(matrix, right, leading))


def modal_blocks(system: System) -> ModalStateSpace:
    """The same model as `state_space`, with a block-diagonal A."""
    check_local(system)
    refuse_without_state_space(system)
    try:
        return modal_state_space(_dense(system, "The state-space form"))
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The model's modes could not be found ({error}). Use --export state-space."
        ) from None


def refuse_without_state_space(system: System) -> None:
    refuse_structural_damping(system, "the model has no state-space form")


def to_scipy(system: System) -> Any:
    """The model as a `scipy.signal.StateSpace`. A second-order one gets the state [x; x'].

    Raises InputError for a singular mass, structural damping, and a model too large to be dense.

    >>> to_scipy(SecondOrderSystem(M=[[2]], E=[[1]], K=[[8]], B=[1], Cp=[1])).A.tolist()
    [[0.0, 1.0], [-4.0, -0.5]]
    """
    import scipy.signal

    return scipy.signal.StateSpace(*state_space(system))


def to_control(system: System) -> Any:
    """The model as a `control.StateSpace`, with named ports. The errors are those of `to_scipy`."""
    control = _library("control", "control")
    matrices = state_space(system)
    inputs, outputs = _signal_names(system.input_names), _signal_names(system.output_names)
    return control.ss(*matrices, inputs=inputs, outputs=outputs)


def to_pymor(system: System) -> Any:
    """The model as a pyMOR `SecondOrderModel` or `LTIModel`. Sparse matrices stay sparse.

    pyMOR has no Ca, so accelerations go into Cp, Cv and D through M⁻¹.
    """
    models, found = _library("pymor.models.iosys", "pymor"), matrices_of(system)
    if found.pop("Ca", None) is not None:
        (C, found["D"]), n = state_space(system)[2:], system.order
        found["Cp"], found["Cv"] = C[:, :n], C[:, n:]
    found = {name: _for_pymor(matrix) for name, matrix in found.items()}
    kind = models.LTIModel if isinstance(system, FirstOrderSystem) else models.SecondOrderModel
    return kind.from_matrices(**found, name=system.name or None)


def from_pymor(model: Any) -> System:
    """A pyMOR `SecondOrderModel` or `LTIModel`, in continuous time."""
    models = _library("pymor.models.iosys", "pymor")
    if not isinstance(model, models.SecondOrderModel | models.LTIModel):
        raise InputError(
            f"The model is a {type(model).__name__}. Give a pyMOR SecondOrderModel or LTIModel."
        )
    if model.parametric:
        raise InputError("The pyMOR model has parameters. Assemble it for one value of them.")
    if model.sampling_time:
        raise InputError("The pyMOR model is in discrete time. Give one in continuous time.")
    to_matrix = _library("pymor.algorithms.to_matrix", "pymor").to_matrix
    if isinstance(model, models.LTIModel):
        A, B, C, E = (to_matrix(getattr(model, name)) for name in "ABCE")
        return FirstOrderSystem(A, B, C, E, D=to_matrix(model.D), name=model.name)
    matrices = (to_matrix(getattr(model, name)) for name in _SECOND_ORDER)
    return SecondOrderSystem(*matrices, D=to_matrix(model.D), name=model.name)


def matrices_of(system: System) -> dict[str, Any]:
    """Every matrix by name. E and K hold all the damping, and an absent Cp or Cv is spelled out."""
    check_local(system)
    more = {name: A for name in ("Ca", "D") if (A := getattr(system, name, None)) is not None}
    if isinstance(system, FirstOrderSystem):
        A, B, C, E = (whole(getattr(system, name)) for name in "ABCE")
        if E is None:
            E = (scipy.sparse.identity if scipy.sparse.issparse(A) else np.eye)(system.order)
        return {"E": E, "A": A, "B": B, "C": C} | more
    M, E, K, B, Cp, Cv = (whole(getattr(system, name)) for name in _SECOND_ORDER)
    (a, b), F = system.rayleigh, whole(system.structural_damping)
    E = _sum([a * M, b * K.real, E])
    if system.modal_damping is not None:
        E = _dense(system, "The matrix of modal damping").E
    if system.loss_factor or F is not None:
        K = _sum([K, 1j * system.loss_factor * K.real, None if F is None else 1j * F])
    blank = 0 * next(C for C in (Cp, Cv, system.Ca) if C is not None)
    Cp, Cv = (blank if C is None else C for C in (Cp, Cv))
    return {"M": M, "E": E, "K": K, "B": B, "Cp": Cp, "Cv": Cv} | more


def check_local(system: Any) -> None:
    """Refuse what is not a model whose matrices this process can have whole."""
    if not isinstance(system, System):
        raise InputError(
            f"A {type(system).__name__} is not a model. Give a SecondOrderSystem or a "
            "FirstOrderSystem, such as result.rom."
        )
    if any(map(is_petsc, vars(system).values())):
        raise InputError("The model holds PETSc matrices. Reduce it first, and give result.rom.")
    refuse_constraints(system)


def _sum(terms: list[Any]) -> Any:
    terms = [term for term in terms if term is not None]
    if not all(map(scipy.sparse.issparse, terms)):
        terms = [to_array(term) for term in terms]
    return sum(terms[1:], terms[0])


def _dense(system: System, what: str) -> DenseModel:
    if system.order > LARGEST_DENSE:
        raise InputError(
            f"{what} is dense, and the model has {system.order:,} unknowns. Reduce it first."
        )
    return DenseModel.from_system(system)


def _for_pymor(matrix: Any) -> Any:
    return matrix.tocsc() if scipy.sparse.issparse(matrix) else matrix


def _signal_names(names: Any) -> list[str]:
    """python-control forbids dots in names, and loses signals whose names repeat."""
    plain = [name.replace(".", "_") for name in names]
    return plain if len(set(plain)) == len(plain) else [f"{n}#{i}" for i, n in enumerate(plain, 1)]


def _library(module: str, package: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs the package {package}. Install it with `pip install {package}`."
        ) from error
