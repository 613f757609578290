"""Absolute EIT that estimates conductivity, outline and electrode positions together.

The names in ``__all__`` are the public interface. Everything else is internal.
"""

import importlib
import threading
from typing import TYPE_CHECKING, Any

from eit_dolfinx.support.fenicsx import start_fenicsx
from eit_dolfinx.support.process import signals_kept
from eit_dolfinx.support.version import VERSION

__version__ = VERSION

__all__ = [
    "Body",
    "Case",
    "CaseGeometry",
    "Change",
    "Derivatives",
    "EitError",
    "Electrodes",
    "Finding",
    "Gaussian",
    "InputError",
    "InverseProblem",
    "Iteration",
    "Measurements",
    "Model",
    "Period",
    "Posterior",
    "Recording",
    "Result",
    "Sensitivities",
    "Series",
    "Solution",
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
    from eit_dolfinx.case.toml_file import load_case
    from eit_dolfinx.data.loading import from_pyeit, load_measurements, load_recording
    from eit_dolfinx.data.measurements import Measurements
    from eit_dolfinx.data.recording import Recording
    from eit_dolfinx.inverse.journal import Iteration
    from eit_dolfinx.inverse.priors.gaussian import Gaussian
    from eit_dolfinx.monitoring.monitor import Change
    from eit_dolfinx.monitoring.period import Period
    from eit_dolfinx.results.result import Result, load_result
    from eit_dolfinx.results.series import Series, load_series
    from eit_dolfinx.solving.model import Model
    from eit_dolfinx.solving.solution import Derivatives, Solution
    from eit_dolfinx.support.errors import EitError, InputError
    from eit_dolfinx.support.findings import Finding
    from eit_dolfinx.workflows.derivatives import (
        Sensitivities,
        TaylorTest,
        check_derivatives,
        jacobians,
    )
    from eit_dolfinx.workflows.inverse_problem import InverseProblem, Posterior
    from eit_dolfinx.workflows.live import Tracker
    from eit_dolfinx.workflows.reconstruct import reconstruct
    from eit_dolfinx.workflows.score import score
    from eit_dolfinx.workflows.simulate import simulate
    from eit_dolfinx.workflows.track import track
    from eit_dolfinx.workflows.truth import CaseGeometry, case_geometry

# Imported on first use, so that `--help` and the file readers do not wait for DOLFINx.
_PLAIN = {
    "case": ("Body", "Case", "Electrodes"),
    "case.toml_file": ("load_case",),
    "data.loading": ("from_pyeit", "load_measurements", "load_recording"),
    "data.measurements": ("Measurements",),
    "data.recording": ("Recording",),
    "inverse.priors.gaussian": ("Gaussian",),
    "monitoring.period": ("Period",),
    "results.result": ("Result", "load_result"),
    "results.series": ("Series", "load_series"),
    "support.errors": ("EitError", "InputError"),
    "support.findings": ("Finding",),
}
_WITH_PETSC = {
    "inverse.journal": ("Iteration",),
    "monitoring.monitor": ("Change",),
    "workflows.derivatives": ("Sensitivities", "TaylorTest", "check_derivatives", "jacobians"),
    "workflows.inverse_problem": ("InverseProblem", "Posterior"),
    "workflows.live": ("Tracker",),
    "solving.model": ("Model",),
    "workflows.reconstruct": ("reconstruct",),
    "workflows.score": ("score",),
    "workflows.simulate": ("simulate",),
    "solving.solution": ("Derivatives", "Solution"),
    "workflows.track": ("track",),
    "workflows.truth": ("CaseGeometry", "case_geometry"),
}
_IMPORTING = threading.RLock()


def __getattr__(name: str) -> Any:
    for module, names in (_PLAIN | _WITH_PETSC).items():
        if name in names:
            with _IMPORTING, signals_kept():
                if module in _WITH_PETSC:
                    start_fenicsx()
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
