"""Progress on rank 0: one live line on a terminal, timestamped lines in a log."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from contextlib import suppress
from typing import Self

from sosolve.cli import console, ticker
from sosolve.monitor import Monitor

HEARTBEAT_SECONDS = 30.0
#: A log gets a line only after this many seconds without one, so a short run leaves none.
_LOG_SECONDS = 5.0

#: What a phase is to a user. One that is not listed goes by its name.
_STAGES = {
    "reading": "reading the model",
    "set-up": "preparing the model",
    "gramians": "finding the motions that matter",
    "constraint modes": "computing the static shapes of the interface",
    "balancing": "choosing the reduced model",
    "confirming": "checking against the full model",
    "verification": "comparing with the full model",
    "inspection": "inspecting the model",
    "time stepping": "stepping through time",
    "writing": "writing the results",
}
#: The only phases that are named within another: they take most of a large model's time.
_STEPS = {
    "analysis": "ordering the unknowns",
    "factorisation": "factorising",
    "solves": "solving",
    "mass solves": "solving",
    "checkpoint": "saving or reading the checkpoint",
}


class Progress(Monitor):
    """Shows events on a terminal of `width` columns, or in a log if that is 0.

    If `quiet`, it shows warnings only, on standard error; if `mute`, as on all ranks but 0,
    nothing. Use it in a `with` statement.
    """

    def __init__(self, width: int = 0, quiet: bool = False, mute: bool = False) -> None:
        super().__init__()
        self._width = 0 if quiet or mute else width
        self._quiet = quiet or mute
        self._mute = mute
        self._started = time.time()
        self._begun: list[str] = []
        self._status = ""
        self._logged = ""
        self._last_line = self._started
        self._ticker: subprocess.Popen[bytes] | None = None
        #: The pipe to the ticker, which is also sent the signals.
        self.pipe: int | None = None

    def __enter__(self) -> Self:
        if os.name == "posix" and not self._mute:
            with suppress(OSError, ValueError):
                self._start_ticker()
        return self

    def __exit__(self, *failure: object) -> None:
        if self._ticker is not None:
            self._ticker.kill()
            self._ticker.communicate()
            self._ticker = self.pipe = None
        if self._width:
            console.write(sys.stdout, self._blank())

    def announce(self, text: str) -> None:
        """Show a line that stays, but is no part of the record."""
        self.show("note", text)

    def show(self, kind: str, text: str) -> None:
        if self._quiet:
            if kind == "warning" and not self._mute:
                console.print_error(f"warning: {text}")
            return
        if kind in ("begin", "end", "status"):
            line = self._advance(kind, text)
        else:
            line = f"Warning: {text}" if kind == "warning" else text
        if line:
            self._print(console.printable(line))
        self._show_activity(printed=bool(line))

    def _advance(self, kind: str, text: str) -> str:
        """Follow the run, and return a line for the log if one is due."""
        if kind == "status":
            self._status = text
        elif kind == "begin":
            self._begun.append(text)
        else:
            self._begun.pop()
        if kind != "status" and len(self._begun) == (kind == "begin"):
            self._status = ""  # it belongs to the previous stage
        is_due = not self._width and time.time() - self._last_line >= _LOG_SECONDS
        # Steps alternate hundreds of times, so a change of step is not logged.
        news = self._activity(with_step=False)
        if not is_due or kind == "end" or news == self._logged:
            return ""
        self._logged = news
        return news

    def _activity(self, with_step: bool = True) -> str:
        if not self._begun:
            return self._status or "working"
        outer, *inner = self._begun
        stage = _STAGES.get(outer) or _STEPS.get(outer, outer)
        steps = [_STEPS[name] for name in inner if name in _STEPS and with_step]
        return ": ".join(filter(None, [", ".join([stage, *steps[-1:]]), self._status]))

    def _print(self, line: str) -> None:
        self._last_line = time.time()
        if self._width:
            console.write(sys.stdout, f"{self._blank()}{line}\n")
        else:
            console.write(sys.stdout, ticker.log_line(line, time.time() - self._started))

    def _blank(self) -> str:
        return f"\r{' ' * (self._width - 1)}\r"

    def _show_activity(self, printed: bool) -> None:
        activity = console.encodable(console.printable(self._activity()), sys.stdout)[:300]
        if self.pipe is not None:
            mark = ticker.PRINTED if printed else ticker.SILENT
            with suppress(OSError, ValueError):
                os.write(self.pipe, os.fsencode(f"{mark}{activity}\0"))
        elif self._width:
            elapsed = time.time() - self._started
            console.write(sys.stdout, ticker.live_line(activity, elapsed, self._width))

    def _start_ticker(self) -> None:
        settings = (self._started, self._width, 0 if self._quiet else HEARTBEAT_SECONDS)
        self._ticker = subprocess.Popen(
            [sys.executable, "-I", "-S", ticker.__file__, *map(str, settings)],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        if self._ticker.stdin is not None:
            self.pipe = self._ticker.stdin.fileno()
            os.set_blocking(self.pipe, False)
