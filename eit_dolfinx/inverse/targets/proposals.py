"""Sets of targets that are worth a fit: from an image, and by births, deaths, merges and splits."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from eit_dolfinx.body.target_form import CONDUCTIVITY, UNIT_BALL
from eit_dolfinx.inverse.priors.targets import CLEARANCE
from eit_dolfinx.inverse.targets.candidate import BUMP_WIDTH, Candidate, Setting, price
from eit_dolfinx.support.arrays import Array, region_at

MOST_TARGETS = 30  # 32 electrodes cannot part more
_FAINTEST = 0.3  # of a region's peak in log σ
# As a share of the strongest, by dimension. In 3D an image rings, and each fit is dear.
_FAINTEST_SHARE = {2: 0.2, 3: 0.7}
_USUAL_CONTRAST = 2.0  # in log σ, of a target whose own is not known yet
_RADII = 0.05, 0.3  # of a new target, in those of the body
_LEAST_GAIN = 12.0  # of Φ by a bump, for a birth to be tried
_BIRTHS = 2  # that are tried at a time
_NEAR = 2.0  # clearances, within which two targets may be one
_APART = 0.5  # radii, from which they are not
_LONG = 1.4  # times as long as wide, from which one may be two


class Proposal(NamedTuple):
    """`targets` in place of a candidate's, from a `move` at a `place` in m."""

    move: str
    place: Array
    targets: Array


def _polarisability(dimension: int, contrasts: Array | float) -> Array:
    """The change of log σ that a ball of this log contrast acts like, from afar."""
    return dimension * np.expm1(contrasts) / (np.exp(contrasts) + dimension - 1)


def _sized(
    setting: Setting, centre: Array, spread: Array, strength: float, contrast: float
) -> Array | None:
    """A target in the proportions of `spread`, which acts like this integral of log σ.

    It has about this log `contrast`; None if no known conductivity lies on that side.
    """
    if len(setting.known):
        alike = setting.known[(setting.known - setting.level) * contrast > 0] - setting.level
        if not len(alike):
            return None
        contrast = alike[np.abs(alike - contrast).argmin()]
    d, size = setting.form.dimension, setting.form.body.size
    radius = (strength / _polarisability(d, contrast) / UNIT_BALL[d]) ** (1 / d)
    radius = np.clip(
        radius, _RADII[0] * size, max(float(setting.room.depths(centre)), _RADII[0] * size)
    )
    if setting.form.may_be_tall and setting.form.body.ring_count == 1:
        centre = np.r_[centre[:2], setting.form.ring_height]
    spread = spread * radius**2 / (d + 2) / np.linalg.det(spread) ** (1 / d)
    return setting.form.ellipsoid(centre, spread, setting.level + contrast)


def from_image(setting: Setting, contrasts: Array) -> Array:
    """A target for each region of an image of log contrasts on the room's grid, faint ones too.

    An image spreads a small, strong target out, so each is shrunk to the size that it acts like.
    """
    grid, form, d = setting.room.grid, setting.form, setting.form.dimension
    contrasts, targets = contrasts.reshape(grid.shape), list[Array]()
    peaks = np.abs(contrasts)
    least, is_taken = max(_FAINTEST, _FAINTEST_SHARE[d] * peaks.max()), np.zeros(grid.shape, bool)
    while peaks.max() > least and len(targets) < MOST_TARGETS:
        peak = np.unravel_index(peaks.argmax(), grid.shape)
        height = contrasts / contrasts[peak]
        regions = [region_at(peak, height >= cut) for cut in (0.5, 0.7, 0.85)]
        region = next((own for own in regions if not is_taken[own].any()), None)
        peaks[regions[-1] if region is None else region] = 0
        if region is None:  # the flank of a stronger one
            continue
        is_taken |= region
        points = grid.points[region.ravel()]
        centre, spread = points.mean(0), np.cov(points.T, ddof=0) + np.diag(grid.spacing**2 / 12)
        strength = np.prod(grid.spacing) * contrasts[region].sum()
        contrast = np.sign(strength) * max(abs(contrasts[peak]), _USUAL_CONTRAST)
        is_clear = setting.room.depths(centre) > CLEARANCE * form.body.size
        if is_clear and (target := _sized(setting, centre, spread, strength, contrast)) is not None:
            targets.append(target)
    return np.reshape(targets, (-1, form.count))


def births(candidate: Candidate, least_gain: float = _LEAST_GAIN) -> Iterator[Proposal]:
    """Where the residuals pull hardest."""
    setting, d, size = (
        candidate.setting,
        candidate.setting.form.dimension,
        candidate.setting.form.body.size,
    )
    heights, gains = candidate.bumps
    gains = np.where(candidate.clear > (CLEARANCE + _RADII[0] / 2) * size, gains, 0)
    bump, born = (2 * np.pi * (BUMP_WIDTH[d] * size) ** 2) ** (d / 2), 0
    least = least_gain * candidate.inflation**0.5
    while gains.max(initial=0) > least and born < _BIRTHS and len(candidate.targets) < MOST_TARGETS:
        place, height = setting.places[best := gains.argmax()], heights[best]
        gains[np.linalg.norm(setting.places - place, axis=1) < _RADII[1] * size] = 0
        target = _sized(setting, place, np.eye(d), bump * height, np.sign(height) * _USUAL_CONTRAST)
        if target is not None:
            room = np.clip(candidate.clear[best] / size - CLEARANCE / 2, *_RADII)
            target[setting.form.radius] = min(target[setting.form.radius], np.log(room))
            born += 1
            yield Proposal("birth", place, np.vstack([candidate.targets, target]))


