"""A barrier that keeps electrodes off each other and off the body's sharp edges."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.body.prior import Barriers
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.modes import Modes
from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.body.solid.template import Template
from eit_dolfinx.support.arrays import Array

_STRIDE = 6  # of the points of a rim: the corners and the middles of a rectangle's sides
_REACH = 0.4  # radii; what is further from an electrode is not met
_ONSET = 0.25  # of a distance's first value, from which the barrier acts
_LATEST_ONSET = 0.02  # radii; it does not act at any larger distance
_STIFFNESS = 10.0  # standard deviations, when the distance has fallen from its onset to nothing
_LINEAR_ERROR = 0.02  # radii, that a distance may be shorter than its first order says
_STEP = 1e-7  # radii


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Each of the `electrodes` with one of the `obstacles`: a point of a rim, or of a ridge."""

    electrodes: Array
    obstacles: Array
    ridges: Array

    def points(self, footprints: Footprints, surface: Surface) -> Array:
        return np.vstack([*footprints.flat_rims(), surface.points[self.ridges]])[self.obstacles]


def barriers_of(
    template: Template, modes: Modes, moved: Callable[[Array], tuple[Footprints, Surface]]
) -> Barriers:
    """`moved` gives the body of any parameters. The slopes are those at the template."""
    footprints, surface, size = template.footprints, template.surfaces[0], template.size
    pairs, owners = _near_pairs(footprints, surface, _REACH * size)
    points, electrodes = pairs.points(footprints, surface), pairs.electrodes
    motions, count = footprints.rigid_motions(modes.fields), len(footprints)

    def velocities(carriers: Array) -> Array:
        """Of the points, if they go with these electrodes; with the body for a negative one."""
        of_modes, of_slides = modes.fields(points), np.zeros((len(points), 3, count, 2))
        for electrode in np.unique(carriers[carriers >= 0]):
            rows, tangents = carriers == electrode, footprints.frames[electrode, :2]
            of_modes[rows] += tangents.T @ footprints.slip(
                electrode, motions[electrode], points[rows], of_modes[rows]
            )
            of_slides[rows, :, electrode] = tangents.T
        return np.concatenate([of_modes, of_slides.reshape(len(points), 3, 2 * count)], axis=2)

    start = footprints.beside(points, electrodes)
    nudged = footprints.beside(points + _STEP * size * np.eye(3)[:, None], electrodes)
    away = (nudged - start).T / (_STEP * size)
    slopes = np.einsum("pd,pdk->pk", away, velocities(owners) - velocities(electrodes))
    onsets = np.minimum(_ONSET * start, _LATEST_ONSET * size)

    @lru_cache(maxsize=4)
    def measured(parameters: bytes) -> Array:
        now, wall = moved(np.frombuffer(parameters))
        return now.beside(pairs.points(now, wall), electrodes)

    def residuals(parameters: Array) -> Array:
        distances = start + slopes @ parameters
        if np.any(distances < onsets + _LINEAR_ERROR * size):
            distances = measured(parameters.tobytes())
        return _STIFFNESS * (1 - distances / onsets)

    return Barriers(residuals, -_STIFFNESS / onsets[:, None] * slopes)


def _near_pairs(footprints: Footprints, surface: Surface, reach: float) -> tuple[_Pairs, Array]:
    """With the electrode that each obstacle belongs to, or -1."""
    rims, ridges = footprints.flat_rims(), np.unique(surface.edges[surface.is_ridge])
    points = np.vstack([*rims, surface.points[ridges]])
    owners = np.r_[np.arange(len(rims)).repeat(rims.shape[1]), np.full(len(ridges), -1)]
    found = []
    for electrode, rim in enumerate(rims):
        is_other = (owners != electrode) & (owners >= 0)
        for others, probes in (is_other, rim[::_STRIDE]), (owners < 0, rim):
            distances, nearest = KDTree(points[others]).query(probes)
            near = np.flatnonzero(others)[np.unique(nearest[distances < reach])]
            across = footprints.beside(points[near], electrode)
            # What lies more above than beside an electrode is round a corner.
            is_level = np.abs(footprints.local(points[near], electrode)[:, 2]) < across
            is_level |= (owners[near] < 0) & (across > 0)
            found.append(np.c_[np.full(is_level.sum(), electrode), near[is_level]])
    electrodes, obstacles = np.vstack(found).T
    return _Pairs(electrodes, obstacles, ridges), owners[obstacles]
