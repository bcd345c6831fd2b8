"""The models that go in and come out: immutable, and checked when they are made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Sparse
from sosolve.errors import InputError

_NEGLIGIBLE_IMAGINARY_PART = 1e-12  # what a complex build leaves on real entries


@dataclass(frozen=True)
class RowSource:
    """A square matrix that is never whole anywhere: each rank asks for the rows it owns.

    `rows(start, stop)` returns those rows as a SciPy CSR matrix with `size` columns. It must
    be picklable (a module-level function, a `functools.partial` of one, or a bound method).
    `block` unknowns in a row belong to one node, and ranks split between nodes.
    """

    size: int
    rows: Callable[[int, int], Sparse]
    block: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return (self.size, self.size)


class _Sized:
    B: Any
    outputs: Any

    @property
    def order(self) -> int:
        return shape(self.B)[0]

    @property
    def inputs(self) -> int:
        return shape(self.B)[1]

    def __repr__(self) -> str:
        sizes = f"order={self.order}, inputs={self.inputs}, outputs={self.outputs}"
        return f"{type(self).__name__}({sizes})"


@dataclass(frozen=True, eq=False, repr=False)
class SecondOrderSystem(_Sized):
    """M x'' + (E + aM + bK) x' + K x = B u,  y = Cp x + Cv x',  with `rayleigh` = (a, b).

    Matrices are NumPy arrays, SciPy sparse matrices or PETSc matrices. `None` for E, Cp or Cv
    means zero. Making a system is not collective. It raises InputError for sizes that do not fit,
    and for entries that are not real and finite.

    `constraints` is a matrix G, with a column for each unknown, for G x = 0. `rigid_modes` is the
    number of rigid-body modes, for a K whose rounding leaves that open.

    >>> SecondOrderSystem(M=np.eye(2), E=None, K=np.eye(2), B=[1, 0], Cp=[0, 1], rayleigh=(1, 0))
    SecondOrderSystem(order=2, inputs=1, outputs=1)
    """

    M: Any
    E: Any
    K: Any
    B: Any
    Cp: Any = None
    Cv: Any = None
    _: KW_ONLY
    rayleigh: tuple[float, float] = (0.0, 0.0)
    constraints: Any = None
    rigid_modes: int | None = None
    name: str = ""
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()

    def __post_init__(self) -> None:
        _adopt(self, required=("M", "K", "B"), optional=("E", "Cp", "Cv", "constraints"))
        _check_square(self, "K", others=("M", "E"))
        if self.Cp is None and self.Cv is None:
            raise InputError(
                "The model has no outputs. Give Cp or Cv, or --displacement or --velocity."
            )
        _check_ports(self, shape(self.K)[0], outputs=("Cp", "Cv"))
        if self.Cp is not None and self.Cv is not None and shape(self.Cp) != shape(self.Cv):
            raise InputError(
                f"Cp has {shape(self.Cp)[0]} rows and Cv has {shape(self.Cv)[0]}. They add up to "
                "one output vector, so pad them with zero rows to the same number."
            )
        object.__setattr__(self, "rayleigh", _rayleigh_pair(self.rayleigh))
        _check_supports(self)
        _name_ports(self)

    @property
    def outputs(self) -> int:
        return shape(self.Cv if self.Cp is None else self.Cp)[0]


@dataclass(frozen=True, eq=False, repr=False)
class FirstOrderSystem(_Sized):
    """E q' = A q + B u,  y = C q.  `None` for E means the identity. Not collective."""

    A: Any
    B: Any
    C: Any
    E: Any = None
    _: KW_ONLY
    name: str = ""
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()

    def __post_init__(self) -> None:
        _adopt(self, required=("A", "B", "C"), optional=("E",))
        _check_square(self, "A", others=("E",))
        _check_ports(self, shape(self.A)[0], outputs=("C",))
        _name_ports(self)

    @property
    def outputs(self) -> int:
        return shape(self.C)[0]


System = SecondOrderSystem | FirstOrderSystem


def is_petsc(matrix: Any) -> bool:
    """Whether this is a PETSc matrix, told without importing PETSc."""
    return hasattr(matrix, "getOwnershipRange") and hasattr(matrix, "getLocalSize")


def holds_petsc(system: System) -> bool:
    return any(is_petsc(value) for value in vars(system).values())


def names_of(system: System) -> dict[str, Any]:
    """The keyword arguments that give another system the names of this one."""
    return {field: getattr(system, field) for field in ("name", "input_names", "output_names")}


def shape(matrix: Any) -> tuple[int, int]:
    """Rows and columns of any matrix that a system can hold."""
    rows, columns = matrix.getSize() if is_petsc(matrix) else matrix.shape
    return int(rows), int(columns)


def real_matrix(name: str, matrix: Any) -> Any:
    """A NumPy or SciPy matrix as finite native doubles: an array, or CSR if it was sparse."""
    if scipy.sparse.issparse(matrix):
        if matrix.format not in ("csr", "csc", "coo"):
            matrix = matrix.tocsr()
        values = _real_values(name, matrix.data)
        if values is not matrix.data:
            # SciPy's own conversions reject foreign byte orders, so the values are swapped in.
            if matrix.format == "coo":
                matrix = scipy.sparse.coo_matrix((values, (matrix.row, matrix.col)), matrix.shape)
            else:
                matrix = type(matrix)((values, matrix.indices, matrix.indptr), matrix.shape)
        return scipy.sparse.csr_matrix(matrix)
    try:
        array = np.asarray(matrix)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a full matrix.") from None
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions. Give a matrix.")
    return _real_values(name, array)


