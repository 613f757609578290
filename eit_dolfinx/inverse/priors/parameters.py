"""Priors on the level, the geometry and the contacts, as residuals in standard deviations."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.inverse.unknowns import Layout

# Shift and rotation change no voltage, so any small value serves.
_GAUGE_STD = 1e-3
_LOG_GAP_STD = 2.0
# An outline that is allowed to be rougher than a chest starts to stand in for the conductivity.
_ROUGHNESS_RANGE, _LOG_ROUGHNESS_STD = (0.1, 1.1), 1.0
_RING_TWIST_STD = 0.1
_RING_SCALE_STD = 0.2


class BeltPrior:
    """What a belt or a tank wall tells: the distances between neighbouring electrodes.

    A weak prior on the logarithm of each gap is the barrier against touching electrodes.

    Args:
        tolerance: The relative standard deviation of each distance.
        floating: Whether outline and electrodes are both free, so that shift and rotation are
            open and must be pinned.
        unknown_taper: Whether the rings' lengths may differ from the start's, in proportion to
            their distance from mid-height.
    """

    def __init__(
        self, start: Geometry, tolerance: float, *, floating: bool, unknown_taper: bool
    ) -> None:
        self._start, self._neighbours = start, start.neighbours()
        self._spacings = start.spacings(self._neighbours)
        levels = start.level(start.electrode_heights) * _RING_SCALE_STD * unknown_taper
        covariance = tolerance**2 * np.eye(start.count) + np.outer(levels, levels)
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        self._centroid_weight = floating / (_GAUGE_STD * start.size)
        # The first electrode of each ring anchors it: ring 1 to the frame, the others to ring 1.
        self._anchors = start.rings[:, 0]
        first_std = _GAUGE_STD if floating else tolerance * self._spacings[0] / start.size
        self._twists = np.eye(len(self._anchors)) / _RING_TWIST_STD
        self._twists[:, 0] = -1 / _RING_TWIST_STD
        self._twists[0, 0] = 1 / first_std

    def residuals(self, geometry: Geometry) -> Array:
        start, spacings = self._start, geometry.spacings(self._neighbours)
        return np.r_[
            self._whitening @ np.log(spacings / self._spacings),
            np.log((spacings - start.width) / (self._spacings - start.width)) / _LOG_GAP_STD,
            (geometry.outline.centroid() - start.outline.centroid()) * self._centroid_weight,
            self._twists @ (geometry.centre_angles - start.centre_angles)[self._anchors],
        ]

    def jacobian(self, geometry: Geometry) -> Array:
        spacings = geometry.spacings(self._neighbours)[:, None]
        gradient = geometry.spacing_gradient(self._neighbours)
        centroid = np.zeros((2, gradient.shape[1]))
        centroid[:, : len(geometry.fourier)] = geometry.outline.centroid_gradient()
        return np.vstack(
            [
                self._whitening @ (gradient / spacings),
                gradient / (spacings - geometry.width) / _LOG_GAP_STD,
                centroid * self._centroid_weight,
                self._twists @ geometry.angle_gradient(geometry.centre_angles)[self._anchors],
            ]
        )


@dataclass(frozen=True, eq=False)
class ParameterPrior:
    """Residuals `whitening` @ (parameters - `centre`), then the belt's.

    Attributes:
        free: Which parameters are estimated; the others keep their values.
        bumps: Indices of the outline's coefficients whose common scale is learnt from the data.
        roughness: That scale, by which their standard deviations are multiplied.
    """

    layout: Layout
    free: Array
    centre: Array
    whitening: Array
    belt: BeltPrior | None = None
    bumps: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    roughness: float = 1.0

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
