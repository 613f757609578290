"""What a belt, a tape measure and calipers tell of the geometry."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.measured_ring import MeasuredRing
from eit_dolfinx.body.extruded.outline import fourier_basis
from eit_dolfinx.body.prior import CALIPER_STD, soft_maximum
from eit_dolfinx.support.arrays import Array

_GAUGE_STD = 1e-3  # radii and radians. Shift and turn change no voltage, so any small value serves.
TAPE_STD = 0.01  # relative, of a tape measure round a body
_OPEN_STD = 0.7  # of the logarithm of a spacing that is unknown: a factor of two
_BARE_STD = 2.0  # of the logarithm of the bare stretch beside an electrode: only a barrier
_RING_TWIST_STD = 0.1  # radians, of one ring against another
_RING_SCALE_STD = 0.2  # relative, of a ring's length at the ends of a body of unknown taper
_DENT_ANGLES = np.arange(60) * np.pi / 30  # at which an inward curvature is penalised
_DENT_STD = 0.5  # of that curvature, in units of a circle's
_DENT_SOFTNESS = 0.1  # in the same unit; it keeps the penalty differentiable


@dataclass(frozen=True, eq=False)
class Belt:
    """Residuals, in standard deviations, of the distances between neighbouring electrodes.

    Spacing k runs from electrode k to its counterclockwise neighbour. A weak prior on the bare
    stretch of each is the barrier against touching electrodes.

    Attributes:
        tolerance: The relative standard deviation of each distance.
        floating: Whether outline and electrodes are both free, so that shift and rotation are
            open and must be pinned.
        unknown_taper: Whether the rings' lengths may differ from the start's, in proportion to
            their distance from mid-height.
        gaps: The spacings that are unknown. They come out of their ring's length.
        pitch_known: Whether the other spacings keep their lengths beside a declared gap.
        calipers: The extents along x and y, where they were measured.
        turn_std: If given, the electrodes' mean turn is held this loosely, in place of the first.
        resists_dents: Whether the outline is drawn towards being convex, as a belt makes it.
        measured: The electrodes' places. They take that of the spacings, and pin the frame.
    """

    start: Geometry
    tolerance: float
    floating: bool
    unknown_taper: bool = False
    gaps: frozenset[int] = frozenset()
    pitch_known: bool = False
    calipers: dict[int, float] = field(default_factory=dict)
    turn_std: float | None = None
    resists_dents: bool = False
    measured: MeasuredRing | None = None

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        return self.start.neighbours()

    @cached_property
    def _spacings(self) -> Array:
        return self.start.spacings(self._neighbours)

    @cached_property
    def _members(self) -> Array:
        """(rings, M): 1 where the electrode is in the ring."""
        return np.eye(self.start.count)[self.start.rings].sum(1)

    def covariance(self, gaps: frozenset[int]) -> Array:
        """Of `stretches`. Their common part is left to the length of the ring."""
        variances = np.full(self.start.count, self.tolerance**2)
        variances[list(gaps)] = _OPEN_STD**2
        return np.diag(variances) + (not self.pitch_known) * self._members.T @ self._members

    @cached_property
    def _whitening(self) -> tuple[Array, Array, Array]:
        """For the stretches, the rings' lengths and the calipers."""
        start = self.start
        levels = start.level(start.ring_heights) * _RING_SCALE_STD * self.unknown_taper
        lengths = self.tolerance**2 / start.rings.shape[1] * np.eye(len(levels))
        # The tape sets the scale, so its error counts against both calipers alike.
        calipers = CALIPER_STD**2 * np.eye(len(self.calipers)) + TAPE_STD**2
        covariances = self.covariance(self.gaps), lengths + np.outer(levels, levels), calipers
        first, second, third = (np.linalg.inv(np.linalg.cholesky(each)) for each in covariances)
        return first, second, third

    @cached_property
    def _turns(self) -> Array:
        """Weights on the electrodes' turns: ring 1 against the axes, the others against it."""
        start = self.start
        firsts = np.eye(start.count)[start.rings[:, 0]]
        weights = (firsts - firsts[0]) / _RING_TWIST_STD
        if self.floating and self.turn_std:
            weights[0] = 1 / (start.count * self.turn_std)
        else:
            slip = self.tolerance * self._spacings[0] / start.size
            weights[0] = firsts[0] / (_GAUGE_STD if self.floating else slip)
        # A gap moves electrode 1 as much as any, unless the outline turns with it.
        if self.gaps and not self.floating:
            weights[0] = 1 / (start.count * _RING_TWIST_STD)
        return weights

    def stretches(self, geometry: Geometry) -> Array:
        """The logarithm of each spacing over the start's."""
        return np.log(geometry.spacings(self._neighbours) / self._spacings)

    def stretch_gradient(self, geometry: Geometry) -> Array:
        spacings = geometry.spacings(self._neighbours)
        return geometry.spacing_gradient(self._neighbours) / spacings[:, None]

    def residuals(self, geometry: Geometry) -> Array:
        start, spacings = self.start, geometry.spacings(self._neighbours)
        of_stretches, of_lengths, of_calipers = self._whitening
        extents = [_extent(geometry, axis)[0] / size for axis, size in self.calipers.items()]
        places = (
            [self.measured.residuals(geometry)]
            if self.measured
            else [
                of_stretches @ np.log(spacings / self._spacings),
                of_lengths @ np.log(self._members @ spacings / (self._members @ self._spacings)),
                (geometry.outline.centroid() - self._centroid) * self._centroid_weight,
                self._turns @ (geometry.centre_angles - start.centre_angles),
            ]
        )
        return np.concatenate(
            [
                *places,
                of_calipers @ np.log(extents),
                np.log((spacings - start.width) / (self._spacings - start.width)) / _BARE_STD,
                _dents(geometry)[0] if self.resists_dents else [],
            ]
        )

    def jacobian(self, geometry: Geometry) -> Array:
        spacings = geometry.spacings(self._neighbours)[:, None]
        gradient = geometry.spacing_gradient(self._neighbours)
        of_stretches, of_lengths, of_calipers = self._whitening
        centroid, extents = np.zeros((2, gradient.shape[1])), np.zeros((2, gradient.shape[1]))
        centroid[:, : len(geometry.fourier)] = geometry.outline.centroid_gradient()
        for row, axis in enumerate(self.calipers):
            size, slope = _extent(geometry, axis)
            extents[row, : len(slope)] = slope / size
        dents = np.zeros((len(_DENT_ANGLES) * self.resists_dents, gradient.shape[1]))
        if self.resists_dents:
            dents[:, : len(geometry.fourier)] = _dents(geometry)[1]
        places = (
            [self.measured.jacobian(geometry)]
            if self.measured
            else [
                of_stretches @ (gradient / spacings),
                of_lengths @ (self._members @ gradient / (self._members @ spacings)),
                centroid * self._centroid_weight,
                self._turns @ geometry.angle_gradient(geometry.centre_angles),
            ]
        )
        bare = gradient / (spacings - geometry.width) / _BARE_STD
        return np.vstack([*places, of_calipers @ extents[: len(self.calipers)], bare, dents])

    @cached_property
    def _centroid(self) -> Array:
        return self.start.outline.centroid()

    @property
    def _centroid_weight(self) -> float:
        return self.floating / (_GAUGE_STD * self.start.size)


