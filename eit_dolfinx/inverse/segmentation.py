"""Sorting an image into resistive, background and conductive regions."""

import numpy as np
from scipy import ndimage

from eit_dolfinx.arrays import Array

import os
P = dict(Z=1.0, H=0.5, C=10) | eval(os.environ.get("SEG", "{}"))


def segment(log_sigma: Array, log_std: Array) -> Array:
    """-1, 0 or +1 for each pixel; 0 where `log_sigma` is NaN."""
    inside = np.isfinite(log_sigma)
    classes = np.zeros(log_sigma.shape, dtype=np.int8)
    for sign in -1, 1:
        contrast = np.where(inside, sign * log_sigma, 0)
        seeds, _ = ndimage.label(contrast > P["Z"] * np.where(inside, log_std, 1))
        for index, box in enumerate(ndimage.find_objects(seeds), start=1):
            seed = seeds == index
            peak = contrast[seed].max()
            regions, _ = ndimage.label(contrast >= P["H"] * min(peak, P["C"]))
            classes[regions == regions[seed][contrast[seed].argmax()]] = sign
    return classes
