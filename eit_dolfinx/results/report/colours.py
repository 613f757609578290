"""The colours that all pictures share."""

import numpy as np

from eit_dolfinx.arrays import Array

COLOUR_MAP = "RdBu_r"
WARNING_COLOUR = "#b00020"
# So that the ripples of an empty tank are not stretched into targets.
_LEAST_CONTRAST, _MOST_CONTRAST = 2.0, 30.0


def colour_range(background: float, conductivity: Array) -> tuple[float, float]:
    """Symmetric about the background on a logarithmic scale."""
    contrast = np.exp(np.nanmax(np.abs(np.log(conductivity / background))))
    contrast = float(np.clip(contrast, _LEAST_CONTRAST, _MOST_CONTRAST))
    return background / contrast, background * contrast
