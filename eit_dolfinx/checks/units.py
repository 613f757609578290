"""Checks of the data's scale: mA taken for A, mV for V, or no known scale at all."""

from collections.abc import Iterator

import numpy as np

from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.units import Unit, name_of
from eit_dolfinx.support.findings import Finding, note, warning

_CONDUCTIVITIES = 1e-3, 15.0  # S/m, from very soft tap water to strong brine
_CURRENTS = 5e-6, 0.2  # A, what EIT devices drive
# Water with its currents in mA gives tens of S/m; very soft water gives only a few.
_SUSPICIOUS_CONDUCTIVITY = 2.0
_SLIPS = 1e-3, 1e3, 1e-6, 1e6


def scale_findings(data: Measurements, conductivity: float | None) -> Iterator[Finding]:
    """`conductivity` is that of the best homogeneous body; None if that is not to be judged."""
    if not data.calibrated:
        yield note(
            "uncalibrated",
            "The voltages' scale is unknown, so the image shows relative conductivity: ratios "
            "within it hold, but not its level.",
        )
        return
    current = float(np.abs(data.currents).max())
    if conductivity is not None and not _within(conductivity, _CONDUCTIVITIES):
        cause = "currents in mA or µA were read as A, or voltages in V as mV"
        if conductivity < 1:
            cause = "voltages in mV were read as V, or currents in A as mA"
        yield warning(
            "absurd-conductivity",
            f"The mean conductivity is {conductivity:.3g} S/m, which is absurd for water or "
            f"tissue (0.005 to 5). Perhaps {cause}. {_mend(data, current, conductivity)}If the "
            "voltages have no known scale, set data.calibrated = false.",
        )
    if current > _CURRENTS[1] and (conductivity is None or conductivity > _SUSPICIOUS_CONDUCTIVITY):
        slip = 1e-3 if 1e-3 * current < 0.1 * _CURRENTS[1] else 1e-6
        yield warning(
            "absurd-current",
            f"The currents reach {current:.3g} A, far more than EIT devices drive. If they are in "
            f"{name_of(slip, 'A')}, {_scale_currents(data, slip)}.",
        )


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= value <= bounds[1]


def _mend(data: Measurements, current: float, conductivity: float) -> str:
    """The one slip of a prefix that makes both the current and the conductivity plausible."""
    for slip in _SLIPS:
        if not _within(conductivity * slip, _CONDUCTIVITIES):
            continue
        if _within(current, _CURRENTS):
            unit = data.origin.voltage_unit if data.origin else None
            return f"If so, {_scale('voltage', 'V', unit, 1 / slip)}. "
        if _within(current * slip, _CURRENTS):
            return f"If so, {_scale_currents(data, slip)}. "
    return ""


def _scale_currents(data: Measurements, factor: float) -> str:
    origin = data.origin
    if origin and origin.protocol:
        return f"set data.protocol.current = {origin.protocol.current * factor:g}"
    return _scale("current", "A", origin.current_unit if origin else None, factor)


def _scale(quantity: str, base: str, unit: Unit | None, factor: float) -> str:
    """Advice that applies to how the data came: by a key, in its file, or in a program."""
    name = name_of(unit.factor * factor, base) if unit else None
    if unit is None or name is None:
        return f"multiply the {quantity}s by {factor:g}"
    if unit.stated:
        return f"correct the unit that the file gives for the {quantity}s to {name}"
    return f'set data.{quantity}_unit = "{name}"'
