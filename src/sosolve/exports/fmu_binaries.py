"""An FMU's shared libraries for Linux, Windows and macOS, cross-compiled by Zig. Not collective.

They link no C runtime, which Zig would first have to build, and so they need none where they run.
"""

from __future__ import annotations

import importlib.util
import os
import platform
import struct
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

SOURCE = "fmu.c"
#: FMI 2.0 has one folder for 64-bit Linux, whatever its processor.
_LINUX = "aarch64" if platform.machine() == "aarch64" else "x86_64"
#: For each folder of `binaries`, the ending of its library and Zig's targets.
_PLATFORMS = {
    "linux64": (".so", [f"{_LINUX}-linux-none"]),
    "win64": (".dll", ["x86_64-windows-gnu"]),
    "darwin64": (".dylib", ["x86_64-macos.10.13", "aarch64-macos.11.0"]),
}
_BUILD = "build-lib -dynamic -O ReleaseFast -fstrip -fno-compiler-rt"
_C_FLAGS = "-cflags -std=c99 -ffreestanding -fno-stack-protector --"
#: What the C runtime would give a DLL: the mark of floating-point code, and an entry point.
_WINDOWS_START = """
int _fltused;
int start(void *module, unsigned long reason, void *reserved) { return 1; }
"""
_UNIVERSAL_MAGIC, _PAGE_BITS = 0xCAFEBABE, 14


def built(sources: Mapping[str, str], name: str) -> tuple[dict[str, bytes], str]:
    """The libraries by their paths in the FMU, and the end of a sentence on any that is missing."""
    if importlib.util.find_spec("ziglang") is None:
        return {}, (
            "is a source FMU, without binaries, because the compiler is not installed. Most "
            "programs need binaries: run `pip install ziglang`, the extra [fmu], and export again."
        )
    binaries, failures = {}, {}
    for place, (ending, targets) in _PLATFORMS.items():
        try:
            parts = [_compiled(sources, target, name + ending) for target in targets]
        except subprocess.CalledProcessError as error:
            lines = (line for line in error.stderr.splitlines() if "error" in line.lower())
            failures[place] = next(lines, f"status {error.returncode}")
        except OSError as error:
            failures[place] = str(error)
        else:
            whole = parts[0] if len(parts) == 1 else _universal(parts)
            binaries[f"binaries/{place}/{name}{ending}"] = whole
    if not failures:
        return binaries, ""
    return binaries, (
        f"has its source, but no binary for {', '.join(failures)}, because the compiler failed "
        f"({next(iter(failures.values()))}). Check ziglang and TMPDIR, and export again."
    )


def _compiled(sources: Mapping[str, str], target: str, file: str) -> bytes:
    start = ["-fentry=start", "start.c"] * ("windows" in target)
    command = [sys.executable, "-m", "ziglang", *_BUILD.split(), "-target", target]
    command += [f"-femit-bin={file}", *_C_FLAGS.split(), SOURCE, *start]
    with tempfile.TemporaryDirectory(prefix="sosolve-") as folder:
        for source, text in {**sources, "start.c": _WINDOWS_START}.items():
            Path(folder, source).write_text(text, encoding="utf-8")
        # A cluster's home folder may be full, or closed to writing.
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), f"{folder}/cache")
        subprocess.run(
            command, cwd=folder, env=os.environ | caches, check=True, stdin=subprocess.DEVNULL,
            capture_output=True, text=True, errors="replace",
        )  # fmt: skip
        return Path(folder, file).read_bytes()


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One Mach-O file for several processors: a table, and each library on pages of its own."""
    page = 1 << _PAGE_BITS
    table, body = struct.pack(">2I", _UNIVERSAL_MAGIC, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", library, 4)
        table += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return table.ljust(page, b"\0") + body
