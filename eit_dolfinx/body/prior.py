"""What is believed of a shape's parameters before the data is seen."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from eit_dolfinx.support.arrays import Array

# Of the logarithm of the roughness. A smaller change is not worth another fit.
_SETTLED_ROUGHNESS = 0.2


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
    """An estimate's parameters, the Gauss-Newton step from them, and their covariance."""

    parameters: Array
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
        learns: Whether `updated` has anything to learn.
    """

    std: Array
    free: Array
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters, kw_only=True)
    learns: bool = field(default=False, kw_only=True)

    @staticmethod
    def holding(parameters: Array) -> "ShapePrior":
        return ShapePrior(np.ones(len(parameters)), np.zeros(len(parameters), dtype=bool))

    @property
    def widths(self) -> Array:
        """`std` under the hyperparameters."""
        return self.std

    def constraints(self, parameters: Array) -> Array:
        """Residuals in standard deviations, such as those of a tape measure."""
        return np.zeros(0)

    def constraint_jacobian(self, parameters: Array) -> Array:
        return np.zeros((0, len(parameters)))

    def updated(self, posterior: ShapePosterior, *, gaps_only: bool = False) -> Self:
        """With the hyperparameters that a fit under this prior calls for."""
        return self

    def resumed(self, earlier: Hyperparameters) -> Self:
        """With what an earlier frame of the same body taught."""
        return self

    def found_gaps(self, parameters: Array) -> list[Gap]:
        """Those that the case did not declare."""
        return []

    def unseen_covariance(self, parameters: Array) -> Array:
        """Of errors in the case's own measurements that no voltage shows."""
        return np.zeros((len(parameters),) * 2)