def _real_values(name: str, values: Any) -> Any:
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} does not hold numbers. Give a numeric matrix.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinite entries. Check how it was exported.")
    if values.dtype.kind == "c":
        # Entries are also compared with a typical one, so a huge penalty cannot hide a loss factor.
        size = np.abs(values)
        typical = np.median(size[size > 0]) if size.any() else 0.0
        if (np.abs(values.imag) > _NEGLIGIBLE_IMAGINARY_PART * np.maximum(size, typical)).any():
            raise InputError(
                f"{name} is complex (imaginary parts up to {np.abs(values.imag).max():.3g}), and "
                "sosolve reduces real models. Replace hysteretic or impedance terms by viscous "
                "damping at the frequency of interest."
            )
        values = np.ascontiguousarray(values.real)
    return values.astype(np.float64, copy=False)


def _adopt(system: System, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    for name in required + optional:
        matrix = getattr(system, name)
        if matrix is None and name in required:
            raise InputError(f"The model has no {name}. It needs {', '.join(required)}.")
        if matrix is None or isinstance(matrix, RowSource) or is_petsc(matrix):
            continue
        matrix = real_matrix(name, matrix)
        if matrix.ndim < 2:
            matrix = matrix.reshape((-1, 1) if name == "B" else (1, -1))
        object.__setattr__(system, name, matrix)


def _check_square(system: System, leading: str, others: tuple[str, ...]) -> None:
    rows, columns = shape(getattr(system, leading))
    if rows != columns or rows == 0:
        raise InputError(f"{leading} is {rows} × {columns}. It must be square and not empty.")
    for name in others:
        matrix = getattr(system, name)
        if matrix is not None and shape(matrix) != (rows, rows):
            raise InputError(
                f"{name} is {shape(matrix)[0]} × {shape(matrix)[1]} but {leading} is "
                f"{rows} × {rows}. Export both from the same model, with the same constraints."
            )


def _check_ports(system: System, n: int, outputs: tuple[str, ...]) -> None:
    rows, columns = shape(system.B)
    if rows != n or columns == 0:
        raise InputError(f"B is {rows} × {columns}. It needs {n} rows and a column for each input.")
    present = {name: getattr(system, name) for name in outputs if getattr(system, name) is not None}
    for name, matrix in present.items():
        rows, columns = shape(matrix)
        if columns != n or rows == 0:
            raise InputError(
                f"{name} is {rows} × {columns}. It needs {n} columns and a row for each output."
            )


def _check_supports(system: SecondOrderSystem) -> None:
    n, count = system.order, system.rigid_modes
    if system.constraints is not None and shape(system.constraints)[1] != n:
        rows, columns = shape(system.constraints)
        raise InputError(
            f"The constraints are {rows} × {columns}. G in G x = 0 needs {n} columns, and a row "
            "for each constraint."
        )
    if count is None:
        return
    if isinstance(count, bool) or not isinstance(count, Integral) or not 0 <= count <= n:
        raise InputError(
            f"rigid-modes is {count!r}. Give a whole number from 0 to {n}: 6 for a free solid."
        )
    object.__setattr__(system, "rigid_modes", int(count))


def with_supports(system: Any, constraints: Any, rigid_modes: int | None) -> Any:
    """The system with whichever of the two is given in place of its own."""
    given = {"constraints": constraints, "rigid_modes": rigid_modes}
    given = {name: value for name, value in given.items() if value is not None}
    if given and isinstance(system, FirstOrderSystem):
        raise InputError(
            "A first-order model takes no constraints or rigid-modes. Give it as M, E and K."
        )
    return replace(system, **given) if given and isinstance(system, SecondOrderSystem) else system


def has_supports(system: Any) -> bool:
    """Whether the user has said more of its supports than K does."""
    return system.constraints is not None or system.rigid_modes is not None


def refuse_constraints(system: Any) -> None:
    """For a form of the model that has no place for them."""
    if getattr(system, "constraints", None) is not None:
        raise InputError(
            "The model has constraints, and this form has no place for them. Reduce it first, "
            "and give result.rom."
        )


def _rayleigh_pair(given: Any) -> tuple[float, float]:
    try:
        a, b = (float(value) for value in given)
    except (TypeError, ValueError):
        raise InputError(f"Rayleigh damping {given!r} is not two numbers. Give A and B.") from None
    if not (0 <= a < np.inf and 0 <= b < np.inf):
        raise InputError(
            f"The Rayleigh coefficients {a:g} and {b:g} must be finite and not negative."
        )
    return a, b


def _name_ports(system: System) -> None:
    for field, letter, count in (
        ("input_names", "u", system.inputs),
        ("output_names", "y", system.outputs),
    ):
        names = tuple(str(name) for name in getattr(system, field))
        if names and len(names) != count:
            raise InputError(f"There are {len(names)} {field}, and {count} are needed.")
        object.__setattr__(system, field, names or tuple(f"{letter}{i + 1}" for i in range(count)))
