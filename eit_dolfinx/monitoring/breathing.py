"""From a recording's images of change to its periods, its tidal image and its pulse."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.signal import hilbert

from eit_dolfinx.monitoring.breaths import tidal_shares
from eit_dolfinx.monitoring.period import Period
from eit_dolfinx.monitoring.periods import changes_among
from eit_dolfinx.monitoring.stretch import Event, Stretch
from eit_dolfinx.support.arrays import Array, bridged

_POOLED = 4  # pixels along a side that make one of a coarse image
_MOST_BREATHS = 200  # in a period's images; more are thinned
_MOST_SHIFT = 0.35  # of a rise's frames, by which its ends may move off untrusted ones
_PULSE_FRAMES = 1500  # from which its image is taken
_LONG_PAUSE = 5.0, 2.0  # times the usual step, and seconds; a break in the frames passes both


def coarse_images(images: Array) -> Array:
    """Of (frames, y, x) ones, with zero outside the body."""
    count, side = len(images), images.shape[1] // _POOLED
    rows = np.nan_to_num(images).reshape(count, side, _POOLED, -1).sum(2)
    return (rows.reshape(-1, _POOLED) @ np.full(_POOLED, _POOLED**-2.0, rows.dtype)).reshape(
        count, side, side
    )


@dataclass(frozen=True, eq=False)
class Frames:
    """A series as it lies on disk. `read` gives these frames of "change" or of "coarse"."""

    read: Callable[[str, Array], Array]
    signal: Array
    is_trusted: Array
    times: Array
    rate: float | None
    noise: float
    x: Array
    y: Array

    def breaks(self, file_starts: Iterable[int]) -> list[int]:
        """The frames that follow a pause or start a file, with the first and one past the last."""
        least = max(_LONG_PAUSE[0] / self.rate, _LONG_PAUSE[1]) if self.rate else np.inf
        pauses = (1 + np.flatnonzero(np.diff(self.times) > least)).tolist()
        inner = {frame for frame in (*file_starts, *pauses) if 0 < frame < len(self.signal)}
        return sorted({0, len(self.signal), *inner})

    def on_trusted(self, breaths: Array) -> tuple[Array, Array]:
        """With each frame moved to the nearest trusted one, and which breaths that hardly moves."""
        known = np.flatnonzero(self.is_trusted)
        if not len(breaths):
            return breaths, np.zeros(0, dtype=bool)
        moved = known[np.rint(np.interp(breaths, known, np.arange(len(known)))).astype(int)]
        return moved, np.abs(moved - breaths).sum(1) <= _MOST_SHIFT * np.diff(breaths)[:, 0]

    def stretch(self, first: int, stop: int, inside: Array) -> Stretch | None:
        """A frame that is not trusted lies on the line between its neighbours."""
        known = first + np.flatnonzero(self.is_trusted[first:stop])
        if len(known) < 3:
            return None

        def images(frames: Array) -> Array:
            places = np.interp(first + frames, known, np.arange(len(known)))
            return bridged(lambda chosen: self.read("coarse", chosen), known, places)

        air = -np.interp(np.arange(first, stop), known, self.signal[known])
        return Stretch.of(air, images, inside, self.rate, self.noise)


@dataclass(frozen=True, eq=False)
class Breathing:
    """Frames count from 0. The attributes that are not described are those of a `Series`.

    Attributes:
        absence: Why there are no breaths, if there are none.
        missed: How many more breaths there may have been, in gaps that no event explains.
    """

    breaths: Array
    breath_rate: float | None
    heart_rate: float | None
    tidal: Array | None
    shares: dict[str, float] | None
    pulse: Array | None
    periods: list[Period]
    events: list[Event]
    absence: str
    missed: float = 0.0

    @classmethod
    def of(
        cls, frames: Frames, file_starts: Iterable[int], chosen: list[tuple[int, int]] | None
    ) -> "Breathing":
        """`chosen` are the user's periods, each as its first frame and one past its last."""
        is_inside = np.isfinite(frames.read("change", np.zeros(1, int)))
        cover, cuts = coarse_images(is_inside * 1.0)[0], frames.breaks(file_starts)
        inside = cover > cover.max() / 2
        found = {a: own for a, b in pairwise(cuts) if (own := frames.stretch(a, b, inside))}
        events = [
            Event(e.name, a + e.first, a + e.last) for a, own in found.items() for e in own.events
        ]
        breaths = np.vstack([np.zeros((0, 2), int), *(a + own.breaths for a, own in found.items())])
        intervals = np.concatenate([[], *(own.intervals for own in found.values())])
        breaths, is_seen = frames.on_trusted(breaths)
        breaths, intervals = breaths[is_seen], intervals[is_seen]
        missed = np.sum(~is_seen) + sum(own.missed for own in found.values())
        for first, stop in pairwise(cuts.copy()):
            within = (breaths[:, 0] >= first) & (breaths[:, 0] < stop)
            ends = breaths[within]
            empty, full = (frames.read("coarse", column) for column in ends.T)
            for breath, is_step in changes_among(empty, full - empty, intervals[within]):
                cuts.append(int(ends[breath, 0]))
                if is_step:
                    events.append(
                        Event("a step of the resting level", ends[breath - 1, 1], cuts[-1])
                    )

        heart_rate, pulse, beats = _pulse(frames, found)
        parts = [
            _period(frames, first, stop, breaths, intervals, beats)
            for first, stop in chosen or pairwise(sorted(cuts))
        ]
        tidal = shares = None
        if len(breaths):
            whole = _period(frames, 0, len(frames.signal), breaths, intervals, beats)
            tidal, shares = whole.tidal, whole.shares
        reasons = [own.absence for own in found.values() if own.absence]
        absence = "" if len(breaths) else next(iter(reasons), "too few frames can be trusted")
        absence = absence or ("" if shares else "what rises and falls is not air")
        rate = _rate(frames, intervals)
        events.sort(key=lambda event: event.first)
        return cls(breaths, rate, heart_rate, tidal, shares, pulse, parts, events, absence, missed)


