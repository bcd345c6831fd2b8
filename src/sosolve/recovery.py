"""`recover`: from a reduced model and its map to fields of the full model."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.engine import Communicator, open_engine
from sosolve.errors import InputError
from sosolve.exports import recovered, results
from sosolve.exports.field_file import FIELD, NO_MAP, mapped
from sosolve.exports.folder import ROM, ResultsFolder
from sosolve.exports.gate import Gate
from sosolve.exports.listing import DERIVED, OUTDATED, name_within, read_record
from sosolve.exports.meshes import Geometry, geometry_of
from sosolve.exports.nodal import deck_of, nodal_stresses
from sosolve.loading import load_model, read_matrix
from sosolve.model.ranges import Range, make_range
from sosolve.model.result import Result
from sosolve.model.system import System, real_matrix
from sosolve.monitor import Monitor
from sosolve.readers.samples import signals_from
from sosolve.readers.source import ModelSource
from sosolve.tools.recovery import MODE_SHAPE, Recovery, reduced_states


class _Mapped(NamedTuple):
    rom: Any
    limits: Range
    #: T times columns of reduced states.
    lift: Callable[[Array], Array]
    #: The `result.json` that these go with, if they are from a folder.
    record: dict[str, Any] | None = None


def recover(
    run: Result | str | os.PathLike[str],
    *,
    frequency: Any = None,
    mode: Any = None,
    times: Any = None,
    signal: Any = None,
    inputs: Any = None,
    operator: Any = None,
    out: str | os.PathLike[str] | None = None,
    system: System | None = None,
    mesh: str | os.PathLike[str] | None = None,
    comm: Any = None,
) -> Recovery:
    """The whole displacement field of a reduction that had a `field_error`.

    Collective for a result from several ranks, and every rank then gets the whole field.

    Args:
        run: A result of `reduce`, or the folder of a run.
        frequency: In Hz, one or several: the response to a unit harmonic load on each input.
        mode: Instead, undamped modes of the reduced model, counted from 1. The largest entry of
            each is 1.
        times: Instead, times in seconds: the response from rest to `signal` on each input in turn
            (by default a step), or to `inputs` on all at once, as in `simulate`.
        operator: A matrix with a column for each unknown, such as a stress operator, or its file.
            The values are then its products with the field.
        out: A file to write: .npy, or with a mesh .vtu or .xdmf. These also get the stresses of a
            deck's solid elements.
        system: For a mesh, the full model, whose DOF labels place the unknowns.
        mesh: A file that meshio reads, unless `system` has a deck or is a built-in solid.
        comm: As in `reduce`.

    Raises:
        InputError: The run kept no map, or an argument does not fit the model.

    >>> from sosolve import load_example, reduce
    >>> result = reduce(load_example("solid"), band=(50, 300), field_error=1e-2, engine="scipy")
    >>> recover(result, frequency=[80, 120]).values.shape
    (2, 288, 1)
    """

    def full_model() -> System:
        if system is None:
            raise InputError("A mesh needs the full model's DOF labels. Give it as system=.")
        return system

    work = partial(
        recovered_field, run, monitor := Monitor(), full_model, gate=Gate(), operator=operator,
        out=out, mesh=mesh, frequency=frequency, mode=mode, times=times, signal=signal,
        inputs=inputs,
    )  # fmt: skip
    if isinstance(run, Result) and run.ranks > 1:
        with open_engine("auto", comm) as engine:
            found = work(engine.comm)
    else:
        found = work(Communicator())
    for text in monitor.warnings:
        warnings.warn(text, stacklevel=2)
    return found


def recovered_field(
    run: Any,
    monitor: Monitor,
    full_model: Callable[[], System],
    comm: Communicator,
    *,
    gate: Gate,
    operator: Any,
    out: Any,
    mesh: Any,
    signal: Any,
    **where: Any,
) -> Recovery:
    """`recover` on a communicator. `full_model` is asked only if a mesh is written."""
    with gate.reading():
        model = _of_result(run, comm) if isinstance(run, Result) else _of_folder(Path(run))
        load = comm.on_root(lambda: next(iter(signals_from(signal)), None))
        matrix = comm.only_on_root(lambda: _read_operator(operator))
    if out is not None:
        recovered.check_ending(Path(out))
        gate.protect([Path(mesh)] if mesh else [])  # Its reader may open it outside Python.
        comm.on_root(lambda: gate.check_file(Path(out)))
    states = comm.on_root(
        lambda: reduced_states(model.rom, monitor, model.limits, signal=load, **where)
    )
    field = _transformed(states, model.lift)
    if field.loads == (MODE_SHAPE,):
        largest = np.abs(field.values).argmax(axis=1, keepdims=True)
        field = replace(field, values=field.values / np.take_along_axis(field.values, largest, 1))
    derived = None if operator is None else comm.on_root(lambda: _with_operator(matrix, field))

    def write(path: Path) -> None:
        if path.suffix.lower() in recovered.ON_A_MESH:
            with gate.reading():
                geometry, stress = _on_mesh(full_model(), field, mesh and Path(mesh), monitor)
            writer = partial(recovered.write_on_mesh, field, stress, derived, geometry)
        else:
            writer = partial(recovered.write_array, derived or field)
        with _deriving(run, model, recovered.files_of(path)):
            writer(path, gate)

    if out is not None:
        comm.on_root(lambda: write(Path(out)))
    else:
        _check_unchanged(run, model)
    return derived or field


def _on_mesh(
    system: System, field: Recovery, mesh: Path | None, monitor: Monitor
) -> tuple[Geometry, Recovery | None]:
    """With the six stresses of each point in turn, if the model's deck gives any."""
    if system.order != field.values.shape[1]:
        raise InputError(
            f"The field has {field.values.shape[1]:,} rows, and the full model "
            f"{system.order:,} unknowns. Give the model that was reduced."
        )
    deck = deck_of(system)
    geometry = geometry_of(system, mesh, monitor, deck)
    if deck is None or geometry.numbers is None:
        return geometry, None
    stresses = nodal_stresses(system, deck, geometry.numbers, _columns(field), monitor)
    return geometry, None if stresses is None else _with_columns(field, stresses)


