"""How much more memory this machine will give, batch-system limits included.

Only what takes a communicator is collective.
"""

from __future__ import annotations

import ctypes
import os
import re
import socket
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sosolve.engine.communicator import Communicator
from sosolve.engine.launcher import ranks_on_this_machine
from sosolve.errors import InputError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
# By cgroup version: the limit, the usage, and the prefix of the subtree's lines in memory.stat.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
# The limits of one process by their lines in /proc/self/limits, and what counts against each.
_ULIMITS = {"Max address space": "VmSize", "Max data size": "VmData"}
_USABLE_SHARE = 0.9  # the rest is for the basis and the solves


class Demand(NamedTuple):
    """Bytes on the machine where they are scarcest."""

    needed: int
    available: int
    machine: str

    @property
    def fits(self) -> bool:
        return self.needed <= self.available

    def __str__(self) -> str:
        needed, available = describe_bytes(self.needed), describe_bytes(self.available)
        return f"{needed}{self.machine}, where {available} can be used"


def memory_demand(comm: Communicator, own_bytes: int) -> Demand:
    """What the ranks of each machine need together, against its free memory."""
    return tightest(comm, own_bytes, int(_USABLE_SHARE * comm.on_all(available_bytes)))


def tightest(comm: Communicator, own_bytes: int, available: int) -> Demand:
    """The machine whose ranks together need the most of what it offers."""
    needed: Counter[str] = Counter()
    offered: dict[str, int] = {}
    for machine, need, offer in comm.allgather((socket.gethostname(), own_bytes, available)):
        needed[machine] += need
        offered[machine] = min(offer, offered.get(machine, offer))
    machine = max(needed, key=lambda name: needed[name] / max(offered[name], 1))
    return Demand(needed[machine], offered[machine], f" on {machine}" if len(needed) > 1 else "")


def available_bytes(root: Path = Path("/")) -> int:
    """The bytes that the processes of this job on this machine can still allocate, together.

    This is the least of the free memory and the room under every cgroup limit and `ulimit`.
    SOSOLVE_MEMORY_LIMIT, such as 8G or 500M, replaces it. `root` holds /proc and /sys.
    """
    if given := os.environ.get("SOSOLVE_MEMORY_LIMIT", "").strip():
        return _parse_limit(given)
    return max(0, min([_free_bytes(root), *_room_in_cgroups(root), *_room_under_ulimits(root)]))


def is_in_memory(folder: Path, root: Path = Path("/")) -> bool:
    """Whether files in this folder take memory instead of disk space."""
    kinds = {Path(point): kind for _, point, kind, _ in _mounts(root)}
    folder = folder.resolve()
    kind = next((kinds[above] for above in (folder, *folder.parents) if above in kinds), None)
    return kind in ("tmpfs", "ramfs")


def return_freed_memory() -> None:
    """Hand back what glibc holds on to after many small blocks were freed."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(ctypes.c_size_t(0))


def describe_bytes(count: float) -> str:
    """A size for a message.

    >>> describe_bytes(12_345_000_000), describe_bytes(3e7)
    ('12.3 GB', '30 MB')
    """
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= 0.9995 * size:
            return f"{count / size:.3g} {unit}"
    return f"{count:.0f} bytes"


def _parse_limit(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?) *(?:([kmgt])(i?))?b?", text.lower())
    if not match:
        raise InputError(f"SOSOLVE_MEMORY_LIMIT is {text!r}. Give a size such as 8G or 500M.")
    number, unit, binary = match.groups("")
    return int(float(number) * (1024 ** list(_UNITS).index(unit) if binary else _UNITS[unit]))


def _free_bytes(root: Path) -> int:
    kibibytes = _table(root / "proc/meminfo").get("MemAvailable")
    if kibibytes is not None:
        return 1024 * kibibytes
    import psutil

    return int(psutil.virtual_memory().available)


def _room_under_ulimits(root: Path) -> Iterator[int]:
    """Each rank has a limit of its own, and is taken to need as much as the others."""
    limits, used = _text(root / "proc/self/limits"), _table(root / "proc/self/status")
    for line, usage in _ULIMITS.items():
        if limit := re.search(rf"{line} +(\d+)", limits):
            yield (int(limit[1]) - 1024 * used.get(usage, 0)) * ranks_on_this_machine()


def _room_in_cgroups(root: Path) -> Iterator[int]:
    for kind, folder in _cgroup_folders(root):
        limit_file, usage_file, prefix = _CGROUP_FILES[kind]
        limit, usage = _text(folder / limit_file), _text(folder / usage_file)
        if limit.isdecimal() and usage.isdecimal():
            # Cached files count as used, but the kernel drops them before it kills anything.
            stat = _table(folder / "memory.stat")
            cached = sum(stat.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
            yield int(limit) - max(0, int(usage) - cached)


def _cgroup_folders(root: Path) -> Iterator[tuple[str, Path]]:
    """This process's memory cgroups and their ancestors: SLURM limits the job, not the task."""
    groups = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for top, mount_point, kind, settings in _mounts(root):
        if kind in groups and (kind == "cgroup2" or "memory" in settings.split(",")):
            # A container mounts its own group as the top.
            inside = groups[kind].relative_to(top) if groups[kind].is_relative_to(top) else Path()
            for group in (inside, *inside.parents):
                yield kind, root / mount_point.lstrip("/") / group


def _mounts(root: Path) -> Iterator[tuple[str, str, str, str]]:
    """Of each mount: the folder that it shows, where, its kind of file system, and its settings."""
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, system = (part.split() for part in line.split(" - ", 1))
        yield mount[3], mount[4], system[0], system[-1]


def _table(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"(?m)^(\w+):?[ \t]+(\d+)", _text(path))}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
