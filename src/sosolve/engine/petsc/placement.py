"""A scratch folder for factors that do not fit into memory."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from sosolve.engine.communicator import Communicator
from sosolve.engine.memory import is_in_memory, tightest
from sosolve.errors import ResourceError

MORE_MEMORY = "Ask for more memory, or spread the ranks over more machines."


class Scratch:
    """A private folder for this rank's factors. Making one is collective."""

    def __init__(self, comm: Communicator, own_bytes: int, parent: str | None, why: str) -> None:
        self.parent = _scratch_parent(parent)
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        try:
            disk = tightest(comm, own_bytes, comm.on_all(lambda: self._make(why)))
            if not disk.fits:
                raise ResourceError(
                    f"{why} On disk in {comm.broadcast(self.parent)}, the factors would take "
                    f"{disk}. Set SOSOLVE_SCRATCH to a folder on a larger disk."
                )
        except ResourceError:
            self.remove()
            raise

    def remove(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def _make(self, why: str) -> int:
        """Make the folder, and return the free bytes in it."""
        cure = "Set SOSOLVE_SCRATCH to a folder on a local disk."
        if is_in_memory(self.parent):
            raise ResourceError(f"{why} The scratch folder {self.parent} is in memory too. {cure}")
        try:
            self._folder = tempfile.TemporaryDirectory(prefix="sosolve-", dir=self.parent)
        except OSError as error:
            raise ResourceError(
                f"{why} The scratch folder {self.parent} cannot be used: {error.strerror}. {cure}"
            ) from None
        self.path = self._folder.name
        return shutil.disk_usage(self.path).free


def _scratch_parent(given: str | None) -> Path:
    given = given or os.environ.get("SOSOLVE_SCRATCH") or os.environ.get("MUMPS_OOC_TMPDIR")
    if given:
        return Path(given).absolute()
    usual = Path(tempfile.gettempdir())
    return Path("/var/tmp") if is_in_memory(usual) else usual
