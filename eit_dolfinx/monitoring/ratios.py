"""A frame's change against the baseline, in the model's volts, with the device's errors out."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.support.arrays import Array, median, robust_std

# A voltage counts as near zero below this share of what a field of unit log σ does to it.
_NEAR_ZERO = 0.15
_LEAST_RELATIVE = 1e-4
# Frames that the fitted noise model is worth, beside a channel's own.
_MODEL_FRAMES = 60


@dataclass(frozen=True, eq=False)
class Ratios:
    """Ratios cancel a channel's gain, and differences its offset. Near zero only those serve.

    Attributes:
        channels: With the model's voltages of the baseline as their values.
        baseline: The measured ones, (n,); they may be complex.
        gains: From measured volts to the model's; with complex data they also take out the delay.
        inverses: 1 / `baseline`, falling to zero where that is near zero.
        misses: The share of each channel's voltage that the model misses.
        magnitudes: Whether the device gives no signs.
    """

    channels: Channels
    baseline: Array
    gains: Array
    inverses: Array
    misses: Array
    magnitudes: bool

    @classmethod
    def of(cls, channels: Channels, baseline: Array, reach: Array, magnitudes: bool) -> "Ratios":
        """`reach` is the standard deviation of each channel under a smooth field of unit log σ."""
        predicted = channels.centred(channels.values)
        if magnitudes:
            baseline = _signed(baseline, predicted, has_phase=np.iscomplexobj(predicted))
        baseline = channels.centred(baseline)
        small = _NEAR_ZERO * reach
        clear = np.abs(predicted) >= np.minimum(small, np.median(np.abs(predicted)))
        ratios = baseline[clear] / predicted[clear]
        scaled = baseline / (common := median(ratios))
        # A channel that the model misses badly says as little of its gain as one near zero.
        doubt = small**2 + np.maximum(np.abs(scaled - predicted) - 0.5 * np.abs(predicted), 0) ** 2
        misses = np.abs(scaled - predicted) / np.hypot(np.abs(predicted), small)
        weight = np.abs(scaled) ** 2 + doubt
        gains = (predicted * scaled.conj() + doubt) / weight / common
        return cls(channels, baseline, gains, scaled.conj() / weight / common, misses, magnitudes)

    def changes(self, values: Array) -> Array:
        """Of (frames, n) measured values; close to the model's voltage times the log ratio.

        They run over the channels' `real_rows`. A real model takes only the real part.
        """
        has_phase = np.iscomplexobj(self.channels.values)
        if self.magnitudes:
            values = _signed(values, self.baseline, has_phase=has_phase)
        differences = values - self.baseline
        if self.channels.floating:
            known = np.where(np.isnan(differences), 0, differences)
            differences = differences - (known - self.channels.centred(known.T).T)
        halfway = differences * (self.inverses / 2)
        halfway += 1
        # Far beyond any change of a body the logarithm would blow up.
        halfway[halfway.real < 0.3] = 0.3
        differences *= self.gains
        differences /= halfway
        return np.ascontiguousarray(differences).view(float) if has_phase else differences.real


def _signed(values: Array, like: Array, *, has_phase: bool) -> Array:
    """With the signs of `like`, which has the same delay or none."""
    if not has_phase:
        return np.copysign(np.abs(values), like)
    common = np.angle(np.nansum((values * like.conj()) ** 2, axis=-1, keepdims=True)) / 2
    return np.where((values * like.conj() * np.exp(-1j * common)).real < 0, -values, values)


def noise_of(changes: list[Array], sizes: Array) -> Array | None:
    """Each channel's noise, from runs of consecutive frames' changes; None if they are too few.

    Second differences leave out what is slow, and their median what is sudden. Breathing that is
    fast against the frame rate is common to the channels, so its main shapes are taken out.
    """
    bends = np.concatenate([np.diff(run, 2, axis=0) for run in changes]) / np.sqrt(6)
    bends = np.nan_to_num(bends)
    if len(bends) < 6:
        return None
    own = robust_std(bends, axis=0)
    if len(bends) >= 30 and own.any():
        scaled = bends / np.maximum(own, 1e-3 * np.median(own[own > 0]))
        _, strengths, shapes = np.linalg.svd(scaled, full_matrices=False)
        edge = np.sqrt(len(bends)) + np.sqrt(len(sizes))  # the strongest shape of pure noise
        common = shapes[: min(int(np.sum(strengths > 1.5 * edge)), 3)]
        rest = robust_std(scaled - scaled @ common.T @ common, axis=0)
        own *= rest / np.sqrt(np.maximum(1 - (common**2).sum(0), 0.3))
    least = _LEAST_RELATIVE * np.hypot(sizes, np.median(sizes))
    variances = np.maximum(own, least) ** 2
    # A constant part and one that grows with the voltage, fitted in relative terms.
    basis, fitted = (
        np.c_[np.ones(len(sizes)), (sizes / np.median(sizes)) ** 2],
        np.median(variances),
    )
    for _ in range(4):
        weights = 1 / np.maximum(fitted, 0.2 * variances)
        parts = np.linalg.lstsq(basis * weights[:, None], variances * weights)[0]
        fitted = np.maximum(basis @ np.maximum(parts, 0), least**2)
    # A channel far noisier than its like is believed to be so.
    share = np.where(variances > 6 * fitted, 1, len(bends) / (len(bends) + _MODEL_FRAMES))
    return np.sqrt(variances**share * fitted ** (1 - share))
