"""The models that go in and come out: immutable, and checked when they are made."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Sparse
from sosolve.errors import InputError
from sosolve.model.damping import (
    ModalDamping,
    checked_loss_factor,
    checked_ratios,
    checked_rayleigh,
    no_time_domain,
    refuse_ratio_as_matrix,
)
from sosolve.model.ports import Port, checked_units, ports_named

#: The output matrices, by the derivative of x that they read.
SENSORS = ("Cp", "Cv", "Ca")
_NEGLIGIBLE_IMAGINARY_PART = 1e-12  # what a complex build leaves on real entries
_USUAL_LOSS_FACTOR = 0.04  # for advice, where the model's own cannot be read off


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
    """M x'' + E x' + K x = B u,  y = Cp x + Cv x' + Ca x'' + D u.

    Matrices are NumPy arrays, SciPy sparse matrices or PETSc matrices. `None` means zero. Making a
    system is not collective. It raises InputError for sizes that do not fit, and for entries that
    are not finite, or complex outside K.

    Damping of all kinds adds up:

    - `rayleigh` = (a, b) is aM + bK. `rayleigh_ratio` = (ζ, Hz, Hz) adds to it the coefficients
      that give the ratio ζ at both frequencies.
    - `modal_damping` is the ratio of every undamped mode, or a table of (Hz, ratio) pairs.
    - `loss_factor` η and `structural_damping` F make the stiffness K(1 + iη) + iF, in frequency
      bands only. The imaginary part of a complex K counts as F.

    `constraints` is a matrix G, with a column for each unknown, for G x = 0. `rigid_modes` is the
    number of rigid-body modes, for a K whose rounding leaves that open.

    `input_ports` and `output_ports` have the `name`, `quantity`, `place`, `component` and `unit` of
    each port, as far as they are known. `units` is "mm-t-s", "m-kg-s" or "in-lbf-s".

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
    Ca: Any = None
    D: Any = None
    rayleigh: tuple[float, float] = (0.0, 0.0)
    rayleigh_ratio: InitVar[Any] = None
    modal_damping: Any = None
    loss_factor: float = 0.0
    structural_damping: Any = None
    constraints: Any = None
    rigid_modes: int | None = None
    name: str = ""
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()
    input_ports: Sequence[Port] = ()
    output_ports: Sequence[Port] = ()
    units: str = ""

    def __post_init__(self, rayleigh_ratio: Any) -> None:
        refuse_ratio_as_matrix("structural_damping", self.structural_damping)
        _adopt(self, ("M", "K", "B"), ("E", *SENSORS, "D", "structural_damping", "constraints"))
        _check_square(self, "K", others=("M", "E", "structural_damping"))
        _check_sensors(self)
        _check_ports(self, shape(self.K)[0], outputs=SENSORS)
        object.__setattr__(self, "rayleigh", checked_rayleigh(self.rayleigh, rayleigh_ratio))
        object.__setattr__(self, "modal_damping", checked_ratios(self.modal_damping))
        object.__setattr__(self, "loss_factor", checked_loss_factor(self.loss_factor))
        _check_supports(self)
        _name_ports(self)

    @property
    def outputs(self) -> int:
        return next(shape(C)[0] for C in (self.Cp, self.Cv, self.Ca) if C is not None)


@dataclass(frozen=True, eq=False, repr=False)
class Superelement(SecondOrderSystem):
    """A reduced model whose first unknowns are the DOFs of an `interface`."""

    interface: Sequence[str] = field(default=(), kw_only=True)
    #: The coordinates of each frame, whose DOFs are NAME:1 to NAME:RZ.
    frames: Mapping[str, Sequence[float]] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class FirstOrderSystem(_Sized):
    """E q' = A q + B u,  y = C q + D u.  `None` for E means the identity. Not collective."""

    A: Any
    B: Any
    C: Any
    E: Any = None
    _: KW_ONLY
    D: Any = None
    name: str = ""
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()
    input_ports: Sequence[Port] = ()
    output_ports: Sequence[Port] = ()
    units: str = ""

    def __post_init__(self) -> None:
        _adopt(self, required=("A", "B", "C"), optional=("E", "D"))
        _check_square(self, "A", others=("E",))
        _check_ports(self, shape(self.A)[0], outputs=("C",))
        _name_ports(self)

    @property
    def outputs(self) -> int:
        return shape(self.C)[0]


