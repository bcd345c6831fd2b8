"""Damaged files give a matrix or an InputError, and the quick parser agrees with Python's.

SOSOLVE_FUZZ_ROUNDS sets a longer run.
"""

import os
import random
import re

import matrix_files as files
import numpy as np
import pytest
from matrix_files import TEXT_FILES, B, K, M, put, told

from sosolve.errors import InputError
from sosolve.exports.converted_model import write_model
from sosolve.loading import read_matrix
from sosolve.model.system import SecondOrderSystem
from sosolve.readers.formats import numbers, quick
from sosolve.readers.formats.text import Text

ROUNDS = int(os.environ.get("SOSOLVE_FUZZ_ROUNDS", "120"))
PIECES = [
    *(bytes([byte]) for byte in b'0123456789+-.,;eD*$%()"\t \r\n\0\xff'),
    *(b"-1", b"1e999", b"nan", b"9" * 9, b"9" * 30, b"\x7f\xff\xff\xff", "²٣".encode()),
]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Headers are short, and hold most of what can go wrong.
        at = rng.randrange(min(len(content), rng.choice([60, 400, 10**6])) + 1)
        piece = rng.choice([*PIECES, b"", content[rng.randrange(at + 1) : at][:80]])
        content[at : at + rng.choice([0, 1, len(piece), len(piece), 9, 10**6])] = piece
    return bytes(content)


def written(folder, name):
    write_model(SecondOrderSystem(files.scipy.sparse.csr_matrix(M), None, K, B, B.T), folder / name)
    return (folder / name).read_bytes()


SEEDS = {
    **{name: lambda _, text=text: text.encode() for name, (text, _) in TEXT_FILES.items()},
    "right-hand side": lambda _: files.harwell_boeing(K, "RUA", B[:, 0], index=(80, 1)).encode(),
    "free dmig": lambda _: (
        b"DMIG,K,0,9,2,0,,,2\nDMIG,K,1,0,,7,2,1.\n,7,3,2.\nDMIG,K,2,,,1,2,-2.5\n"
    ),
    "nastran deck": lambda _: (
        b"SOL 103\nCEND\nK2GG=2.*K\nSPC=1\nBEGIN BULK\nCORD2C,7,,0.,0.,0.,0.,0.,1.,+C\n"
        b"GRID,1,7,1.,0.,0.,7\n=(2),*1,==\n+C,1.\nSPC1,1,12,1,THRU,2\nDMIG,K,0,6,2\n"
        b"DMIG,K,1,1,,1,1,2.\n=,=,*2,=,,*2,==\nENDDATA\n"
    ),
    "load": lambda _: b"*CLOAD, REAL\n2,3, 5.4e+04\n2,5, 9.0e+03\n",
    "semicolons": lambda _: ("a;b\n" + files.table(B, ";").replace(".", ",")).encode(),
    "pandas": lambda _: b",node,dof,a\n,,,N\n0,7,1,1.5\n1,7,2,0.0\n",
    "numbered": lambda _: ("0,1\n" + files.table(B)).encode(),
    "printed": lambda _: files.ansys_print("K", np.triu(K)).encode(),
    "full": lambda _: files.ansys_full(K=K),
    "petsc": lambda _: files.petsc_binary(K),
    "npz": lambda folder: written(folder, "seed.npz"),
    "rows": lambda folder: written(folder, "seed.sosolve"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("format", SEEDS)
def test_damaged_files_never_crash(tmp_path, format):
    rng, seed, refusals = random.Random(format), SEEDS[format](tmp_path), 0
    variable = {"substructure": ":mass", "npz": ":M", "rows": ":M"}.get(format, "")
    for _ in range(ROUNDS):
        path = put(tmp_path, "file", damaged(seed, rng))
        try:
            matrix = read_matrix(f"{path}{variable}")
            assert np.isfinite(matrix.data if hasattr(matrix, "nnz") else matrix).all()
            told(mass="identity", stiffness=f"{path}{variable}", need_ports=False)
        except InputError as error:
            assert str(path) in str(error)
            refusals += 1
    assert refusals > ROUNDS / 4


def test_damaged_dof_maps_never_crash(tmp_path):
    rng, refusals = random.Random(1), 0
    stiffness = put(tmp_path, "K", files.matrix_market(K))
    for _ in range(ROUNDS):
        seed = rng.choice([files.ansys_mapping(), "7.1\n7.2\n7.3\n12.1\n12.2\n12.3\n", "7\n12\n"])
        path = put(tmp_path, "map", damaged(seed.encode(), rng))
        try:
            told(mass="identity", stiffness=stiffness, dof_map=path, force="7:1", velocity="12:3")
        except InputError:
            refusals += 1
    assert refusals > ROUNDS / 4


@pytest.mark.parametrize("labels", ["", "12 345 ", "12,3, 45,6, "])
def test_what_the_quick_parser_accepts_is_what_python_reads(labels):
    rng, width = random.Random(labels), len(re.findall(r"\d+", labels)) + 1
    values = ["-1.25e+03", " 7", ".5E2", "3.", "1" * 70, "-0.1234567890123456789e-100 \r"]
    seed = "".join(f"{labels}{value}\n" for value in values if len(value) < 64).encode()
    accepted = 0
    for chunk in [seed, *(damaged(seed, rng) for _ in range(5 * ROUNDS))]:
        if columns := quick.columns(chunk, width):
            lines = chunk.replace(b",", b" ").split(b"\n")[:-1]
            expected = [[float(word) for word in line.split()] for line in lines]
            assert np.column_stack(columns).tolist() == expected
            accepted += 1
    assert accepted > 10 or np.lib.NumpyVersion(files.scipy.__version__) < "1.12.0"


def test_chunks_may_take_different_ways(monkeypatch):
    monkeypatch.setattr("sosolve.readers.formats.text._CACHED_BYTES", 200)
    lines = [f"{i + 1} {i + 2} {i}.5\n" for i in range(600)]
    lines[100], lines[250], lines[400] = (
        "101 102 1.005D2\n",
        "+251 252 250.5\n",
        "401 402 4.005+2\n",
    )
    rows, columns, values = numbers.read_columns(Text("K", "".join(lines).encode()), 0, 3)
    assert np.array_equal([rows - 1, columns - 2, values - 0.5], [np.arange(600)] * 3)
    lines[500] = "501 502\n"
    with pytest.raises(InputError, match="K, line 501"):
        numbers.read_columns(Text("K", "".join(lines).encode()), 0, 3)
