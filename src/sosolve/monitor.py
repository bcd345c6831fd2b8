"""What a run tells the outside while it works, and what it counts."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Phase:
    """Wall time in a phase, and this process's peak resident memory when it ended."""

    seconds: float = 0.0
    peak_bytes: int = 0


class Monitor:
    """Keeps times, counts and notes of one rank, silently. Nothing here is collective.

    A display overrides `show`. Phases nest, and time is booked to the innermost one.
    """

    def __init__(self) -> None:
        self.phases: dict[str, Phase] = {}
        self.counts: Counter[str] = Counter()
        #: This rank's share of the operations of all factorisations, where the engine counts them.
        self.own_flops = 0.0
        self.notes: list[str] = []
        self.warnings: list[str] = []
        #: Set from a signal handler. Solvers look at it between steps.
        self.stop_requested = False
        #: What a user who stops the run now is told.
        self.after_a_stop = "Nothing was saved."
        self._open: list[str] = []
        self.started = self._since = time.perf_counter()

    def show(self, kind: str, text: str) -> None:
        """Display an event. `kind` is begin, end (of a phase), status, note or warning."""

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._book()
        self._open.append(name)
        self.show("begin", name)
        try:
            yield
        finally:
            self._book()
            self._open.pop()
            self.show("end", name)

    def status(self, text: str) -> None:
        """Say how far the current phase has come."""
        self.show("status", text)

    def note(self, text: str) -> None:
        """Record a decision that the user should know of."""
        if text not in self.notes:
            self.notes.append(text)
            self.show("note", text)

    def warn(self, text: str) -> None:
        """Record a reason to distrust the result."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.show("warning", text)

    def _book(self) -> None:
        now = time.perf_counter()
        if self._open:
            phase = self.phases.setdefault(self._open[-1], Phase())
            phase.seconds += now - self._since
            phase.peak_bytes = peak_resident_bytes()
        self._since = now


def peak_resident_bytes() -> int:
    """This process's largest resident size so far, or 0 where the system does not tell."""
    if sys.platform == "win32":
        return 0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
