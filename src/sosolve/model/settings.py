"""What the user asks of one reduction, checked."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar

from sosolve.errors import InputError
from sosolve.model.excitations import STEP, as_excitation
from sosolve.model.ranges import Range, Unlimited

FORMULAS = ("p", "pm", "pv", "vp", "vpm", "v", "fv", "so")
SOLVERS = ("krylov", "rksm", "adi", "quadrature", "two-step", "dense")
#: `mixed` limits the controllability Gramian alone, `mixed-observability` the other one alone.
GRAMIANS = ("limited", "modified", "mixed", "mixed-observability")
SIZE_RULES = ("tol", "order", "max_error", "channel_error")
KEEPS = ("static", "passivity")
SAMPLINGS = ("auto", "band", "global")
DEFAULT_TOL = 1e-4  # the paper's choice in its examples
INTERFACE_ERROR = 1e-3  # the target of a superelement that is given none


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword arguments of `reduce`, which documents them."""

    #: Whether the error is that of natural frequencies, so that the range may hold poles.
    judges_frequencies: ClassVar[bool] = False

    range: Range = field(default_factory=Unlimited)
    tol: float | None = None
    order: int | None = None
    max_error: float | None = None
    channel_error: float | None = None
    field_error: float | None = None
    #: For a superelement, the DOFs of the first inputs and outputs. The model brings them.
    interface: tuple[str, ...] = ()
    #: None, words or signals on the way in; `Excitation`s afterwards, and none without a window.
    signal: Any = None
    keep: Any = ()
    formula: str = "auto"
    solver: str = "krylov"
    gramians: str = "limited"
    alpha: float | None = None
    max_basis: int = 2000
    samples: int = 200
    sampling: str = "auto"
    two_sided: bool = False

    def __post_init__(self) -> None:
        rules = [name for name in SIZE_RULES if getattr(self, name) is not None]
        if len(rules) > 1:
            named = " and ".join(rule.replace("_", "-") for rule in rules)
            raise InputError(f"{named} each set the size of the model. Give one of them.")
        if not rules and (self.field_error is not None or self.interface):
            object.__setattr__(
                self, "max_error", INTERFACE_ERROR if self.interface else self.field_error
            )
        elif not rules:
            object.__setattr__(self, "tol", DEFAULT_TOL)
        for name in ("field_error", "tol", "max_error", "channel_error"):
            self._check_number(name, 0, 1, "a fraction between 0 and 1, such as 1e-3")
        if self.alpha != 0:
            self._check_number("alpha", 0, 1e30, "a shift of 0 or more, in rad/s")
        for name in ("order", "max_basis", "samples"):
            self._check_number(name, 0, math.inf, "a whole number of 1 or more", Integral)
        _check_word("formula", self.formula, ("auto", "all", *FORMULAS))
        _check_word("solver", self.solver, SOLVERS)
        _check_word("gramians", self.gramians, GRAMIANS)
        _check_word("sampling", self.sampling, SAMPLINGS)
        object.__setattr__(self, "keep", tuple(dict.fromkeys(as_sequence(self.keep))))
        for word in self.keep:
            _check_word("keep", word, KEEPS)
        self._check_use()
        signals = tuple(map(as_excitation, as_sequence(self.signal)))
        if signals and not self.range.in_time:
            raise InputError("A signal needs a time window. Give --window T0 T1, or no --signal.")
        # The report shows a window and half as much again.
        signals = tuple(each.up_to(1.5 * self.range.intervals[0][1]) for each in signals)
        object.__setattr__(self, "signal", signals or (STEP,) * self.range.in_time)

    @property
    def target(self) -> float | None:
        """The error to be met, in whichever measure."""
        return self.channel_error or self.max_error

    @property
    def by_pairs(self) -> bool:
        """Whether each input-output pair is measured against its own response."""
        return self.channel_error is not None

    @property
    def is_target_only(self) -> bool:
        """Whether any model will do that meets the target, so that no Gramian need be exact."""
        is_plain = self.solver == "krylov" and self.gramians == "limited"
        return self.target is not None and self.formula == "auto" and is_plain

    @property
    def formulas(self) -> tuple[str, ...]:
        """The formulas to compute."""
        return (self.formula,) if self.formula in FORMULAS else FORMULAS

    @property
    def gramian_ranges(self) -> tuple[Range, Range]:
        """The ranges of the controllability and of the observability Gramian."""
        return (
            Unlimited() if self.gramians == "mixed-observability" else self.range,
            Unlimited() if self.gramians == "mixed" else self.range,
        )

    @property
    def is_modified(self) -> bool:
        """Whether there are indefinite right-hand sides to be made definite (Section 3.4)."""
        return self.gramians == "modified" and self.range.is_limited

    @property
    def is_in_bands(self) -> bool:
        """Whether both Gramians depend on H(s) in the bands alone."""
        return self.gramians == "limited" and bool(self.range.angular)

    def _check_use(self) -> None:
        use = "--interface" if self.interface else "--field-error" if self.field_error else ""
        if use and self.solver != "krylov":
            raise InputError(f"The {self.solver} solver cannot serve {use}. Use --solver krylov.")
        if self.interface and (self.formula in FORMULAS or self.tol is not None):
            raise InputError(
                "A superelement is made by no balancing formula. Leave out --formula and --tol, "
                "and give --max-error, --channel-error or --order."
            )
        if self.order is not None and self.order < len(self.interface):
            raise InputError(
                f"The order {self.order} includes the {len(self.interface)} interface DOFs. Give "
                "at least that many."
            )

    def _check_number(
        self, name: str, above: float, below: float, wanted: str, kind: type = Real
    ) -> None:
        value = getattr(self, name)
        if value is None:
            return
        if isinstance(value, bool) or not isinstance(value, kind) or not above < value < below:  # type: ignore[operator]
            raise InputError(f"{name.replace('_', '-')} is {value!r}. Give {wanted}.")
        object.__setattr__(self, name, int(value) if kind is Integral else float(value))  # type: ignore[call-overload,arg-type]


class BodySettings(Settings):
    """Those of a flexible body: a superelement of a model that has no damping."""

    judges_frequencies = True

    def _check_use(self) -> None:
        super()._check_use()
        cure = "or add damping, such as --modal-damping 0.01"
        if not self.range.angular:
            raise InputError(
                "A superelement without damping is judged by its natural frequencies in a band. "
                f"Give --band 0 HI, {cure}."
            )
        if self.field_error is not None:
            raise InputError(
                "The field's error is that of a response, which is infinite at every resonance of "
                f"a model without damping. Leave out --field-error, {cure}."
            )


def as_sequence(given: Any) -> Sequence[Any]:
    """Nothing, one thing or several, as several."""
    return () if given is None else given if isinstance(given, list | tuple) else (given,)


def _check_word(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(f"There is no {name} {value!r}.{hint} Choose from {', '.join(choices)}.")
