"""Reading values off an image between its pixels."""

from collections.abc import Sequence

import numpy as np

from eit_dolfinx.support.arrays import Array


def sample_grid(axes: Sequence[Array], image: Array, points: Array) -> Array:
    """Interpolate `image[..., y, x]` linearly among those pixels round each point that are not NaN.

    So points on the outline have values, and those over a pixel outside it are NaN.
    """
    from scipy.interpolate import RegularGridInterpolator  # slow to import, and seldom needed

    inside = np.isfinite(image.T)
    table = np.stack([np.where(inside, image.T, 0), inside], axis=-1)
    # The outer layers lie a hair inside the body's ends.
    low, high = np.array([(axis[0], axis[-1]) for axis in axes]).T
    nearest = np.clip(points, low, high)
    points = np.where(np.abs(points - nearest) < 1e-6 * (high - low), nearest, points)
    found = RegularGridInterpolator(axes, table, bounds_error=False)(points.reshape(-1, len(axes)))
    sums, weights = found.T
    return (sums * (1 / np.where(weights.real > 0, weights.real, np.nan))).reshape(
        points.shape[:-1]
    )
