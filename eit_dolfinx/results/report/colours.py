"""The colours that all pictures share."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.results.record import Record

COLOUR_MAP, PHASE_MAP = "RdBu_r", "PuOr_r"
WARNING_COLOUR = "#b00020"
# So that the ripples of an empty tank are not stretched into targets.
_LEAST_CONTRAST, _MOST_CONTRAST = 2.0, 30.0
LEAST_PHASE_DEG = 10.0


@dataclass(frozen=True)
class ColourScale:
    """Logarithmic, and symmetric about the background.

    Attributes:
        unit: What conductivities are divided by: 1, or the background if their scale is unknown.
        low, high: The ends of the scale, in that unit.
    """

    label: str
    unit: float
    low: float
    high: float

    @classmethod
    def of(cls, record: Record, *, all_frequencies: bool = False) -> "ColourScale":
        whole = record.conductivity if record.volume is None else record.volume
        whole = record._sound_layers.real if all_frequencies else whole
        background = record.background_conductivity
        contrast = np.exp(np.nanmax(np.abs(np.log(whole / background))))
        contrast = float(np.clip(contrast, _LEAST_CONTRAST, _MOST_CONTRAST))
        if record.calibrated:
            return cls("conductivity (S/m)", 1.0, background / contrast, background * contrast)
        return cls("relative conductivity", background, 1 / contrast, contrast)
