"""The one-process engine on SciPy and SuperLU, for machines without PETSc."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import (
    Basis,
    Engine,
    Factorisation,
    Layout,
    Matrix,
    Operator,
    by_parts,
    weights_of,
)
from sosolve.engine.probes import refuse_singular, singular_matrix
from sosolve.engine.process import one_thread
from sosolve.errors import ConvergenceError, ResourceError
from sosolve.monitor import Monitor


class SerialMatrix(Matrix):
    def __init__(self, layout: Layout, rows: Sparse) -> None:
        self.layout = layout
        self._rows = scipy.sparse.csr_matrix(rows, dtype=float, copy=True)

    def apply(self, block: Block, transpose: bool = False) -> Block:
        return (self._rows.T if transpose else self._rows) @ block

    def diagonal(self) -> Array:
        return self._rows.diagonal()

    def local_rows(self) -> Sparse:
        return self._rows

    def scale(self, factors: Array) -> None:
        rows = self._rows
        rows.data *= np.repeat(factors, np.diff(rows.indptr)) * factors[rows.indices]

    def add_to_diagonal(self, values: Array) -> None:
        self._rows = (self._rows + scipy.sparse.diags(values)).tocsr()

    def destroy(self) -> None:
        self._rows = None


class SuperLU(Factorisation):
    def __init__(self, matrices: Sequence[Matrix], symmetric: bool, monitor: Monitor) -> None:
        self._matrices = matrices
        self._symmetric = symmetric
        self._monitor = monitor
        self._factors: Any = None
        self._weights = np.zeros(len(matrices))

    def factorise(self, coefficients: Sequence[complex], approximate: bool = False) -> None:
        self.release()
        self._weights = weights_of(coefficients)
        with self._monitor.phase("factorisation"):
            self._monitor.counts["factorisations"] += 1
            self._factors = self._decompose(pivot_threshold=0.01)
            refuse_singular(self._matrices, coefficients, lambda block: self._solve(block, False))
        self.entries = float(self._factors.nnz)
        self.flops = self.entries**2 / self._factors.shape[0]

    @property
    def negative_pivots(self) -> int | None:
        if not self._symmetric or np.iscomplexobj(self._weights) or self._factors is None:
            return None
        # With diagonal pivots alone, LU is LDLᵀ, and D has the inertia of the matrix.
        factors = self._factors
        if (factors.perm_r != factors.perm_c).any():
            factors = self._decompose(pivot_threshold=0.0)
        if (factors.perm_r != factors.perm_c).any():
            return None
        return int((factors.U.diagonal() < 0).sum())

    def _decompose(self, pivot_threshold: float) -> Any:
        terms = zip(self._weights, self._matrices, strict=True)
        total: Sparse = sum(weight * matrix.local_rows() for weight, matrix in terms)
        try:
            # Finite-element patterns are symmetric, and keep far less fill ordered as such.
            return scipy.sparse.linalg.splu(
                total.tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=pivot_threshold,
                options={"SymmetricMode": True},
            )
        except (RuntimeError, MemoryError) as error:
            if "singular" in str(error):
                raise singular_matrix() from None
            raise ResourceError(
                f"The factors of this model, with {total.shape[0]:,} unknowns, are too large for "
                "the SciPy engine: it has run out of memory or of 32-bit indices. Use the PETSc "
                "engine, which needs far less."
            ) from None

    def solve(self, block: Block, transpose: bool = False) -> Block:
        self._monitor.counts.update(block_solves=1, right_hand_sides=block.shape[1])
        with self._monitor.phase("solves"):
            return self._solve(block, transpose)

    def _solve(self, block: Block, transpose: bool) -> Block:
        def substitute(right: Block) -> Block:
            return self._factors.solve(right, trans="T" if transpose else "N")

        if np.iscomplexobj(self._weights):
            return substitute(block.astype(complex))
        return by_parts(substitute, block)

    def estimate_bytes(self, coefficients: Sequence[complex]) -> int:
        # SuperLU has no separate analysis. The envelope after band ordering stands in for it.
        pattern: Sparse = sum(abs(matrix.local_rows()) for matrix in self._matrices)
        pattern = (pattern + pattern.T + scipy.sparse.identity(pattern.shape[0])).tocsr()
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
        pattern = pattern[order][:, order]
        first = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
        envelope = int((np.arange(len(first)) - first + 1).sum())
        return 2 * envelope * (20 if np.imag(coefficients).any() else 12)

    def release(self) -> None:
        self._factors = None


class SerialBasis(Basis):
    def __init__(self, layout: Layout) -> None:
        self._store = np.empty((layout.size, 0), order="F")

    def append(self, block: Block) -> None:
        size = self.size + block.shape[1]
        if size > self._store.shape[1]:
            larger = np.empty((len(block), 2 * size), order="F")
            larger[:, : self.size] = self._store[:, : self.size]
            self._store = larger
        self._store[:, self.size : size] = block
        self.size = size

    def inner(self, block: Block) -> Array:
        return self._store[:, : self.size].T @ block

    def combine(self, coefficients: Array) -> Block:
        return self._store[:, : self.size] @ coefficients

    def columns(self, start: int, stop: int) -> Block:
        return self._store[:, start : min(stop, self.size)].copy()

    def destroy(self) -> None:
        self._store = np.empty((0, 0), order="F")


class SerialEngine(Engine):
    name = "scipy"

    def __init__(self, monitor: Monitor) -> None:
        self.comm = Communicator()
        self.monitor = monitor
        self._to_close = ExitStack()
        self._to_close.enter_context(one_thread())

    def versions(self) -> dict[str, str]:
        return {"numpy": np.__version__, "scipy": scipy.__version__}

    def matrix(self, layout: Layout, rows: Sparse) -> Matrix:
        return SerialMatrix(layout, rows)

    def factorisation(self, matrices: Sequence[Matrix], symmetric: bool) -> Factorisation:
        return SuperLU(matrices, symmetric, self.monitor)

    def basis(self, layout: Layout) -> Basis:
        return SerialBasis(layout)

    def _lanczos(
        self, layout: Layout, operators: Sequence[Operator], count: int, tolerance: float
    ) -> tuple[Array, Block]:
        A_, G_, inverse = (_linear_operator(layout.size, each) for each in operators)
        start = np.random.default_rng(0).standard_normal(layout.size)
        try:
            values, vectors = scipy.sparse.linalg.eigsh(
                A_, count, M=G_, Minv=inverse, which="LA", v0=start, tol=tolerance
            )
        except scipy.sparse.linalg.ArpackNoConvergence as error:
            raise ConvergenceError(
                f"ARPACK found {len(error.eigenvalues)} of {count} eigenvalues. "
                "Use the PETSc engine, or another solver."
            ) from None
        largest = np.argsort(-values)[:count]
        return values[largest], vectors[:, largest]

    def close(self) -> None:
        # The garbage collector frees SciPy's objects.
        self._to_close.close()


def _linear_operator(size: int, operator: Operator) -> Any:
    return scipy.sparse.linalg.LinearOperator(
        (size, size), matvec=lambda vector: operator(vector.reshape(-1, 1)), dtype=float
    )
