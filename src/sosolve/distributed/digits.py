"""How many digits a matrix really has, and so how far its rounding can reach."""

import numpy as np

from sosolve.arrays import Array
from sosolve.engine.interface import Matrix

ALL_DIGITS = 17.0
#: With at most so many digits, rounding can be as stiff as a mode in the range.
SHORT_EXPORT = 12.0
#: No program exports fewer digits. Numbers this short were typed, and are exact.
_FEWEST_DIGITS = 5
#: An export uses up its digits in nine entries of ten, or nearly so. Typed numbers, such as a soft
#: spring beside a stiff one, do in a few only.
_SHARE_THAT_NEEDS_THEM = 0.25
_SINGLE_PRECISION = 7.9  # 24 bits, in the terms of `rounding_of`
_SAMPLED_ROWS = 2000  # a format holds for a whole file
#: What assembly in double precision leaves on a rigid-body mode: a few roundings of each entry.
_ASSEMBLY = 2e-15
_ROW_SUM = 4.0  # of the absolute values in a row of a stiffness matrix, over its diagonal


def significant_digits(matrix: Matrix) -> float:
    """The decimal digits that the entries were rounded to, or `ALL_DIGITS`. Collective."""
    layout = matrix.layout
    stride = 1 + layout.size // _SAMPLED_ROWS
    values = np.abs(matrix.local_rows()[-layout.start % stride :: stride].data)
    values = values[(values > 1e-280) & (values < 1e280)]
    mantissas = values / 10.0 ** np.floor(np.log10(values))
    shifted = mantissas * 10.0 ** np.arange(14)[:, None]
    fits = np.abs(shifted - np.rint(shifted)) <= 4 * np.finfo(float).eps * shifted
    with np.errstate(over="ignore"):
        is_single = values == values.astype(np.float32)
    is_long_single = is_single & (np.frexp(values)[0] * 2**20 % 1 != 0)
    counts = [len(values), is_single.sum(), is_long_single.sum(), *fits.sum(axis=1)]
    total, singles, long_singles, *fitting = layout.comm.sum(counts)
    digits = next((d for d, count in enumerate(fitting, 1) if count == total), None)
    if digits is not None and digits <= _FEWEST_DIGITS:
        return ALL_DIGITS
    if digits is not None and total - fitting[digits - 3] >= _SHARE_THAT_NEEDS_THEM * total:
        return float(digits)
    is_single_export = singles == total and long_singles >= _SHARE_THAT_NEEDS_THEM * total
    return _SINGLE_PRECISION if is_single_export else ALL_DIGITS


def half_units(values: Array, digits: float) -> Array:
    """The most that rounding to so many digits has changed each of the user's numbers by."""
    sizes = np.abs(values)
    if digits != _SINGLE_PRECISION:
        sizes = 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-300))) * (sizes > 0)
    return 0.5 * 10.0 ** (1 - digits) * sizes


def rounding_of(digits: float) -> float:
    """The most that such rounding adds to the stiffness of a motion, over the diagonal."""
    return max(_ASSEMBLY, _ROW_SUM * 0.5 * 10.0 ** (1 - digits))
