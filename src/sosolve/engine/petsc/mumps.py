"""One instance of MUMPS behind PETSc, with its analysis, factorisation and solves kept apart."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sosolve.arrays import Block
from sosolve.engine.interface import Layout
from sosolve.engine.memory import return_freed_memory
from sosolve.engine.petsc import controls, failures, library, options
from sosolve.engine.petsc.library import PETSc, as_dense, call, owned, scalars
from sosolve.engine.petsc.mumps_instance import MumpsInstance
from sosolve.errors import InputError

# More columns at a time save nothing, and each costs several vectors of work space.
_MOST_COLUMNS = 64
_MEGABYTE = 10**6


class Estimates(NamedTuple):
    """From an analysis: the operations and entries of all ranks, and the bytes of this one."""

    flops: float
    entries: int
    in_memory: int
    compressed: int
    out_of_core: int
    on_disk: int


class Mumps:
    """petsc4py only analyses and factorises in one go, so this calls PETSc itself. Collective."""

    def __init__(self, layout: Layout, matrix: Any, symmetric: bool) -> None:
        self._layout = layout
        self._symmetric = symmetric
        self.is_single = False
        self._pivot_threshold = 0.0
        self._is_corrupt = False
        self._instance: MumpsInstance | None = None
        with owned(PETSc.PC().create(library.mpi_of(layout))) as maker:
            maker.setOperators(matrix)
            maker.setType("cholesky" if symmetric else "lu")
            maker.setFactorSolverType("mumps")
            maker.setFactorSetUpSolverType()
            self._factors = maker.getFactorMatrix()
        self._factors.setOptionsPrefix(options.PREFIX)
        # Room for a MatFactorInfo of any version. MUMPS takes nothing from it.
        self._info = (ctypes.c_double * 32)()

    def analyse(self, matrix: Any, settings: Mapping[str, Any]) -> set[str]:
        """Order the unknowns. `settings` are PETSc options; returns those that it did not read."""
        chosen = controls.chosen_by_user()
        with options.in_force(settings):
            try:
                if self._symmetric:
                    call("MatCholeskyFactorSymbolic", self._factors, matrix, None, self._info)
                else:
                    call("MatLUFactorSymbolic", self._factors, matrix, None, None, self._info)
            except PETSc.Error:
                if not chosen:
                    raise
                given = " ".join(f"-{name} {value}" for name, value in chosen.items())
                raise InputError(f"PETSc rejects the MUMPS options {given}. Check them.") from None
            unused = {name for name in settings if not options.was_used(name)}
        if self._infog(1) < 0:
            raise failures.explained(self._infog(1), self._infog(2))
        precision = "" if controls.PRECISION in unused else settings.get(controls.PRECISION, "")
        self.is_single = precision.lower() == "single"
        self._pivot_threshold = self._factors.getMumpsCntl(controls.PIVOT_THRESHOLD)
        self._instance = MumpsInstance.behind(self._layout, self._factors, self.is_single)
        return unused

    def estimates(self) -> Estimates:
        info = self._factors.getMumpsInfo
        scalar_bytes = np.dtype(PETSc.ScalarType).itemsize
        return Estimates(
            flops=self._factors.getMumpsRinfog(1),
            entries=_count(self._infog(20)),
            in_memory=_MEGABYTE * info(15),
            compressed=_MEGABYTE * info(30),
            out_of_core=_MEGABYTE * info(17),
            on_disk=scalar_bytes * _count(info(3)),
        )

    def factorise(self, matrix: Any) -> tuple[int, int]:
        """INFOG(1) and INFOG(2) for a matrix with the analysed pattern, the same on all ranks.

        The first is negative for a failure, after which PETSc refuses to use this instance.
        """
        kind = "Cholesky" if self._symmetric else "LU"
        call(f"Mat{kind}FactorNumeric", self._factors, matrix, self._info)
        return self._infog(1), self._infog(2)

    def solve(self, block: Block, transpose: bool) -> Block:
        if not self.is_single:
            return self._solve(block, transpose)
        # Residuals can be too small for the exponents of single precision.
        sizes = self._layout.comm.sum(np.abs(block).max(axis=0, initial=0.0))
        sizes = np.where(sizes > 0, sizes, 1.0)
        solution = self._solve(block / sizes, transpose)
        solution *= sizes
        return solution

    def _solve(self, block: Block, transpose: bool) -> Block:
        solve = self._solve_by_petsc if self._instance is None else self._instance.solve
        solution = np.empty(block.shape, PETSc.ScalarType, order="F")
        # PETSc numbers all entries of a block with one integer.
        width = max(1, min(_MOST_COLUMNS, library.LARGEST_INDEX // self._layout.size))
        for first in range(0, block.shape[1], width):
            columns = solve(block[:, first : first + width], transpose and not self._symmetric)
            if columns is None:
                self._is_corrupt = self._infog(1) in failures.OUT_OF_MEMORY
                raise failures.explained(self._infog(1), self._infog(2))
            solution[:, first : first + width] = columns
        return solution

    def _solve_by_petsc(self, block: Block, transpose: bool) -> Block | None:
        """None if MUMPS fails."""
        layout, block = self._layout, scalars(block)
        solution = np.empty_like(block, order="F")
        with owned(as_dense(layout, block)) as B, owned(as_dense(layout, solution)) as X:
            try:
                call("MatMatSolveTranspose" if transpose else "MatMatSolve", self._factors, B, X)
            except PETSc.Error:
                if self._infog(1) >= 0:
                    raise
                return None
        return solution

    @property
    def flops(self) -> float:
        return float(self._factors.getMumpsRinfog(3))

    @property
    def own_flops(self) -> float:
        return float(self._factors.getMumpsRinfo(3))

    @property
    def bytes(self) -> float:
        """As estimated for all ranks, in memory and uncompressed."""
        return float(_MEGABYTE * self._infog(17))

    @property
    def entries(self) -> float:
        return float(_count(self._infog(35 if self.compresses else 29)))

    @property
    def counts_pivots(self) -> bool:
        """False where ScaLAPACK may take the last front, whose pivots MUMPS does not count."""
        return self._layout.comm.size == 1 or self.icntl(controls.SEQUENTIAL_ROOT) > 0

    @property
    def negative_pivots(self) -> int | None:
        return self._infog(12) if self.counts_pivots else None

    @property
    def compresses(self) -> bool:
        """Whether the stored factors shrink."""
        return self._drops and self.icntl(controls.LOW_RANK) != controls.COMPRESSED_UPDATES_ONLY

    @property
    def is_approximate(self) -> bool:
        return self._drops or self.is_single

    def icntl(self, index: int) -> int:
        return int(self._factors.getMumpsIcntl(index))

    def set_icntl(self, index: int, value: int) -> None:
        self._factors.setMumpsIcntl(index, value)

    def allow_pivoting(self, allowed: bool) -> None:
        threshold = self._pivot_threshold if allowed else 0.0
        self._factors.setMumpsCntl(controls.PIVOT_THRESHOLD, threshold)

    def cap_memory(self, own_bytes: float) -> None:
        """Make MUMPS fail rather than allocate more on this rank."""
        # PETSc wants one value on all ranks, so they get their average.
        comm = self._layout.comm
        self.set_icntl(
            controls.MEMORY_CAP, max(1, int(comm.sum(own_bytes) / comm.size / _MEGABYTE))
        )

    def destroy(self) -> None:
        if self._is_corrupt:
            # After a solve that ran out of memory, MUMPS would free arrays that it does not have.
            self._factors.incRef()
        self._factors.destroy()
        if self._layout.size >= controls.LARGE:
            return_freed_memory()

    @property
    def _drops(self) -> bool:
        tolerance = self._factors.getMumpsCntl(controls.DROPPING)
        return self.icntl(controls.LOW_RANK) > 0 and tolerance != 0

    def _infog(self, index: int) -> int:
        return int(self._factors.getMumpsInfog(index))


def _count(value: int) -> int:
    """A count as MUMPS reports it: in millions if it is negative."""
    return -(10**6) * value if value < 0 else value
