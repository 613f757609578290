"""Where a run of breaths changes for good: in its resting level, its depth or its rate."""

import numpy as np

from eit_dolfinx.support.arrays import Array

_LEAST_BREATHS = 3  # on either side of a change
_COMPARED = 6  # breaths on either side, at most
# The least change that counts: of the resting image in tidal images, and of two logarithms.
_CHANGES = np.array([0.6, np.log(1.4), np.log(1.25)])
_SIGNIFICANT = 4.5  # standard errors


def changes_among(resting: Array, tidal: Array, intervals: Array) -> list[tuple[int, bool]]:
    """The breaths that start a new period, each with whether the resting level steps there.

    `resting` and `tidal` are each breath's coarse images, and `intervals` may hold NaN.
    """
    count = len(resting)
    if count < 2 * _LEAST_BREATHS:
        return []
    sizes, is_known = np.linalg.norm(tidal, axis=(1, 2)), np.isfinite(intervals)
    periods = (
        np.interp(range(count), np.flatnonzero(is_known), intervals[is_known])
        if is_known.any()
        else sizes**0
    )
    aspects = resting.reshape(count, -1) / np.median(sizes), *np.log([sizes, periods])[..., None]
    cuts = np.arange(_LEAST_BREATHS, count - _LEAST_BREATHS + 1)
    sides = np.minimum(np.minimum(cuts, count - cuts), _COMPARED)
    scores = np.zeros((len(aspects), len(cuts)))
    for row, (values, least) in enumerate(zip(aspects, _CHANGES, strict=True)):
        sums = np.cumsum(np.vstack([0 * values[:1], values]), axis=0)
        jumps = np.linalg.norm(sums[cuts + sides] - 2 * sums[cuts] + sums[cuts - sides], axis=1)
        scatter = np.median(np.linalg.norm(np.diff(values, axis=0), axis=1))  # a drift counts in it
        scores[row] = jumps / sides / np.maximum(least, _SIGNIFICANT * scatter * np.sqrt(2 / sides))
    scores[1:, sides < _COMPARED - 1] = 0  # a few breaths tell little of a depth or a rate
    best, found = scores.max(0), []
    while best.max() > 1:
        found.append((int(cuts[peak := best.argmax()]), bool(scores[0, peak] > 1)))
        best[np.abs(cuts - cuts[peak]) < _COMPARED] = 0
    return sorted(found)
