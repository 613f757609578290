"""What a column's heading says that it holds, and the numbers that its unit calls for."""

import re
from datetime import datetime

import numpy as np

from eit_dolfinx.data.formats.text.table import Table
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_ROLES = {
    "imaginary": r"[vuz]?(im|imag|imaginary)|[vu]i|q|quadrature",
    "real": r"[vuz]?(re|real)|[vu]r",
    "phase": r"[vuz]?(phases?|pha|phi|angle|arg)",
    "magnitude": r"[vuz]?(mag|magnitudes?|abs|modulus|amplitudes?|amp|rms)",
    "current": r"i|iab|currents?",
    "time": r"time(stamp|s)?|date(time)?|clock|seconds?|elapsed|millis|zeit",
    "note": r"notes?|comments?|remarks?|labels?|status|flags?|events?|temp(erature)?|freq(uency)?",
}
# These mean an index only as the whole heading: "frame 3" and "channel 7" head voltages.
_INDEX = re.compile(
    r"|unnamed:_\d+|#|n|k|no\.?|nr\.?|id|idx|index|number|sample|row|"
    r"(frame|channel|ch|drive|injection|inj|measurement|meas|pair|electrode)(_?(no|nr|number|id|index))?"
)
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60.0}
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)\s*([ap]m)?", re.IGNORECASE)
# Seconds since 1970 pass the first, and milliseconds the second.
_EPOCH_SECONDS, _EPOCH_MILLISECONDS = 1e8, 1e11
ARBITRARY_UNITS = "a.u.", "a.u", "au", "counts", "adc", "lsb"


def role_of(name: str, unit: str = "") -> str:
    """One of the keys of `_ROLES`, "index", or "voltage" if the heading says nothing else."""
    if _INDEX.fullmatch(name):
        return "index"
    if name in ("t", "ts"):
        return "time"
    words = re.findall(r"[a-z]+", name)
    if unit in ("deg", "°", "rad", "degrees", "radians"):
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
    if unit.startswith("rad") or not np.nan_to_num(phases).any():
        return phases
    raise InputError(
        "the phases may be in degrees or in radians; head them 'phase (deg)' or 'phase (rad)'"
    )


def seconds_in(table: Table, column: int) -> Array | None:
    """A column of numbers or of time stamps, in s. Dates count from the first, so none is kept."""
    values = table.values[:, column].real
    if not np.isfinite(values).all():
        return seconds_of(table.cells(column))
    name = table.names[column] if table.header else ""
    unit = _SECONDS.get(table.unit(column), 1e-3 if "millis" in name else None)
    if values.min() > _EPOCH_SECONDS:
        usual = 1e-3 if values.min() > _EPOCH_MILLISECONDS else 1.0
        return (values - values.min()) * (unit or usual)
    return values * (unit or 1.0)


def seconds_of(stamps: list[str]) -> Array | None:
    """From the first stamp; None unless each is an ISO date or has a time of day."""
    if not all(":" in stamp for stamp in stamps):
        return None
    try:
        moments = [datetime.fromisoformat(stamp) for stamp in stamps]
        return np.array([(moment - moments[0]).total_seconds() for moment in moments])
    except (ValueError, TypeError):
        clocks = [clock for stamp in stamps if (clock := _CLOCK.search(stamp))]
    if len(clocks) < len(stamps):
        return None
    # The date is not read, since its order differs by country; midnight is told by the jump.
    seconds = np.unwrap([_time_of_day(clock) for clock in clocks], period=86_400)
    return seconds - seconds[0]


def _time_of_day(clock: re.Match[str]) -> float:
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "pm")
    return 3600 * hours + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
