"""PETSc and SLEPc, and small bridges between their objects and NumPy."""

from __future__ import annotations

import ctypes
import functools
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sosolve.arrays import Block
from sosolve.engine.interface import Layout

# Untyped on purpose: the stubs differ between versions, and between real and complex builds.
PETSc: Any = importlib.import_module("petsc4py.PETSc")
SLEPc: Any = importlib.import_module("slepc4py.SLEPc")

IS_COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)


def mpi_of(layout: Layout) -> Any:
    """The mpi4py communicator under a layout."""
    return layout.comm.mpi  # type: ignore[attr-defined]


def sizes_of(layout: Layout) -> tuple[int, int]:
    return layout.local_size, layout.size


@contextmanager
def owned(handle: Any) -> Iterator[Any]:
    """Destroy a PETSc object at the end of a block.

    That is collective, so after an exception, which other ranks may not share, it is left to PETSc.
    """
    yield handle
    handle.destroy()


def as_dense(layout: Layout, block: Block) -> Any:
    """A PETSc matrix on the memory of a column-major block of PETSc's scalars. Collective."""
    shape = (sizes_of(layout), (PETSc.DECIDE, block.shape[1]))
    return PETSc.Mat().createDense(shape, array=block.reshape(-1, order="F"), comm=mpi_of(layout))


def as_vector(layout: Layout, column: Block) -> Any:
    """A PETSc vector on the memory of a contiguous column of PETSc's scalars. Collective."""
    return PETSc.Vec().createWithArray(column, sizes_of(layout), comm=mpi_of(layout))


def scalars(block: Block) -> Block:
    """A block as PETSc stores it, copied only if need be."""
    return np.require(block, PETSc.ScalarType, ["F", "W", "A"])


def call(name: str, *arguments: Any) -> None:
    """Call a function of PETSc's C interface that petsc4py leaves out.

    Other Python threads, such as a progress display, keep running meanwhile.
    """
    pointers = (
        ctypes.c_void_p(argument.handle) if isinstance(argument, PETSc.Object) else argument
        for argument in arguments
    )
    if status := function(name)(*pointers):
        raise PETSc.Error(status)


def function(name: str) -> Any:
    """A C function of PETSc, or of a library under it."""
    return getattr(_c_interface(), name)


def links(symbol: str) -> bool:
    """Whether PETSc or a library under it has this function."""
    return hasattr(_c_interface(), symbol)


@functools.cache
def _c_interface() -> ctypes.CDLL:
    # Looking symbols up through the extension module finds the very PETSc that it is linked to.
    return ctypes.CDLL(PETSc.__file__)
