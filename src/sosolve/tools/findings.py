"""What an inspection finds, as data and as text."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

from sosolve.distributed.definiteness import SEMIDEFINITE, UNKNOWN, ZERO
from sosolve.engine.memory import describe_bytes


@dataclass(frozen=True)
class MatrixFacts:
    #: Nonzero entries, in both triangles.
    entries: int
    #: Up to rounding.
    symmetric: bool
    #: Of the symmetric part: "positive definite", "positive semidefinite", "indefinite",
    #: "negative semidefinite", "zero" or "not determined".
    definiteness: str
    #: Of a positive semidefinite symmetric part: the eigenvalues that are zero up to rounding.
    nullity: int | None
    empty_rows: int

    def __str__(self) -> str:
        if not self.entries:
            return "zero"
        kind = self.definiteness
        if kind == SEMIDEFINITE:
            kind += f" with nullity {self.nullity:,}"
        if self.definiteness == UNKNOWN:
            kind = f"{'' if self.symmetric else 'non'}symmetric, definiteness {kind}"
        elif self.symmetric:
            kind = f"symmetric, {kind}"
        else:
            kind = "skew-symmetric" if kind == ZERO else f"nonsymmetric, symmetric part {kind}"
        empty = f", empty rows: {self.empty_rows:,}" if self.empty_rows else ""
        return f"{self.entries:,} {'entry' if self.entries == 1 else 'entries'}, {kind}{empty}"


@dataclass(frozen=True)
class MemoryNeed:
    """Bytes over all ranks for a run of the default solver, beyond the model as it was read."""

    factors: int
    matrices: int
    basis: int
    total: int
    available: int

    def __str__(self) -> str:
        parts = ("factors", "matrices", "basis")
        listed = ", ".join(f"{name} {describe_bytes(getattr(self, name))}" for name in parts)
        verdict = "" if self.total <= self.available else "ONLY "
        return (
            f"about {describe_bytes(self.total)} for a run ({listed}); "
            f"{verdict}{describe_bytes(self.available)} available"
        )


@dataclass(frozen=True)
class Inspection:
    """The facts about a model that decide how it can be reduced. None means not determined."""

    name: str
    first_order: bool
    order: int
    inputs: int
    outputs: int
    #: M, K and any E; or E and −A of a first-order model.
    matrices: dict[str, MatrixFacts]
    damping: str
    #: Rows that are empty in all matrices.
    empty_rows: int
    #: Diagonal entries of K so far above all others that they act as constraints.
    penalty_entries: int
    #: For a first-order model, poles at zero.
    rigid_body_modes: int | None
    #: The lowest undamped ones in Hz, above the rigid-body modes; for first order, |pole| / 2π.
    natural_frequencies: list[float]
    #: No pole lies to the right of the imaginary axis.
    stable: bool | None
    memory: MemoryNeed
    notes: list[str]

    def __str__(self) -> str:
        rigid = UNKNOWN if self.rigid_body_modes is None else self.rigid_body_modes
        hertz = ", ".join(f"{value:.6g}" for value in self.natural_frequencies)
        rows = {
            "unknowns": f"{self.order:,} ({'first' if self.first_order else 'second'} order)",
            "inputs": self.inputs or "none",
            "outputs": self.outputs or "none",
            **self.matrices,
            **({} if self.first_order else {"damping": self.damping}),
            "empty rows": f"{self.empty_rows:,}",
            "penalty entries": f"{self.penalty_entries:,}",
            "poles at zero" if self.first_order else "rigid-body modes": rigid,
            "slowest poles" if self.first_order else "frequencies": f"{hertz} Hz" if hertz else "-",
            "unstable poles": {True: "none", False: "YES", None: UNKNOWN}[self.stable],
            "memory": self.memory,
        }
        lines = [_filled(f"  {name:<18}", str(value)) for name, value in rows.items()]
        notes = [_filled("Note: ", note) for note in self.notes]
        return "\n".join([self.name or "Model", *lines, *[""] * bool(notes), *notes])


def _filled(lead: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * len(lead))
