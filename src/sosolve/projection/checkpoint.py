"""The basis of a run on disk, to continue from on any number of ranks.

A folder holds `checkpoint.json` and one NumPy file of rows for each rank that wrote it. The
columns are in the user's unknowns, so they also serve another range. The JSON file names the
row files and is replaced last, which makes a save all or nothing.
"""

from __future__ import annotations

import json
import os
import time
import uuid
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from sosolve.arrays import Block
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import random_block
from sosolve.errors import InputError
from sosolve.projection.subspace import Subspace

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
_COLUMNS_PER_COPY = 32  # keeps the copy that writing takes small
_AFRESH = "Give --no-resume to start afresh, or choose another --out."


class Checkpoint:
    """Where a run saves its basis, and whether it starts from the one that is there."""

    def __init__(self, folder: Path, resume: bool = False, interval: float = 120.0) -> None:
        self.folder = Path(folder)
        self.resume = resume
        self._interval = interval
        self._last_save = time.monotonic()
        #: The ranges for which the basis has passed all tests of convergence, in words.
        self.converged_for = ""
        self._saved = (0, "")

    def belongs_to(self, system: DistributedSystem) -> None:
        """Name the model, as the user gave it and before it is prepared. Collective."""
        self._fingerprint = _fingerprint(system)

    def restore(self, subspace: Subspace) -> bool:
        """Fill an empty subspace, if there is something to resume from. Collective."""
        system, comm = subspace.system, subspace.system.comm
        monitor = system.engine.monitor
        manifest = comm.on_root(self._read_manifest) if self.resume else None
        if manifest is None:
            if self.resume:
                monitor.note("There is no checkpoint to resume from, so the run starts afresh.")
            return False
        saved, present = np.array(manifest["fingerprint"]), np.array(self._fingerprint)
        if saved.shape != present.shape or not np.allclose(saved, present, rtol=1e-11, atol=1e-9):
            raise InputError(
                f"The checkpoint in {self.folder} belongs to another model: its matrices, "
                f"damping, forces or outputs differ. {_AFRESH}"
            )
        with monitor.phase("checkpoint"):
            for start, stop in pairwise([0, *manifest["marks"]]):
                columns = comm.on_all(lambda: self._read(manifest, system, start, stop))  # noqa: B023
                subspace.extend(system.from_given_order(columns) / system.scaling[:, None])
                subspace.mark()
        self.converged_for = str(manifest.get("converged_for", ""))
        self._saved = (subspace.size, self.converged_for)
        monitor.note(f"Resumed from a checkpoint with {subspace.size} basis vectors.")
        return True

    def save_if_due(self, subspace: Subspace) -> None:
        """Save if the last save is long enough ago. Collective."""
        if subspace.system.comm.broadcast(time.monotonic() - self._last_save > self._interval):
            self.save(subspace)

    def save(self, subspace: Subspace) -> bool:
        """Save what is unsaved. A failure is a warning: the run itself can go on. Collective."""
        system, comm = subspace.system, subspace.system.comm
        if (subspace.size, self.converged_for) == self._saved:
            return subspace.size > 0
        token = comm.broadcast(uuid.uuid4().hex[:8])
        names = [f"basis-{token}-{rank}.npy" for rank in range(comm.size)]
        with system.engine.monitor.phase("checkpoint"):
            manifest = {
                "format_version": FORMAT_VERSION,
                "fingerprint": self._fingerprint,
                "marks": sorted({*subspace.projection.marks, subspace.size}),
                "converged_for": self.converged_for,
                "row_offsets": list(system.layout.offsets),
                "files": names,
            }
            try:
                self._write_rows(subspace, self.folder / names[comm.rank])
                comm.on_root(lambda: self._publish(manifest))
            except OSError as error:
                comm.on_all(lambda: _remove(self.folder / names[comm.rank]))
                system.engine.monitor.warn(
                    f"No checkpoint could be written to {self.folder}: {error.strerror}."
                )
                return False
            finally:
                self._last_save = time.monotonic()
        self._saved = (subspace.size, self.converged_for)
        return True

    def _write_rows(self, subspace: Subspace, path: Path) -> None:
        """Write this rank's rows column by column, a few at a time to keep the copy small."""
        system, comm = subspace.system, subspace.system.comm
        shape = (system.layout.local_size, subspace.size)
        header = {"descr": "<f8", "fortran_order": True, "shape": shape}
        comm.on_root(lambda: self.folder.mkdir(parents=True, exist_ok=True))

        def append(write: Callable[[IO[bytes]], Any], last: bool = False) -> None:
            with path.open("ab") as file:
                write(file)
                if last:
                    file.flush()
                    os.fsync(file.fileno())

        comm.on_all(lambda: append(lambda file: np.lib.format.write_array_header_1_0(file, header)))
        for start in range(0, subspace.size, _COLUMNS_PER_COPY):
            stop = min(start + _COLUMNS_PER_COPY, subspace.size)
            columns = system.scaling[:, None] * subspace.basis.columns(start, stop)
            columns = system.in_given_order(columns)
            data = np.ascontiguousarray(columns.T, dtype="<f8").ravel().data
            comm.on_all(lambda: append(lambda file: file.write(data), stop == subspace.size))  # noqa: B023

    def _publish(self, manifest: dict[str, Any]) -> None:
        draft = self.folder / f"{_MANIFEST}.new"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(manifest, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.folder / _MANIFEST)
        for path in self.folder.glob("basis-*.npy"):
            if path.name not in manifest["files"]:
                _remove(path)

    def _read_manifest(self) -> dict[str, Any] | None:
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_text(encoding="utf-8"))
            newer = manifest["format_version"] > FORMAT_VERSION
            if not newer:
                for key, kind in (("fingerprint", float), ("marks", int), ("row_offsets", int)):
                    manifest[key] = [kind(value) for value in manifest[key]]
                manifest["files"] = [Path(name).name for name in manifest["files"]]
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from None
        if newer:
            raise InputError(
                f"The checkpoint in {self.folder} comes from a newer sosolve. Upgrade, or give "
                "--no-resume."
            )
        return manifest

    def _read(
        self, manifest: dict[str, Any], system: DistributedSystem, start: int, stop: int
    ) -> Block:
        layout = system.layout
        try:
            block = np.full((layout.local_size, stop - start), np.nan)
            spans = pairwise(manifest["row_offsets"])
            for name, (first, last) in zip(manifest["files"], spans, strict=True):
                low, high = max(first, layout.start), min(last, layout.stop)
                if low < high:
                    stored = np.load(self.folder / name, mmap_mode="r", allow_pickle=False)
                    rows = stored[low - first : high - first, start:stop]
                    block[low - layout.start : high - layout.start] = rows
            if not np.isfinite(block).all():
                raise ValueError("some rows are missing")
        except (OSError, ValueError, EOFError, IndexError) as error:
            raise self._damaged(error) from None
        return block

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"The checkpoint in {self.folder} is damaged ({error}). {_AFRESH}")


