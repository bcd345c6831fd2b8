"""The quick way through text that is exactly as programs write it.

SciPy's MatrixMarket parser is several times faster than any other at hand, but it stops reading
a line at the first character that it does not know, and so takes `1.5D+03` for 1.5. It is given
only text that has been matched in full against the grammar of plain decimal numbers.

The match runs on all lines at once. Each kind of character is a string of bits, one for each
byte, and so are the cursors, one in each line. A shift moves all cursors on by a character, and
an addition carries them to the end of a run of characters.
"""

from __future__ import annotations

import io
from functools import cache
from typing import Any

import numpy as np
import scipy

from sosolve.arrays import Array

_SCIPY = np.lib.NumpyVersion(scipy.__version__)
_PARSER_OPTIONS = {"spmatrix": False} if _SCIPY >= "1.15.0" else {}
_LARGEST_INDEX = 2**31 - 1
_ONE, _TOP = np.uint64(1), np.uint64(63)


def columns(lines: bytes, width: int) -> list[Array] | None:
    """The columns of whole lines `value`, `i j value` or `n,d, n,d, value`; else None."""
    if _SCIPY < "1.12.0" or width not in (1, 3, 5) or not lines.endswith(b"\n"):
        return None
    characters = np.frombuffer(lines, np.uint8)
    if not (count := _matching_lines(characters, width)):
        return None
    if width == 1:
        values = _parse(f"array real general\n{count} 1\n", lines)
        return None if values is None else [values.ravel()]
    header = f"coordinate real general\n{_LARGEST_INDEX} {_LARGEST_INDEX} {count}\n"
    entries = _parse(header, _without_commas(characters).data if width == 5 else lines)
    if entries is None:
        return None
    found = []
    for index in (entries.row, entries.col):
        index += 1
        if width == 5:
            found.append(index // 100)
            index -= 100 * found[-1]
        found.append(index)
    return [*found, entries.data]


def _without_commas(characters: Array) -> Array:
    """`12,3, ` as `1203  `: the comma after a node becomes a digit, and the other one a blank."""
    comma = (characters == ord(",")).view(np.uint8)
    result = characters - comma * np.uint8(ord(",") - ord(" "))
    comma[:-1] &= characters[1:] > ord(" ")
    result += comma * np.uint8(ord("0") - ord(" "))
    return result


def _parse(header: str, body: bytes | memoryview) -> Any:
    try:
        with _parser_threads().limit(limits=1):
            return _mmread(header, body)
    except (ValueError, OverflowError):  # An index of 0, say, which the slower ways accept.
        return None


def _mmread(header: str, body: bytes | memoryview) -> Any:
    import scipy.io

    stream = io.BytesIO(f"%%MatrixMarket matrix {header}".encode() + body)
    return scipy.io.mmread(stream, **_PARSER_OPTIONS)


@cache
def _parser_threads() -> Any:
    """On every rank, the parser would otherwise start a thread for each core of the machine."""
    from threadpoolctl import ThreadpoolController

    _mmread("array real general\n1 1\n", b"0\n")  # Only a loaded library can be found.
    return ThreadpoolController().select(internal_api="scipy_mmio")


def _matching_lines(characters: Array, width: int) -> int:
    """The number of lines if every one of them matches, and otherwise 0."""
    is_newline = characters == ord("\n")
    newline = _bits(is_newline)
    blank = _bits(characters == ord(" "))
    digit = _bits(characters - np.uint8(ord("0")) < 10)
    minus = _bits(characters == ord("-"))

    at = _step(newline)
    at[0] |= _ONE
    at = _any_number_of(at, blank)
    if width == 5:
        comma = _bits(characters == ord(","))
    for _ in range(2 if width > 1 else 0):
        at = _any_number_of(at & digit, digit)
        if width == 5:
            at = _step(_step(_step(at & comma) & digit) & comma)
        at = _any_number_of(at & blank, blank)
    at = _any_number_of(_perhaps(at, minus), digit)
    at = _any_number_of(_perhaps(at, _bits(characters == ord("."))), digit)
    letter = _bits(characters | np.uint8(0x20) == ord("e"))
    exponent = _perhaps(_step(at & letter), minus | _bits(characters == ord("+")))
    at = (at & ~letter) | _any_number_of(exponent & digit, digit)
    at = _perhaps(_any_number_of(at, blank), _bits(characters == ord("\r")))
    # A value without digits gets this far, but the parser refuses it.
    return int(np.count_nonzero(is_newline)) if np.array_equal(at & newline, newline) else 0


def _bits(flags: Array) -> Array:
    packed = np.packbits(flags, bitorder="little")
    packed.resize(-(-packed.size // 8) * 8, refcheck=False)
    return packed.view("<u8")


def _step(cursors: Array) -> Array:
    moved = cursors << _ONE
    moved[1:] |= cursors[:-1] >> _TOP
    return moved


def _perhaps(cursors: Array, kind: Array) -> Array:
    return _step(cursors & kind) | (cursors & ~kind)


def _any_number_of(cursors: Array, kind: Array) -> Array:
    """A cursor is lost in a run of more than 64 characters, which only fails the match."""
    total = cursors + kind
    total[1:] += (total < kind)[:-1]
    return total & ~kind
