"""Finding breaths in the mean change of a body, and sharing their image out."""

import numpy as np

from eit_dolfinx.support.arrays import Array

# A rise counts as a breath from this share of a typical one; the heart's beat stays under it.
_LEAST_SHARE = 0.4
_LEAST_NOISES = 8.0
# Of the tidal image, what is left when gains and losses cancel. Air only ever takes away.
_LEAST_NET = 0.35
_LEAST_LIKENESS = 0.4
_SMOOTHING_SECONDS = 0.2


def find_breaths(filling: Array, rate: float | None, noise: float) -> Array:
    """The frames of breathing out and of breathing in, (breaths, 2), from 0.

    Args:
        filling: Rises as the lungs fill; NaN in frames that are not to be trusted.
        noise: Its standard deviation in one frame.
    """
    frames, is_known = np.arange(len(filling)), np.isfinite(filling)
    if is_known.sum() < 3:
        return np.zeros((0, 2), dtype=int)
    signal = np.interp(frames, frames[is_known], filling[is_known])
    half = int((rate or 0) * _SMOOTHING_SECONDS / 2)
    signal = np.convolve(
        np.pad(signal, half, "edge"), np.ones(2 * half + 1) / (2 * half + 1), "valid"
    )
    least = _LEAST_NOISES * noise / np.sqrt(2 * half + 1)
    breaths = _rises(signal, least)
    for _ in range(2):
        if len(breaths):
            # Weighted by their size, so that many heartbeats do not outvote a few breaths.
            sizes = np.sort(np.diff(signal[breaths])[:, 0])
            typical = sizes[np.searchsorted(np.cumsum(sizes**2), 0.3 * np.sum(sizes**2))]
            breaths = _rises(signal, max(least, _LEAST_SHARE * typical))
    return breaths[is_known[breaths].all(1)]


def _rises(signal: Array, least: float) -> Array:
    """Each trough and the peak after it, where the signal turns by at least `least`."""
    rises, low, high, is_rising = [], 0, 0, False
    values = signal.tolist()
    for frame, value in enumerate(values):
        if not is_rising:
            low = frame if value < values[low] else low
            if value - values[low] > least:
                high, is_rising = frame, True
        elif value > values[high]:
            high = frame
        elif values[high] - value > least:
            rises.append((low, high))
            low, is_rising = frame, False
    if is_rising and high < len(values) - 1:  # the recording ends after the peak
        rises.append((low, high))
    # A rise from the very first frame may have begun before it.
    whole = [rise for rise in rises if rise[0] > 0]
    return np.array(whole or rises, dtype=int).reshape(-1, 2)


def is_breathing(images: Array) -> bool:
    """Whether the rises' images, (rises, y, x), are of air in one place.

    A target that moves through a tank makes rises too, but gives as much as it takes, or shows
    somewhere else each time.
    """
    each = np.nan_to_num(images).reshape(len(images), -1)
    tidal = each.mean(0)
    shapes = each / np.maximum(np.linalg.norm(each, axis=1, keepdims=True), 1e-30)
    likeness = (shapes @ shapes.T)[np.triu_indices(len(each), 1)]
    is_alike = not len(likeness) or np.median(likeness) > _LEAST_LIKENESS
    return bool(is_alike and -tidal.sum() > _LEAST_NET * np.abs(tidal).sum())


def tidal_shares(tidal: Array, x: Array, y: Array) -> dict[str, float]:
    """Of the pixels that lose at least a tenth of the most. Left is at +x, and front at +y."""
    air = np.nan_to_num(-tidal)
    air = np.where(air > 0.1 * air.max(), air, 0)
    inside, shares = np.isfinite(tidal), dict[str, float]()
    for axis, places, names in (0, x, ("left", "right")), (1, y, ("front", "back")):
        spanned = places[inside.any(axis)]
        beyond = np.clip(
            (places - (spanned[0] + spanned[-1]) / 2) / (places[1] - places[0]) + 0.5, 0, 1
        )
        share = float(np.clip(air.sum(axis) @ beyond / air.sum(), 0, 1))
        shares |= {names[0]: share, names[1]: 1 - share}
    return shares
