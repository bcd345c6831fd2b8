"""What a reduction returns. Every rank holds the same result, but for its rows of the field."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from sosolve.arrays import Array, Block
from sosolve.model.rigid_body import MassProperties
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.monitor import Phase

#: The two Gramians. Their index is the `transpose` or `dual` of what computes them.
GRAMIAN_NAMES = ("controllability", "observability")


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """One reduced model and how good it is."""

    #: One of the eight formulas, "one-sided", "refined" or "superelement"; "bt" in first order.
    formula: str
    rom: System
    #: With structural damping: whether it dissipates.
    stable: bool
    #: The error in the range, in the measure that `Result.error_measure` names.
    error: float
    #: The largest 2-norm of the difference to the full model in the range. For a body without
    #: damping, the most that a frequency is off, in Hz.
    absolute_error: float
    #: Where `error` is reached: in Hz, or in seconds for a window.
    worst_at: float
    poles: Array
    #: The values that the formula truncates, descending. Empty if it has none of its own.
    characteristic_values: Array
    #: The bound (7) on the H∞ error, where theory gives one (first-order systems only).
    error_bound: float | None = None

    @property
    def order(self) -> int:
        return self.rom.order


@dataclass(frozen=True)
class WorstPair:
    """The input-output pair with the largest error relative to its own response."""

    input: str
    output: str
    error: float
    #: In Hz, or in seconds for a window.
    worst_at: float
    #: Pairs that are zero up to rounding, and so have no such error, as "input to output".
    left_out: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.input} to {self.output}, off by {self.error:.2e} of its own response"


@dataclass(frozen=True)
class Convergence:
    """How the Gramian solver ended."""

    solver: str
    converged: bool
    #: Why it stopped, as a sentence.
    message: str
    basis_size: int
    #: One entry per step: "basis_size", "residual", and whatever else the solver watches.
    history: list[dict[str, float]] = dataclasses.field(default_factory=list)
    #: Relative residuals of the "controllability" and "observability" Lyapunov equations.
    lyapunov_residuals: dict[str, float] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Curves:
    """Responses of the full and the chosen model, in and around the range, for plots.

    The arrays have shape (points, outputs, inputs): complex transfer functions over Hz, or real
    step responses over seconds. `full` is as the solver's projection gives it, so it was checked
    inside the range only.
    """

    domain: str  # "frequency" or "time"
    points: Array
    full: Array
    reduced: Array


@dataclass(frozen=True, eq=False)
class FieldMap:
    """x ≈ T x̂, in the user's rows and units. Each rank holds its own `rows` of T."""

    T: Block
    rows: range


@dataclass(frozen=True, eq=False)
class Result:
    """The chosen model, its rivals, and the record of the run."""

    chosen: ReducedModel
    #: Every model that was computed, by formula. The chosen one is among them.
    models: dict[str, ReducedModel]
    #: Formulas that do not exist for this system, or were dropped, each with the reason.
    skipped: dict[str, str]
    #: By kind: "position", "position-velocity", "velocity-position", "velocity"; or "hankel".
    characteristic_values: dict[str, Array]
    #: What `error` measures, and how it was obtained, as sentences.
    error_measure: str
    error_method: str
    convergence: Convergence
    #: Empty if the run delivered what was asked. Otherwise what fell short, as a sentence.
    shortfall: str
    settings: Settings
    #: The shift that was used, given or chosen, in rad/s.
    alpha: float
    curves: Curves
    model_name: str
    full_order: int
    engine: str
    ranks: int
    versions: dict[str, str]
    counts: dict[str, int]
    #: Rank 0's wall time per phase, and peak memory summed over the ranks.
    phases: dict[str, Phase]
    notes: list[str]
    warnings: list[str]
    worst_pair: WorstPair | None = None
    #: How far the stability of the full model was checked, as a sentence.
    stability_check: str = ""
    #: If rigid-body modes were cleaned of rounding, how far that moved the response, in the error
    #: measure. `error` is then against the cleaned model.
    cleaning_change: float | None = None
    #: The wall time up to this result, and how much of it rank 0 worked while the others waited.
    seconds: float = 0.0
    rank_0_seconds: float = 0.0
    #: The damping of the full model as it was understood, in words.
    damping: str = ""
    #: Each pair's sampled error against its own response, as (outputs, inputs). NaN if it is zero.
    pair_errors: Array | None = None
    #: The full model's poles in the range that the ports see, one of each pair, in rad/s.
    full_poles: Array | None = None
    #: With a `field_error` target: the error reached, and the chosen model's map.
    field_error: float | None = None
    field: FieldMap | None = None
    #: Lists by rank: "rows", "halo", "flops", "peak_bytes", "bytes_sent" and "cpu_seconds".
    per_rank: dict[str, list[float]] | None = None
    #: Those of a superelement with six rigid-body modes, if its nodes' coordinates are known.
    mass_properties: MassProperties | None = None
    #: For a shaken base, a row for each mode: its frequency in Hz, then its effective mass for each
    #: base input.
    effective_masses: Array | None = None

    @property
    def rom(self) -> System:
        return self.chosen.rom

    @property
    def success(self) -> bool:
        """Whether the solver converged and any error target was met by a stable model."""
        return not self.shortfall
