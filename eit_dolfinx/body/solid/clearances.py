"""A barrier that keeps electrodes off each other and off the body's sharp edges."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.body.prior import Barriers
from eit_dolfinx.body.solid.modes import Modes
from eit_dolfinx.body.solid.surface import unit
from eit_dolfinx.body.solid.template import Template
from eit_dolfinx.support.arrays import Array

_STRIDE = 6  # of the points of a rim: the corners and the middles of a rectangle's sides
_REACH = 0.4  # radii; what is further from an electrode is not met
_ONSET = 0.25  # of a distance's first value, from which the barrier acts
_LATEST_ONSET = 0.02  # radii; it does not act at any larger distance
_STIFFNESS = 10.0  # standard deviations, when the distance has fallen from its onset to nothing


@dataclass(frozen=True, eq=False)
class Clearances:
    """Distances in m from points of the rims to the nearest obstacles, linear in the parameters.

    Attributes:
        start: Their values on the template.
        onsets: From which the barrier acts on each.
        slopes: (distances, parameters).
    """

    start: Array
    onsets: Array
    slopes: Array

    @classmethod
    def of(cls, template: Template, modes: Modes) -> "Clearances":
        footprints, surface = template.footprints, template.surfaces[0]
        rims, count = footprints.flat_rims(), len(footprints)
        ridges = surface.along_ridges().reshape(-1, 3)
        points = np.vstack([rims.reshape(-1, 3), ridges])
        owners = np.r_[np.arange(count).repeat(rims.shape[1]), np.full(len(ridges), -1)]

        pairs = []
        for electrode in range(count):
            own = np.flatnonzero(owners == electrode)[::_STRIDE]
            for others in map(np.flatnonzero, ((owners != electrode) & (owners >= 0), owners < 0)):
                distances, nearest = KDTree(points[others]).query(points[own])
                is_near = (distances < _REACH * template.size) & (distances > 0)
                pairs.append(np.c_[own[is_near], others[nearest[is_near]]])
        first, second = np.vstack(pairs).T
        motions = footprints.rigid_motions(modes.fields)

        def velocities(numbers: Array) -> Array:
            """An electrode moves with its centre, and turns with the body there."""
            of_modes, own = modes.fields(points[numbers]), owners[numbers]
            of_slides = np.zeros((len(numbers), 3, count, 2))
            for electrode in np.unique(own[own >= 0]):
                rows, tangents = own == electrode, footprints.frames[electrode, :2]
                of_modes[rows] += tangents.T @ footprints.slip(
                    electrode, motions[electrode], points[numbers[rows]], of_modes[rows]
                )
                of_slides[rows, :, electrode] = tangents.T
            return np.concatenate([of_modes, of_slides.reshape(len(numbers), 3, 2 * count)], axis=2)

        offsets = points[second] - points[first]
        slopes = np.einsum("pd,pdk->pk", unit(offsets), velocities(second) - velocities(first))
        start = np.linalg.norm(offsets, axis=1)
        return cls(start, np.minimum(_ONSET * start, _LATEST_ONSET * template.size), slopes)

    @property
    def barriers(self) -> Barriers:
        stiffness = _STIFFNESS / self.onsets
        return Barriers(stiffness * (self.onsets - self.start), -stiffness[:, None] * self.slopes)
