"""The engine that makes PETSc's and SLEPc's objects, and frees them in one order on all ranks."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.interface import Basis, Engine, Factorisation, Layout, Matrix, Operator
from sosolve.engine.mpi import MpiCommunicator, library_name
from sosolve.engine.petsc import library, options
from sosolve.engine.petsc.basis import SlepcBasis
from sosolve.engine.petsc.eigensolver import krylov_schur
from sosolve.engine.petsc.factorisation import MumpsFactorisation
from sosolve.engine.petsc.foreign import redistributed_rows
from sosolve.engine.petsc.library import PETSc, SLEPc
from sosolve.engine.petsc.matrix import PetscMatrix
from sosolve.engine.process import one_thread
from sosolve.monitor import Monitor


class PetscEngine(Engine):
    name = "petsc"
    comm: MpiCommunicator

    def __init__(self, comm: MpiCommunicator, monitor: Monitor, args: Sequence[str] = ()) -> None:
        self.comm = comm
        self.monitor = monitor
        self._to_close = ExitStack()
        self._to_close.enter_context(one_thread())
        self._to_close.enter_context(options.in_force(options.parse(args), prefix=""))

    def versions(self) -> dict[str, str]:
        scalars = "complex" if library.IS_COMPLEX else "real"
        bits = np.iinfo(PETSc.IntType).bits
        return {
            "numpy": np.__version__,
            "scipy": scipy.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "petsc_build": f"{scalars}, {bits}-bit indices",
            "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
            "mpi": library_name(),
        }

    def matrix(self, layout: Layout, rows: Sparse) -> Matrix:
        matrix = PetscMatrix(layout, rows)
        self._to_close.callback(matrix.destroy)
        return matrix

    def rows_of_petsc(self, matrix: Any, layout: Layout, transpose: bool = False) -> Sparse:
        return redistributed_rows(self.comm, matrix, layout, transpose)

    def split(self, group: int) -> Engine:
        engine = PetscEngine(self.comm.split(group), self.monitor)
        engine._to_close.callback(engine.comm.free)
        self._to_close.callback(engine.close)
        return engine

    def factorisation(self, matrices: Sequence[Matrix], symmetric: bool) -> Factorisation:
        factorisation = MumpsFactorisation(matrices, symmetric, self.monitor)
        self._to_close.callback(factorisation.release)
        return factorisation

    def basis(self, layout: Layout) -> Basis:
        basis = SlepcBasis(layout)
        self._to_close.callback(basis.destroy)
        return basis

    def _lanczos(
        self, layout: Layout, operators: Sequence[Operator], count: int, tolerance: float
    ) -> tuple[Array, Block]:
        return krylov_schur(layout, operators, count, tolerance)

    def close(self) -> None:
        self._to_close.close()
