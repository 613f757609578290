"""The colours that all pictures share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eit_dolfinx.report.quantities import sound_layers
from eit_dolfinx.support.arrays import Array

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result


COLOUR_MAP, PHASE_MAP = "RdBu_r", "PuOr_r"
TARGET_COLOUR = "#00a087"
WARNING_COLOUR, UNSEEN_COLOUR = "#b00020", "#b4b4b4"
_LEAST_CONTRAST = 2.0  # so that the ripples of an empty tank are not stretched into targets
_MOST_CONTRAST = 30.0  # beyond which voltages tell nothing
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
    def of_contrast(cls, ratios: Array) -> "ColourScale":
        contrast = float(
            np.clip(np.exp(np.nanmax(np.abs(np.log(ratios)))), _LEAST_CONTRAST, _MOST_CONTRAST)
        )
        return cls("conductivity over its tissue's level", 1.0, 1 / contrast, contrast)

    @classmethod
    def of(cls, result: "Result", *, all_frequencies: bool = False) -> "ColourScale":
        whole = result.conductivity if result.volume is None else result.volume
        whole = sound_layers(result).real if all_frequencies else whole
        background = result.background_conductivity
        contrast = cls.of_contrast(whole / background).high
        if result.calibrated:
            return cls("conductivity (S/m)", 1.0, background / contrast, background * contrast)
        return cls("relative conductivity", background, 1 / contrast, contrast)
