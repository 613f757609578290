"""A series as eitprocessing takes it."""

from typing import Any

import numpy as np

from eit_dolfinx.results.folder import SERIES
from eit_dolfinx.support.arrays import Array, bridged
from eit_dolfinx.support.errors import EitError, InputError
from eit_dolfinx.support.limits import UNTRUSTED

_FRAMES_AT_A_TIME = 1000


def as_sequence(time: Array, change: Array, miss: Array, side: int) -> Any:
    try:
        from eitprocessing.datahandling.continuousdata import ContinuousData
        from eitprocessing.datahandling.eitdata import EITData, Vendor
        from eitprocessing.datahandling.sequence import Sequence
    except ImportError:
        raise EitError("this needs eitprocessing: pip install 'eit-dolfinx[clinical]'") from None
    if len(time) < 2 or not np.all(np.diff(time) > 0):
        raise InputError("eitprocessing needs the frames' times; set data.rate and track again")
    if not (isinstance(side, int) and side > 0):
        raise InputError(f"pixels must be a whole number from 1, not {side!r}")
    if not (is_trusted := miss <= UNTRUSTED).any():
        raise InputError("none of the frames can be trusted, so there is nothing to export")
    pixels = _without_holes(_resistivities(change, side), time, is_trusted)
    shared: dict[str, Any] = {"time": time, "sample_frequency": float(1 / np.median(np.diff(time)))}
    sequence = Sequence(label="eit-dolfinx")
    # It knows only three makers and this fourth kind, for images from elsewhere.
    images = EITData(
        path=SERIES,
        nframes=len(time),
        vendor=Vendor.SIMULATED,
        label="raw",
        pixel_impedance=pixels,
        suppress_simulated_warning=True,
        **shared,
    )
    sequence.eit_data.add(images)
    for label, name, category, values in (
        ("global_impedance_(raw)", "Global impedance (raw)", "impedance", pixels.sum((1, 2))),
        (
            "trusted",
            "1 for a frame that was measured, 0 for one filled in",
            "other",
            1.0 * is_trusted,
        ),
    ):
        sequence.continuous_data.add(
            ContinuousData(
                label=label, name=name, unit="a.u.", category=category, values=values, **shared
            )
        )
    return sequence


def _resistivities(change: Array, side: int) -> Array:
    """Their relative change, with row 0 in front, as the mean over each of the new pixels."""
    edges, new = np.linspace(0, side, change.shape[1] + 1), np.arange(side)[:, None]
    shares = np.maximum(np.minimum(edges[1:], new + 1) - np.maximum(edges[:-1], new), 0)
    pieces = (change[k : k + _FRAMES_AT_A_TIME] for k in range(0, len(change), _FRAMES_AT_A_TIME))
    return np.concatenate(
        [shares[::-1] @ np.nan_to_num(np.expm1(-own.astype(float))) @ shares.T for own in pieces]
    )


def _without_holes(pixels: Array, time: Array, is_trusted: Array) -> Array:
    """Its filters take no NaN, so the other frames lie on a line between trusted neighbours."""
    kept, others = np.flatnonzero(is_trusted), ~is_trusted
    places = np.interp(time[others], time[kept], np.arange(len(kept)))
    pixels[others] = bridged(lambda chosen: pixels[chosen], kept, places)
    return pixels
