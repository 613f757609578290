"""The noise model, and its choice from the data by marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.instrument.channels import Channels, Misfit
from eit_dolfinx.instrument.expectation import Expectation

# About the error of the default mesh: the data must not be fitted more closely than that.
LEAST_RELATIVE = 1e-3
_LEAST_FLOOR = 1e-6
_TYPICAL_RELATIVE, _TYPICAL_LOG_SPREAD = 5e-3, 1.5
# Errors that obey reciprocity do not average out, so redundancy counts for this many at most.
_TRUSTED_REDUNDANCY = 20


@dataclass(frozen=True)
class Noise:
    """std² = (relative |V|)² + (floor max|V|)².

    With `per_drive`, max|V| is the span of each drive's voltages, as in the paper's (6.1).
    """

    relative: float
    floor: float
    per_drive: bool = False

    def std(self, channels: Channels) -> Array:
        values = channels.centred(channels.values)
        largest = np.full(len(values), np.abs(values).max())
        if self.per_drive:
            for drive in np.unique(channels.drives):
                own = channels.drives == drive
                largest[own] = np.ptp(values[own]) or largest[0]
        # A voltage that happens to be zero is not known infinitely well.
        floor = max(self.floor, _LEAST_FLOOR, 1e-3 * self.relative)
        return np.hypot(self.relative * values, floor * largest)


class _Evidence:
    """-2 log p(data) under the linearised prior, for multiples of one noise model."""

    def __init__(self, channels: Channels, expected: Expectation, noise: Noise) -> None:
        self.noise, std = noise, noise.std(channels)
        self.misfit = misfit = Misfit.of(channels, std)
        self._gains, rotation = misfit.spectrum(expected.gram)
        self._squares = (misfit.residual(expected.prior_mean) @ rotation) ** 2
        ground_gains = np.sum((channels.grounds / std[:, None]) ** 2, axis=0)
        self._volume = 2 * np.log(std).sum() + np.log(ground_gains[ground_gains > 0]).sum()

    def cost(self, scales: Array, redundancy: int | None = None) -> Array:
        variances, misfit = scales**2, self.misfit
        totals = self._gains + variances[:, None]
        cost = self._volume + (self._squares / totals + np.log(totals)).sum(1)
        if misfit.redundancy <= 0:
            return cost
        each = np.log(variances) + misfit.unexplained / misfit.redundancy / variances
        return cost + min(misfit.redundancy, redundancy or misfit.redundancy) * each


def choose_noise(
    channels: Channels, expected: Expectation, relative: float | None, floor: float | None
) -> Noise:
    """Fill in what is None, from the reciprocity error and from what the prior cannot explain."""
    if relative is not None and floor is not None:
        return Noise(relative, floor)
    if relative is not None or floor is not None:
        options = [
            Noise(
                relative if relative is not None else 300 * value, value if floor is None else floor
            )
            for value in np.geomspace(3e-6, 1e-3 if relative is None else 3e-2, 16).tolist()
        ]
        return min(
            options, key=lambda noise: _Evidence(channels, expected, noise).cost(np.ones(1))[0]
        )

    scales = np.geomspace(0.1 * LEAST_RELATIVE, 1, 190)
    doubt = (np.log(scales / _TYPICAL_RELATIVE) / _TYPICAL_LOG_SPREAD) ** 2
    ratios = np.geomspace(1e-3, 3, 8).tolist()
    candidates = cache(lambda index: _Evidence(channels, expected, Noise(1.0, ratios[index])))
    evidence = candidates(
        _descend(lambda k: (candidates(k).cost(scales) + doubt).min(), len(ratios))
    )
    misfit = evidence.misfit
    scale = scales[(evidence.cost(scales, _TRUSTED_REDUNDANCY) + doubt).argmin()]
    if misfit.redundancy >= _TRUSTED_REDUNDANCY:
        scale = max(scale, np.sqrt(misfit.unexplained / misfit.redundancy))
    return Noise(max(float(scale), LEAST_RELATIVE), float(scale * evidence.noise.floor))


def _descend(cost: Callable[[int], float], count: int) -> int:
    """The index of a local minimum, walking from the middle: each cost takes two eigenproblems."""
    index = count // 2
    for step in -1, 1:
        while 0 <= index + step < count and cost(index + step) < cost(index):
            index += step
    return index
