"""The prior on a solid's modes and slides, with calipers and a barrier."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.body.prior import CALIPER_STD, Barriers, ShapePrior, soft_maximum
from eit_dolfinx.body.solid.modes import Modes
from eit_dolfinx.support.arrays import Array

_SOFTNESS = 2e-3  # radii. The largest coordinate is taken softly, so that a flat side is smooth.


@dataclass(frozen=True, eq=False)
class SolidPrior(ShapePrior):
    """`calipers` are the measured extents, by axis, of the surface with the template's `points`."""

    modes: Modes
    points: Array
    calipers: dict[int, float]
    clearances: Barriers

    def plain(self, std: Array) -> "SolidPrior":
        own = super().plain(std)
        return SolidPrior(own.std, own.free, self.modes, self.points, {}, self.clearances)

    @property
    def barriers(self) -> Barriers:
        return self.clearances

    def constraints(self, parameters: Array) -> Array:
        ratios = [self._extent(parameters, axis)[0] / size for axis, size in self.calipers.items()]
        return np.r_[np.log(ratios) / CALIPER_STD, np.maximum(self.barriers.at(parameters), 0)]

    def constraint_jacobian(self, parameters: Array) -> Array:
        jacobian = np.zeros((len(self.calipers), len(parameters)))
        for row, axis in enumerate(self.calipers):
            size, slope = self._extent(parameters, axis)
            jacobian[row, : len(slope)] = slope / size / CALIPER_STD
        is_active = self.barriers.at(parameters) > 0
        return np.vstack([jacobian, is_active[:, None] * self.barriers.slopes])

    def _extent(self, parameters: Array, axis: int) -> tuple[float, Array]:
        """Along an axis, and its derivative by the modes."""
        places = self.modes.deform(self.points, parameters[: len(self.modes)])[:, axis]
        size, slope, softness = 0.0, np.zeros(len(self.modes)), _SOFTNESS * self.modes.size
        for sign in 1, -1:
            mean, weights = soft_maximum(sign * places, softness)
            near = np.abs(weights) > 1e-12
            size, slope = (
                size + mean,
                slope + sign * weights[near] @ self.modes.fields(self.points[near])[:, axis],
            )
        return size, slope
