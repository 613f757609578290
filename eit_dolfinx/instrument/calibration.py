"""Removing a device's systematic error with a frame of the homogeneous body."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.gains import Gains
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_NEAR_ZERO = 0.1  # of the median voltage


def match_channels(target: Channels, reference: Channels) -> tuple[Array, Array]:
    """For each target channel, the reference's same channel or -1, and the ratio of their sizes.

    Channels are the same if their currents and patterns agree up to factors.
    """

    def keyed(channels: Channels) -> tuple[list[tuple[bytes, bytes]], Array]:
        keys, scales = [], []
        for rows, used in (
            (channels.data.currents, channels.drives),
            (channels.data.patterns, channels.readings),
        ):
            lead = (np.abs(rows) > 0.5 * np.abs(rows).max(1, keepdims=True)).argmax(1)
            scale = rows[np.arange(len(rows)), lead]
            shapes = [(np.round(row, 2) + 0.0).tobytes() for row in rows / scale[:, None]]
            keys.append([shapes[index] for index in used])
            scales.append(scale[used])
        return list(zip(*keys, strict=True)), scales[0] * scales[1]

    (wanted, sizes), (offered, reference_sizes) = keyed(target), keyed(reference)
    candidates: dict[tuple[bytes, bytes], list[int]] = {}
    for index, key in enumerate(offered):
        candidates.setdefault(key, []).append(index)
    # A drive may be repeated through another current source: pair the repeats by their sizes.
    matches = np.array(
        [
            min(
                candidates.get(key, [-1]),
                key=lambda index: abs(np.log(abs(reference_sizes[index] / size))),
            )
            for key, size in zip(wanted, sizes, strict=True)
        ]
    )
    if np.mean(matches >= 0) < 0.5:
        raise InputError(
            f"data.reference shares only {np.sum(matches >= 0)} of the data's {len(target)} "
            "measurements; both frames need the same current and measurement patterns"
        )
    return matches, sizes / reference_sizes[matches]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A reference frame, the resistance vector of its homogeneous body, and the gains if any.

    Attributes:
        is_sound: Which of the reference's values were not left out.
    """

    reference: Channels
    is_sound: Array
    resistance: Array
    gains: Gains | None

    def apply(self, target: Channels) -> Channels:
        """The target less what the fit leaves of the reference, where that has a sound value."""
        reference = self.reference
        matches, ratios = match_channels(target, reference)
        predicted = reference.operator @ self.resistance
        turns = _turns(reference, predicted)
        errors = turns * reference.values - predicted
        target = replace(target, values=turns[matches] * target.values - ratios * errors[matches])
        if self.gains:
            target = target.with_gains(self.gains.electrodes, self.gains.drives[matches])
            target = replace(target, values=target.values - ratios * self.gains.leaks[matches])
        if target.data.voltage_std is not None and reference.data.voltage_std is not None:
            added = np.nan_to_num(target.as_table(ratios * reference.stated_std[matches]))
            std = np.hypot(target.data.voltage_std, added)
            target = replace(target, data=replace(target.data, voltage_std=std))
        return target.subset((matches >= 0) & self.is_sound[matches])


def _turns(reference: Channels, predicted: Array) -> Array:
    """The factors that undo each channel's own delay, which turns a target's signal as well.

    They are 1 for voltages near zero, and for potentials, whose phase is mostly their ground's.
    """
    if not np.iscomplexobj(predicted) or reference.floating:
        return np.ones(len(predicted))
    near_zero = _NEAR_ZERO * np.median(np.abs(predicted))
    return np.exp(1j * np.angle(predicted * reference.values.conj() + near_zero**2))
