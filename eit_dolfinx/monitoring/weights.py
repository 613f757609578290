"""How far a frame's change of voltage is believed, and how large a change of σ is expected."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.monitoring.moving_body import USUAL_CHANGE
from eit_dolfinx.monitoring.ratios import Ratios, noise_of
from eit_dolfinx.support.arrays import Array, real_rows
from eit_dolfinx.support.findings import Finding, note

# Without a recording to tell it, a device's noise from frame to frame is taken as this at most.
_USUAL_NOISE = 1e-3
# The bounds of the share of a change that the model gets wrong. Within them it is the baseline's.
_MODEL_ERRORS = 0.01, 0.15
_QUANTILE = 0.85  # of the changes; it is the larger ones that are looked at
_SIZES = 0.02, 5.0  # the bounds of their size, in usual changes


@dataclass(frozen=True, eq=False)
class Weights:
    """`size` is that of the changes of log σ. `noise` is in V, and `std` adds the model's error."""

    size: float
    noise: Array
    std: Array
    finding: Finding

    @classmethod
    def of(
        cls,
        ratios: Ratios,
        changes: list[Array],
        usual: Array,
        noise_relative: float,
        miss: float,
    ) -> "Weights":
        """From runs of frames' `changes`, if any, and the baseline's noise and `miss`.

        `usual` is a root of the resistance vector's covariance under `USUAL_CHANGE`.
        """
        channels = ratios.channels
        sizes = np.repeat(channels.sizes, parts := len(channels.parts))
        noise, origin = noise_of(changes, sizes) if changes else None, "from the recording"
        if noise is None:
            noise = min(noise_relative, _USUAL_NOISE) * np.hypot(sizes, np.median(sizes))
            origin = "assumed"
        effects = real_rows(channels.whiten(channels.operator @ usual, np.ones(len(channels))))
        expected, scale = np.linalg.norm(effects, axis=1), 1.0
        if changes:
            seen = np.quantile(np.abs(np.nan_to_num(np.concatenate(changes))), _QUANTILE, axis=0)
            scale = float(
                np.clip(np.median((seen / expected).reshape(-1, parts), axis=0).max(), *_SIZES)
            )
        # What the model gets wrong of the one part leaks into the other.
        expected = np.repeat(expected.reshape(-1, parts).max(1), parts)
        # A channel that the baseline's image misses by more than the rest is believed less.
        shares = np.clip(ratios.misses, np.clip(miss, *_MODEL_ERRORS), 1)
        error = np.repeat(shares, parts) * scale * expected
        level = float(np.median(noise / np.maximum(sizes, 1e-300)))
        message = f"Noise from frame to frame ({origin}): {level:.3%} of a typical voltage."
        return cls(
            scale * USUAL_CHANGE, noise, np.hypot(noise, error), note("series-noise", message)
        )