def _remove(path: Path) -> None:
    if path.is_file():
        path.unlink(missing_ok=True)


def _fingerprint(system: DistributedSystem) -> list[float]:
    """A few numbers that change with the model, but not with its scaling or the rank count.

    Rounding may hide a tiny change. That is harmless: a restored basis is only a starting point,
    and is judged by its residuals like any other.
    """
    comm, n = system.comm, system.size
    left, right = random_block(system.layout, 2, seed=3).T
    mass, stiffness = (term.coefficient for term in system.terms[:2])
    marks = [float(n), *(np.log(c.linear) if c.linear else 0.0 for c in (mass, stiffness))]
    for term in system.terms:
        diagonal = np.abs(term.matrix.diagonal()) / system.scaling**2
        diagonal[diagonal == 0] = 1.0
        weights = 1 / (np.sqrt(diagonal) * system.scaling)
        image = weights * term.matrix.apply((weights * right)[:, None])[:, 0]
        marks += list(comm.sum([left @ image, left @ np.log(diagonal)]) / np.sqrt(n))
    for ports in (system.B, *system.sparse_sensors):
        sizes = comm.sum((1 / system.scaling) @ abs(ports))
        sizes[sizes == 0] = 1.0
        marks += [*np.log(sizes), *(comm.sum((left / system.scaling) @ ports) / sizes)]
    if system.modal_damping is not None:
        marks += list(np.ravel(system.modal_damping.ratios))
    marks += [np.log(stiffness.imaginary)] if stiffness.imaginary else []
    return [float(mark) for mark in (*marks, *system.constraint_marks)]
