"""First-order realizations, and the solvers that work on them."""
