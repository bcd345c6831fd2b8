"""What a reader hands back, and the size limits that every reader checks first."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.distributed.shared_matrix import SharedMatrix, of_each_share
from sosolve.errors import InputError
from sosolve.model.system import RowSource
from sosolve.readers.formats.rows_of_numbers import NumberRows

#: Rows or columns. The largest models that a direct solver handles have about a tenth of this.
MAX_DIMENSION = 500_000_000
#: Stored entries of one matrix.
MAX_ENTRIES = 50_000_000_000


@dataclass(frozen=True)
class StoredMatrix:
    """One matrix of a file, with what the file says, and leaves open, about it."""

    #: A NumPy array, a SciPy sparse matrix or a `RowSource`.
    values: Any
    #: `FILE` or `FILE:VARIABLE`, for messages.
    origin: str
    #: The DOF of each row, as in `sosolve.readers.dofs`, and of each column of a square matrix.
    dofs: Array | None = None
    #: The reader has sorted the rows, so unlabelled exports of the same run no longer match them.
    reordered: bool = False
    #: The file says whether it holds one triangle or both, so there is nothing to guess.
    complete: bool = False
    #: The file states no size: the matrix ends with its last entry.
    open_ended: bool = False
    #: 0 or 1 where the indices prove it; None where they fit both, and were read as 1-based.
    index_base: int | None = 1
    #: The same numbers as a dense table, where a list of entries might be just that.
    as_table: NumberRows | None = None
    #: Repairs that the reader made, to be reported if the matrix is used.
    notes: tuple[str, ...] = ()
    #: Why this can be no mass or stiffness, although it may serve for something else.
    flaw: str = ""
    #: Why a model made from this may be wrong, reported as warnings if one is.
    caveats: tuple[str, ...] = ()
    #: The variable `constraints` of its file belongs to any model that is made from this.
    is_constrained: bool = False
    #: For each node with directions of its own, a row for each. They are NaN where not known.
    frames: Mapping[int, Array] = field(default_factory=dict)
    #: The titles above the columns of a table.
    titles: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    @property
    def is_number(self) -> bool:
        """Whether this is just one value. A list of a single entry is a matrix all the same."""
        return max(self.shape, default=1) == 1 and self.dofs is None and not self.open_ended


@dataclass
class Contents:
    """The matrices of a file or folder by name, and what else it knows of the model."""

    origin: str
    matrices: dict[str, StoredMatrix]
    #: Text variables, such as `name`, `input_names` and `output_names`.
    texts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: The variable that the file's bare name stands for, if the others only accompany it.
    main: str | None = None
    #: The factors and variables that make up a role, where the file itself selects them.
    selected: dict[str, list[tuple[float, str]]] = field(default_factory=dict)

    @classmethod
    def of(cls, matrix: StoredMatrix) -> Contents:
        """A file of one matrix, which has no name."""
        return cls(matrix.origin, {"": matrix})

    def find(self, variable: str) -> str | None:
        """The stored name meant by `variable`, which may omit a struct's name or differ in case."""
        wanted = variable.strip("/").replace("/", ".")
        for fold in (str, str.lower):
            names = [name for name in self.matrices if fold(name) == fold(wanted)] or [
                name for name in self.matrices if fold(name).endswith("." + fold(wanted))
            ]
            if len(names) == 1:
                return names[0]
        return None

    def within(self, struct: str) -> Contents:
        """Only the fields of one struct or group."""
        prefix = struct.strip("/").replace("/", ".") + "."
        matrices = {
            n.removeprefix(prefix): m for n, m in self.matrices.items() if n.startswith(prefix)
        }
        if not matrices:
            raise InputError(f"{self.origin} has no struct {struct}. It holds {self.listing()}.")
        return Contents(self.origin, matrices, self.texts)

    def listing(self, most: int = 12) -> str:
        """The names and shapes, largest first, for messages."""
        by_size = sorted(self.matrices.items(), key=lambda item: -min(item[1].shape, default=0))
        shown = [f"{name or 'a matrix'} ({dimensions(item.shape)})" for name, item in by_size]
        more = f" and {len(shown) - most} more" if len(shown) > most else ""
        return ", ".join(shown[:most]) + more if shown else "no matrix"


def dimensions(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{size:,}" for size in shape) or "1 × 1"


def is_zero(matrix: Any) -> bool:
    """A matrix that is only read later, row by row, is taken not to be."""
    if isinstance(matrix, RowSource):
        return isinstance(matrix, SharedMatrix) and all(of_each_share(matrix, is_zero))
    return not np.any(matrix.data if scipy.sparse.issparse(matrix) else matrix)


def is_hypersparse(rows: int, entries: int) -> bool:
    """Whether compressed rows would cost far more memory than the entries that were read."""
    return rows > 16 * entries + 1_000_000


def check_size(where: str, rows: int, columns: int, entries: int = 0) -> None:
    """Refuse a size that no real model has, before anything of that size is allocated."""
    if min(rows, columns, entries) < 0:
        raise InputError(f"{where}: a size is negative. The file is damaged; export it again.")
    if max(rows, columns) > MAX_DIMENSION or entries > MAX_ENTRIES:
        raise InputError(
            f"{where}: the matrix is said to be {rows:,} × {columns:,}"
            + (f" with {entries:,} entries" if entries else "")
            + f", beyond the limit of {MAX_DIMENSION:,} rows and {MAX_ENTRIES:,} entries. "
            "The file is probably damaged; export it again."
        )