def _extent(geometry: Geometry, axis: int) -> tuple[float, Array]:
    """Along x or y at the belt, and its derivative by the coefficients."""
    angles, height = np.arange(360) * np.pi / 180, float(geometry.ring_heights.mean())
    basis = (
        geometry.wall_basis(angles, np.full(360, height))
        * np.cos(angles - axis * np.pi / 2)[:, None]
    )
    size, slope, softness = 0.0, np.zeros(basis.shape[1]), 2e-3 * geometry.fourier[0]
    for side in basis, -basis:
        mean, weights = soft_maximum(side @ geometry.coefficients, softness)
        size, slope = size + mean, slope + weights @ side
    return size, slope


def _dents(geometry: Geometry) -> tuple[Array, Array]:
    """How far the outline curves inwards, in standard deviations, and that by its coefficients."""
    bases = [fourier_basis(_DENT_ANGLES, geometry.outline.modes, order) for order in range(3)]
    radius, slope, bend = ((basis @ geometry.fourier)[:, None] for basis in bases)
    # This has the sign of the curvature.
    outward = 1 + 2 * (slope / radius) ** 2 - bend / radius
    by_radius = bend / radius**2 - 4 * slope**2 / radius**3
    gradient = by_radius * bases[0] + 4 * slope / radius**2 * bases[1] - bases[2] / radius
    root = np.hypot(outward, _DENT_SOFTNESS)
    return (root - outward)[:, 0] / (2 * _DENT_STD), (outward / root - 1) * gradient / (
        2 * _DENT_STD
    )
