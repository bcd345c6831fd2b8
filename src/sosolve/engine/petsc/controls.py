"""The MUMPS controls that sosolve sets. docs/petsc.md has the reasons and the measurements."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from sosolve.engine.petsc import library, options

#: Below this many unknowns, MUMPS runs plain and exact.
LARGE = 20_000
#: The dropping tolerance of block low-rank factors, relative to a scaled diagonal.
DROPPING_TOLERANCE = 1e-9
# Compression pays from about so many operations, and much sooner where it avoids a slow gemmt.
_FLOPS_WORTH_COMPRESSING = 5e11
_FLOPS_WORTH_AVOIDING_GEMMT = 2e10  # below this, either kernel takes about a second

#: Single precision saves a third of a factorisation and costs solves. So it pays from so many
#: operations, in all and for each entry of the factors: for bulky solids, and not for plates.
_FLOPS_WORTH_SINGLE, _FLOPS_PER_ENTRY_WORTH_SINGLE = 1e11, 1800
_LIKELY_WORTH_SINGLE = 150_000  # unknowns, for the guess before an analysis has counted them
PRECISION = "pc_precision"

# ICNTL, CNTL and their values.
SEQUENTIAL_ROOT, ROOM, OUT_OF_CORE, MEMORY_CAP, LOW_RANK = 13, 14, 22, 23, 35
PIVOT_THRESHOLD, DROPPING = 1, 7
COMPRESSED_FACTORS, COMPRESSED_UPDATES_ONLY = 2, 3


@dataclass(frozen=True)
class Strategy:
    """What an analysis is made for, beyond the pattern. A failure can change it."""

    approximate: bool
    #: The percentage of extra work space, once the first guess has proved too small.
    room: int | None = None
    #: Whether to count on compression for factors that would not fit without it.
    trusts_compression: bool = True
    #: Whether compressed factors have turned out too inexact to be of use.
    ill_conditioned: bool = False
    #: Whether approximate factors are to be in single precision. None until that is known.
    single: bool | None = None


def are_off() -> bool:
    """Whether MUMPS is to run as PETSc sets it up, for comparison."""
    return os.environ.get("SOSOLVE_MUMPS_DEFAULTS", "") not in ("", "0")


def chosen_by_user() -> dict[str, str]:
    return options.chosen_by_user("mat_mumps_", PRECISION)


def icntl(index: int) -> str:
    return f"mat_mumps_icntl_{index}"


def cntl(index: int) -> str:
    return f"mat_mumps_cntl_{index}"


def for_analysis(size: int, node_size: int, strategy: Strategy) -> dict[str, Any]:
    """Our controls as PETSc options."""
    if are_off():
        return {}
    # ScaLAPACK would take the last front unsymmetrically, uncompressed, and without its inertia.
    controls: dict[str, Any] = {icntl(SEQUENTIAL_ROOT): 1, icntl(28): 1}
    if size < LARGE:
        return controls | {icntl(ROOM): 100}
    if tries_single(size, strategy):
        controls[PRECISION] = "single"  # which a build without it leaves unread
    if node_size > 1:
        controls[icntl(15)] = -node_size
    if strategy.approximate or has_slow_gemmt():
        controls[icntl(LOW_RANK)] = COMPRESSED_FACTORS
        controls[icntl(36)] = 1
        controls[cntl(DROPPING)] = DROPPING_TOLERANCE if strategy.approximate else 0.0
    return controls


def tries_single(size: int, strategy: Strategy) -> bool:
    wanted = size >= _LIKELY_WORTH_SINGLE if strategy.single is None else strategy.single
    return wanted and strategy.approximate and has_single() and not are_off()


def single_pays(flops: float, entries: int) -> bool:
    return flops >= max(_FLOPS_WORTH_SINGLE, _FLOPS_PER_ENTRY_WORTH_SINGLE * entries)


def has_single() -> bool:
    """Whether MUMPS is there in single precision too. Only from 3.24 on can PETSc call it."""
    symbol = "cmumps_c" if library.IS_COMPLEX else "smumps_c"
    return library.PETSc.Sys.getVersion() >= (3, 24) and library.links(symbol)


def low_rank_pays(flops: float, symmetric: bool, strategy: Strategy) -> bool:
    """Whether block low-rank mode is the faster one for a factorisation of so many operations."""
    if symmetric and has_slow_gemmt():
        return flops >= _FLOPS_WORTH_AVOIDING_GEMMT
    return strategy.approximate and flops >= _FLOPS_WORTH_COMPRESSING


def has_slow_gemmt() -> bool:
    """Whether LDLᵀ would use OpenBLAS's gemmt, which works one column at a time."""
    return library.links("dgemmt_") and library.links("openblas_get_config")
