"""What MUMPS's error codes mean for the user."""

from __future__ import annotations

from sosolve.engine.petsc.matrix import WIDER_INDICES
from sosolve.engine.petsc.placement import MORE_MEMORY
from sosolve.engine.probes import singular_matrix
from sosolve.errors import ResourceError, SosolveError

SINGULAR = (-6, -10)
#: Pivoting made more fill than the analysis foresaw. A larger ICNTL(14) helps.
WORK_SPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
OUT_OF_MEMORY = (-5, -7, -13, -19)
TOO_MANY_COLUMNS = -18
INDEX_OVERFLOW = -51
DISK = -90


def explained(code: int, detail: int) -> SosolveError:
    """The error for INFOG(1) = `code` and INFOG(2) = `detail`."""
    status = f"INFOG(1) = {code}, INFOG(2) = {detail}"
    if code in SINGULAR:
        return singular_matrix()
    if code in WORK_SPACE:
        return ResourceError(
            f"MUMPS ran out of work space ({status}). Raise -mat_mumps_icntl_14, and "
            "-mat_mumps_icntl_23 if you have set it."
        )
    if code in OUT_OF_MEMORY:
        return ResourceError(f"MUMPS ran out of memory ({status}). {MORE_MEMORY}")
    if code == TOO_MANY_COLUMNS:
        return ResourceError(
            f"MUMPS cannot index so many right-hand sides at once ({status}). "
            f"Give -mat_mumps_icntl_27 {max(detail, 1)}."
        )
    if code == INDEX_OVERFLOW:
        return ResourceError(
            f"The model is too large for the 32-bit indices of MUMPS or its ordering ({status}). "
            f"Use {WIDER_INDICES}, with METIS or Scotch built to match."
        )
    if code == DISK:
        return ResourceError(
            f"MUMPS could not write or read its scratch files ({status}). Set SOSOLVE_SCRATCH to "
            "a folder with a short name on a disk with more room."
        )
    return SosolveError(
        f"MUMPS failed with {status}. Its users' guide explains the code, and "
        "-mat_mumps_icntl_4 2 prints its log."
    )
