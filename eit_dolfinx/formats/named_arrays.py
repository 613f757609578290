"""Layouts known by the names of their arrays, in .npz or .mat: our own, KIT4's and KTC's."""

from typing import Any

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.contents import Frame
from eit_dolfinx.formats.files import check_version

FORMAT_VERSION = 1
_OWN = {"currents", "voltages", "measurement_patterns", "format_version"}


def read_named_arrays(arrays: dict[str, Any]) -> Frame | None:
    """None if the names are of no known layout."""
    check_version(arrays.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if {"currents", "voltages"} <= arrays.keys():
        patterns = arrays.get("measurement_patterns")
        lookalikes = [
            name for name in arrays.keys() - _OWN if "meas" in name.lower() or "pat" in name.lower()
        ]
        if patterns is None and lookalikes:
            # Read as electrode potentials, the differences would give a wrong picture.
            raise InputError(
                f"it has an array {lookalikes[0]!r}; did you mean measurement_patterns?"
            )
        return Frame("eit-dolfinx arrays", arrays["currents"], arrays["voltages"], patterns)
    if {"CurrentPattern", "MeasPattern", "Uel"} <= arrays.keys():
        return _kuopio("KIT4", arrays["CurrentPattern"], arrays["MeasPattern"], arrays["Uel"])
    for suffix in "", "ref":
        if {f"Inj{suffix}", "Mpat", f"Uel{suffix}"} <= arrays.keys():
            return _kuopio(
                "KTC 2023", arrays[f"Inj{suffix}"], arrays["Mpat"], arrays[f"Uel{suffix}"]
            )
    return None


def _kuopio(name: str, currents: Array, patterns: Array, voltages: Array) -> Frame:
    """Both hold patterns as columns, and the voltages drive by drive in MATLAB's order."""
    currents, patterns, voltages = (np.asarray(array).T for array in (currents, patterns, voltages))
    if currents.ndim != 2 or patterns.ndim != 2:
        raise InputError(f"the {name} layout needs matrices of current and measurement patterns")
    if voltages.ndim == 1 and voltages.size == len(currents) * len(patterns):
        voltages = voltages.reshape(len(currents), len(patterns))
    if currents.dtype.kind == "f" and voltages.shape[:1] == currents.shape[:1]:
        # Dropping an electrode may blank whole injections.
        kept = np.isfinite(currents).all(1) & currents.any(1)
        currents, voltages = currents[kept], voltages[kept]
    return Frame(f"{name} .mat", currents, voltages, patterns, usual_current_unit="mA")
