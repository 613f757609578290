"""What a column's heading says that it holds, and the numbers that its unit calls for."""

import re

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_ROLES = {
    "imaginary": r"[vuz]?(im|imag|imaginary)|[vu]i|q|quadrature",
    "real": r"[vuz]?(re|real)|[vu]r",
    "phase": r"[vuz]?(phases?|pha|phi|angle|arg)",
    "magnitude": r"[vuz]?(mag|magnitudes?|abs|modulus|amplitudes?|amp|rms)",
    "current": r"i|iab|currents?",
    "time": r"time(stamp|s)?|date(time)?|clock|elapsed|zeit|datum|"
    r"(milli|micro|nano)?seconds?|millis|micros|nanos|minutes|hours|days",
    "note": r"notes?|comments?|remarks?|labels?|status|flags?|events?|temp(erature)?|freq(uency)?",
}
# These mean an index only as the whole heading: "frame 3" and "channel 7" head voltages.
_INDEX = re.compile(
    r"|unnamed:_\d+|#|n|k|no\.?|nr\.?|id|idx|index|number|sample|row|"
    r"(frame|channel|ch|drive|injection|inj|measurement|meas|pair|electrode)(_?(no|nr|number|id|index))?"
)
ARBITRARY_UNITS = "a.u.", "a.u", "au", "counts", "adc", "lsb"


def role_of(name: str, unit: str = "") -> str:
    """One of the keys of `_ROLES`, "index", or "voltage" if the heading says nothing else."""
    if _INDEX.fullmatch(name):
        return "index"
    if name in ("t", "ts"):
        return "time"
    if name == "voltage_std":
        return "note"
    words = re.findall(r"[a-z]+", name)
    if unit in ("deg", "°", "rad", "mrad", "degrees", "radians"):
        return "phase"
    if re.fullmatch(r"[mnuµμ]a", unit):
        return "current"
    for role, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return "magnitude" if name.startswith("|") else "voltage"


def is_summary(name: str) -> bool:
    return bool(re.fullmatch("totals?|sum|mean|average|avg|median|std|min|max", name))


def is_voltage_unit(unit: str) -> bool:
    return bool(re.fullmatch(r"[kmnuµμ]?v", unit)) or unit in ARBITRARY_UNITS


def radians(phases: Array, unit: str) -> Array:
    if unit.startswith(("deg", "°")) or (not unit and np.nanmax(np.abs(phases)) > 2 * np.pi + 1e-2):
        return np.radians(phases)
    if unit.startswith(("mrad", "millirad")):
        return phases / 1e3
    if unit.startswith("rad") or not np.nan_to_num(phases).any():
        return phases
    raise InputError(
        "the phases may be in degrees or in radians; head them 'phase (deg)' or 'phase (rad)'"
    )
