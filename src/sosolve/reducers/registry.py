"""Which reducers compete for a request. Nothing here is collective."""

from sosolve.errors import InputError
from sosolve.model.settings import FORMULAS, Settings
from sosolve.reducers.first_order import FirstOrderBalancing
from sosolve.reducers.flexible_body import FlexibleBody
from sosolve.reducers.formulas import SecondOrderBalancing
from sosolve.reducers.interface import Reducer
from sosolve.reducers.one_sided import OneSidedProjection
from sosolve.reducers.superelement import ComponentModeSynthesis


def reducers_for(settings: Settings, first_order: bool) -> list[Reducer]:
    """`first_order` is the form that the user gave, and gets back."""
    if first_order:
        _refuse_second_order_options(settings)
        return [FirstOrderBalancing()]
    if settings.interface:
        kind = FlexibleBody if settings.judges_frequencies else ComponentModeSynthesis
        return [kind(settings.interface)]
    formulas: list[Reducer] = [SecondOrderBalancing(name) for name in settings.formulas]
    return formulas if settings.formula in FORMULAS else [*formulas, OneSidedProjection()]


def _refuse_second_order_options(settings: Settings) -> None:
    if settings.formula in FORMULAS:
        raise InputError(
            f"The formula {settings.formula} balances second-order models, and this one is of "
            "first order. Leave --formula out."
        )
    if "passivity" in settings.keep:
        raise InputError("Passivity is kept for second-order models only. Give M, E and K.")
    if settings.field_error is not None:
        raise InputError("The field is that of a second-order model. Give M, E and K.")
