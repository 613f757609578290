"""What a reader hands back: a frame in the file's own units."""

from dataclasses import dataclass, field

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.units import settle_unit
from eit_dolfinx.measurements import Measurements


@dataclass(frozen=True, eq=False)
class Frame:
    """`current_unit` and `voltage_unit` are those the file states, if it does."""

    format: str
    currents: Array
    voltages: Array
    patterns: Array | None
    current_unit: str = ""
    voltage_unit: str = ""
    usual_current_unit: str = "A"
    notes: dict[str, str] = field(default_factory=dict)

    def in_si(self, options: Data) -> Measurements:
        amperes, current = settle_unit(
            "data.current_unit",
            "A",
            in_case=options.current_unit,
            in_file=self.current_unit,
            usual=self.usual_current_unit,
        )
        volts, voltage = settle_unit(
            "data.voltage_unit", "V", in_case=options.voltage_unit, in_file=self.voltage_unit
        )
        source = {"format": self.format, "current unit": current, "voltage unit": voltage}
        raw = Measurements(self.currents, self.voltages, self.patterns)
        return Measurements(
            raw.currents * amperes,
            raw.voltages * volts,
            raw.measurement_patterns,
            source | {"frames": "1"} | self.notes,
        )


def choose_frames(count: int, options: Data) -> tuple[slice, str]:
    """The frames to average, and that choice in words."""
    if options.frame is None:
        return slice(None), f"{count}, averaged" if count > 1 else "1"
    if options.frame > count:
        raise InputError(f"data.frame = {options.frame}, but there are only {count} frames")
    return slice(options.frame - 1, options.frame), f"number {options.frame} of {count}"