@contextmanager
def _deriving(run: Any, model: _Mapped, paths: list[Path]) -> Iterator[None]:
    """For a block that writes `paths`. Those in the run's own folder are listed in its record."""
    names = set() if model.record is None else {name_within(Path(run), path) for path in paths}
    inside = set(filter(None, names))
    with ResultsFolder(Path(run)).locked() if inside else nullcontext():
        _check_unchanged(run, model)
        yield
        if inside:
            results.list_as_derived(Path(run), inside)


def _check_unchanged(run: Any, model: _Mapped) -> None:
    """Otherwise the reduced model and its map may be those of two runs."""
    unlisted = dict.fromkeys([DERIVED, OUTDATED])
    if model.record is not None and model.record | unlisted != read_record(Path(run)) | unlisted:
        raise InputError(f"Another run has replaced the result in {run} meanwhile. Try again.")


def _of_result(result: Result, comm: Communicator) -> _Mapped:
    if (field := result.field) is None:
        raise InputError("The result has no map to the field. Reduce again with field_error=1e-2.")
    T = field.T
    return _Mapped(result.rom, result.settings.range, lambda x: np.vstack(comm.allgather(T @ x)))


def _of_folder(folder: Path) -> _Mapped:
    record = read_record(folder)
    if FIELD not in record.get("files", ()):
        raise InputError(f"The run in {folder} kept no map to the field. {NO_MAP}")
    rom, settings = (
        load_model(ModelSource(str(folder / ROM)), Monitor()),
        record["settings"],
    )
    lift = partial(mapped, folder / FIELD, (record["model"]["order"], rom.order))
    return _Mapped(rom, make_range(settings["band"], settings["window"]), lift, record)


def _transformed(found: Recovery, product: Callable[[Array], Array]) -> Recovery:
    """With a matrix applied to all its fields at once."""
    return _with_columns(found, product(_columns(found)))


def _columns(found: Recovery) -> Array:
    return found.values.swapaxes(0, 1).reshape(found.values.shape[1], -1)


def _with_columns(found: Recovery, columns: Array) -> Recovery:
    points, _, loads = found.values.shape
    return replace(found, values=columns.reshape(-1, points, loads).swapaxes(0, 1))


def _read_operator(operator: Any) -> Any:
    is_file = isinstance(operator, str | os.PathLike)
    return read_matrix(operator, triangle="keep") if is_file else operator


def _with_operator(operator: Any, field: Recovery) -> Recovery:
    matrix, size = real_matrix("The operator", operator), field.values.shape[1]
    matrix = matrix.reshape(1, -1) if matrix.ndim < 2 else matrix
    if matrix.shape[1] != size:
        raise InputError(
            f"The operator is {matrix.shape[0]:,} × {matrix.shape[1]:,}. It needs a column for "
            f"each of the {size:,} unknowns."
        )
    return _transformed(field, lambda columns: matrix @ columns)
