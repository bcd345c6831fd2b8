"""The narrow interface between the algorithms and PETSc or SciPy.

A tall block is a plain NumPy array of the rows that a rank owns. Everything here is collective
unless it says otherwise, and whatever an engine makes is freed by `destroy` or by closing it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.linalg

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.communicator import Communicator, T
from sosolve.engine.worker_ranks import on_root_with_workers
from sosolve.errors import Interrupted, SosolveError
from sosolve.monitor import Monitor

Operator: TypeAlias = Callable[[Block], Block]


@dataclass(frozen=True)
class Layout:
    """Which consecutive rows each rank owns. `block` rows in a row belong to one node."""

    comm: Communicator
    offsets: tuple[int, ...]
    block: int = 1

    @classmethod
    def even(cls, comm: Communicator, size: int, block: int = 1) -> Layout:
        nodes = size // block
        offsets = tuple(block * (nodes * rank // comm.size) for rank in range(comm.size + 1))
        return cls(comm, offsets, block)

    @property
    def size(self) -> int:
        return self.offsets[-1]

    @property
    def start(self) -> int:
        return self.offsets[self.comm.rank]

    @property
    def stop(self) -> int:
        return self.offsets[self.comm.rank + 1]

    @property
    def local_size(self) -> int:
        return self.stop - self.start

    def identity(self) -> Block:
        """This rank's rows of the identity, for small models."""
        return np.eye(self.local_size, self.size, self.start)

    def rows_of(self, rank: int) -> slice:
        return slice(self.offsets[rank], self.offsets[rank + 1])


class Matrix(ABC):
    """A real, square, sparse matrix distributed by rows."""

    layout: Layout
    #: The entries of a vector that this rank needs from the others for a product.
    halo = 0

    @abstractmethod
    def apply(self, block: Block, transpose: bool = False) -> Block:
        """A X or Aᵀ X, for a real or complex block."""

    @abstractmethod
    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""

    @abstractmethod
    def local_rows(self) -> Sparse:
        """This rank's rows as CSR with all n columns. The caller must not change them."""

    @abstractmethod
    def scale(self, factors: Array) -> None:
        """Replace A by D A D, given this rank's part of the diagonal of D."""

    @abstractmethod
    def add_to_diagonal(self, values: Array) -> None:
        """Add this rank's `values` to the diagonal, also where it has no stored entry."""

    @abstractmethod
    def destroy(self) -> None:
        """Free the matrix. A second call does nothing."""


