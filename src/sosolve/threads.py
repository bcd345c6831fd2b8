"""The variables that set BLAS threads. The command line reads them before NumPy may load."""

from collections.abc import Mapping

#: By threadpoolctl's name of each library. A library reads its own, and failing that OpenMP's.
_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}


def unlimited_libraries(environment: Mapping[str, str]) -> dict[str, str]:
    """The libraries that would take every core, each with the variable that prevents it."""
    if environment.get(_VARIABLES["openmp"]):
        return {}
    return {library: name for library, name in _VARIABLES.items() if not environment.get(name)}
