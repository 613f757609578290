"""Many frames of one set-up."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np

from eit_dolfinx.data.formats.contents import Contents, held, piece_bounds
from eit_dolfinx.data.frame_array import FrameArray
from eit_dolfinx.data.lost_frames import FrameTest, lost_frames
from eit_dolfinx.data.measurements import Measurements, Patterned, checked_voltages
from eit_dolfinx.data.patterns import checked_numbers
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import announce, note

# Longer recordings stay in their file.
_HELD_BYTES = 2**26


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Patterned):
    """T frames with the same patterns. ``recording[k]`` is a frame, and a slice a recording.

    The other attributes are those of `Measurements`.

    Attributes:
        voltages: (T, P, Q), or (T, F, P, Q) with several frequencies. Those of a long recording
            are read as they are indexed; ``np.asarray`` loads them all.
        times: (T,) in s; NaN if the file gives no clock and data.rate is not set.
        drive_currents: (T, P) in A, the size of each drive's current in each frame; `currents`
            are those of a typical frame.
    """

    times: Array = field(default_factory=lambda: np.zeros(0), kw_only=True)
    drive_currents: Array = field(default_factory=lambda: np.zeros(0), kw_only=True)

    def __post_init__(self) -> None:
        voltages: Any = self.voltages
        if not isinstance(voltages, FrameArray):
            voltages = checked_voltages(voltages)
        elif voltages.nbytes <= _HELD_BYTES:
            voltages = voltages[:]
        if voltages.ndim < 3 or not len(voltages):
            raise InputError(f"a recording's voltages are (frames, P, Q), not {voltages.shape}")
        object.__setattr__(self, "voltages", voltages)
        self._settle(len(voltages))
        self._settle_log("times", np.array(np.nan))
        self._settle_log("drive_currents", self._typical)
        if not (self.drive_currents.min() > 0 and self.drive_currents.max() < np.inf):
            raise InputError("drive_currents must be positive")

    def _settle_log(self, name: str, usual: Array) -> None:
        """Check what is logged frame by frame, or fill in the `usual` entry if it is not."""
        given, shape = getattr(self, name), (len(self), *usual.shape)
        if given is None or not np.size(given):
            given = np.broadcast_to(usual, shape)
        elif not (isinstance(given, np.ndarray) and given.dtype == np.float64):
            given = checked_numbers(name, given)
        if given.shape != shape:
            raise InputError(f"{name} has shape {given.shape}, but the voltages call for {shape}")
        object.__setattr__(self, name, given)

    @property
    def _typical(self) -> Array:
        return np.abs(self.currents).max(1)

    @property
    def rate(self) -> float | None:
        """Frames a second, pauses aside; None if the times do not tell."""
        steps = np.diff(self.times)
        steps = steps[~np.isnan(steps)]
        if not np.all(np.isfinite(steps) & (steps >= 0)) or not steps.any():
            return None
        # A clock may tick more slowly than the frames come, so steps of zero count too.
        return float(1 / steps[steps < 3 * np.median(steps[steps > 0])].mean())

    def __len__(self) -> int:
        return len(self.voltages)

    def __repr__(self) -> str:
        rate = f" at {self.rate:.4g} a second" if self.rate else ""
        return f"<Recording: {len(self)} frames{rate}, {self.count} electrodes>"

    def __iter__(self) -> Iterator[Measurements]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Measurements: ...
    @overload
    def __getitem__(self, index: slice) -> "Recording": ...
    def __getitem__(self, index: int | slice) -> "Measurements | Recording":
        chosen = range(len(self))[index]
        std = None if self.voltage_std is None else self.voltage_std[index]
        if isinstance(chosen, int):
            voltages, words = self.voltages[chosen], f"number {first_frame(self) + chosen + 1}"
            # A user's own frame must hold a value, but a lost one may not stop a loop over all.
            frame = self._frame(np.zeros_like(voltages), self.drive_currents[chosen], words, std)
            frame.voltages[...] = voltages
            return frame
        if not chosen:
            raise InputError(f"the slice holds none of the {len(self)} frames")
        places = np.array(chosen)
        origin = self.origin and replace(self.origin, first_frame=first_frame(self) + chosen[0])
        return replace(
            self,
            voltages=FrameArray(len(chosen), lambda first, last: self.voltages[places[first:last]]),  # type: ignore[arg-type]
            times=self.times[index],
            voltage_std=std,
            drive_currents=self.drive_currents[index],
            source=self.source | {"frames": str(len(chosen))},
            origin=origin,
        )

    def mean(self) -> Measurements:
        """Each voltage averaged over the frames that measured it.

        Frames that are no measurement are left out, with a warning. The noise of `voltage_std`
        counts as independent from frame to frame.
        """
        sums, counts = np.zeros(self.voltages.shape[1:], self.voltages.dtype), 0
        test, kept, std, variances = _frame_test(self), list[Array](), self.voltage_std, 0
        for piece in _pieces(self):
            first = sum(map(len, kept))
            kept.append(test.passes(piece) | (len(self) == 1))
            is_measured = ~np.isnan(piece := piece[kept[-1]])
            if std is not None:
                own = std[first : first + len(kept[-1])][kept[-1]]
                variances += np.where(is_measured, np.where(own < 0, np.nan, own) ** 2, 0).sum(0)
            sums += np.where(is_measured, piece, 0).sum(0)
            counts = counts + is_measured.sum(0)
        if not (is_kept := np.concatenate(kept)).any():
            raise InputError(
                f"none of the {len(self)} frames is a measurement: each is empty, or of one value"
            )
        voltages = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
        words = self.source.get("frames", str(len(self)))
        currents = self.drive_currents[is_kept].mean(0) if self._logs_currents else self._typical
        std = None if std is None else np.sqrt(variances) / np.maximum(counts, 1)
        frame = self._frame(voltages, currents, words + ", averaged" * (len(self) > 1), std)
        lost = [] if is_kept.all() else [lost_frames(first_frame(self) + np.flatnonzero(~is_kept))]
        if len(self) == 1 or self.origin is None:
            announce(lost)
            return frame
        averaged = note("frames-averaged", f"The mean of {is_kept.sum()} frames is imaged.")
        findings = *self.origin.findings, *lost, averaged
        return replace(frame, origin=replace(self.origin, findings=findings))

    @property
    def _logs_currents(self) -> bool:
        return bool(np.any(self.drive_currents != self._typical))

    def _frame(self, voltages: Array, sizes: Array, words: str, std: Array | None) -> Measurements:
        return Measurements(
            self.currents * (sizes / self._typical)[:, None],
            voltages,
            self.measurement_patterns,
            self.source | {"frames": words},
            frequencies=self.frequencies,
            calibrated=self.calibrated,
            voltage_std=std,
            origin=self.origin,
        )

    def _contents(self) -> Contents:
        return replace(
            super()._contents(),
            length=len(self),
            read=lambda first, last: held(self.voltages[first:last])(0, last - first),
            times=self.times,
            drive_currents=self.drive_currents if self._logs_currents else None,
        )


def first_frame(recording: Recording) -> int:
    """Its index in the file."""
    return recording.origin.first_frame if recording.origin else 0


def frames_within(recording: Recording, first: int, last: int, key: str) -> tuple[int, int]:
    """The start and the stop in `recording` of a case's frames, which count from 1 in the file."""
    offset = first_frame(recording)
    if first <= offset or last > offset + len(recording):
        raise InputError(
            f"{key} {[first, last]}, but the frames in use are {offset + 1} to "
            f"{offset + len(recording)}"
        )
    return first - 1 - offset, last - offset


def _pieces(recording: Recording) -> Iterator[Array]:
    for first, last in piece_bounds(len(recording), recording.voltages.size // len(recording)):
        yield recording.voltages[first:last]


def _frame_test(recording: Recording) -> FrameTest:
    return FrameTest.of(recording.voltages, is_floating=recording.measurement_patterns is None)


def measured_frames(recording: Recording) -> Array:
    """Which frames are measurements, (T,)."""
    return np.concatenate(list(map(_frame_test(recording).passes, _pieces(recording))))


def mean_signal(recording: Recording) -> Array:
    """The mean size of each frame's voltages, (T,). It rises as the lungs fill."""
    means, test = [], _frame_test(recording)
    for piece in _pieces(recording):
        sizes = np.abs(piece.reshape(len(piece), -1))
        counts = np.sum(~np.isnan(sizes), axis=1) * test.passes(piece)
        means.append(np.nansum(sizes, axis=1) / np.where(counts, counts, np.nan))
    return np.concatenate(means)
