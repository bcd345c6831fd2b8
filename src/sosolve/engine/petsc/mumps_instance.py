"""Solves by MUMPS's own C interface, on the instance that PETSc has factorised.

PETSc sorts the index of every entry of a block of solutions anew for each solve, to bring it back
from MUMPS's distribution. That takes as long as the solve. Here the plan is for rows, and is kept.
"""

from __future__ import annotations

import ctypes
import functools
from ctypes import c_char, c_double, c_float, c_int, c_int64, c_void_p
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.interface import Layout
from sosolve.engine.petsc import library
from sosolve.engine.redistribution import Redistribution

#: The releases whose structure `_structure` describes. With any other, PETSc does the solves.
_KNOWN_RELEASES = (b"5.8.",)
_VERSION_LENGTH = 32
_SOLVE = 3  # JOB
# ICNTL, and its values.
_PLAIN, _RIGHT_SIDES, _SOLUTIONS = 9, 20, 21
_DISTRIBUTED_RIGHT_SIDES, _DISTRIBUTED_SOLUTIONS = 10, 1
_LOCAL_PIVOTS = 23  # INFO


class MumpsInstance:
    """Collective."""

    def __init__(self, layout: Layout, fields: Any, is_single: bool) -> None:
        self._layout, self._fields = layout, fields
        letter = ("zc" if library.IS_COMPLEX else "ds")[is_single]
        self._mumps = library.function(f"{letter}mumps_c")
        self._scalar = np.dtype({"d": "f8", "s": "f4", "z": "c16", "c": "c8"}[letter])
        self._own_rows = np.arange(layout.start + 1, layout.stop + 1, dtype=np.intc)
        self._plan: Redistribution | None = None

    @classmethod
    def behind(cls, layout: Layout, factors: Any, is_single: bool) -> MumpsInstance | None:
        """That of PETSc's analysed `factors`, if it is known and a solve has rows to move."""
        if layout.comm.size == 1:
            return None
        fields = _located(factors, is_single)
        is_known = fields is not None and list(fields.infog[:40]) == [
            factors.getMumpsInfog(index) for index in range(1, 41)
        ]
        is_known = is_known and (fields.n == layout.size or not layout.comm.is_root)
        return None if layout.comm.any(not is_known) else cls(layout, fields, is_single)

    def solve(self, block: Block, transpose: bool) -> Block | None:
        """None if MUMPS fails, on all ranks."""
        fields, comm = self._fields, self._layout.comm
        count = fields.info[_LOCAL_PIVOTS - 1]
        loads = np.asfortranarray(block, self._scalar)
        solution = np.empty((count, block.shape[1]), self._scalar, order="F")
        rows = np.empty(count, np.intc)
        given = {
            "nrhs": block.shape[1],
            "nloc_rhs": len(loads),
            "lrhs_loc": len(loads),
            "irhs_loc": self._own_rows.ctypes.data,
            "rhs_loc": loads.ctypes.data,
            "lsol_loc": count,
            "isol_loc": rows.ctypes.data,
            "sol_loc": solution.ctypes.data,
            "job": _SOLVE,
        }
        fields.icntl[_PLAIN - 1] = not transpose
        fields.icntl[_RIGHT_SIDES - 1] = _DISTRIBUTED_RIGHT_SIDES
        fields.icntl[_SOLUTIONS - 1] = _DISTRIBUTED_SOLUTIONS
        before = {name: getattr(fields, name) for name in given}
        self._set(given)
        self._mumps(ctypes.byref(fields))
        self._set(before)  # PETSc must not see, or free, our arrays
        if fields.infog[0] < 0:
            return None
        places: Array = rows - 1
        # Pivoting can give a rank other rows in each factorisation.
        if self._plan is None or comm.any(not np.array_equal(places, self._plan.places)):
            self._plan = Redistribution(self._layout, places)
        return self._plan.forward(solution)

    def _set(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            setattr(self._fields, name, value)


def _located(factors: Any, is_single: bool) -> Any:
    """PETSc gives the address of the name of the scratch folder, which follows the version."""
    if not library.links("MatMumpsGetOocTmpDir"):
        return None
    folder = c_void_p()
    library.call("MatMumpsGetOocTmpDir", factors, ctypes.byref(folder))
    if not folder.value:
        return None
    version = ctypes.string_at(folder.value - _VERSION_LENGTH, _VERSION_LENGTH)
    if not version.startswith(_KNOWN_RELEASES):
        return None
    structure = _structure(c_float if is_single else c_double)
    return structure.from_address(folder.value - structure.ooc_tmpdir.offset)


@functools.cache
def _structure(real: Any) -> Any:
    """MUMPS's structure as far as the scratch folder. Fields that are not used have no name."""
    fields = [
        ("", c_int * 2), ("job", c_int), ("", c_int), ("icntl", c_int * 60), ("", c_int * 500),
        ("", real * 245), ("", c_int64 * 150), ("n", c_int), ("", c_int * 3),
        # The matrix in three forms, its orderings, and its scalings.
        ("", c_int64), ("", c_void_p * 3), ("", c_int), ("", c_int64), ("", c_void_p * 3),
        ("", c_int), ("", c_void_p * 10), ("", c_int * 2), ("", c_void_p * 8),
        ("sol_loc", c_void_p), ("rhs_loc", c_void_p), ("", c_void_p * 3),
        ("isol_loc", c_void_p), ("irhs_loc", c_void_p), ("", c_void_p * 2),
        ("nrhs", c_int), ("", c_int * 3), ("lsol_loc", c_int), ("nloc_rhs", c_int),
        ("lrhs_loc", c_int), ("", c_int * 9), ("info", c_int * 80), ("infog", c_int * 80),
        ("", real * 80), ("", c_int), ("", c_void_p * 3), ("", c_int), ("", c_void_p * 3),
        ("", c_char * _VERSION_LENGTH), ("ooc_tmpdir", c_char),
    ]  # fmt: skip
    return type("Mumps", (ctypes.Structure,), {"_fields_": fields})
