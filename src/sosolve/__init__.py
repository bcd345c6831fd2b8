"""Frequency- and time-limited balanced truncation of large second-order models.

The names in `__all__` are the whole public interface. They are imported on first use, so that
the command line can set the number of BLAS threads before NumPy loads.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sosolve.api import gramian_factors as gramian_factors
    from sosolve.api import reduce as reduce
    from sosolve.model.result import Result as Result
    from sosolve.model.system import FirstOrderSystem as FirstOrderSystem
    from sosolve.model.system import SecondOrderSystem as SecondOrderSystem

_PUBLIC = {
    "model.system": ("SecondOrderSystem", "FirstOrderSystem"),
    "api": ("reduce", "gramian_factors", "GramianFactors", "verify"),
    "model.result": ("Result", "ReducedModel"),
    "errors": ("SosolveError", "InputError", "ConvergenceError", "ResourceError"),
    "model.companion": ("to_first_order", "to_second_order"),
    "examples": ("load_example",),
    "loading": ("load", "read_matrix"),
    "exports.exporters": ("save",),
    "exports.interop": ("to_scipy", "to_control", "to_pymor", "from_pymor"),
    "recovery": ("recover",),
    "tools.recovery": ("Recovery",),
    "assemblies.joining": ("join",),
    "qualification": ("random_response", "shock_response"),
    "tools.random_vibration": ("RandomResponse",),
    "tools.shock": ("ShockResponse",),
    "tools.response": ("frequency_response",),
    "tools.simulation": ("simulate", "Simulation"),
    "model.signals": ("Step", "Sine", "Samples"),
    "tools.comparison": ("compare", "Comparison"),
    "tools.verification": ("Verification",),
    "tools.inspection": ("inspect", "Inspection"),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("sosolve.record").version()
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'sosolve' has no attribute {name!r}")
    return getattr(import_module(f"sosolve.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
