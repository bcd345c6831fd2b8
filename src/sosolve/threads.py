"""The variables that set BLAS threads. The command line reads them before NumPy may load."""

THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]
THREAD_VARIABLES.append("VECLIB_MAXIMUM_THREADS")
