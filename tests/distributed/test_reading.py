"""Files that the ranks read in shares give the model, and the message, that one process gives."""

import gzip
from pathlib import Path

import matrix_files as files
import numpy as np
import pytest
import scipy.sparse
from command_line import record

from sosolve.cli import main
from sosolve.distributed import reading
from sosolve.distributed.own_rows import own_rows
from sosolve.distributed.shared_matrix import SharedMatrix
from sosolve.engine import Layout, shares, world
from sosolve.errors import InputError, Interrupted
from sosolve.exports.converted_model import write_model
from sosolve.loading import load, load_model
from sosolve.model.system import SecondOrderSystem
from sosolve.monitor import Monitor
from sosolve.readers.formats import large_file
from sosolve.readers.formats.text import Text
from sosolve.readers.source import ModelSource
from sosolve.tools.response import frequency_response

pytestmark = pytest.mark.mpi

N = 60
DOFS = [(7 + 2 * (row // 3), 1 + row % 3) for row in range(N)]
PORTS = {"force": ("2",), "displacement": ("5",)}


def random_symmetric(seed):
    """Eighths, which text and sums keep exactly."""
    rng = np.random.default_rng(seed)
    half = np.triu(rng.integers(-40, 40, (N, N)) * (rng.random((N, N)) < 0.2), 1) / 8
    return half + half.T + np.diag(np.arange(100.0, 100 + N))


K, M = random_symmetric(1), random_symmetric(2)
SKEW = np.triu(M, 1) - np.triu(M, 1).T
EITHER_SIDE = np.add.outer(np.arange(N), np.arange(N)) % 2 == np.tri(N)
SMALLER = M * np.outer(*[np.arange(N) // 3 != 4] * 2)
SHORTER = M * np.outer(*[np.arange(N) < N - 2] * 2)
CALCULIX = files.triplets(np.triu(K))
LINES = CALCULIX.splitlines(keepends=True)


def shuffled(text):
    return "".join(np.random.default_rng(0).permutation(text.splitlines(keepends=True)))


def in_blocks(matrix):
    """As PETSc's SBAIJ has it, with the zeros within a block."""
    upper = matrix * np.kron(np.triu(np.ones((N // 3, N // 3))), np.ones((3, 3)))
    return scipy.sparse.bsr_matrix(upper, blocksize=(3, 3)).tocsr()


def with_line(number, line):
    return "".join([*LINES[: number - 1], line, *LINES[number:]])


@pytest.fixture
def read(engine, shared_tmp_path, monkeypatch):
    """A function from files and options to the model on rank 0, read as if all were large."""
    monkeypatch.chdir(shared_tmp_path)
    monkeypatch.setattr(reading, "_LARGEST_WHOLE", 0)
    monkeypatch.setattr("sosolve.readers.formats.text._CACHED_BYTES", 500)

    def read(contents, **options):
        engine.comm.on_root(lambda: [files.put(Path(), *each) for each in contents.items()])
        source, alone = ModelSource(**{"mass": "identity", **PORTS, **options}), Monitor()
        try:
            refusal = load_model(source, alone) and None
        except InputError as error:
            refusal = str(error)
        monkeypatch.setattr(large_file, "SMALLEST_LARGE_FILE", 1)
        try:
            system = reading.read_on_ranks(engine, lambda: load_model(source, engine.monitor))
        except InputError as error:
            assert refusal in (str(error), None)
            raise
        told = engine.comm.broadcast((engine.monitor.notes, engine.monitor.warnings))
        assert refusal is None and told == (alone.notes, alone.warnings)
        return system

    before = set(shares._held)
    yield read
    assert world().size == 1 or set(shares._held) <= before


def assert_rows(engine, system, name, expected, **how):
    comm, matrix = engine.comm, getattr(system, name, None)
    layout = Layout.even(comm, len(expected))
    rows = own_rows(engine, layout, name, matrix, **how)
    assert rows.has_canonical_format
    assert np.array_equal(rows.toarray(), expected[layout.rows_of(comm.rank)])
    return comm.broadcast(isinstance(matrix, SharedMatrix))


STIFFNESSES = {
    "calculix": CALCULIX,
    "in any order": shuffled(CALCULIX),
    "either side": files.triplets(K * (EITHER_SIDE | np.eye(N, dtype=bool))),
    "repeated entries": shuffled(files.triplets(K / 4) + files.triplets(3 * K / 4)),
    "from 0": files.triplets(K, base=0),
    "windows": CALCULIX.replace("\n", "\r\n"),
    "untidy at the end": "".join(LINES[:-9]) + "% more\n\n" + "".join(LINES[-9:]).replace("e", "D"),
    "no last line break": CALCULIX.rstrip(),
    "abaqus": files.abaqus_labelled(K, DOFS),
    "matrix market": files.matrix_market(K),
    "marked symmetric": files.matrix_market(np.tril(K), "symmetric"),
    "marked, with both triangles": files.matrix_market(K, "symmetric"),
    "petsc": files.petsc_binary(K),
    "petsc, 64 bits": files.petsc_binary(K, ">i8"),
    "petsc's blocks": files.petsc_binary(in_blocks(K)),
}


@pytest.mark.parametrize("case", STIFFNESSES)
def test_no_rank_holds_or_reads_the_whole_of_an_export(case, read, engine, monkeypatch):
    def refuse(text):
        assert not isinstance(text.content, large_file.LargeFile)
        return text.content

    monkeypatch.setattr(Text, "data", property(refuse))
    system = read({"k": STIFFNESSES[case]}, stiffness="k")
    if engine.comm.size > 1:
        own = shares.own_share(engine.comm.broadcast(system and system.K.shares), keep=True)
        assert own.nnz < 1.3 * np.count_nonzero(K) / engine.comm.size
    assert assert_rows(engine, system, "K", K) == (engine.comm.size > 1)


MASSES = {
    "a sum": ({"m": files.triplets(np.tril(M))}, "2*m - k + identity", 2 * M - K + np.eye(N)),
    "the same file": ({}, "k", K),
    "beside a packed file": ({"m": gzip.compress(files.triplets(M).encode())}, "m + k", M + K),
    "last rows missing": ({"m": files.triplets(np.triu(SHORTER))}, "m", SHORTER),
    "skew": ({"m": files.matrix_market(np.tril(SKEW), "skew-symmetric")}, "m", SKEW),
    "real part": ({"m": files.matrix_market(M)}, "real(m)", M),
}


@pytest.mark.parametrize("case", MASSES)
def test_matrices_are_fitted_and_added_in_their_shares(case, read, engine):
    contents, mass, expected = MASSES[case]
    system = read({"k": files.matrix_market(np.tril(K), "symmetric"), **contents},
                  stiffness="k", mass=mass)  # fmt: skip
    assert_rows(engine, system, "M", expected.T, transpose=True, keep=True)
    assert assert_rows(engine, system, "M", expected) == (engine.comm.size > 1)
    assert_rows(engine, system, "K", K)


def test_a_mass_with_fewer_labels_is_aligned_and_loads_the_base(read, engine):
    contents = {"k": files.abaqus_labelled(K, DOFS), "m": files.abaqus_labelled(SMALLER, DOFS)}
    system = read(contents, stiffness="k", mass="m", force=(), base_acceleration=("Y",))
    assert_rows(engine, system, "K", K)
    assert_rows(engine, system, "M", SMALLER)
    assert_rows(engine, system, "B", -SMALLER[:, 1::3].sum(axis=1, keepdims=True))


def test_an_index_base_that_the_user_gives(read, engine):
    lacks_first = np.pad(K[1:, 1:], (1, 0))
    system = read({"k": files.triplets(lacks_first, base=0)}, stiffness="k", index_base=0)
    assert_rows(engine, system, "K", lacks_first)


def test_a_sum_of_converted_matrices(read, engine):
    model = SecondOrderSystem(*map(scipy.sparse.csr_matrix, (M, 0 * M, K)), K[0], K[1])
    engine.comm.on_root(lambda: write_model(model, "all.sosolve"))
    system = read({}, model="all.sosolve", stiffness="K + 3*M")
    assert assert_rows(engine, system, "K", K + 3 * M) == (engine.comm.size > 1)


def test_ports_come_whole_from_large_files(read, engine):
    contents = {"k": CALCULIX, "b": files.matrix_market(K[:, :4]), "c": files.table(M[:3].T)}
    system = read(contents, stiffness="k", B="b", Cp="c", force=(), displacement=())
    assert_rows(engine, system, "B", K[:, :4])
    assert_rows(engine, system, "Cp", M[:3].T, transpose=True)
    assert_rows(engine, system, "K", K)


@pytest.mark.parametrize("is_companion", [False, True])
def test_only_a_possible_companion_form_is_gathered(is_companion, read, engine):
    A = np.block([[0 * K if is_companion else -M, np.eye(N)], [-K, -M]])
    named = {"A": A, "B": np.eye(2 * N)[:, -1:], "C": np.eye(2 * N)[:1]}
    contents = {f"a.{name}": files.matrix_market(matrix) for name, matrix in named.items()}
    system = read(contents, model="a", mass=None, force=(), displacement=())
    is_shared = assert_rows(engine, system, *(("K", K) if is_companion else ("A", A)))
    assert is_shared == (engine.comm.size > 1 and not is_companion)


LAST = len(LINES)
FAULTS = {
    "line 3: expected 3": with_line(3, "1 2\n").replace(LINES[-5], "what\n"),
    f"line {LAST - 7}: expected 3": with_line(LAST - 7, "59 59 1.0x\n"),
    f"line {LAST - 4}: the value is NaN": with_line(LAST - 4, "59 60 nan\n"),
    f"line {LAST - 3}: entry .-2, 60. lies": with_line(LAST - 3, "-2 60 1.0\n"),
    f"line {LAST - 2}: the index 2.5": with_line(LAST - 2, "2.5 60 1.0\n"),
    f"line {LAST}: the file stops in the middle": CALCULIX[:-9],
    "lacks the diagonal entry": "".join(LINES[:-1]),
    "the header announces": "".join(files.matrix_market(K).splitlines(keepends=True)[:-3]),
    "for row 2, column 60": files.matrix_market(
        K + np.eye(N, k=N - 2) * np.arange(N) + np.eye(N, k=2 - N), "symmetric"
    ),
    "9:200 is not a node": files.abaqus_labelled(K, DOFS) + "9,200, 7,1, 1.0e+00\n",
    "truncated or damaged": files.petsc_binary(K)[:-8],
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_in_any_share_is_one_message_on_all_ranks(message, read):
    with pytest.raises(InputError, match=message):
        read({"k": FAULTS[message]}, stiffness="k")


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(("there", "message"), [(None, "cannot read k"), (CALCULIX[1:], "differs")])
def test_a_rank_that_sees_another_file_says_so(there, message, read, engine, monkeypatch, tmp_path):
    if engine.comm.rank == engine.comm.size - 1:
        other, opened = tmp_path / "k", Path.open
        if there:
            other.write_text(there)
        elsewhere = lambda path, *how: opened(other if path.is_absolute() else path, *how)  # noqa: E731
        monkeypatch.setattr(Path, "open", elsewhere)
    with pytest.raises(InputError, match=f"{message}.*file system"):
        read({"k": CALCULIX}, stiffness="k")


def test_any_rank_can_stop_the_reading(read, engine):
    engine.monitor.stop_requested = engine.comm.rank == engine.comm.size - 1
    with pytest.raises(Interrupted):
        read({"k": CALCULIX}, stiffness="k")


def test_the_commands_read_in_shares(shared_tmp_path, monkeypatch):
    monkeypatch.chdir(shared_tmp_path)
    monkeypatch.setattr(large_file, "SMALLEST_LARGE_FILE", 1)
    monkeypatch.setattr(reading, "_LARGEST_WHOLE", 0)
    monkeypatch.setattr("sosolve.tools.forms.SMALL_MODEL", 0)
    monkeypatch.setattr("sosolve.tools.inspection.SMALL_MODEL", 0)
    contents = {"a.sti": CALCULIX, "a.mas": files.triplets(np.triu(M))}
    world().on_root(lambda: [files.put(Path(), *each) for each in contents.items()])
    model = ["a", "--force", "2", "--displacement", "5", "--rayleigh", "0.1", "0"]
    assert main(["run", *model, "--band", "0", "0.3", "--max-error", "1e-4", "--out", "out"]) == 0
    assert record("out")["phases"]["reading"]["seconds"] > 0
    assert main(["verify", "out", "--points", "4"]) == 0
    assert main(["inspect", *model]) == 0
    assert main(["convert", *model, "--out", "a.sosolve"]) == 0
    assert np.array_equal(files.dense(load("a.sosolve").K), K)
    s = 1j
    full = np.linalg.inv(K + (s**2 + 0.1 * s) * M)[4, 1]
    assert np.allclose(frequency_response(load("out"), [0.5 / np.pi]), full, rtol=1e-2, atol=0)