class Factorisation(ABC):
    """One sparse factorisation at a time of Σ cᵢ Aᵢ, for fixed matrices Aᵢ.

    It books the phases "factorisation" and "solves", and the counts "factorisations",
    "block_solves" and "right_hand_sides", on the engine's monitor.
    """

    #: Floating-point operations of the latest factorisation, the same on all ranks.
    flops: float = 0.0
    #: Entries that a solve with the latest factors reads, the same on all ranks.
    entries: float = 0.0
    #: The memory that it needs on all ranks together, where the engine can tell.
    bytes: float = 0.0
    #: Whether the latest factors are compressed, and so only approximate.
    is_approximate: bool = False
    #: Set by a caller whose approximate factors may also be in single precision.
    allows_single: bool = False

    @property
    @abstractmethod
    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues of the latest sum, if it is real and symmetric.

        None where the engine cannot count them, as on a complex PETSc.
        """

    @abstractmethod
    def factorise(self, coefficients: Sequence[complex], approximate: bool = False) -> None:
        """Replace the factors. Raises SingularMatrixError, on all ranks, for a singular sum.

        With `approximate`, the engine may trade accuracy for time on large matrices.
        """

    @abstractmethod
    def solve(self, block: Block, transpose: bool = False) -> Block:
        """Solve with the sum or its plain transpose, for a real or complex block."""

    @abstractmethod
    def estimate_bytes(self, coefficients: Sequence[complex]) -> int:
        """Memory over all ranks that `factorise` would need, from an analysis alone."""

    @abstractmethod
    def release(self) -> None:
        """Free the factors. `factorise` may be called again."""


class Basis(ABC):
    """A growing set of real, distributed columns V."""

    size: int = 0

    @abstractmethod
    def append(self, block: Block) -> None:
        """Add columns as they are."""

    @abstractmethod
    def inner(self, block: Block) -> Array:
        """Vᵀ X for a real block, the same on all ranks."""

    @abstractmethod
    def combine(self, coefficients: Array) -> Block:
        """V Y for real coefficients that all ranks hold."""

    @abstractmethod
    def columns(self, start: int, stop: int) -> Block:
        """A copy of some columns."""

    @abstractmethod
    def destroy(self) -> None:
        """Free the columns. A second call does nothing."""


class Engine(ABC):
    """Makes matrices, factorisations and bases on one communicator, and frees them on closing."""

    name: str
    comm: Communicator
    monitor: Monitor
    #: The number of groups of ranks that the user wants for different shifts, if any.
    groups: int | None = None

    @abstractmethod
    def versions(self) -> dict[str, str]:
        """The libraries underneath. Not collective."""

    @abstractmethod
    def matrix(self, layout: Layout, rows: Sparse) -> Matrix:
        """A matrix from a copy of this rank's CSR rows, which have all n columns."""

    def rows_of_petsc(self, matrix: Any, layout: Layout, transpose: bool = False) -> Sparse:
        """This rank's rows in `layout` of a user's PETSc matrix or its transpose, as CSR."""
        raise NotImplementedError("PETSc matrices need the PETSc engine")

    def split(self, group: int) -> Engine:
        """An engine for the ranks that name the same `group`. Closing this one closes it too."""
        raise NotImplementedError("Several ranks need the PETSc engine")

    @abstractmethod
    def factorisation(self, matrices: Sequence[Matrix], symmetric: bool) -> Factorisation:
        """An empty factorisation for combinations of `matrices`."""

    @abstractmethod
    def basis(self, layout: Layout) -> Basis:
        """A basis without columns."""

    def dominant_eigenpairs(
        self,
        layout: Layout,
        A: Operator,
        G: Operator,
        G_inverse: Operator,
        count: int,
        tolerance: float = 1e-10,
    ) -> tuple[Array, Block]:
        """The `count` largest μ, descending, of A x = μ G x: A symmetric, G positive definite.

        Raises ConvergenceError if the residuals do not fall below `tolerance`, relative to μ.
        """
        if layout.size < 4 * count + 20:  # a Krylov space would be about the whole space
            return ritz_pairs(layout, A, G, layout.identity(), count)
        return self._lanczos(layout, (A, G, G_inverse), count, tolerance)

    @abstractmethod
    def _lanczos(
        self, layout: Layout, operators: Sequence[Operator], count: int, tolerance: float
    ) -> tuple[Array, Block]: ...

    @abstractmethod
    def close(self) -> None:
        """Free everything that this engine made and that is still alive."""

    def stop_if_requested(self, message: str = "") -> None:
        """Raise Interrupted on all ranks if any was asked to stop."""
        if self.comm.any(self.monitor.stop_requested):
            raise Interrupted(f"Stopped on request. {message or self.monitor.after_a_stop}")

    def on_root_with_workers(self, work: Callable[[], T]) -> T:
        """Long dense work: `only_on_root`, with the other ranks as workers, and stoppable."""
        return on_root_with_workers(self.comm, self.monitor, work)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # Freeing is collective, so a rank that failed alone must not start it.
        if error is None or self.comm.size == 1 or raised_on_every_rank(error):
            self.close()


def raised_on_every_rank(error: BaseException) -> bool:
    """Whether all ranks are known to raise this. Explained failures are only raised that way."""
    return isinstance(error, SosolveError) or getattr(error, "on_every_rank", False)


def ritz_pairs(
    layout: Layout, A: Operator, G: Operator, space: Block, count: int
) -> tuple[Array, Block]:
    """The `count` largest pairs of A x = μ G x in the span of independent columns. Collective."""
    comm = layout.comm
    small_A, small_G = comm.sum(space.T @ A(space)), comm.sum(space.T @ G(space))
    values, vectors = comm.on_root(lambda: scipy.linalg.eigh(small_A, small_G))
    return values[::-1][:count], space @ vectors[:, ::-1][:, :count]


def by_parts(operator: Operator, block: Block) -> Block:
    """Apply a real linear operator to a block that may be complex, in one call."""
    if not np.iscomplexobj(block):
        return operator(block)
    columns = block.shape[1]
    image = operator(np.hstack([block.real, block.imag]))
    return image[:, :columns] + 1j * image[:, columns:]


def weights_of(coefficients: Sequence[complex]) -> Array:
    """Coefficients as an array that is complex only if one of them has an imaginary part."""
    weights = np.asarray(coefficients, dtype=complex)
    return weights if weights.imag.any() else weights.real
