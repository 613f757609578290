"""Finding outliers and useless electrodes: what no body within the prior would give."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy.linalg import blas, lapack

from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.support.arrays import Array, robust_std
from eit_dolfinx.support.linear_algebra import LowRank, cholesky, solve_lower
from eit_dolfinx.support.parallel import agreed, from_root, gathered, total

_THRESHOLD = 6.0  # standard deviations, beyond which one value is an outlier
_SUSPICIOUS = 3.5  # the same for many values at one electrode
_SHARE_OF_BAD_ELECTRODE = 0.35  # of a pattern's values that are so, in most of its patterns
_SETTLED = 0.2  # the largest change in the logarithm of a channel's weight
_RESTLESS = 1e-3  # of the channels, whose weights may still change more
_WILDEST = 10.0  # times the usual size of a voltage; a larger error is cut to this
_INVISIBLE = 0.1  # of the noise; smaller effects of the body are left out, for speed


@dataclass(frozen=True, eq=False)
class Screening:
    """`kept` marks the sound channels; `outliers` those rejected singly, not with an electrode."""

    kept: Array
    outliers: Array
    electrodes: tuple[int, ...] = ()

    @classmethod
    def all_sound(cls, channels: Channels) -> "Screening":
        return cls(np.ones(len(channels), dtype=bool), np.zeros(len(channels), dtype=bool))

    def without(self, outliers: Array | bool) -> "Screening":
        further = self.kept & outliers
        return Screening(self.kept & ~further, self.outliers | further, self.electrodes)


def dead_patterns(voltages: Array) -> tuple[Array, Array]:
    """Drives that give no voltage, and measurements that read zero or one value throughout."""
    sizes = np.abs(voltages)
    measured, faint = ~np.isnan(sizes), ~(sizes > 1e-3 * np.nanmedian(sizes))
    stuck = ~measured | (voltages == voltages[measured.argmax(0), np.arange(sizes.shape[1])])
    silent = faint.all(1) & (measured.sum(1) > 2)
    return silent, (faint.all(0) | stuck.all(0)) & (measured.sum(0) > 2)


def screen(channels: Channels, expected: PriorPredictive, least_relative: float) -> Screening:
    """Compare each channel with what all the others predict for it.

    The tolerance starts wide, while the model is too stiff to bend towards bad values, and is
    halved down to the scatter of the data or to `least_relative`. A complex value is sound only
    if both its parts are.
    """
    if channels.is_voltage_driven:  # the values were set, and a bad current cannot be left out
        return Screening.all_sound(channels)
    sizes = np.abs(channels.operator @ expected.resistance)
    sizes = np.hypot(sizes, 0.3 * np.median(sizes))
    parts = [
        _screen_part(part, own, sizes, least_relative)
        for part, own in zip(channels.parts, expected.parts, strict=True)
    ]
    # Phases that seem bad at as many electrodes as can be blamed are poor throughout: that is
    # noise.
    parts = parts[:1] + [
        part for part in parts[1:] if len(part.electrodes) < _most_blamed(channels)
    ]
    kept = np.all([part.kept for part in parts], axis=0)
    is_blamed = np.any([~(part.kept | part.outliers) for part in parts], axis=0)
    electrodes = {electrode for part in parts for electrode in part.electrodes}
    return Screening(kept, ~(kept | is_blamed), tuple(sorted(electrodes)))


def _screen_part(
    channels: Channels, expected: PriorPredictive, sizes: Array, least_relative: float
) -> Screening:
    comm, own = expected.comm, channels.share(expected.comm)
    effects = _visible(comm, expected.effects_on(channels) / sizes[own, None], least_relative)
    effects = np.hstack([10 * sizes.max() * channels.grounds[own] / sizes[own, None], effects])
    strengths = np.sqrt(total(comm, np.einsum("ij,ij->j", effects, effects)))
    strengths = np.maximum.accumulate(strengths[::-1])[::-1]  # they come nearly in that order

    errors = channels.less_ground(channels.values - channels.operator @ expected.resistance)
    # However wild a value is, the least weight must be enough to silence it. The cut is about the
    # estimate, since a small voltage may truly lie many times its size from the prior's mean.
    errors = np.clip(errors / sizes, -_WILDEST, _WILDEST)
    innovations = errors + channels.operator @ (expected.resistance - expected.prior_mean) / sizes
    tolerance = np.maximum(_scatter(errors, sizes), least_relative)
    scores = errors / tolerance
    # Zeros obey reciprocity, and the linearised model can reach them, so they are marked first.
    silent, dead = dead_patterns(channels.data.voltages)
    lifeless = (silent[channels.drives] | dead[channels.readings]) & (np.abs(errors) > 0.5)
    electrodes: tuple[int, ...] = ()
    excluded = np.zeros(len(channels), dtype=bool)
    variances = np.full(len(channels), 1e-100)
    for _ in range(8):
        weights = np.where(
            excluded | lifeless, 1e-8, np.maximum(1 / (1 + (scores / 3) ** 2) ** 2, 1e-12)
        )
        variances, before = tolerance**2 / weights, variances
        if agreed(comm, np.mean(np.abs(np.log(variances / before)) > _SETTLED) < _RESTLESS):
            break
        shown = effects[:, : agreed(comm, np.sum(strengths > _INVISIBLE * tolerance.min()))]
        errors, own_variances = leave_one_out(comm, shown, innovations[own], variances[own])
        standardised = errors / np.sqrt(1 + own_variances / tolerance**2)
        scatter = _scatter(standardised, sizes)
        tolerance = np.maximum(np.maximum(scatter, tolerance / 2), least_relative)
        scores = errors / np.sqrt(tolerance**2 + own_variances)
        outliers = lifeless | (np.abs(scores) > _THRESHOLD)
        # Blame stands: without an electrode, the rest say too little to convict it again.
        suspicious = lifeless | (np.abs(scores) > _SUSPICIOUS)
        electrodes, excluded = _blame_electrodes(channels, suspicious, electrodes, excluded)
    return Screening(~(outliers | excluded), outliers & ~excluded, electrodes)


def _visible(comm: MPI.Comm, effects: Array, noise: float) -> Array:
    """The same effects, less the combinations that stay far below the noise."""
    gram = total(comm, effects.T @ effects)
    root = from_root(comm, lambda: LowRank.of(gram, (_INVISIBLE * noise) ** 2).factor)
    root /= np.linalg.norm(root, axis=0)
    return effects @ solve_lower(cholesky(root.T @ root), root.T).T


def leave_one_out(
    comm: MPI.Comm, effects: Array, values: Array, variances: Array
) -> tuple[Array, Array]:
    """For values = effects @ N(0, 1) + noise: the error and variance of predicting each one.

    Each rank gives its own rows, and gets the answers for all. Collective.
    """
    stds = np.sqrt(variances)
    weighted = np.divide(effects, stds[:, None], order="C")
    factor = cholesky(total(comm, weighted.T @ weighted), 1.0)
    # In place, as these are the largest arrays.
    whitened = blas.dtrmm(
        1.0, lapack.dtrtri(factor, lower=1)[0], weighted.T, lower=1, overwrite_b=1
    ).T
    posterior = variances * np.einsum("ij,ij->i", whitened, whitened)
    remaining = np.maximum(1 - posterior / variances, 1e-9)
    residuals = values - stds * (whitened @ total(comm, (values / stds) @ whitened))
    return gathered(comm, residuals / remaining), gathered(comm, posterior / remaining)


def _scatter(errors: Array, sizes: Array) -> Array:
    """A robust standard deviation of relative errors, as a function of the voltage's size."""
    bins = np.array_split(np.argsort(sizes, kind="stable"), np.clip(len(sizes) // 60, 1, 6))
    centres = [np.median(np.log(sizes[members])) for members in bins]
    scatters = [robust_std(errors[members]) for members in bins]
    return np.interp(np.log(sizes), centres, scatters)


def main_electrodes(patterns: Array) -> Array:
    """Which electrodes each pattern rests on; none if it is spread over more than three."""
    main = np.abs(patterns) > 0.3 * np.abs(patterns).max(1, keepdims=True)
    return main & (main.sum(1, keepdims=True) <= 3)


def _most_blamed(channels: Channels) -> int:
    return channels.data.count // 4


def _blame_electrodes(
    channels: Channels, outliers: Array, earlier: tuple[int, ...], excluded: Array
) -> tuple[tuple[int, ...], Array]:
    """Electrodes at which most patterns have many outliers, and the channels that use them."""
    roles = [
        (channels.readings, main_electrodes(channels.data.patterns)[channels.readings]),
        (channels.drives, main_electrodes(channels.data.currents)[channels.drives]),
    ]
    blamed = list(earlier)
    while len(blamed) < _most_blamed(channels) and (outliers & ~excluded).sum() >= 3:
        suspects = []
        for electrode in range(channels.data.count):
            for patterns, uses in roles:
                own = uses[:, electrode] & ~excluded
                if outliers[own].sum() < 3:
                    continue
                counts = np.bincount(patterns[own])
                shares = np.bincount(patterns[own], outliers[own])[counts > 0] / counts[counts > 0]
                if np.quantile(shares, 0.25) > _SHARE_OF_BAD_ELECTRODE:
                    suspects.append((int(outliers[own].sum()), electrode, own))
        if not suspects:
            break
        _, electrode, own = max(suspects, key=lambda suspect: suspect[0])
        every_use = roles[0][1][:, electrode] | roles[1][1][:, electrode]
        # An electrode that serves as the common return cannot be given up altogether.
        dropped = every_use if every_use.mean() <= 0.5 else own
        if (excluded | dropped).mean() > 0.6:
            break
        blamed.append(electrode)
        excluded = excluded | dropped
    return tuple(sorted(set(blamed))), excluded
