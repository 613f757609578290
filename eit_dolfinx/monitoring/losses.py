"""Electrodes that come off during a recording."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.instrument.bad_channels import main_electrodes
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.monitoring.imager import Imager
from eit_dolfinx.support.arrays import Array

# An electrode is given up after so many frames in a row; until then it is left out of each.
_CONFIRMING_FRAMES = 3
# A target that brushes an electrode looks the same, so it is taken back once it fits for so many.
_RECOVERY_FRAMES = 10
# Without it, the -2 log evidence for each channel must fall this many times.
_RELIEF = 6.0
_JUMP = 0.2  # the share by which its voltages must move, where there is no model yet
_JUMP_RATIO = 8.0  # and how many times more than the others


def channels_of_electrodes(channels: Channels) -> Array:
    """(M, n): the channels that rest on each electrode. None rest on a common return."""
    data = channels.data
    uses = (
        main_electrodes(data.currents)[channels.drives]
        | main_electrodes(data.patterns)[channels.readings]
    )
    return uses.T & (uses.mean(0) <= 0.6)[:, None]


def first_jump(values: Array, groups: Array, opening: Array) -> int | None:
    """The first of the (frames, n) `values` in which one electrode's channels have jumped."""
    sizes = np.hypot(np.abs(opening), 0.1 * np.nanmedian(np.abs(opening)))
    moves = np.abs(values - opening) / sizes
    is_outlier = ~(
        moves < np.maximum(_JUMP, _JUMP_RATIO * np.median(np.nan_to_num(moves), axis=1))[:, None]
    )
    is_outlier &= ~np.isnan(opening)
    groups = groups & ~np.isnan(opening)
    shares = (
        is_outlier.astype(np.float32) @ groups.T.astype(np.float32) / np.maximum(groups.sum(1), 1)
    )
    jumps = np.flatnonzero(shares.max(1) > 0.35)
    return int(jumps[0]) if len(jumps) else None


@dataclass(eq=False)
class ElectrodeLosses:
    """What is known so far of each electrode.

    Attributes:
        groups: Of `channels_of_electrodes`, over the `real_rows` of the channels.
        streaks: For how many frames in a row it has been at fault, or if lost has fitted again.
        lost_at: The first frame without it, or -1.
        first_lapse: The `lost_at` from which it first came back, or -1.
    """

    groups: Array
    streaks: Array
    lost_at: Array
    first_lapse: Array

    @classmethod
    def none(cls, channels: Channels) -> "ElectrodeLosses":
        count = channels.data.count
        groups = np.repeat(channels_of_electrodes(channels), len(channels.parts), axis=1)
        return cls(groups, np.zeros(count, int), *np.full((2, count), -1))

    @property
    def kept(self) -> Array:
        return ~self.groups[self.lost_at >= 0].any(0)

    def kept_with(self, electrode: int) -> Array:
        others = (self.lost_at >= 0) & (np.arange(len(self.lost_at)) != electrode)
        return ~self.groups[others].any(0)

    @property
    def state(self) -> Array:
        return np.r_[self.streaks, self.lost_at, self.first_lapse]

    @state.setter
    def state(self, state: Array) -> None:
        self.streaks, self.lost_at, self.first_lapse = state.reshape(3, -1)

    def absent(self, present: Array) -> list[int]:
        """The electrodes in use that have none of their channels `present`."""
        is_absent = self.groups.any(1) & ~(self.groups & present).any(1)
        return np.flatnonzero(is_absent & (self.lost_at < 0)).tolist()

    def at_fault_in(self, imager: Imager, change: Array) -> list[int]:
        """The electrode, or the two, without which a frame that fits badly fits well."""
        kept, found = imager.kept, list[int]()
        if np.mean(self.lost_at >= 0) >= 0.25:
            return found
        total, remains = imager.evidence(change, self.groups)
        enough = max(total / kept.sum() / _RELIEF, 0)
        first = int(remains.argmin())
        if remains[first] < enough * np.sum(kept & ~self.groups[first]):
            found = [first]
            total = remains[first]
            enough = total / np.sum(kept & ~self.groups[first]) / _RELIEF
        both = self.groups | self.groups[first]
        remains = imager.evidence(change, both)[1]
        second = int(remains.argmin())
        left = np.sum(kept & ~both[second])
        is_needed = total > _RELIEF * left and left > 0.3 * kept.sum()
        return [first, second] if is_needed and remains[second] < enough * left else found

    def record(self, frame: int, at_fault: list[int], fits_again: Array) -> bool:
        """Count a frame. Returns whether an electrode was given up or taken back with it."""
        is_lost = self.lost_at >= 0
        is_counted = fits_again & is_lost
        is_counted[at_fault] = ~is_lost[at_fault]
        self.streaks = np.where(is_counted, self.streaks + 1, 0)
        turns = self.streaks >= np.where(is_lost, _RECOVERY_FRAMES, _CONFIRMING_FRAMES)
        is_first = turns & is_lost & (self.first_lapse < 0)
        self.first_lapse[is_first] = self.lost_at[is_first]
        self.lost_at[turns] = np.where(is_lost[turns], -1, frame + 1 - _CONFIRMING_FRAMES)
        self.streaks[turns] = 0
        return bool(turns.any())
