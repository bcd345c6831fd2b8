"""Passing between a second-order system and its first-order companion form."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.model.settings import Settings
from sosolve.model.system import (
    FirstOrderSystem,
    RowSource,
    SecondOrderSystem,
    System,
    is_petsc,
    names_of,
    refuse_constraints,
    refuse_structural_damping,
    whole,
)

# Blocks that should be equal may differ by this much of each row, from a text export.
_ROUNDING = 1e-12


def to_first_order(system: SecondOrderSystem) -> FirstOrderSystem:
    """The companion form with the state q = [x; x'] and J = I, as sparse matrices.

    𝓔 = [I 0; 0 M], 𝓐 = [0 I; −K −E], 𝓑 = [0; B] and 𝓒 = [Cp Cv], as in (13).
    Accelerations go into 𝓒 and D through M⁻¹. Not collective. Raises InputError for a first-order
    system, one of PETSc matrices, and one with modal or structural damping.

    >>> to_first_order(SecondOrderSystem(M=[[2.0]], E=[[1.0]], K=[[8.0]], B=[1], Cp=[1]))
    FirstOrderSystem(order=2, inputs=1, outputs=1)
    """
    if not isinstance(system, SecondOrderSystem):
        raise InputError(f"The model is a {type(system).__name__}. Give a SecondOrderSystem.")
    refuse_constraints(system)
    refuse_structural_damping(system, "the model has no first-order form")
    if system.modal_damping is not None:
        raise InputError(
            "Modal damping has no sparse matrix, so the model has no companion form. Reduce it "
            "first, and give result.rom."
        )
    n = system.order
    M, K, B = (_sparse(matrix) for matrix in (system.M, system.K, system.B))
    E = system.rayleigh[0] * M + system.rayleigh[1] * K
    if system.E is not None:
        E = E + _sparse(system.E)
    no_output = scipy.sparse.csr_matrix((system.outputs, n))
    identity = scipy.sparse.identity(n)
    Cp, Cv = (no_output if C is None else _sparse(C) for C in (system.Cp, system.Cv))
    D = system.D
    if system.Ca is not None:
        per_force = _per_force(M, _sparse(system.Ca))
        Cp, Cv = Cp - per_force @ K, Cv - per_force @ E
        D = (per_force @ B).toarray() + (0 if D is None else D)
    return FirstOrderSystem(
        A=scipy.sparse.bmat([[None, identity], [-K, -E]]),
        B=scipy.sparse.vstack([scipy.sparse.csr_matrix(B.shape), B]),
        C=scipy.sparse.hstack([Cp, Cv]),
        D=D,
        E=scipy.sparse.block_diag([identity, M]),
        **names_of(system),
    )


def to_second_order(system: FirstOrderSystem) -> SecondOrderSystem:
    """The second-order system behind a companion form. Not collective.

    Half of the equations must say J x' = J c v, for an invertible J and diagonal c, and carry no
    input. Positions, velocities and equations may come in either order or alternate. This covers
    the first companion form and the symmetric one, [E M; M 0] q' = [−K 0; 0 M] q + [B; 0] u.
    Raises InputError, with the reason, for any other system.

    >>> to_second_order(FirstOrderSystem(A=[[0, 1], [-4, -1]], B=[0, 1], C=[1, 0])).K.toarray()
    array([[4.]])
    """
    if not isinstance(system, FirstOrderSystem):
        raise InputError(f"The model is a {type(system).__name__}. Give a FirstOrderSystem.")
    if system.order % 2:
        raise _not_companion(f"its order, {system.order}, is odd")
    n = system.order // 2
    A, B, C = (_sparse(matrix) for matrix in (system.A, system.B, system.C))
    E = scipy.sparse.identity(2 * n, format="csr") if system.E is None else _sparse(system.E)
    splits, objections = _splits(n), []
    for kinematic, dynamic in splits:
        for x, v in splits:
            J = E[kinematic][:, x]
            rate = _velocity_per_state(A[kinematic][:, v], J)
            M, K = E[dynamic][:, v] @ rate, -A[dynamic][:, x]
            coupled = A[kinematic][:, x].count_nonzero() or E[kinematic][:, v].count_nonzero()
            if coupled or not _equal(A[kinematic][:, v] @ rate, J):
                objections.append((0, "no half of its equations has the form J x' = J v"))
            elif B[kinematic].count_nonzero():
                objections.append((1, "an input acts on the equations J x' = J v"))
            elif not _is_invertible(J, like=(M, K)):
                objections.append((2, "J in its equations J x' = J v is singular"))
            else:
                sign = -1.0 if M.diagonal().sum() < 0 else 1.0
                damping = E[dynamic][:, x] - A[dynamic][:, v] @ rate
                M, damping, K, B = (sign * matrix for matrix in (M, damping, K, B[dynamic]))
                return SecondOrderSystem(
                    M, damping, K, B, C[:, x], C[:, v] @ rate, D=system.D, **names_of(system)
                )
    raise _not_companion(max(objections)[1])


def _splits(n: int) -> tuple[tuple[slice, slice], ...]:
    """The ways to take 2n states as positions and velocities, and equations likewise."""
    halves, alternate = (slice(n), slice(n, None)), (slice(0, None, 2), slice(1, None, 2))
    return halves, halves[::-1], alternate, alternate[::-1]


def excluded_splits(A: Sparse) -> Array:
    """For each split of the equations and the states, whether entries of A rule it out.

    A may be a part of the matrix. If the parts rule out all splits, it is no companion form.
    """
    firsts, entries = np.zeros((4, A.shape[0]), bool), A.tocoo()
    for marks, (first, _) in zip(firsts, _splits(A.shape[0] // 2), strict=True):
        marks[first] = True
    rows, columns = firsts[:, entries.row] & (entries.data != 0), firsts[:, entries.col]
    return np.array([[(i & j).any() or A.shape[0] % 2 for j in columns] for i in rows], bool)


def structure_behind(system: System, settings: Settings) -> SecondOrderSystem | None:
    """The second-order system of a companion form, if the default solver can take its place.

    Modified Gramians depend on the realization, and a zero mass would make 𝓔 singular. A shift
    lets a first-order model be unstable, as an unsymmetric structure may well be.
    """
    if not isinstance(system, FirstOrderSystem) or isinstance(system.A, RowSource):
        return None
    if settings.solver != "krylov" or settings.is_modified:
        return None
    try:
        structure = to_second_order(system)
    except InputError:
        return None
    is_symmetric = all(_equal(A.T.tocsr(), A) for A in (structure.M, structure.K))
    return (
        structure if structure.M.diagonal().all() and (is_symmetric or not settings.alpha) else None
    )


def _per_force(M: Sparse, Ca: Sparse) -> Sparse:
    """Ca M⁻¹."""
    try:
        solved = scipy.sparse.linalg.splu(M.T.tocsc()).solve(Ca.T.toarray())
    except RuntimeError:
        raise InputError(
            "The mass matrix is singular, so accelerations have no first-order form. Reduce the "
            "model first, and give result.rom."
        ) from None
    return scipy.sparse.csr_matrix(solved.T)


def _velocity_per_state(Jc: Sparse, J: Sparse) -> Sparse:
    """The diagonal 1/c that brings Jc closest to J. What is one up to rounding is one."""
    overlap, square = (np.asarray(Jc.multiply(each).sum(axis=0)).ravel() for each in (J, Jc))
    inverse = np.divide(overlap, square, out=np.ones(len(square)), where=square > 0)
    return scipy.sparse.diags(np.where(np.abs(inverse - 1) <= _ROUNDING, 1.0, inverse))


def _not_companion(reason: str) -> InputError:
    return InputError(
        f"The first-order model is not in companion form: {reason}. "
        "Reduce it as a first-order model."
    )


def _equal(left: Sparse, right: Sparse) -> bool:
    gap, size = (np.asarray(abs(matrix).sum(axis=1)) for matrix in (left - right, right))
    return bool((gap <= _ROUNDING * size).all())


def _is_invertible(J: Sparse, like: tuple[Sparse, ...]) -> bool:
    """Whether J is invertible. A J that is ±M or ±K is taken to be, to save factorising it."""
    if not np.asarray(abs(J).sum(axis=1)).all():
        return False
    if J.count_nonzero() == np.count_nonzero(J.diagonal()):
        return True
    if any(_equal(sign * matrix, J) for matrix in like for sign in (1, -1)):
        return True
    try:
        scipy.sparse.linalg.splu(J.tocsc())
    except RuntimeError:
        return False
    return True


def _sparse(matrix: Any) -> Sparse:
    if is_petsc(matrix):
        raise InputError(
            "A model of PETSc matrices cannot change its form. Give NumPy or SciPy matrices."
        )
    return scipy.sparse.csr_matrix(whole(matrix))