def _rate(frames: Frames, intervals: Array) -> float | None:
    is_known = frames.rate and np.isfinite(intervals).any()
    return float(60 * (frames.rate or 0) / np.nanmean(intervals)) if is_known else None


def _pulse(
    frames: Frames, stretches: dict[int, Stretch]
) -> tuple[float | None, Array | None, Callable[[Array], Array | float]]:
    """Its rate, its image, and a function that gives its mean part in some frames."""
    beating = {first: own for first, own in stretches.items() if own.pulse}
    if not (beating and frames.rate):
        return None, None, lambda _: 0.0
    # The signals are analytic ones, since the lungs' pulse lags behind the heart's.
    signal = np.zeros(len(frames.signal), complex)
    summed, swing = np.zeros((len(frames.y), len(frames.x)), complex), 0.0
    for first, own in beating.items():
        # Each in units of its swing, from the heart's fullest to its emptiest.
        wide, narrow = hilbert(own.beats) / -(np.sqrt(8) * np.median(np.abs(own.beats[1])) or 1)
        signal[first : first + len(wide)] = wide
        used = np.flatnonzero(frames.is_trusted[first : first + len(wide)])
        used = used[: max(_PULSE_FRAMES // len(beating), 200)]
        weights = narrow[used].conj() * np.hanning(len(used) + 2)[1:-1]
        weights -= weights.mean()
        pieces = np.array_split(np.arange(len(used)), -(-len(used) // 250))
        for piece in pieces:
            summed += np.tensordot(weights[piece], frames.read("change", first + used[piece]), 1)
        swing += weights.real @ narrow[used].real
    image = summed / swing
    frequencies = [own.pulse.frequency for own in beating.values() if own.pulse]
    return (
        float(60 * frames.rate * np.median(frequencies)),
        image.real,
        lambda own: (signal[own].mean() * image).real,
    )


def _period(
    frames: Frames,
    first: int,
    stop: int,
    breaths: Array,
    intervals: Array,
    beats: Callable[[Array], Array | float],
) -> Period:
    def mean(own: Array) -> Array:
        own = own[:: -(-len(own) // _MOST_BREATHS)]
        return frames.read("change", own).mean(0) - beats(own)

    within = np.flatnonzero((breaths[:, 0] >= first) & (breaths[:, 1] < stop))
    if not len(within):
        trusted = first + np.flatnonzero(frames.is_trusted[first:stop])
        return Period(
            first + 1, stop, None, None, None, mean(trusted if len(trusted) else np.array([first]))
        )
    resting = mean(breaths[within, 0])
    tidal = mean(breaths[within, 1]) - resting
    if not np.nanmin(tidal) < 0:  # no air anywhere
        return Period(first + 1, stop, None, None, None, resting)
    shares = tidal_shares(tidal, frames.x, frames.y)
    return Period(first + 1, stop, _rate(frames, intervals[within[1:]]), shares, tidal, resting)
