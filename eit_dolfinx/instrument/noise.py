"""The noise model, and its choice from the data by marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from mpi4py import MPI

import numpy as np

from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.instrument.prior_predictive import PriorPredictive
from eit_dolfinx.instrument.reciprocity import Asymmetry
from eit_dolfinx.support.arrays import Array, joined, robust_std
from eit_dolfinx.support.linear_algebra import shifted_forms
from eit_dolfinx.support.parallel import agreed, from_root, total

LEAST_RELATIVE = 1e-3  # about the error of the default mesh, which must not be fitted
_LEAST_FLOOR = 1e-6  # of the largest voltage
_TRUSTED_REDUNDANCY = 20  # values at most, since errors that obey reciprocity do not average out
_LEAST_REDUNDANCY = 40  # values that reciprocity checks; fewer do not show the tails
_TAIL_SHARE = 0.02  # beyond four standard deviations, for heavy tails; a Gaussian has 0.006 %
_TAIL_FREEDOM = 4.0  # of Student's t, the usual choice for robust fits
_LEAST_SCATTER = 0.1  # of the noise; a smaller asymmetry is no reason for doubt


@dataclass(frozen=True)
class Noise:
    """std² = (relative |V|)² + (floor max|V|)².

    With `per_drive`, max|V| is the span of each drive's voltages, as in the paper's (6.1).
    Each part of a complex voltage has this noise, unless the `imaginary` one has its own.
    """

    relative: float
    floor: float
    per_drive: bool = False
    imaginary: "Noise | None" = None

    def std(self, channels: Channels) -> Array:
        if np.iscomplexobj(channels.values):
            real, imaginary = channels.parts
            return joined([self.std(real), (self.imaginary or self).std(imaginary)])
        sizes = channels.sizes
        largest = np.full(len(sizes), sizes.max())
        if self.per_drive:
            values = channels.centred(channels.values)
            for drive in np.unique(channels.drives):
                own = channels.drives == drive
                largest[own] = np.ptp(values[own]) or largest[0]
        # A voltage that happens to be zero is not known infinitely well.
        floor = max(self.floor, _LEAST_FLOOR, 1e-3 * self.relative)
        return channels.noise_factors * np.hypot(self.relative * sizes, floor * largest)

    def misfit(self, channels: Channels) -> Misfit:
        return Misfit(channels, self.std(channels))


_SCALES = np.geomspace(0.1 * LEAST_RELATIVE, 1, 190)


class Evidence:
    """-2 log p(data) under the linearised prior, for multiples `scales` of one noise model."""

    def __init__(
        self,
        channels: Channels,
        effects: Array,
        expected: PriorPredictive,
        noise: Noise,
        scales: Array,
    ) -> None:
        """`effects` are those of `expected` on the channels. Collective."""
        self.noise, self._variances, std = noise, scales**2, noise.std(channels)
        self.misfit = misfit = Misfit(channels, std)
        comm, own = expected.comm, misfit.share(expected.comm)
        effects, innovation = (
            own.channels.whiten(effects, own.std),
            misfit.residual(expected.prior_mean),
        )
        curvature = total(comm, effects.T @ effects)
        pull = total(comm, innovation[channels.share(comm)] @ effects)
        volumes, explained = from_root(
            comm, lambda: shifted_forms(curvature, pull, self._variances)
        )
        ground_gains = np.sum((channels.grounds / std[:, None]) ** 2, axis=0)
        self.costs: Array = (
            2 * np.log(std).sum()
            + np.log(ground_gains[ground_gains > 0]).sum()
            + volumes
            + (misfit.freedom - effects.shape[1]) * np.log(self._variances)
            + np.maximum(innovation @ innovation - explained, 0) / self._variances
        )

    def discounted_costs(self) -> Array:
        """With what no reciprocal body explains counted as `_TRUSTED_REDUNDANCY` values at most."""
        found = self.misfit.asymmetry
        if found.redundancy <= _TRUSTED_REDUNDANCY:
            return self.costs
        each = np.log(self._variances) + found.unexplained / found.redundancy / self._variances
        return self.costs - (found.redundancy - _TRUSTED_REDUNDANCY) * each


def choose_noise(
    channels: Channels, expected: PriorPredictive, relative: float | None, floor: float | None
) -> tuple[Noise, Misfit]:
    """Fill in what is None, by maximising the marginal likelihood of the linearised model.

    A device's phases may be much better or worse than its magnitudes, so each part is judged on its
    own.
    """
    if relative is not None and floor is not None:
        noise = Noise(relative, floor)
        return noise, noise.misfit(channels)
    chosen = [
        _choose_for_part(part, own, relative, floor)
        for part, own in zip(channels.parts, expected.parts, strict=True)
    ]
    noise = replace(chosen[0][0], imaginary=chosen[1][0] if len(chosen) > 1 else None)
    std = joined([misfit.std for _, misfit in chosen])
    asymmetry = Asymmetry.of_parts([misfit.asymmetry for _, misfit in chosen])
    return noise, Misfit(channels, std, asymmetry)


def _choose_for_part(
    channels: Channels, expected: PriorPredictive, relative: float | None, floor: float | None
) -> tuple[Noise, Misfit]:
    effects = expected.effects_on(channels)

    def evidence_for(noise: Noise, scales: Array) -> Evidence:
        return Evidence(channels, effects, expected, noise, scales)

    if relative is not None or floor is not None:
        levels = np.geomspace(3e-6, 1e-3 if relative is None else 3e-2, 16).tolist()
        options = [
            Noise(300 * level if relative is None else relative, level if floor is None else floor)
            for level in levels
        ]
        best = _descend(
            expected.comm, lambda k: evidence_for(options[k], np.ones(1)).costs[0], len(options)
        )
        return options[best], options[best].misfit(channels)

    ratios = np.geomspace(1e-3, 3, 8).tolist()
    candidates = cache(lambda index: evidence_for(Noise(1.0, ratios[index]), _SCALES))
    evidence = candidates(_descend(expected.comm, lambda k: candidates(k).costs.min(), len(ratios)))
    scale = _SCALES[evidence.discounted_costs().argmin()]
    noise = Noise(max(float(scale), LEAST_RELATIVE), float(scale * evidence.noise.floor))
    return noise, evidence.misfit.reweighted(noise.std(channels))


def _descend(comm: MPI.Comm, cost: Callable[[int], float], count: int) -> int:
    """The index of a local minimum, walking from the middle: each cost takes a factorisation."""
    index, cost = count // 2, cache(cost)
    for step in -1, 1:
        while 0 <= index + step < count and agreed(comm, cost(index + step) < cost(index)):
            index += step
    return index


def student_t_factors(misfit: Misfit) -> Array | None:
    """Each channel's noise over the usual, if reciprocity shows a few to be far worse than most.

    Cross-talk does that. These are the weights of Student's t, taken from the part of the data
    that no body explains, so that they cannot hide a fault of the model.
    """
    found = [
        factors for part in misfit.parts if (factors := _noise_factors(part.asymmetry)) is not None
    ]
    return np.max(found, axis=0) if found else None


def _noise_factors(found: Asymmetry) -> Array | None:
    sizes = np.abs(found.residuals)
    is_checked = sizes > 1e-6 * sizes.max(initial=0)
    if found.redundancy < _LEAST_REDUNDANCY or not is_checked.any():
        return None
    scores = sizes / max(robust_std(sizes[is_checked]), _LEAST_SCATTER)
    if np.mean(scores[is_checked] > 4) < _TAIL_SHARE:
        return None
    return np.sqrt(np.maximum((_TAIL_FREEDOM + scores**2) / (_TAIL_FREEDOM + 1), 1))
