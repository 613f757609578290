"""Priors on the level, the geometry and the contacts, as residuals in standard deviations."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.inverse.unknowns import Layout

# Shift and rotation change no voltage, so any small value serves.
_GAUGE_STD = 1e-3
_LOG_GAP_STD = 2.0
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
    """

    layout: Layout
    free: Array
    centre: Array
    whitening: Array
    belt: BeltPrior | None = None

    def residuals(self, x: Array, geometry: Geometry | None) -> Array:
        linear = self.whitening @ np.where(self.free, x[: len(self.free)] - self.centre, 0)
        return np.r_[linear, self.belt.residuals(geometry)] if self.belt and geometry else linear

    def jacobian(self, geometry: Geometry | None) -> Array:
        """By the free parameters."""
        jacobian = self.whitening
        if self.belt and geometry:
            by_shape = self.belt.jacobian(geometry)
            jacobian = np.vstack([jacobian, np.zeros((len(by_shape), len(self.free)))])
            jacobian[-len(by_shape) :, self.layout.shape] = by_shape
        return jacobian[:, self.free]
