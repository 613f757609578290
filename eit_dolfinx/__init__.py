"""Absolute EIT that estimates conductivity, outline and electrode positions together.

The names in ``__all__`` are the public interface. Everything else is internal.
"""

import importlib
import threading
from typing import TYPE_CHECKING, Any

from eit_dolfinx.version import VERSION

__version__ = VERSION

__all__ = [
    "Body",
    "Case",
    "CaseGeometry",
    "Change",
    "EitError",
    "Electrodes",
    "Finding",
    "InputError",
    "Iteration",
    "Measurements",
    "Recording",
    "Result",
    "Sensitivities",
    "Series",
    "TaylorTest",
    "Tracker",
    "case_geometry",
    "check_derivatives",
    "from_pyeit",
    "jacobians",
    "load_case",
    "load_measurements",
    "load_recording",
    "load_result",
    "load_series",
    "reconstruct",
    "score",
    "simulate",
    "track",
]

if TYPE_CHECKING:
    from eit_dolfinx.case import Body, Case, Electrodes
    from eit_dolfinx.derivatives import Sensitivities, TaylorTest, check_derivatives, jacobians
    from eit_dolfinx.errors import EitError, InputError
    from eit_dolfinx.findings import Finding
    from eit_dolfinx.formats.case_file import load_case
    from eit_dolfinx.inverse.journal import Iteration
    from eit_dolfinx.loading import from_pyeit, load_measurements, load_recording
    from eit_dolfinx.measurements import Measurements
    from eit_dolfinx.reconstruction import reconstruct
    from eit_dolfinx.recording import Recording
    from eit_dolfinx.results.result import Result, load_result
    from eit_dolfinx.results.series import Series, load_series
    from eit_dolfinx.scoring import score
    from eit_dolfinx.simulation import simulate
    from eit_dolfinx.tracker import Change, Tracker
    from eit_dolfinx.tracking import track
    from eit_dolfinx.truth import CaseGeometry, case_geometry

# Imported on first use, so that `--help` and the file readers do not wait for DOLFINx.
_PLAIN = {
    "case": ("Body", "Case", "Electrodes"),
    "errors": ("EitError", "InputError"),
    "findings": ("Finding",),
    "formats.case_file": ("load_case",),
    "loading": ("from_pyeit", "load_measurements", "load_recording"),
    "recording": ("Recording",),
    "measurements": ("Measurements",),
    "results.result": ("Result", "load_result"),
    "results.series": ("Series", "load_series"),
}
_WITH_PETSC = {
    "derivatives": ("Sensitivities", "TaylorTest", "check_derivatives", "jacobians"),
    "inverse.journal": ("Iteration",),
    "reconstruction": ("reconstruct",),
    "scoring": ("score",),
    "simulation": ("simulate",),
    "tracker": ("Change", "Tracker"),
    "tracking": ("track",),
    "truth": ("CaseGeometry", "case_geometry"),
}
_IMPORTING = threading.RLock()


def __getattr__(name: str) -> Any:
    for module, names in (_PLAIN | _WITH_PETSC).items():
        if name in names:
            with _IMPORTING:
                if module in _WITH_PETSC:
                    from eit_dolfinx.runtime.home import settle_home
                    from eit_dolfinx.runtime.petsc import start_petsc

                    settle_home()
                    start_petsc()
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
