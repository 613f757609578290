"""The smooth displacement fields that deform a template.

They are the six linear strains, and then the longest cosine waves of the template's box along each
of x, y and z. So they depend on that box alone, and stored amplitudes mean the same anywhere.
"""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.support.arrays import Array

STRAINS = 6
_WAVES = 48  # on a head the shortest is then half as long as it, about what 32 electrodes see
_DECAY = 2.0  # the power of the wave number by which a wave's standard deviation falls
_AXES = np.array([[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]])  # of each strain
_INVERSION_STEPS = 50


@dataclass(frozen=True, eq=False)
class Modes:
    """An amplitude is in m: a wave's largest displacement, or a strain's at the distance `size`.

    Attributes:
        bounds: The template's lowest and highest corner.
        waves: (waves, 3), the wave numbers in 1/m.
    """

    bounds: Array
    size: float
    waves: Array

    @classmethod
    def of(cls, bounds: Array, size: float) -> "Modes":
        orders = np.indices((_WAVES // 2,) * 3).reshape(3, -1).T[1:]
        waves = np.pi * orders / np.ptp(bounds, axis=0)
        # Rounded, so that the equal waves of a cube keep their order.
        order = np.argsort((np.linalg.norm(waves, axis=1) * size).round(4), kind="stable")
        return cls(bounds, size, waves[order[:_WAVES]])

    def __len__(self) -> int:
        return STRAINS + self.waves.size

    def stds(self, share: float) -> Array:
        """Each strain is about `share`, and all waves together move a point by that of `size`."""
        weights = np.linalg.norm(self.waves, axis=1) ** -_DECAY
        mean_squares = 0.5 ** np.count_nonzero(self.waves, axis=1)
        weights /= np.sqrt(weights**2 @ mean_squares)
        return share * self.size * np.r_[1, 1, 1, 0.5, 0.5, 0.5, weights.repeat(3)]

    def _strains(self) -> Array:
        """(3, 3, strains)."""
        strains = np.zeros((3, 3, STRAINS))
        strains[*_AXES, range(STRAINS)] = strains[*_AXES[::-1], range(STRAINS)] = 1 / self.size
        return strains

    def _cosines(self, points: Array) -> Array:
        cosines = np.ones((len(self.waves), len(points)))
        for places, waves in zip((points - self.bounds[0]).T, self.waves.T, strict=True):
            distinct, numbers = np.unique(waves, return_inverse=True)
            cosines *= np.cos(np.outer(distinct, places))[numbers]
        return cosines.T

    def fields(self, points: Array) -> Array:
        """(n, 3, modes), at points of the template."""
        fields, cosines = np.zeros((len(points), 3, len(self))), self._cosines(points)
        for axis, strains in enumerate(self._strains()):
            fields[:, axis, :STRAINS] = (points - self.bounds.mean(0)) @ strains
            fields[:, axis, STRAINS + axis :: 3] = cosines
        return fields

    def deform(self, points: Array, amplitudes: Array) -> Array:
        strained = (points - self.bounds.mean(0)) @ (self._strains() @ amplitudes[:STRAINS])
        return points + strained + self._cosines(points) @ amplitudes[STRAINS:].reshape(-1, 3)

    def carry(self, points: Array, vectors: Array, amplitudes: Array) -> Array:
        """What `deform` makes of short vectors at these points."""
        step = 1e-4 * self.size * vectors
        ahead, behind = (self.deform(points + sign * step, amplitudes) for sign in (1, -1))
        return (ahead - behind) / (2e-4 * self.size)

    def gradients(self, points: Array, amplitudes: Array) -> Array:
        """Of `deform`, (n, 3, 3), with the direction last."""
        return np.stack([self.carry(points, axis, amplitudes) for axis in np.eye(3)], axis=2)

    def undeform(self, points: Array, amplitudes: Array) -> Array:
        """The inverse of `deform`, by fixed-point iteration."""
        found = points.copy()
        for _ in range(_INVERSION_STEPS):
            found -= 0.8 * (error := self.deform(found, amplitudes) - points)
            if np.abs(error).max(initial=0) < 1e-4 * self.size:
                break
        return found
