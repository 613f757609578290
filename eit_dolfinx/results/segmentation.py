"""Sorting an image into resistive, background and conductive regions."""

from itertools import chain

import numpy as np
from scipy import ndimage

from eit_dolfinx.support.arrays import Array, commonest, region_at

# Beyond a contrast of about six, voltages hardly tell a good conductor from a perfect one.
_SATURATION = 1.8
# In cells of the background mesh, whose own pattern that removes. They are larger in 3D.
_SMOOTHING = {2: 1.0, 3: 0.6}
_CUTS = 0.5, 0.6, 0.7  # of a region's peak; it ends at the first that parts it from stronger ones
# For a region that spans over this share of the body, the standard deviations that its peak must
# reach. They are those of one pixel, and a large region is surer than any of its pixels.
_CLEAR = {1 / 3: 1.25, 0.1: 2.0, 0.055: 4.0}
_RINGING = 0.27  # how far a smooth image swings the other way beside a strong target


def background_level(conductivity: Array) -> float:
    return float(np.exp(commonest(np.log(conductivity))))


def segment(contrast: Array, log_std: Array, cell: float | Array) -> Array:
    """-1, 0 or +1 for each pixel, from log(σ / background); 0 where that is NaN."""
    return np.sign(find_regions(contrast, log_std, cell)).astype(np.int8)


def find_regions(contrast: Array, log_std: Array, cell: float | Array) -> Array:
    """Each pixel's region, numbered from 1 and with the sign of its contrast; 0 for none.

    A region is a peak that the posterior sets clearly apart from the background, cut at half its
    height; a small region needs to be surer, and a speck never counts.

    Args:
        cell: The spacing of the conductivity's lattice, in pixels. What is finer is the lattice's
            own pattern, and is smoothed away.
    """
    inside = np.isfinite(contrast)
    contrast = np.clip(np.nan_to_num(contrast), -_SATURATION, _SATURATION)
    width = _SMOOTHING[contrast.ndim] * cell  # beyond the grid is outside too, hence "constant"
    contrast = np.where(inside, ndimage.gaussian_filter(contrast, width, mode="constant"), 0)
    ringing = _RINGING * np.abs(contrast).max()
    classes = np.zeros(contrast.shape, dtype=np.int16)
    for sign in -1, 1:
        height = sign * contrast
        peaks = np.where(
            height > np.fmax(min(_CLEAR.values()) * log_std, ringing) + 1e-9, height, 0
        )
        while peaks.any():
            peak = np.unravel_index(peaks.argmax(), height.shape)
            cuts = (region_at(peak, height >= cut * height[peak]) for cut in _CUTS)
            whole = next(cuts)
            region = next((own for own in chain([whole], cuts) if not classes[own].any()), whole)
            share = (region.sum() / inside.sum()) ** (1 / contrast.ndim)
            is_clear = any(
                share > least and height[peak] > times * log_std[peak]
                for least, times in _CLEAR.items()
            )
            if is_clear and not classes[region].any():
                classes[region] = sign * (np.abs(classes).max() + 1)
            peaks[region] = 0
    return classes
