"""The breaths, the pulse and the events of a stretch of frames that has no break in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eit_dolfinx.monitoring.breaths import is_breathing
from eit_dolfinx.monitoring.cycles import Cycles, among_neighbours
from eit_dolfinx.monitoring.pulse import (
    HEART_RATES,
    PULSE_SIZE,
    Images,
    Pulse,
    beating_part,
    find_pulse,
    heart_at_any_phase,
    heart_in,
)
from eit_dolfinx.support.arrays import Array

_SLOWEST_SECONDS = 20.0  # of a breath
_LEAST_FRAMES = 3  # to a breath
_ORDINARY = 0.3, 2.2  # times the rises around it
_WHOLE = 0.8  # likewise, from which a rise at the very start counts as whole
_RETURN = 0.3  # of its rise, that a breath must fall again
_SIGH_WIDTH = 2.5  # times the usual; a wider one is a manoeuvre
_ALIKE = 0.6  # the correlation of an ordinary breath's image with those around it
_AIR = 0.8  # the same, from which a dip is one of air
_PULSE_REMNANT = 0.35  # of the pulse in the mean signal, that taking it out may leave
_DIP = 0.7  # of a breath, by which the level must fall for a while to be an event
_LONG_PAUSE = 3.0, 10.0  # times the usual interval, and seconds; an apnoea passes both
_SKIPPED = 1.75  # times the intervals around it; a longer one has a pause or a missed breath in it
_SAMPLED = 200  # cycles, whose images tell what they are


class Event(NamedTuple):
    name: str
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Stretch:
    """Frames count from its first.

    Attributes:
        breaths: (n, 2), the frames of breathing out and of breathing in, of the ordinary ones.
        intervals: (n,), in frames since the breath before; NaN after an event or a pause.
        beats: The pulse's signal with its harmonics and without, (2, frames); zero without one.
        absence: Why there are no breaths, if there are none.
        missed: How many breaths would fit into the gaps that no event explains.
    """

    breaths: Array
    intervals: Array
    events: list[Event]
    pulse: Pulse | None
    beats: Array
    absence: str
    missed: float

    @classmethod
    def of(
        cls, air: Array, images: Images, inside: Array, rate: float | None, noise: float
    ) -> "Stretch":
        """`air` is the mean fall of log σ, and `noise` its standard deviation. `rate` is in Hz."""
        longest = _SLOWEST_SECONDS * rate if rate else len(air)
        is_too_slow = bool(rate) and longest < _LEAST_FRAMES
        cycles, pulse, beats = (
            Cycles.of(0 * air if is_too_slow else air, noise, longest),
            None,
            np.zeros((2, len(air))),
        )
        is_beat = np.zeros(len(cycles), dtype=bool)
        if rate:
            pulse = find_pulse(
                images, len(air), rate, inside, _as_breaths(cycles, images, inside, rate)
            )
        if pulse:
            beats = np.array(pulse.signal(images, len(air)))
            beating, swing = beating_part(air, beats[1])
            cycles = Cycles.of(air - beating, noise, longest, _PULSE_REMNANT * swing)
            # The first beat and the last are cut off, and so are not taken out as well.
            from_ends = np.minimum(cycles.starts, len(air) - 1 - cycles.tops) * pulse.frequency
            is_beat = (from_ends < 1) & (cycles.rises < swing)

        each = images(cycles.tops) - images(cycles.starts)
        ratios = cycles.rises / np.maximum(cycles.usual, 1e-30)
        is_ordinary = (ratios > _ORDINARY[0]) & (ratios < _ORDINARY[1]) & ~is_beat
        is_ordinary &= (cycles.falls > _RETURN * cycles.rises) | (cycles.tops == cycles.tops[-1:])
        absence = "nothing rises and falls" + (" but the pulse" if pulse else " beyond the noise")
        absence = "the frames are too far apart to show any" if is_too_slow else absence
        if is_ordinary.any() and not is_breathing(_thinned(each[is_ordinary]), inside):
            is_ordinary[:], absence = False, "what rises and falls is not air in one place"
        elif is_ordinary.any():
            is_ordinary &= likeness(each, _typical_images(each)) > _ALIKE
        if is_ordinary[1:].any() and not cycles.starts[0]:  # it may have begun before the stretch
            is_ordinary[0] &= ratios[0] > _WHOLE
        kept = np.flatnonzero(is_ordinary)
        intervals = np.diff(cycles.tops[kept], prepend=np.nan)
        is_next = np.diff(kept, prepend=-2) == 1
        if is_next.any():
            is_next[is_next] &= intervals[is_next] < _SKIPPED * among_neighbours(intervals[is_next])
        intervals = np.where(is_next, intervals, np.nan)
        events = _events(cycles, kept, intervals, images, each, rate)
        breaths = np.c_[cycles.starts, cycles.tops][kept]
        missed = _missed(breaths[:, 1], intervals, events)
        return cls(breaths, intervals, events, pulse, beats, "" if len(kept) else absence, missed)


def _missed(tops: Array, intervals: Array, events: list[Event]) -> float:
    if not np.isfinite(intervals).any():
        return 0.0
    is_open = np.isnan(intervals[1:])
    explained = np.searchsorted(tops, [event.last for event in events], "right") - 1
    is_open[explained[(explained >= 0) & (explained < len(is_open))]] = False
    return float(np.maximum(np.diff(tops)[is_open] / np.nanmedian(intervals) - 1, 0).sum())


def likeness(images: Array, others: Array) -> Array:
    norms = np.linalg.norm(images, axis=(-2, -1)) * np.linalg.norm(others, axis=(-2, -1))
    return np.sum(images * others, axis=(-2, -1)) / np.maximum(norms, 1e-30)


def _thinned(values: Array) -> Array:
    return values[:: -(-len(values) // _SAMPLED)]


def _typical_images(images: Array) -> Array:
    """The median of each dozen or so."""
    groups = np.array_split(images, max(len(images) // 12, 1))
    return np.concatenate([np.broadcast_to(np.median(own, axis=0), own.shape) for own in groups])


def _as_breaths(
    cycles: Cycles, images: Images, inside: Array, rate: float
) -> tuple[float, Array] | None:
    """The frequency and the image of the usual cycles, unless they are the heart's."""
    if not len(cycles):
        return None
    image = np.median(images(_thinned(cycles.tops)) - images(_thinned(cycles.starts)), axis=0)
    steps = np.diff(cycles.tops) if len(cycles) > 1 else np.array([len(cycles.smooth)])
    frequency = 1 / steps[steps <= 1.5 * np.median(steps)].mean()
    is_beat = HEART_RATES[0] <= frequency * rate <= HEART_RATES[1]
    if not is_beat:
        return frequency, image
    heart = heart_in(image, inside)
    if heart is None and np.abs(image).max() < PULSE_SIZE:
        frames = _thinned(cycles.tops) + np.rint(np.arange(-2, 2)[:, None] / 4 / frequency)
        phases = [
            np.median(images(own), axis=0)
            for own in frames.astype(int).clip(0, len(cycles.smooth) - 1)
        ]
        heart = heart_at_any_phase(phases - np.mean(phases, axis=0), inside)
    return (frequency, image) if heart is None else None


