"""Frames that are no measurement: lost, filled with one value, or garbled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.support.arrays import Array, joined, parts_of
from eit_dolfinx.support.findings import Finding, warning

_SAMPLED_FRAMES = 41  # spread over a recording, whose median is the typical frame
_LEAST_SAMPLE = 5  # fewer have no typical one
_WITNESSES = 48  # values of a frame that are looked at, from its larger half
_FILLED = 0.9  # of those; if so many are of one size, a logger or a converter's rail wrote them
_AGREEING = 0.3  # of those must have changed by one factor, give or take a half
_FARTHEST_FACTOR = 20.0
_LISTED_RUNS = 6


@dataclass(frozen=True, eq=False)
class FrameTest:
    """`typical` values at some `places` of a flattened frame; None if the frames share none."""

    places: Array
    typical: Array | None
    is_floating: bool

    @classmethod
    def like(cls, frame: Array, *, is_floating: bool) -> "FrameTest":
        """`is_floating` if each drive's voltages are against a ground of their own."""
        values = _flat(frame[None], is_floating)[0]
        order = np.argsort(-np.nan_to_num(np.abs(values)), kind="stable")
        larger = np.sort(order[: max(np.count_nonzero(np.abs(values) > 0) // 2, 1)])
        places = larger[np.unique(np.linspace(0, len(larger) - 1, _WITNESSES).astype(int))]
        return cls(places, values[places], is_floating)

    @classmethod
    def of(cls, frames: Any, *, is_floating: bool) -> "FrameTest":
        """From a sample of a recording's voltages."""
        sample = frames[np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_FRAMES).astype(int))]
        plain = cls(np.arange(sample[0].size), None, is_floating)
        sample = sample[plain.passes(sample)]
        if len(sample) < _LEAST_SAMPLE:
            return plain
        test = cls.like(_median(sample.T).T, is_floating=is_floating)
        return test if test.passes(sample).mean() > 0.5 else plain

    def passes(self, frames: Array) -> Array:
        """Which of these are measurements."""
        whole = np.abs(frames.reshape(len(frames), -1))
        with np.errstate(all="ignore"):
            known, largest = np.sum(whole >= 0, axis=1), np.fmax.reduce(whole, axis=1)
            at_rail = np.sum(whole == largest[:, None], axis=1)
            is_filled = (at_rail >= _FILLED * known) & (known > _LEAST_SAMPLE)
            is_sound = (largest > 0) & ~is_filled
            if self.typical is None or len(self.places) < _LEAST_SAMPLE:
                return is_sound
            ratios = _flat(frames, self.is_floating)[:, self.places] / self.typical
            factor, count = _median(ratios), np.sum(~np.isnan(ratios), axis=1)
            agreeing = np.sum(np.abs(ratios / factor[:, None] - 1) < 0.5, axis=1)
            is_near = np.abs(np.log(np.abs(factor))) < np.log(_FARTHEST_FACTOR)
        return is_sound & ((count < _LEAST_SAMPLE) | (is_near & (agreeing >= _AGREEING * count)))


def _median(values: Array) -> Array:
    """Along the last axis, without NaN; many times faster than NumPy's own."""

    def of_part(part: Array) -> Array:
        middle = np.maximum(np.sum(~np.isnan(values), axis=-1, keepdims=True) - 1, 0) // 2
        ordered = np.sort(np.where(np.isnan(values), np.nan, part))
        return np.take_along_axis(ordered, middle, axis=-1)[..., 0]

    return joined([of_part(part) for part in parts_of(values)])


def _flat(frames: Array, is_floating: bool) -> Array:
    return (frames - _median(frames)[..., None] if is_floating else frames).reshape(len(frames), -1)


def in_runs(indices: Array) -> str:
    """Such as "frames 3, 101 to 105", counted from 1."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    words = [" to ".join(map(str, np.unique(run[[0, -1]]) + 1)) for run in runs[:_LISTED_RUNS]]
    more = f" and more, {len(indices)} in all" if runs[_LISTED_RUNS:] else ""
    return f"{'frames' if len(indices) > 1 else 'frame'} {', '.join(words)}{more}"


def lost_frames(indices: Array) -> Finding:
    """For frames of these indices in their file."""
    return warning(
        "lost-frames",
        f"Left out as no measurement (empty, all of one value, or garbled): {in_runs(indices)}.",
    )
