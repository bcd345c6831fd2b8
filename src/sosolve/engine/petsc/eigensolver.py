"""The largest eigenpairs of a symmetric-definite pencil of operators, by SLEPc."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.interface import Layout, Operator, by_parts, ritz_pairs
from sosolve.engine.petsc import library, options
from sosolve.engine.petsc.library import PETSc, SLEPc, as_vector, owned, scalars
from sosolve.engine.tall import random_block, triangular_factor
from sosolve.errors import ConvergenceError


class _Callback:
    """An operator as the context of a PETSc matrix or preconditioner."""

    def __init__(self, operator: Operator, failures: list[BaseException]) -> None:
        self._operator = operator
        self._failures = failures

    def mult(self, _: Any, x: Any, y: Any) -> None:
        try:
            y.array[:] = by_parts(self._operator, x.array_r[:, None].copy())[:, 0]
        except BaseException as error:
            self._failures.append(error)
            raise

    apply = mult


def krylov_schur(
    layout: Layout, operators: Sequence[Operator], count: int, tolerance: float
) -> tuple[Array, Block]:
    """The `count` largest μ, descending, of A x = μ G x, and real x with xᵀG x = 1. Collective."""
    A, G, G_inverse = operators
    comm, sizes = library.mpi_of(layout), library.sizes_of(layout)
    failures: list[BaseException] = []
    with ExitStack() as stack:

        def own(handle: Any) -> Any:
            return stack.enter_context(owned(handle))

        def shell(operator: Operator) -> Any:
            callback = _Callback(operator, failures)
            return own(PETSc.Mat().createPython((sizes, sizes), callback, comm=comm)).setUp()

        solver = own(SLEPc.EPS().create(comm))
        solver.setOptionsPrefix(options.PREFIX)
        solver.setOperators(shell(A), shell(G))
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(count)
        solver.setTolerances(tolerance, max(1000, layout.size // 10))
        solver.setInitialSpace([own(as_vector(layout, scalars(random_block(layout, 1)[:, 0])))])
        inversion = own(own(solver.getST()).getKSP())
        inversion.setType("preonly")
        preconditioner = own(inversion.getPC())
        preconditioner.setType("python")
        preconditioner.setPythonContext(_Callback(G_inverse, failures))
        with options.in_force(options.chosen_by_user("eps_")):
            solver.setFromOptions()
        try:
            solver.solve()
        except (PETSc.Error, SystemError):  # Which one wraps a callback's error varies.
            if failures:
                raise failures[0] from None
            raise
        found = min(solver.getConverged(), count)
        values = np.array([solver.getEigenvalue(i).real for i in range(found)])
        vectors = scalars(np.zeros((layout.local_size, found)))
        for i, column in enumerate(vectors.T):
            solver.getEigenvector(i, own(as_vector(layout, column)))
    if layout.comm.any(found < count):
        raise ConvergenceError(
            f"SLEPc found {found} of {count} eigenvalues. Give it more room with -eps_ncv or "
            "-eps_max_it."
        )
    if library.IS_COMPLEX:
        return ritz_pairs(layout, A, G, _real_span(layout, vectors), count)
    return layout.comm.broadcast(values), vectors


def _real_span(layout: Layout, vectors: Block) -> Block:
    """Orthonormal real columns for eigenvectors that are real but for their phases."""
    parts = np.hstack([vectors.real, vectors.imag])
    triangle = triangular_factor(layout.comm, parts)
    _, lengths, directions = layout.comm.on_root(lambda: np.linalg.svd(triangle))
    kept = max(vectors.shape[1], int((lengths > 1e-6 * lengths[0]).sum()))
    return parts @ (directions[:kept].T / lengths[:kept])
