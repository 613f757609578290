"""What both the figures and the VTU derive from an admittivity."""

from typing import NamedTuple

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.findings import hertz
from eit_dolfinx.permittivity import susceptance_per_permittivity
from eit_dolfinx.results.record import Record


class Differences(NamedTuple):
    span: str
    log_conductivity: Array
    phase_deg: Array


def permittivity(record: Record, admittivity: Array, layer: int) -> Array | None:
    """Relative to vacuum; None unless the frequency and the voltages' scale are known."""
    frequency = record.spectrum and record.spectrum[layer]["frequency"]
    if not (frequency and record.calibrated):
        return None
    return admittivity.imag / susceptance_per_permittivity(frequency)


def differences(record: Record, layers: Array) -> Differences | None:
    """From the lowest frequency that the model fits to the highest, if those are two."""
    spectrum = record.spectrum or []
    sound = [layer for layer, facts in enumerate(spectrum) if facts["sets_geometry"]]
    if len(sound) < 2:
        return None
    low, high = layers[sound[0]], layers[sound[-1]]
    span = " to ".join(hertz(spectrum[sound[end]]["frequency"]) for end in (0, -1))
    phase = np.angle(high, deg=True) - np.angle(low, deg=True)
    return Differences(f"From {span}", np.log(high.real / low.real), phase)
