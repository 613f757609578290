"""From a frame as it was read to the channels that are imaged."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.case import Case, Data
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.data.patterns import in_electrode_order, on_driven, ring_members
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import numbered


@dataclass(frozen=True, eq=False)
class Selection:
    """What is used of a frame of one frequency.

    Attributes:
        data: The frame with NaN for the values that `options` leave out; it may be complex.
        phase_deg: The typical size of the voltages' phase; None if they are real.
    """

    data: Measurements
    options: Data
    channels: Channels
    phase_deg: float | None

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.channels.values)

    def facing(self, resistance: Array) -> "Selection":
        """Complex voltages show their delay up to half a turn, which a body's signs settle."""
        channels = self.channels
        if not self.is_complex or self.options.magnitudes:
            return self
        values, model = map(channels.less_ground, (channels.values, channels.operator @ resistance))
        if np.mean(values.real * model.real < 0) <= 0.5:
            return self
        turned = replace(channels, values=-channels.values, turn=channels.turn + np.pi)
        return replace(self, channels=turned)


def takes_real_part(options: Data) -> bool:
    return options.part == "real" and not options.magnitudes


def select_for(case: Case, data: Measurements) -> Selection:
    """`select`, once the device's channels are put on the case's electrodes."""
    electrodes, reach = case.electrodes, case.data.drop_neighbours
    if electrodes.order:
        currents, patterns = (
            in_electrode_order(own, electrodes.order) for own in (data.currents, data.patterns)
        )
        data = replace(data, currents=currents, measurement_patterns=patterns)
    if reach:
        rings = ring_members(data.count, len(electrodes.ring_heights or [0]), electrodes.ring_order)
        near, reach = np.zeros(data.currents.shape), min(reach, data.count)
        for shift in range(-reach, reach + 1):
            near[:, np.roll(rings, shift, axis=1)] += np.abs(data.currents[:, rings])
        is_near = on_driven(near, data.patterns)
        if np.isnan(data.voltages[~is_near]).all():
            raise InputError("data.drop_neighbours leaves no measurement")
        data = replace(data, voltages=np.where(is_near, np.nan, data.voltages))
    return select(data, case.data)


def select(data: Measurements, options: Data) -> Selection:
    limits.check("electrodes to reconstruct with", data.count, limits.ELECTRODES)
    if options.calibrated is not None:
        data = replace(data, calibrated=options.calibrated)
    voltages = data.voltages.copy()
    if not options.noise:
        data = replace(data, voltage_std=None)
    elif (std := data.voltage_std) is not None:
        voltages[np.isposinf(std)] = np.nan
        if len(places := np.argwhere(~(std > 0) & ~np.isnan(voltages))):
            raise InputError(
                f"the noise of the value at (drive, measurement) ({numbered(places[0])}) is "
                f"{std[tuple(places[0])]:g}. It must be positive, or inf to leave the value out"
            )
    dropped = np.array(options.drop_electrodes, dtype=int) - 1
    voltages[data.currents[:, dropped].any(1)] = np.nan
    voltages[:, data.patterns[:, dropped].any(1)] = np.nan
    if options.drop_driven:
        voltages[on_driven(data.currents, data.patterns)] = np.nan
    if np.isnan(voltages).all():
        raise InputError("data.drop_electrodes, drop_driven and the noise leave no measurement")
    channels = Channels.of(replace(data, voltages=voltages.real))
    if options.magnitudes and channels.floating:
        raise InputError(
            "data.magnitudes needs voltages between electrodes, not potentials against a ground"
        )
    frame = Selection(replace(data, voltages=voltages), options, channels, None)
    if np.any(np.nan_to_num(voltages.imag)):
        frame = _with_phase(frame)
    if not frame.channels.sizes.max() > 1e-12 * np.abs(frame.channels.values).max():
        raise InputError("the voltages are all zero, or the same on every electrode")
    return frame


def _with_phase(frame: Selection) -> Selection:
    channels, options = frame.channels, frame.options
    whole = np.nan_to_num(frame.data.voltages[channels.drives, channels.readings])
    values = channels.less_ground(whole)
    phase = np.median(np.arctan2(np.abs(values.imag), np.abs(values.real)))
    frame = replace(frame, phase_deg=float(np.degrees(phase)))
    if options.part == "complex":
        turn = _common_phase(channels.centred(whole))
        channels = replace(channels, data=frame.data, values=whole * np.exp(-1j * turn), turn=turn)
        return replace(frame, channels=channels)
    if takes_real_part(options):
        return frame
    return replace(frame, channels=replace(channels, values=np.copysign(abs(values), values.real)))


def _common_phase(values: Array) -> float:
    """The median, up to half a turn. Squares have the same phase whatever their signs."""
    squares = np.exp(2j * np.angle(values[values != 0]))
    if not len(squares):
        return 0.0
    mean = np.angle(squares.sum())
    return float(mean + np.median(np.angle(squares * np.exp(-1j * mean)))) / 2
