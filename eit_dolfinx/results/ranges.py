"""A target's volume and conductivity as ranges, which may be lopsided or open on one side.

The voltages tell a target's *strength*: its volume times its polarisability. They hardly tell a
small, strong or thin target from a large, faint or round one. So Φ has a long, curved valley, and
a Gaussian in the fit's own parameters does not follow it. It is nearly straight in the logarithm
of the strength, 1 / t, and t times the elongation, where t = tanh(log contrast / 2). The
likelihood is taken as Gaussian in those, and is integrated against priors that reach to a perfect
insulator, a perfect conductor and a crack.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from eit_dolfinx.body.target_form import CONDUCTIVITY, TargetForm
from eit_dolfinx.inverse.priors.targets import gaussians
from eit_dolfinx.support.arrays import Array

_CONTRASTS = np.geomspace(0.02, 12, 120)  # the logarithms' sizes that are summed over
_CONTRAST_STD = 3.0  # of those
_ELONGATION_STD = 0.8  # of each part of (a - b) / (a + b), for half-axes a and b
_EXTREME = 4.0  # a log contrast beyond which the voltages are those of any larger one
_THINNEST = 0.3  # of the likeliest volume; a range that reaches under it is open
# A strong target that is so many times as long as wide, and whose half-width is under so many
# widths of its soft edge, is as thin as the mesh can show. It may be thinner.
_LONG, _RESOLVED = 2.0, 4.5
_DRAWS, _STEP = 400, 1e-6


class Ranges(NamedTuple):
    """Each holds the truth in 19 of 20 cases. Deviations are root mean squares about the fit."""

    volume: Array
    volume_deviation: float
    log_contrast: Array
    log_deviation: float


def _polarisability(form: TargetForm, targets: Array, contrasts: Array) -> Array:
    """Its size, averaged over the directions that the current takes."""
    axes = form.half_axes(targets)
    shares = 1 / axes / np.sum(1 / axes, axis=-1, keepdims=True)  # depolarisation; exact in 2D
    rises = np.expm1(contrasts)[..., None]
    each = np.abs(rises / (1 + shares * rises))
    return each[..., : 2 if form.may_be_tall else None].mean(-1)


def ranges_of(form: TargetForm, target: Array, covariance: Array, level: float) -> Ranges:
    """From a target's parameters and their covariance. Volumes are over the estimate's."""
    flat, contrast = form.strains.start + np.arange(2), target[CONDUCTIVITY] - level
    is_known = not covariance[CONDUCTIVITY, CONDUCTIVITY]

    def straight(own: Array) -> Array:
        """The log strength, t times the elongation, and 1 / t."""
        t, strain = np.tanh((own[CONDUCTIVITY] - level) / 2), np.hypot(*own[flat]) + 1e-12
        strength = form.moments(own)[0] * _polarisability(form, own, own[CONDUCTIVITY] - level)
        return np.r_[np.log(strength), t * np.tanh(strain) * own[flat] / strain, 1 / t][
            : 4 - is_known
        ]

    centre, units = straight(target), np.eye(len(target))
    slopes = np.array([straight(target + _STEP * unit) - centre for unit in units]).T / _STEP
    posterior = slopes @ covariance @ slopes.T
    precision, pull = np.linalg.inv(posterior), np.zeros(len(posterior))
    if not is_known:  # without the fit's own prior on the contrast, the likelihood is left
        std = gaussians(form, target[None], level)[1][0, CONDUCTIVITY]
        of_prior = (std * slopes[-1, CONDUCTIVITY]) ** -2
        precision[-1, -1] -= min(of_prior, 1 / posterior[-1, -1])
        pull[-1] = contrast * slopes[-1, CONDUCTIVITY] * of_prior

    contrasts = np.array([contrast]) if is_known else np.sign(contrast) * _CONTRASTS
    random, rows = np.random.default_rng(0).normal(size=(_DRAWS, 3)), []
    for own in contrasts:
        t = np.tanh(own / 2)
        shift = np.array([1 / t - centre[-1]])[: 1 - is_known]
        of_prior = np.array([0, 1, 1]) / (_ELONGATION_STD * t) ** 2
        hessian = precision[:3, :3] + np.diag(of_prior)
        force = pull[:3] - precision[:3, 3:] @ shift - of_prior * centre[:3]
        step = np.linalg.solve(hessian, force)
        cost = shift @ precision[3:, 3:] @ shift - 2 * pull[3:] @ shift - force @ step
        cost += of_prior @ centre[:3] ** 2 + np.linalg.slogdet(hessian)[1] + 4 * np.log(abs(t))
        cost += (own / _CONTRAST_STD) ** 2 - 2 * np.log(abs(own))
        drawn = centre[:3] + step + random @ np.linalg.inv(np.linalg.cholesky(hessian))
        elongation = np.hypot(*drawn[:, 1:].T) / abs(t)
        shapes = np.tile(target, (_DRAWS, 1))
        shapes[:, flat] = (
            drawn[:, 1:] / t * (np.arctanh(elongation.clip(0, 0.999)) / elongation)[:, None]
        )
        volumes = np.exp(np.minimum(drawn[:, 0], centre[0] + 5)) / _polarisability(
            form, shapes, np.full(_DRAWS, own)
        )
        # What is thinner than a crack is ruled out softly, so that some draws always remain.
        rows.append(
            [volumes, np.full(_DRAWS, own), cost + (np.maximum(elongation - 1, 0) / 0.03) ** 2]
        )
    volumes, logs, costs = np.concatenate(rows, axis=1)
    volumes, weights = volumes / form.moments(target)[0], softmax(-costs / 2)
    volume, log_contrast = (
        np.quantile(own, [0.025, 0.975], weights=weights, method="inverted_cdf")
        for own in (volumes, logs)
    )
    # A round target lies at the very end of what its strength allows, so that end is kept whole.
    most = np.exp(2 * np.sqrt(posterior[0, 0]))
    shortest, next_shortest = form.half_axes(target)[:2]
    is_unresolved = shortest < min(_RESOLVED * form.edge, next_shortest / _LONG)
    is_bounded = volume[0] > _THINNEST and not (is_unresolved and abs(contrast) > _EXTREME)
    volume = np.array([min(volume[0], 1 / most) * is_bounded, max(volume[1], most)])
    log_contrast = np.array([min(log_contrast[0], contrast), max(log_contrast[1], contrast)])
    is_open = (log_contrast * [-1, 1] > _EXTREME) & (not is_known)
    if not is_known:
        log_contrast = log_contrast.clip(-_EXTREME, _EXTREME)
    deviations = np.sqrt(weights @ np.c_[volumes - 1, logs - contrast] ** 2).tolist()
    return Ranges(
        volume, deviations[0], np.where(is_open, [-np.inf, np.inf], log_contrast), deviations[1]
    )