System = SecondOrderSystem | FirstOrderSystem


def refuse_non_system(given: Any) -> None:
    if not isinstance(given, System):
        raise InputError(
            f"The model is a {type(given).__name__}. Give a sosolve.SecondOrderSystem."
        )


def is_petsc(matrix: Any) -> bool:
    """Whether this is a PETSc matrix, told without importing PETSc."""
    return hasattr(matrix, "getOwnershipRange") and hasattr(matrix, "getLocalSize")


def holds_petsc(system: System) -> bool:
    return any(is_petsc(value) for value in vars(system).values())


def names_of(system: System) -> dict[str, Any]:
    """The keyword arguments that give another system the names and units of this one."""
    keys = ("name", "input_names", "output_names", "input_ports", "output_ports", "units")
    return {key: getattr(system, key) for key in keys}


def shape(matrix: Any) -> tuple[int, int]:
    """Rows and columns of any matrix that a system can hold."""
    rows, columns = matrix.getSize() if is_petsc(matrix) else matrix.shape
    return int(rows), int(columns)


def real_matrix(name: str, matrix: Any) -> Any:
    """`finite_matrix` for one that must be real."""
    if np.iscomplexobj(matrix := finite_matrix(name, matrix)):
        raise InputError(
            f"{name} is complex (imaginary parts up to {abs(matrix.imag).max():.3g}), and only "
            "the stiffness may be. Give the part that is meant, as real(F) or imag(F), or replace "
            "impedance terms by viscous damping at the frequency of interest."
        )
    return matrix


def finite_matrix(name: str, matrix: Any) -> Any:
    """A NumPy or SciPy matrix as finite native doubles: an array, or CSR if it was sparse.

    It stays complex only if its imaginary part is more than rounding.
    """
    if scipy.sparse.issparse(matrix):
        if matrix.format not in ("csr", "csc", "coo"):
            matrix = matrix.tocsr()
        values = _finite_values(name, matrix.data)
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
    return _finite_values(name, array)


def _finite_values(name: str, values: Any) -> Any:
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} does not hold numbers. Give a numeric matrix.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinite entries. Check how it was exported.")
    if values.dtype.kind == "c":
        # Entries are also compared with a typical one, so a huge penalty cannot hide a loss factor.
        size = np.abs(values)
        typical = np.median(size[size > 0]) if size.any() else 0.0
        if (np.abs(values.imag) > _NEGLIGIBLE_IMAGINARY_PART * np.maximum(size, typical)).any():
            return values.astype(np.complex128, copy=False)
        values = np.ascontiguousarray(values.real)
    return values.astype(np.float64, copy=False)


