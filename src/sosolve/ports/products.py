"""Some rows times a model's matrix, which is never made whole for that. Not collective."""

from typing import Any

import scipy.sparse

from sosolve.arrays import Sparse
from sosolve.distributed.shared_matrix import is_unread, of_each_share

_ROWS_AT_A_TIME = 30_000


def left_product(rows: Sparse, matrix: Any) -> Sparse:
    if not is_unread(matrix):
        first, *others = of_each_share(matrix, _times, rows)
        return sum(others, first)
    total, step = scipy.sparse.csr_matrix(rows.shape), _ROWS_AT_A_TIME * matrix.block
    for start in range(0, matrix.size, step):
        if (part := rows[:, start : start + step]).nnz:
            total += part @ matrix.rows(start, start + part.shape[1])
    return total


def _times(share: Any, rows: Sparse) -> Sparse:
    return scipy.sparse.csr_matrix(rows @ share)
