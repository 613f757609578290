"""Imaging again the frames that have missing values or a loose electrode."""

from collections.abc import Callable

import numpy as np

from eit_dolfinx.monitoring.imager import Imager
from eit_dolfinx.monitoring.losses import ElectrodeLosses
from eit_dolfinx.support.arrays import Array

# Mean squared residuals, in noise units, from which a frame is searched for a loose electrode.
_POOR_MISFIT = 9.0
LEAST_KEPT = 0.3  # of the channels, for a frame to be imaged at all


def exclude_faulty_channels(
    products: Array,
    changes: Array,
    kept: Array,
    is_missing: Array,
    imager: Callable[[Array], Imager],
    losses: ElectrodeLosses,
    first: int,
) -> None:
    """Correct `products`, `kept` and `losses` in place, for consecutive frames from `first`.

    Args:
        products: `changes` times the matrix of the channels that `losses` keeps.
        imager: For a set of channels.
    """
    count = changes.shape[1]

    def fits_badly(frames: int | slice, channels: Array) -> Array:
        residuals = changes[frames] @ imager(channels).matrix[:, -count:]
        return np.mean(residuals**2, axis=-1) > _POOR_MISFIT

    def look_ahead(later: slice) -> None:
        misfits = np.mean(products[later, -count:] ** 2, axis=1)
        is_odd[later] = (is_missing[later] & losses.kept).any(1) | (misfits > _POOR_MISFIT)
        for electrode in np.flatnonzero(losses.lost_at >= 0).tolist():
            own = losses.kept_with(electrode)
            fits_again[later, electrode] = ~(
                fits_badly(later, own) | (is_missing[later] & own).any(1)
            )

    is_odd = np.zeros(len(changes), dtype=bool)
    fits_again = np.zeros((len(changes), len(losses.lost_at)), dtype=bool)
    look_ahead(slice(None))
    if not (is_odd.any() or fits_again.any()):
        losses.streaks[:] = 0
        return
    for frame, change in enumerate(changes):
        at_fault = []
        if is_odd[frame]:
            present = kept[frame] & ~is_missing[frame]
            if present.mean() < LEAST_KEPT:  # a frame that is lost as a whole blames no electrode
                products[frame], kept[frame] = 0, present
                continue
            at_fault = losses.absent(present)
            if fits_badly(frame, present):
                at_fault += losses.at_fault_in(imager(present), change.astype(float))
            kept[frame] = present & ~losses.groups[at_fault].any(0)
            products[frame] = change @ imager(kept[frame]).matrix
        if losses.record(first + frame, at_fault, fits_again[frame]):
            later = slice(frame + 1, None)
            kept[later] = losses.kept
            products[later] = changes[later] @ imager(losses.kept).matrix
            look_ahead(later)