def _adopt(system: System, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    for name in required + optional:
        matrix = getattr(system, name)
        if matrix is None and name in required:
            raise InputError(f"The model has no {name}. It needs {', '.join(required)}.")
        if matrix is None or isinstance(matrix, RowSource) or is_petsc(matrix):
            continue
        matrix = (finite_matrix if name == "K" else real_matrix)(name, matrix)
        if matrix.ndim < 2:
            is_column = name == "B" or (name == "D" and system.inputs == 1)
            matrix = matrix.reshape((-1, 1) if is_column else (1, -1))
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
    if system.D is None:
        return
    if is_petsc(system.D) or shape(system.D) != (system.outputs, system.inputs):
        raise InputError(
            f"D is {shape(system.D)[0]} × {shape(system.D)[1]}. It must be a NumPy or SciPy "
            f"matrix of {system.outputs} × {system.inputs}: a row for each output and a column "
            "for each input."
        )
    D = system.D.toarray() if scipy.sparse.issparse(system.D) else system.D
    object.__setattr__(system, "D", D if D.any() else None)


def _check_sensors(system: SecondOrderSystem) -> None:
    rows = {name: shape(C)[0] for name in SENSORS if (C := getattr(system, name)) is not None}
    if not rows:
        raise InputError(
            "The model has no outputs. Give Cp, Cv or Ca, or --displacement, --velocity or "
            "--acceleration."
        )
    if len(set(rows.values())) > 1:
        counts = " and ".join(f"{name} has {count} rows" for name, count in rows.items())
        raise InputError(
            f"{counts}. They add up to one output vector, so pad them with zero rows to the same "
            "number."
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


def with_options(system: Any, **options: Any) -> Any:
    """The system with whichever supports and damping are given in place of its own."""
    given = {name: value for name, value in options.items() if value is not None}
    if given and isinstance(system, FirstOrderSystem):
        named = " or ".join(name.replace("_", "-") for name in given)
        raise InputError(f"A first-order model takes no {named}. Give it as M, E and K.")
    if "rayleigh_ratio" in given:
        given["rayleigh"] = (0.0, 0.0)
    if not (given and isinstance(system, SecondOrderSystem)):
        return system
    return _with_damped_reactions(replace(system, **given), system.rayleigh)


def _with_damped_reactions(system: SecondOrderSystem, before: tuple[float, float]) -> Any:
    """A reaction's Cp and Ca are rows of K and M, so its Cv follows the Rayleigh damping."""
    marks = [float(port.quantity.startswith("reaction")) for port in system.output_ports]
    if not any(marks) or system.rayleigh == before:
        return system
    Cv = 0 if system.Cv is None else scipy.sparse.csr_matrix(system.Cv)
    for C, new, old in zip((system.Ca, system.Cp), system.rayleigh, before, strict=True):
        if C is not None:
            Cv = Cv + (new - old) * scipy.sparse.diags(marks) @ scipy.sparse.csr_matrix(C)
    return replace(system, Cv=Cv)


def typical_loss_factor(system: Any) -> float:
    """Of a system with structural damping: the mean over the diagonal of K. Otherwise 0."""
    if not isinstance(system, SecondOrderSystem):
        return 0.0
    F = system.structural_damping
    if F is None and not np.iscomplexobj(system.K):
        return system.loss_factor
    if is_petsc(F) or is_petsc(system.K):
        return system.loss_factor or _USUAL_LOSS_FACTOR
    stiffness = whole(system.K).diagonal()
    loss = stiffness.imag + (0 if F is None else whole(F).diagonal())
    sprung = stiffness.real != 0
    shares = np.abs(loss[sprung] / stiffness.real[sprung])
    return system.loss_factor + float(shares.mean() if sprung.any() else _USUAL_LOSS_FACTOR)


def damping_in_words(system: Any) -> str:
    """Every kind that a second-order system has, or nothing."""
    E = system.E
    is_zero = E is None or not (is_petsc(E) or isinstance(E, RowSource) or abs(E).max())
    parts = [
        "the matrix E" * (not is_zero),
        "Rayleigh, {:g} M + {:g} K".format(*system.rayleigh) * any(system.rayleigh),
        str(ModalDamping(system.modal_damping)) if system.modal_damping else "",
        f"a loss factor of {system.loss_factor:g}" * bool(system.loss_factor),
        "the imaginary part of K" * bool(np.iscomplexobj(system.K)),
        "a structural damping matrix" * (system.structural_damping is not None),
    ]
    return " and ".join(filter(None, parts))


def refuse_structural_damping(system: Any, what: str) -> None:
    """For a use of the model in time. `what` says what there cannot be."""
    if loss_factor := typical_loss_factor(system):
        raise no_time_domain(what, loss_factor)


def whole(matrix: Any) -> Any:
    """All rows of a `RowSource`, or any other matrix as it is."""
    return matrix.rows(0, matrix.size) if isinstance(matrix, RowSource) else matrix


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


def _name_ports(system: System) -> None:
    """The names decide: what is known of a port stays with its name, wherever that stands."""
    object.__setattr__(system, "units", checked_units(system.units))
    for key, ports, letter, count in (
        ("input_names", "input_ports", "u", system.inputs),
        ("output_names", "output_ports", "y", system.outputs),
    ):
        names = tuple(str(name) for name in getattr(system, key))
        if names and len(names) != count:
            raise InputError(f"There are {len(names)} {key}, and {count} are needed.")
        names = names or tuple(f"{letter}{i + 1}" for i in range(count))
        object.__setattr__(system, key, names)
        object.__setattr__(system, ports, ports_named(names, getattr(system, ports), system.units))