def _events(
    cycles: Cycles, kept: Array, intervals: Array, images: Images, each: Array, rate: float | None
) -> list[Event]:
    """What happens between the ordinary breaths `kept`, where they are not neighbours."""
    smooth, events = cycles.smooth, list[Event]()
    if not len(kept):
        ends, low = min(smooth[0], smooth[-1]), int(smooth.argmin())
        is_under = smooth < (ends + smooth[low]) / 2
        if ends - smooth[low] > 0.5 * np.ptp(smooth) > 0 and np.sum(np.diff(is_under)) == 2:
            events.append(
                Event(
                    "a passing rise of conductivity, as of a bolus",
                    *np.flatnonzero(is_under)[[0, -1]],
                )
            )
        return events
    width = np.median(cycles.widths[kept])
    usual = np.nanmedian(intervals) if np.isfinite(intervals).any() else 2 * width
    gaps = np.r_[np.flatnonzero(np.isnan(intervals)), len(kept)].tolist()
    for gap in gaps:
        before, after = (kept[k] if 0 <= k < len(kept) else None for k in (gap - 1, gap))
        first = 0 if before is None else min(int(cycles.tops[before] + width), len(smooth) - 1)
        last = len(smooth) - 1 if after is None else int(cycles.starts[after])
        near = kept[min(gap, len(kept) - 1)]
        size, others = (
            cycles.usual[near],
            np.flatnonzero((cycles.tops > first) & (cycles.tops < last)),
        )
        large = others[np.minimum(cycles.rises, cycles.falls)[others] > _ORDINARY[1] * size]
        rests = [smooth[cycles.starts[k]] for k in (before, after) if k is not None]
        low = first + int(smooth[first : max(last, first) + 1].argmin())
        if len(large):
            name = "a sigh" if cycles.widths[large].max() < _SIGH_WIDTH * width else "a manoeuvre"
        elif len(rests) == 2 and min(rests) - smooth[low] > _DIP * size:
            # Air leaves all at once, while a bolus shows first in the heart.
            dips = images(np.linspace(first, last, 30).astype(int)) - images(cycles.starts[[near]])
            sizes = np.linalg.norm(dips, axis=(1, 2))
            is_air = likeness(-dips[sizes >= 0.5 * sizes.max()], each[near]).min() > _AIR
            name = "a loss of air, as in a disconnection" if is_air else "a bolus, or the like"
        elif not len(others) and last - first > max(
            _LONG_PAUSE[0] * usual, _LONG_PAUSE[1] * (rate or 0)
        ):
            name = "an apnoea"
        else:
            continue
        events.append(Event(name, first, last))
    return events