def deaths(candidate: Candidate, inflation: float) -> Iterator[Proposal]:
    """Of the targets that seem to lack evidence: all that lie apart at once, and then each.

    Two halves of one target each stand in for the other, so neighbours never go together.
    """
    evidence, form = candidate.evidence(inflation), candidate.setting.form
    doubted, apart = np.argsort(evidence)[: np.sum(evidence < 0)].tolist(), list[int]()
    centres = candidate.targets[:, form.centre]
    for number in doubted:
        if np.all(np.linalg.norm(centres[apart] - centres[number], axis=1) > _APART):
            apart.append(number)
    for gone in [apart] * (len(apart) > 1) + [[number] for number in doubted]:
        move = f"death of {len(gone)} in {len(centres)}"
        move += " in doubt" if inflation > candidate.excess else ""
        yield Proposal(
            move, form.body.size * centres[gone[0]], np.delete(candidate.targets, gone, 0)
        )


def merges(candidate: Candidate) -> Iterator[Proposal]:
    """Of neighbours on the same side of the background."""
    setting, targets, form = candidate.setting, candidate.targets, candidate.setting.form
    volumes, centres, spreads = form.moments(targets)
    gaps = setting.room.gaps(targets).min(-1)
    signs = np.sign(targets[:, CONDUCTIVITY] - setting.level)
    for pair in map(list, combinations(range(len(targets)), 2)):
        if np.ptp(signs[pair]) or gaps[pair[0], pair[1]] > _NEAR * CLEARANCE * form.body.size:
            continue
        weights = volumes[pair] / volumes[pair].sum()
        centre = weights @ centres[pair]
        offsets = centres[pair] - centre
        spread = np.tensordot(weights, spreads[pair], 1) + offsets.T * weights @ offsets
        merged = form.ellipsoid(centre, spread, targets[pair[weights.argmax()], CONDUCTIVITY])
        merged[form.radius] += (
            np.log(volumes[pair].sum() / form.moments(merged)[0]) / form.dimension
        )
        yield Proposal("merge", centre, np.vstack([np.delete(targets, pair, axis=0), merged]))


def splits(candidate: Candidate) -> Iterator[Proposal]:
    """Of long targets that leave something unexplained round them, across their middle."""
    setting, targets, form = candidate.setting, candidate.targets, candidate.setting.form
    across = slice(2 if form.may_be_tall else form.dimension)
    for number, (volume, centre, spread) in enumerate(zip(*form.moments(targets), strict=True)):
        variances, axes = np.linalg.eigh(spread[across, across])
        if variances[-1] < _LONG**2 * variances[0] or len(targets) >= MOST_TARGETS:
            continue
        is_near = form.depths(targets[number], setting.places) > -_NEAR * CLEARANCE * form.body.size
        if candidate.bumps[1][is_near].max(initial=0) < price(candidate.inflation):
            continue
        shift = np.zeros(form.dimension)
        shift[across] = 1.2 * np.sqrt(variances[-1]) * axes[:, -1]
        # Two strong targets act like one that is larger and fainter.
        contrast = targets[number, CONDUCTIVITY] - setting.level
        strength = volume * _polarisability(form.dimension, contrast) / 2
        contrast = np.sign(contrast) * max(abs(contrast), _USUAL_CONTRAST)
        spread = spread - 0.58 * np.outer(shift, shift)
        halves = [
            _sized(setting, centre + side * shift, spread, strength, contrast) for side in (-1, 1)
        ]
        assert halves[0] is not None and halves[1] is not None
        yield Proposal(
            "split", centre, np.vstack([np.delete(targets, number, axis=0), halves[0], halves[1]])
        )


def exchanges(candidate: Candidate) -> Iterator[Proposal]:
    """Of a target's known conductivity for another on the same side of the background."""
    setting, form, d = candidate.setting, candidate.setting.form, candidate.setting.form.dimension
    for number, target in enumerate(candidate.targets):
        own = _polarisability(d, target[CONDUCTIVITY] - setting.level)
        for other in setting.known[~np.isclose(setting.known, target[CONDUCTIVITY])]:
            if (growth := own / _polarisability(d, other - setting.level)) > 0:
                targets = candidate.targets.copy()
                targets[number, CONDUCTIVITY] = other
                targets[number, form.radius] += np.log(growth) / d
                yield Proposal(f"to {other}", form.body.size * target[form.centre], targets)
