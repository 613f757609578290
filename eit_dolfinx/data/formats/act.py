"""The .mat files of Rensselaer's ACT 5, as in the open3D_EIT_data archive."""

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, held
from eit_dolfinx.data.formats.source import Source
from eit_dolfinx.support.errors import InputError

_NAMES = "current_patterns", "frame_voltage"


def recognises(source: Source) -> bool:
    return set(_NAMES) <= set(source.variables or ())


def read(source: Source) -> Contents:
    """Both run over the electrodes and then the patterns; the potentials also over the frames."""
    assert source.variables
    currents, potentials = (np.asarray(source.variables[name]).T for name in _NAMES)
    if currents.ndim != 2 or potentials.ndim > 3 or potentials.shape[-2:] != currents.shape:
        raise InputError(
            f"frame_voltage has the shape {potentials.T.shape}, but current_patterns "
            f"{currents.T.shape}; both must start with the electrodes and the patterns"
        )
    source.refuse_protocol()
    frames = potentials.reshape(-1, *currents.shape)
    return Contents("ACT 5 .mat", currents, None, len(frames), held(frames))
