"""Sorting an image into resistive, background and conductive regions."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from eit_dolfinx.arrays import Array

# Beyond a contrast of about six, voltages hardly tell a good conductor from a perfect one.
_SATURATION = 1.8
# A region is smoothed over so many cells, cut at this share of its peak, and needs a peak of so
# many standard deviations.
_SMOOTHING, _CUT, _CLEAR = 1.0, 0.5, 2.0
_SMALL_REGION, _SPECK = 0.01, 0.003  # of the body
_RINGING = 0.27  # how far a smooth image swings the other way beside a strong target


def background_level(conductivity: Array) -> float:
    return float(np.exp(commonest(np.log(conductivity))))


def commonest(image: Array) -> float:
    """The middle of the narrowest range that holds a third of the pixels."""
    values = np.sort(image[np.isfinite(image)])
    third = max(len(values) // 3, 1)
    first = (values[third:] - values[:-third]).argmin()
    return float(values[first + third // 2])


def segment(contrast: Array, log_std: Array, cell: float | Array) -> Array:
    """-1, 0 or +1 for each pixel, from log(σ / background); 0 where that is NaN."""
    return np.sign(find_regions(contrast, log_std, cell)).astype(np.int8)


def find_regions(contrast: Array, log_std: Array, cell: float | Array) -> Array:
    """Each pixel's region, numbered from 1 and with the sign of its contrast; 0 for none.

    A region is a peak that the posterior sets clearly apart from the background, cut at half its
    height; a small region needs to be surer. Near the electrodes the error bars are narrow but the
    model's own errors are largest, so no pixel counts as more certain than the median one.

    Args:
        cell: The spacing of the conductivity's lattice, in pixels. What is finer is the lattice's
            own pattern, and is smoothed away.
    """
    inside = np.isfinite(contrast)
    std = np.fmax(log_std, np.nanmedian(log_std))
    contrast = np.clip(np.nan_to_num(contrast), -_SATURATION, _SATURATION)
    contrast = np.where(inside, _blurred(contrast, _SMOOTHING * cell), 0)
    ringing = _RINGING * np.abs(contrast).max()
    classes = np.zeros(contrast.shape, dtype=np.int16)
    for sign in -1, 1:
        height = sign * contrast
        peaks = np.where(height > np.fmax(_CLEAR * std, ringing) + 1e-9, height, 0)
        while peaks.any():
            peak = np.unravel_index(peaks.argmax(), height.shape)
            region = _connected(height >= _CUT * height[peak], peak)
            share = region.sum() / inside.sum()
            is_clear = share > _SMALL_REGION or (share > _SPECK and height[peak] > 4 * std[peak])
            if is_clear and not classes[region].any():
                classes[region] = sign * (np.abs(classes).max() + 1)
            peaks[region] = 0
    return classes


# SciPy's ndimage has the two below, but importing it takes a fifteenth of a whole run.
def _blurred(image: Array, widths: float | Array) -> Array:
    """By a Gaussian of so many pixels along each axis, mirrored at the ends."""
    for width in np.broadcast_to(widths, image.ndim):
        places = np.arange(count := len(image))
        distances = np.minimum(ring := np.arange(2 * count), 2 * count - ring)
        bell = np.exp(-np.minimum((distances / width) ** 2, 99) / 2)
        weights = bell[places[:, None] - places] + bell[places[:, None] + places + 1]
        image = np.tensordot(image, weights / weights.sum(0), (0, 0))
    return image


def _connected(mask: Array, seed: tuple[np.intp, ...]) -> Array:
    """The pixels of `mask` that can be reached from `seed` along the axes."""
    # Each unbroken run along the last axis is one node of a graph.
    is_first = np.diff(mask, prepend=False) & mask
    numbers, links = np.cumsum(is_first, dtype=np.int32).reshape(mask.shape) - 1, []
    for axis in range(mask.ndim - 1):
        own, lines = np.moveaxis(mask, axis, 0), np.moveaxis(numbers, axis, 0)
        both = own[1:] & own[:-1]
        links.append([lines[1:][both], lines[:-1][both]])
    ends = np.hstack(links)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (is_first.sum(),) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    return mask & (labels == labels[numbers[seed]])[numbers]
