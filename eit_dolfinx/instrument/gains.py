"""A device's gain errors, from a frame of a homogeneous body.

Each electrode's voltmeter and each drive's current source is off by a per cent or so. Unequal
voltmeters also let the common potential of the electrodes leak into their differences. These
errors scale with the signal, so subtracting a reference frame alone leaves part of them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eit_dolfinx.forward.model import resistance_matrices
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.support.arrays import Array, robust_std
from eit_dolfinx.support.linear_algebra import cholesky, solve_lower
from eit_dolfinx.support.parallel import gathered

_GAIN_STD = 0.02
# Gains count only if they divide the scatter of the residuals by this much.
_NEEDED_IMPROVEMENT = 1.5
_SETTLED = 1e-3  # of `_GAIN_STD`


@dataclass(frozen=True, eq=False)
class Gains:
    """`electrodes` is (M,). `drives` and `leaks`, in V, are given for each channel."""

    electrodes: Array
    drives: Array
    leaks: Array

    def applied(self, channels: Channels) -> Channels:
        """The channels that they were fitted to, with a model that has them."""
        channels = channels.with_gains(self.electrodes, self.drives)
        return replace(channels, values=channels.values - self.leaks)


class _Estimate(NamedTuple):
    """The errors of the gains, and each channel's common potential in V."""

    scatter: float
    voltmeters: Array
    sources: Array
    common: Array
    has_settled: bool


def fit_gains(channels: Channels, expected: PriorPredictive) -> Gains | None:
    """Gauss-Newton for gains and common potentials, with the body free to first order."""
    data, drives = channels.data, channels.drives
    patterns, predicted = data.patterns[channels.readings], channels.operator @ expected.resistance
    potentials = (data.currents @ resistance_matrices(expected.resistance, data.count))[drives]
    of_drive = (drives[:, None] == np.unique(drives)).astype(float)
    swing = np.abs(potentials).max()
    sizes = np.hypot(predicted, 3 * np.median(np.abs(predicted)))
    body = gathered(expected.comm, expected.effects_on(channels))
    errors = channels.less_ground(channels.values - predicted)
    fixed = np.hstack([body, 10 * swing * channels.grounds])
    plain_scatter, *_ = _robust_fit(fixed, errors, sizes)

    cuts = np.cumsum([data.count, of_drive.shape[1], of_drive.shape[1]])

    def descend(gains: Array, common: Array) -> _Estimate:
        found, residuals = np.zeros(0), None
        for _ in range(30):
            leakage = patterns @ gains
            effects = [
                _GAIN_STD * patterns * (potentials + common[:, None]),
                _GAIN_STD * predicted[:, None] * of_drive,
                swing * leakage[:, None] * of_drive,
            ]
            before, values = found, errors + leakage * common
            scatter, found, residuals = _robust_fit(
                np.hstack([*effects, fixed]), values, sizes, residuals
            )
            voltmeters, sources, commons, _ = np.split(found, cuts)
            gains, common = _GAIN_STD * voltmeters, swing * of_drive @ commons
            change = float(abs(found - before)[: data.count].max()) if len(before) else np.inf
            if is_settled := change < _SETTLED:
                break
        return _Estimate(scatter, gains, _GAIN_STD * of_drive @ sources, common, is_settled)

    best = descend(np.zeros(data.count), np.zeros(len(channels)))
    if not best.has_settled:
        # The leak is the gains times the common potential, and is the same if both change their
        # signs. From the wrong ones the steps would have to pass through zero, and they wander.
        best = min(best, descend(-best.voltmeters, -best.common), key=lambda own: own.scatter)
    if not plain_scatter > _NEEDED_IMPROVEMENT * best.scatter:
        return None
    return Gains(1 + best.voltmeters, 1 + best.sources, patterns @ best.voltmeters * best.common)


def _robust_fit(
    effects: Array, values: Array, sizes: Array, earlier: Array | None = None
) -> tuple[float, Array, Array]:
    """Values = effects @ N(0, 1) + noise.

    Returns the noise relative to `sizes`, the fit, and its residuals, which as `earlier` spare a
    similar fit its search for the weights.
    """
    effects, values = effects / sizes[:, None], values / sizes
    residuals, identity = values if earlier is None else earlier, np.eye(effects.shape[1])
    for _ in range(4 if earlier is None else 1):
        std = np.hypot(_scatter(residuals), residuals / 3)
        weighted = effects / std[:, None]
        root = solve_lower(cholesky(weighted.T @ weighted, 1.0), identity)
        found = root.T @ (root @ ((values / std) @ weighted))
        # What the fit absorbs of the noise is put back, or enough unknowns would explain anything.
        absorbed = (len(root) - np.sum(root**2)) / len(values)
        residuals = (values - effects @ found) / np.sqrt(max(1 - absorbed, 1e-3))
    return _scatter(residuals), found, residuals


def _scatter(residuals: Array) -> float:
    return max(float(robust_std(residuals)), 1e-4)
