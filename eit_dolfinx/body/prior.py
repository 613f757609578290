"""What is believed of a shape's parameters before the data is seen."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from eit_dolfinx.support.arrays import Array

# A shape that is rougher than its prior starts to stand in for σ.
_ROUGHNESSES = np.geomspace(0.1, 1.1, 50)
_LOG_ROUGHNESS_STD = 1.0
CALIPER_STD = 0.02  # relative, of a body's extent as calipers give it


@dataclass(frozen=True)
class Hyperparameters:
    """The parts of a prior that are themselves estimated from the data (empirical Bayes).

    Attributes:
        roughness: A factor on the standard deviations of the shape's fine detail.
        gaps: The distances between electrodes that are not known, by their indices.
        tried_gaps: Those, and any that were fitted earlier and taken back.
    """

    roughness: float = 1.0
    gaps: frozenset[int] = frozenset()
    tried_gaps: frozenset[int] = frozenset()


class ShapePosterior(NamedTuple):
    """An estimate's parameters, their prior's mean, the step to their own, and their covariance."""

    parameters: Array
    prior_mean: Array
    step: Array
    covariance: Array


class Barriers(NamedTuple):
    """Residuals in standard deviations `at` any parameters, which act once they are positive."""

    at: Callable[[Array], Array]
    slopes: Array


class Gap(NamedTuple):
    """A long distance in m from one electrode to another, and its ratio to the usual one."""

    electrode: int
    neighbour: int
    distance: float
    ratio: float


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """Independent Gaussians on the parameters. A subclass adds constraints that couple them.

    Attributes:
        std: Of each parameter, in its own unit.
        free: Which of them are estimated.
        detail: The indices of those whose common scale, the roughness, is learnt from the data.
    """

    std: Array
    free: Array
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters, kw_only=True)
    detail: Array = field(default_factory=lambda: np.zeros(0, dtype=int), kw_only=True)

    @staticmethod
    def holding(parameters: Array) -> "ShapePrior":
        return ShapePrior(np.ones(len(parameters)), np.zeros(len(parameters), dtype=bool))

    def plain(self, std: Array) -> "ShapePrior":
        """With these widths, of which zero holds; and no constraint but those that keep a body."""
        return ShapePrior(np.where(std > 0, std, 1), std > 0)

    @property
    def widths(self) -> Array:
        """`std` under the hyperparameters."""
        widths = self.std.copy()
        widths[self.detail] *= self.hyperparameters.roughness
        return widths

    def learns(self, *, gaps_only: bool) -> bool:
        """Whether `updated` has anything to learn."""
        return bool(len(self.detail)) and not gaps_only

    def constraints(self, parameters: Array) -> Array:
        """Residuals in standard deviations, such as those of a tape measure."""
        return np.zeros(0)

    def constraint_jacobian(self, parameters: Array) -> Array:
        return np.zeros((0, len(parameters)))

    @property
    def barriers(self) -> Barriers:
        """Those of the `constraints` that a step must see before it reaches them."""
        return Barriers(lambda _: np.zeros(0), np.zeros((0, len(self.std))))

    def updated(self, posterior: ShapePosterior, *, gaps_only: bool = False) -> Self:
        """With the hyperparameters that a fit under this prior calls for."""
        if gaps_only or not len(self.detail):
            return self
        return replace(
            self,
            hyperparameters=replace(self.hyperparameters, roughness=self._roughness(posterior)),
        )

    def _roughness_costs(self, posterior: ShapePosterior, kept: float = 1.0) -> Array:
        """-2 log of the odds of each of `_ROUGHNESSES`, against the evidence of the present prior.

        Their mean is this share `kept` of the template's own detail.
        """
        detail, stds = self.detail, self.std[self.detail]
        variances, axes = np.linalg.eigh(
            posterior.covariance[np.ix_(detail, detail)] / np.outer(stds, stds)
        )
        mean = posterior.parameters + posterior.step
        pulls = ((mean - posterior.prior_mean)[detail] / stds) @ axes / variances
        present = self.hyperparameters.roughness
        from_data = np.maximum(1 / variances - present**-2, 0)

        def costs(scales: Array | float, shift: Array | float) -> Array:
            precisions, drawn = from_data + scales**-2, pulls + shift / scales**2
            terms = np.log(precisions * scales**2) - drawn**2 / precisions + (shift / scales) ** 2
            return terms.sum(-1)

        shift = (kept - 1) * (posterior.prior_mean[detail] / stds) @ axes
        odds = (np.log(_ROUGHNESSES) / _LOG_ROUGHNESS_STD) ** 2
        return costs(_ROUGHNESSES[:, None], shift) - costs(present, 0.0) + odds

    def _roughness(self, posterior: ShapePosterior) -> float:
        """The root mean square of its own posterior. That of a chest would not suit a tank."""
        costs = self._roughness_costs(posterior)
        return float(
            np.sqrt(np.average(_ROUGHNESSES**2, weights=np.exp((costs.min() - costs) / 2)))
        )

    def _roughness_cost(self, posterior: ShapePosterior) -> float:
        """-2 log of the evidence over all roughnesses, against that of the present one.

        A template's own bumps may be wrong, so it is as likely that the body has none of them.
        """
        if not len(self.detail):
            return 0.0
        costs = np.concatenate([self._roughness_costs(posterior, kept) for kept in (1.0, 0.0)])
        return float(-2 * np.logaddexp.reduce(-costs / 2))

    def resumed(self, earlier: Hyperparameters) -> Self:
        """With what an earlier frame of the same body taught."""
        return replace(self, hyperparameters=earlier) if self.free.any() else self

    def with_gap_across(self, electrode: int) -> Self | None:
        """With a found gap moved to the other side of this electrode; None if it is beside none."""
        return None

    def found_gaps(self, parameters: Array) -> list[Gap]:
        """Those that the case did not declare."""
        return []

    def unseen_errors(self, parameters: Array) -> Array:
        """Those of the case's own measurements that no voltage shows, a column for each."""
        return np.zeros((len(parameters), 0))


def soft_maximum(values: Array, softness: float) -> tuple[float, Array]:
    """A smooth stand-in for the largest value, and its gradient. A flat side has many largest."""
    weights = np.exp((values - values.max()) / softness)
    weights /= weights.sum()
    mean = float(weights @ values)
    return mean, weights * (1 + (values - mean) / softness)
