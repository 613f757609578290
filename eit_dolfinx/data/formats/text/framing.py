"""Which frame each row of a long table belongs to. Frames keep the file's order if it has one."""

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import Finding, warning

_WHOLE = 0.6  # of the measurements; rows with one stamp are a frame if they usually hold so many
_RUN = 0.3  # of those at one frequency; with fewer rows in a run, the frames are interleaved


def occurrences(keys: Array) -> Array:
    """How often each row of `keys` has come before."""
    kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(kinds, kind="stable")
    earlier = np.empty(len(kinds), dtype=int)
    earlier[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return earlier


def by_counter(
    labels: Array, kinds: Array, layers: int, lines: Array
) -> tuple[Array, list[Finding]]:
    """From a column of frame numbers. `kinds` number the measurements, at so many frequencies."""
    frames = _by_label(labels, kinds, layers)
    firsts = np.unique(frames, return_index=True)[1]
    own = labels[firsts]
    if not np.any(is_back := (steps := np.diff(own)) <= 0):
        return frames, []
    line = lines[firsts[1 + is_back.argmax()]]
    counts_on = len(np.unique(steps[~is_back])) == 1
    if len(np.unique(own)) < len(own) or (counts_on and is_back.sum() == 1 and own[-1] < own[0]):
        message = f"The frames' counter starts anew at line {line}; they keep the file's order."
        return frames, [warning("frame-order", message)]
    message = f"The frames are out of order from line {line} on, and were sorted by their numbers."
    return np.unique(labels, return_inverse=True)[1], [warning("frame-order", message)]


def by_clock(seconds: Array, kinds: Array, layers: int) -> tuple[Array, list[Finding]]:
    """From a column of times, which may stamp each frame, each drive or each row."""
    # A row whose stamp cannot be read goes with the one before it.
    known = np.maximum.accumulate(np.where(np.isnan(seconds), 0, np.arange(len(seconds))))
    seconds = np.nan_to_num(seconds[known], nan=-1.0)
    stamps = np.unique(seconds, return_inverse=True)[1]
    is_by_frame = np.median(np.bincount(stamps)) >= _WHOLE * (kinds.max() + 1)
    if is_by_frame:
        frames = _by_label(seconds, kinds, layers)
        # Under a clock that ticks slower than the frames come, most measurements come again.
        is_by_frame = np.mean(occurrences(np.c_[kinds, frames]) > 0) <= 0.4
    if not is_by_frame:
        frames = _by_cycle(seconds, kinds)
    if np.count_nonzero(np.diff(frames)) < 2 * layers * (frames.max() + 1):
        return frames, []
    # The rows of the frames are mixed, so the file has no order of frames to keep.
    order, sorted_frames = np.argsort(seconds, kind="stable"), stamps.copy()
    if not is_by_frame:
        sorted_frames[order] = _by_cycle(seconds[order], kinds[order])
    message = "The rows of the frames are mixed in the file, and were sorted by their times."
    is_same = np.array_equal(sorted_frames, frames)
    return sorted_frames, [] if is_same else [warning("frame-order", message)]


def _by_label(labels: Array, kinds: Array, layers: int) -> Array:
    """A label that comes again with measurements that it already has starts a further frame."""
    runs = np.r_[0, np.cumsum(np.diff(labels) != 0)]
    sizes, rounds = np.bincount(runs), np.zeros(len(runs))
    if np.median(sizes) >= _RUN * (kinds.max() + 1) / layers:
        firsts = np.unique(np.c_[runs, kinds], axis=0, return_index=True)[1]
        earlier = occurrences(np.c_[labels, kinds][firsts])
        rounds = np.rint(np.bincount(runs[firsts], earlier) / np.bincount(runs[firsts]))[runs]
    _, firsts, frames = np.unique(
        np.c_[labels, rounds], axis=0, return_index=True, return_inverse=True
    )
    return np.argsort(np.argsort(firsts))[frames.ravel()]


def _by_cycle(seconds: Array, kinds: Array) -> Array:
    """A frame ends where the device's sequence of measurements starts again."""
    frames, seen = np.zeros(len(kinds), dtype=int), set[int]()
    for row, kind in enumerate(kinds.tolist()):
        if kind in seen:
            frames[row], seen = 1, set()
        seen.add(kind)
    frames, count = frames.cumsum(), kinds.max() + 1
    sizes = np.bincount(frames)
    if np.median(sizes) < _RUN * count:  # each measurement's rows stand together
        return occurrences(kinds[:, None])
    if sizes.max() < count:
        return frames
    # The sequence starts after the pause between frames, or else with the file.
    steps, sequence = np.diff(seconds, prepend=seconds[0]), kinds[frames == sizes.argmax()]
    pauses = np.bincount(kinds, steps > 3 * np.quantile(steps, 0.9), count) / np.bincount(kinds)
    start = pauses.argmax() if np.sum(pauses > 0.4) == 1 else kinds[0]
    places = np.argsort(np.roll(sequence, -np.argmax(sequence == start)))[kinds]
    by_place = np.r_[0, np.cumsum(np.diff(places) <= 0)]
    return by_place if by_place[-1] <= 1.5 * frames[-1] + 1 else frames  # else it has no sequence
