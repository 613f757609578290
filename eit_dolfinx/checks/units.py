"""Checks of the data's scale: mA taken for A, mV for V."""

from collections.abc import Iterator

import numpy as np

from eit_dolfinx.findings import Finding, warning
from eit_dolfinx.measurements import Measurements

# From very soft tap water to strong brine, in S/m.
_CONDUCTIVITIES = 1e-3, 15.0
_LARGEST_CURRENT = 0.2


def scale_findings(data: Measurements, conductivity: float | None) -> Iterator[Finding]:
    """`conductivity` is that of the best homogeneous body; None without a case."""
    if conductivity is not None and not _CONDUCTIVITIES[0] <= conductivity <= _CONDUCTIVITIES[1]:
        cause = "currents in mA or µA were read as A"
        if conductivity < 1:
            cause = "voltages in mV were read as V, currents in A as mA, or lengths in mm as m"
        yield warning(
            "absurd-conductivity",
            f"The mean conductivity is {conductivity:.3g} S/m, which is absurd for water or "
            f"tissue (0.005 to 5). Perhaps {cause}; see data.current_unit and data.voltage_unit.",
        )
    largest = np.abs(data.currents).max()
    if largest > _LARGEST_CURRENT and (conductivity is None or conductivity > 2):
        yield warning(
            "absurd-current",
            f"The currents reach {largest:.3g} A, far more than EIT devices drive. If they are in "
            'mA, set data.current_unit = "mA".',
        )
