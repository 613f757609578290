"""From a frame as it was read to the real channels that are imaged."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.case import Data
from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.measurements import Measurements


@dataclass(frozen=True, eq=False)
class Selection:
    """What is used of a frame.

    Attributes:
        data: The frame with NaN for the values that `options` leave out; it may be complex.
        phase_deg: The typical phase of the voltages; None if they are real.
    """

    data: Measurements
    options: Data
    channels: Channels
    phase_deg: float | None


def takes_real_part(options: Data) -> bool:
    return options.part == "real" and not options.magnitudes


def select(data: Measurements, options: Data) -> Selection:
    limits.check("electrodes to reconstruct with", data.count, limits.RECONSTRUCTED_ELECTRODES)
    if data.voltages.ndim > 2:
        raise InputError("one frequency is imaged at a time; give data.frequency as one number")
    if options.calibrated is not None:
        data = replace(data, calibrated=options.calibrated)
    voltages, phase = data.voltages.copy(), None
    dropped = np.array(options.drop_electrodes, dtype=int) - 1
    voltages[data.currents[:, dropped].any(1)] = np.nan
    voltages[:, data.patterns[:, dropped].any(1)] = np.nan
    if options.drop_driven:
        voltages[np.abs(data.currents) @ np.abs(data.patterns).T > 0] = np.nan
    if np.isnan(voltages).all():
        raise InputError("data.drop_electrodes and drop_driven leave no measurement")
    channels = Channels.of(replace(data, voltages=voltages.real))
    if options.magnitudes and channels.floating:
        raise InputError(
            "data.magnitudes needs voltages between electrodes, not potentials against a ground"
        )

    if np.iscomplexobj(voltages) and np.any(np.nan_to_num(voltages.imag)):
        parts = channels.values, np.nan_to_num(voltages.imag[channels.drives, channels.readings])
        real, imaginary = map(channels.less_ground, parts)
        phase = float(np.median(np.degrees(np.arctan2(np.abs(imaginary), np.abs(real)))))
        if not takes_real_part(options):
            channels = replace(channels, values=np.copysign(np.hypot(real, imaginary), real))
    if not np.abs(channels.centred(channels.values)).max() > 1e-12 * np.abs(channels.values).max():
        raise InputError("the voltages are all zero, or the same on every electrode")
    return Selection(replace(data, voltages=voltages), options, channels, phase)
