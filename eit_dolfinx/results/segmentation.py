"""Sorting an image into resistive, background and conductive regions."""

import numpy as np
from scipy import ndimage

from eit_dolfinx.arrays import Array

# Beyond a contrast of about ten, voltages hardly tell a good conductor from a perfect one.
_SATURATION = 2.3
_SMALL_REGION = 0.01  # of the body
_RINGING = 0.27  # how far a smooth image swings the other way beside a strong target


def background_level(conductivity: Array) -> float:
    """The commonest value: the middle of the narrowest range that holds a third of the pixels."""
    logs = np.sort(np.log(conductivity[np.isfinite(conductivity)]))
    third = max(len(logs) // 3, 1)
    first = (logs[third:] - logs[:-third]).argmin()
    return float(np.exp(logs[first + third // 2]))


def segment(contrast: Array, log_std: Array) -> Array:
    """-1, 0 or +1 for each pixel, from log(σ / background); 0 where that is NaN.

    A region is a peak beyond two standard deviations, cut at half its height; a small region
    needs four. Near the electrodes the error bars are narrow but the model's own errors are
    largest, so no pixel counts as more certain than the median one.
    """
    inside = np.isfinite(contrast)
    std = np.fmax(log_std, np.nanmedian(log_std))
    ringing = _RINGING * min(np.nanmax(np.abs(contrast)), _SATURATION)
    classes = np.zeros(contrast.shape, dtype=np.int8)
    for sign in -1, 1:
        height = np.where(inside, sign * contrast, 0)
        peaks = np.where(height > np.fmax(2 * std, ringing) + 1e-9, height, 0)
        while peaks.any():
            peak = np.unravel_index(peaks.argmax(), height.shape)
            labels, _ = ndimage.label(height >= min(height[peak], _SATURATION) / 2)
            region = labels == labels[peak]
            is_clear = region.sum() > _SMALL_REGION * inside.sum() or height[peak] > 4 * std[peak]
            if is_clear and not classes[region].any():
                classes[region] = sign
            peaks[region] = 0
    return classes
