"""Priors on the level, the geometry and the contacts, as residuals in standard deviations."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.inverse.priors.belt import BeltPrior
from eit_dolfinx.inverse.unknowns import Layout

# An outline that is allowed to be rougher than a chest starts to stand in for the conductivity.
_ROUGHNESS_RANGE, _LOG_ROUGHNESS_STD = (0.1, 1.1), 1.0


@dataclass(frozen=True, eq=False)
class ParameterPrior:
    """Residuals `whitening` @ (parameters - `centre`), then the belt's.

    Attributes:
        free: Which parameters are estimated; the others keep their values.
        bumps: Indices of the outline's coefficients whose common scale is learnt from the data.
        roughness: That scale, by which their standard deviations are multiplied.
        declared_gaps: Those of the belt's gaps that the case names; None if no others are sought.
    """

    layout: Layout
    free: Array
    centre: Array
    whitening: Array
    belt: BeltPrior | None = None
    bumps: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    roughness: float = 1.0
    declared_gaps: frozenset[int] | None = None

    def is_like(self, other: "ParameterPrior") -> bool:
        """Whether what is learnt of the two differs too little to fit again."""
        same_gaps = not (self.belt and other.belt) or self.belt.gaps == other.belt.gaps
        return same_gaps and abs(np.log(self.roughness / other.roughness)) < 0.2

    @cached_property
    def _scaled_whitening(self) -> Array:
        whitening = self.whitening.copy()
        whitening[self.bumps] /= self.roughness
        return whitening

    def with_learnt_roughness(self, x: Array, covariance: Array) -> "ParameterPrior":
        """With the root mean square of the scale's own posterior, given the parameters' one.

        A scale that suits a chest would give a smooth tank too wide a band.
        """
        stds = 1 / self.whitening.diagonal()[self.bumps]
        spreads, axes = np.linalg.eigh(
            covariance[np.ix_(self.bumps, self.bumps)] / np.outer(stds, stds)
        )
        pulls = ((x[self.bumps] - self.centre[self.bumps]) / stds) @ axes / spreads
        scales = np.geomspace(*_ROUGHNESS_RANGE, 50)
        precisions = np.maximum(1 / spreads - self.roughness**-2, 0) + scales[:, None] ** -2
        costs = (np.log(precisions * scales[:, None] ** 2) - pulls**2 / precisions).sum(1)
        costs += (np.log(scales) / _LOG_ROUGHNESS_STD) ** 2
        odds = np.exp((costs.min() - costs) / 2)
        return replace(self, roughness=float(np.sqrt(np.average(scales**2, weights=odds))))

    def residuals(self, x: Array, geometry: Geometry | None) -> Array:
        linear = self._scaled_whitening @ np.where(self.free, x[: len(self.free)] - self.centre, 0)
        return np.r_[linear, self.belt.residuals(geometry)] if self.belt and geometry else linear

    def jacobian(self, geometry: Geometry | None) -> Array:
        """By the free parameters."""
        jacobian = self._scaled_whitening
        if self.belt and geometry:
            by_shape = self.belt.jacobian(geometry)
            jacobian = np.vstack([jacobian, np.zeros((len(by_shape), len(self.free)))])
            jacobian[-len(by_shape) :, self.layout.shape] = by_shape
        return jacobian[:, self.free]
