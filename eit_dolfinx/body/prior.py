"""What is believed of a shape's parameters before the data is seen."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from eit_dolfinx.support.arrays import Array

# Of the logarithm of the roughness. A smaller change is not worth another fit.
_SETTLED_ROUGHNESS = 0.2
_ROUGHNESS_RANGE = 0.1, 1.1  # a shape that is rougher than its prior starts to stand in for σ
_LOG_ROUGHNESS_STD = 1.0
CALIPER_STD = 0.02  # relative, of a body's extent as calipers give it


@dataclass(frozen=True)
class Hyperparameters:
    """The parts of a prior that are themselves estimated from the data (empirical Bayes).

    Attributes:
        roughness: A factor on the standard deviations of the shape's fine detail.
        gaps: The distances between electrodes that are not known, by their indices.
    """

    roughness: float = 1.0
    gaps: frozenset[int] = frozenset()

    def is_like(self, other: "Hyperparameters") -> bool:
        is_as_rough = abs(np.log(self.roughness / other.roughness)) < _SETTLED_ROUGHNESS
        return self.gaps == other.gaps and is_as_rough


class ShapePosterior(NamedTuple):
    """An estimate's parameters, their prior's mean, the step to their own, and their covariance."""

    parameters: Array
    prior_mean: Array
    step: Array
    covariance: Array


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

    def updated(self, posterior: ShapePosterior, *, gaps_only: bool = False) -> Self:
        """With the hyperparameters that a fit under this prior calls for."""
        if gaps_only or not len(self.detail):
            return self
        return replace(
            self,
            hyperparameters=replace(self.hyperparameters, roughness=self._roughness(posterior)),
        )

    def _roughness(self, posterior: ShapePosterior) -> float:
        """The root mean square of its own posterior. That of a chest would not suit a tank."""
        own, stds = self.detail, self.std[self.detail]
        variances, axes = np.linalg.eigh(
            posterior.covariance[np.ix_(own, own)] / np.outer(stds, stds)
        )
        mean = posterior.parameters + posterior.step
        pulls = ((mean - posterior.prior_mean)[own] / stds) @ axes / variances
        scales = np.geomspace(*_ROUGHNESS_RANGE, 50)
        from_data = np.maximum(1 / variances - self.hyperparameters.roughness**-2, 0)
        precisions = from_data + scales[:, None] ** -2
        costs = (np.log(precisions * scales[:, None] ** 2) - pulls**2 / precisions).sum(1)
        costs += (np.log(scales) / _LOG_ROUGHNESS_STD) ** 2
        return float(np.sqrt(np.average(scales**2, weights=np.exp((costs.min() - costs) / 2))))

    def resumed(self, earlier: Hyperparameters) -> Self:
        """With what an earlier frame of the same body taught."""
        return replace(self, hyperparameters=earlier) if self.free.any() else self

    def found_gaps(self, parameters: Array) -> list[Gap]:
        """Those that the case did not declare."""
        return []

    def unseen_covariance(self, parameters: Array) -> Array:
        """Of errors in the case's own measurements that no voltage shows."""
        return np.zeros((len(parameters),) * 2)


def soft_maximum(values: Array, softness: float) -> tuple[float, Array]:
    """A smooth stand-in for the largest value, and its gradient. A flat side has many largest."""
    weights = np.exp((values - values.max()) / softness)
    weights /= weights.sum()
    mean = float(weights @ values)
    return mean, weights * (1 + (values - mean) / softness)
