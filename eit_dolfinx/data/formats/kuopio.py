"""The .mat files of Kuopio's KIT4 archive and of its Tomography Challenge."""

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, held
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.errors import InputError

# The names of the currents, the measurement patterns and the voltages.
_LAYOUTS = {
    ("CurrentPattern", "MeasPattern", "Uel"): "KIT4",
    ("Inj", "Mpat", "Uel"): "KTC 2023",
    ("Injref", "Mpat", "Uelref"): "KTC 2023",
}


def _names(source: Source) -> tuple[str, str, str] | None:
    return next((names for names in _LAYOUTS if set(names) <= set(source.variables or ())), None)


def recognises(source: Source) -> bool:
    return _names(source) is not None


def read(source: Source) -> Contents:
    """Both hold patterns as columns, and the voltages drive by drive in MATLAB's order."""
    names, variables = _names(source), source.variables
    assert names and variables
    currents, patterns, voltages = (np.asarray(variables[name]).T for name in names)
    if currents.ndim != 2 or patterns.ndim != 2:
        raise InputError(
            f"the {_LAYOUTS[names]} layout needs matrices of current and measurement patterns"
        )
    if voltages.ndim == 1 and voltages.size == len(currents) * len(patterns):
        voltages = voltages.reshape(len(currents), len(patterns))
    if currents.dtype.kind == "f" and voltages.shape[:1] == currents.shape[:1]:
        # Dropping an electrode may blank whole injections.
        kept = np.isfinite(currents).all(1) & currents.any(1)
        currents, voltages = currents[kept], voltages[kept]
    source.refuse_protocol()
    frames = held(voltages[None, None])
    return Contents(
        f"{_LAYOUTS[names]} .mat", currents, patterns, 1, frames, usual_current_unit="mA"
    )
