"""Absolute EIT that estimates conductivity, outline and electrode positions together.

The names in ``__all__`` are the public interface. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

__all__ = [
    "Body",
    "Case",
    "EitError",
    "Electrodes",
    "InputError",
    "Measurements",
    "Result",
    "check_derivatives",
    "from_pyeit",
    "jacobians",
    "load_case",
    "load_measurements",
    "load_result",
    "reconstruct",
    "simulate",
]

if TYPE_CHECKING:
    from eit_dolfinx.case import Body, Case, Electrodes
    from eit_dolfinx.derivatives import check_derivatives, jacobians
    from eit_dolfinx.errors import EitError, InputError
    from eit_dolfinx.io.case_file import load_case
    from eit_dolfinx.io.loading import load_measurements
    from eit_dolfinx.io.protocols import from_pyeit
    from eit_dolfinx.io.result_folder import load_result
    from eit_dolfinx.measurements import Measurements
    from eit_dolfinx.reconstruction import reconstruct
    from eit_dolfinx.result import Result
    from eit_dolfinx.simulation import simulate

# Imported on first use, so that `--help` and the file readers do not wait for DOLFINx.
_MODULES = {
    "Body": "case",
    "Case": "case",
    "EitError": "errors",
    "Electrodes": "case",
    "InputError": "errors",
    "Measurements": "measurements",
    "Result": "result",
    "check_derivatives": "derivatives",
    "from_pyeit": "io.protocols",
    "jacobians": "derivatives",
    "load_case": "io.case_file",
    "load_measurements": "io.loading",
    "load_result": "io.result_folder",
    "reconstruct": "reconstruction",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
