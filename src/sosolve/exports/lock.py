"""One writer at a time in a folder, among processes on any number of machines. Not collective.

A writer makes a lock file of its own and then looks for those of others, so of two that start
together at least one sees the other. No two share a name, so removing a dead one's is safe.
"""

from __future__ import annotations

import os
import random
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from sosolve.errors import InputError
from sosolve.exports.atomic import explained

_PREFIX = ".lock"
#: Outlasts a writer that only moves its files in, and two that step back for each other.
PATIENCE_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 0.1


class _Holder(NamedTuple):
    """Who holds a lock. It is all in the file's name, which cannot be half written."""

    machine: str
    process: str
    slurm_job: str
    restarts: str
    token: str

    @classmethod
    def this_process(cls) -> _Holder:
        job = (os.environ.get(f"SLURM_{name}", "") for name in ("JOB_ID", "RESTART_COUNT"))
        return cls(socket.gethostname(), str(os.getpid()), next(job), next(job), uuid.uuid4().hex)


@contextmanager
def locked(folder: Path, place: Path) -> Iterator[None]:
    """Be the only writer of `folder`, or raise InputError. The lock files lie in `place`.

    Folders that were made for the lock go again if they stay empty.
    """
    place = Path(os.path.realpath(place))
    missing = [path for path in (place, *place.parents) if not os.path.lexists(path)]
    deadline = time.monotonic() + PATIENCE_SECONDS
    with ExitStack() as held:
        held.callback(_remove_empty, missing)
        with explained(folder):
            while (rival := _try_lock(place, held)) is not None:
                if time.monotonic() > deadline:
                    raise _busy_error(folder, rival)
                time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE_SECONDS))
        yield


def _try_lock(place: Path, held: ExitStack) -> Path | None:
    """Take the lock until `held` closes, or else return the lock file that prevents it."""
    own = place / "+".join([_PREFIX, *_Holder.this_process()])
    with ExitStack() as attempt:
        try:
            with suppress(FileExistsError):  # if it is no folder, opening a file in it says so
                place.mkdir(parents=True)
            attempt.callback(_remove, own)
            is_contested = _flock(attempt.enter_context(own.open("xb")), exclusive=True) is False
        except FileNotFoundError:  # A writer that has just ended took its empty folder along.
            return own
        locks = sorted(place.glob(f"{_PREFIX}+*"))
        for other in locks:
            if other != own and (holder := _holder_of(other)):
                if _is_alive(other, holder):
                    return other
                _remove(other)
        if is_contested or own not in locks:  # A rival saw it before its flock, and called it dead.
            return own
        held.push(attempt.pop_all())
    return None


def _holder_of(lock: Path) -> _Holder | None:
    parts = lock.name.split("+")[1:]
    return _Holder(*parts) if len(parts) == len(_Holder._fields) else None


def _is_alive(lock: Path, holder: _Holder) -> bool:
    """By flock, which ends with its process; without that, as far as this machine can tell."""
    try:
        with lock.open("rb") as file:
            if (is_free := _flock(file, exclusive=False)) is not None:
                return not is_free
    except FileNotFoundError:
        return False
    except PermissionError:
        pass
    here = _Holder.this_process()
    if holder.slurm_job == here.slurm_job and holder.restarts != here.restarts:
        return False  # SLURM has ended it, and requeued its job.
    return holder.machine != here.machine or _is_running(holder.process)


def _flock(file: IO[bytes], exclusive: bool) -> bool | None:
    """Whether the lock was granted, or None where there are no locks, as on some Lustre mounts."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _is_running(process: str) -> bool:
    if sys.platform == "linux":
        return Path("/proc", process).exists()
    import psutil

    return process.isdecimal() and bool(psutil.pid_exists(int(process)))


def _busy_error(folder: Path, lock: Path) -> InputError:
    holder = _holder_of(lock) or _Holder.this_process()
    job = f", SLURM job {holder.slurm_job}" * bool(holder.slurm_job)
    return InputError(
        f"Another sosolve is writing to {folder} (process {holder.process} on {holder.machine}"
        f"{job}). Wait for it, or give another --out. If it is dead, remove {lock}."
    )


def _remove(lock: Path) -> None:
    with suppress(OSError):  # One that stays is known for dead.
        lock.unlink()


def _remove_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
