"""The relative misfit of voltages, which no choice of noise can flatter."""

import numpy as np

from eit_dolfinx.arrays import Array


def relative_miss(measured: Array, fitted: Array) -> float:
    """The root mean square of each voltage's error over its size.

    A voltage near zero is set against a typical one, and no error counts for more than the whole.
    """
    sizes = np.maximum(np.abs(measured), np.abs(fitted))
    sizes = np.maximum(sizes, max(float(np.median(sizes)), 1e-300))
    return float(np.sqrt(np.mean(np.minimum(np.abs(measured - fitted) / sizes, 1) ** 2)))
