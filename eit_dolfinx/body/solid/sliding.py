"""The motion of a solid's nodes: the modes everywhere, and near each electrode its own.

The nodes move along fixed fields, so nothing is solved. Over an electrode the fields are rigid, so
it slides and keeps its size. They fade out towards its neighbours and the body's sharp edges.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.shape import NodeMap
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.surface import Surface, unit
from eit_dolfinx.support.arrays import Array

_FADING = 0.26  # radii over which a slide dies away: 24 mm on a head, which lets it reach 13
_FACET_SAMPLES = 5  # along a side of an electrode's facet, to measure distances to it
_NORMALS = 3  # nearest vertices of the surface, whose mean normal a node slides across


class SlidingMap(NodeMap):
    """For a mesh that was made for `parameters`, when the body had this surface. Collective.

    Args:
        modes: Their displacement fields at points of that mesh, (n, 3, modes).
        slides: The direction of each electrode's two slides, (M, 2, 3).
        surface_at: The body's surface for any parameters.
    """

    def __init__(
        self,
        mesh: ElectrodeMesh,
        parameters: Array,
        footprints: Footprints,
        modes: Callable[[Array], Array],
        slides: Array,
        surface_at: Callable[[Array], Surface],
    ) -> None:
        self._points, self._reference, self._surface_at = mesh.points, parameters, surface_at
        self._footprints, self._modes, self._slides = footprints, modes, slides
        self._node_electrodes, self._cells = mesh.node_electrodes, mesh.cells
        corners = mesh.points[mesh.facet_nodes[:, :3]], mesh.facet_electrodes
        self._facets, self._facet_electrodes = map(
            np.concatenate, zip(*mesh.comm.allgather(corners), strict=True)
        )
        self.on_wall, self.is_curved = (
            mesh.boundary_nodes(),
            np.zeros(len(self._points), dtype=bool),
        )

    def positions(self, parameters: Array, nodes: Array) -> Array:
        return self._points[nodes] + self.velocities(parameters, nodes) @ (
            parameters - self._reference
        )

    def velocities(self, parameters: Array, nodes: Array) -> Array:
        vertices, fields = self._fields
        return (
            fields if np.array_equal(nodes, vertices) else fields[np.searchsorted(vertices, nodes)]
        )

    def curvatures(self, parameters: Array, points: Array) -> Array:
        surface = self._surface_at(parameters)
        nearest = KDTree(surface.points).query(points, 2 * _NORMALS)[1]
        return 2 * np.median(surface.polydata.curvature("mean")[nearest], axis=1)

    @cached_property
    def _fields(self) -> tuple[Array, Array]:
        """The vertices, and their velocities."""
        vertices, footprints = np.unique(self._cells[:, :4]), self._footprints
        points, surface = self._points[vertices], self._surface_at(self._reference)
        weights, edgewise, courses = self._weights(points, self._node_electrodes[vertices], surface)
        nearest = KDTree(surface.points).query(points, _NORMALS)[1]
        normals, of_modes = unit(surface.point_normals[nearest].sum(1)), self._modes(points)
        of_slides = np.zeros((len(points), 3, len(footprints), 2))
        for electrode, frame in enumerate(footprints.frames):
            near = np.flatnonzero(weights[electrode] + edgewise[electrode])
            tangents = _transported(frame, normals[near]) * weights[electrode, near, None, None]
            along = courses[near] * edgewise[electrode, near, None]
            tangents += along[..., None] * (courses[near] @ frame[:2].T)[:, None]
            flat = footprints.local(points[near], electrode)[:, :2]
            own = self._facets[self._facet_electrodes == electrode].reshape(-1, 3)
            strains = footprints.strains(electrode, own, self._modes(own))
            of_modes[near] -= tangents @ np.einsum("abk,pb->pak", strains, flat)
            of_slides[near, :, electrode] = tangents @ frame[:2] @ self._slides[electrode].T
        return vertices, np.concatenate(
            [of_modes, of_slides.reshape(len(points), 3, 2 * len(footprints))], axis=2
        )

    def _weights(
        self, points: Array, labels: Array, surface: Surface
    ) -> tuple[Array, Array, Array]:
        """How far each point follows each electrode, (M, n): in any direction, and along an edge.

        The first is 1 on the electrode and falls linearly to 0 at each neighbour and sharp edge.
        An edge may move along its own course, which comes third.
        """
        count, reach = len(self._footprints), _FADING * surface.radius
        shares = np.indices((_FACET_SAMPLES,) * 2).reshape(2, -1).T / (_FACET_SAMPLES - 1)
        shares = np.c_[shares, 1 - shares.sum(1)][shares.sum(1) <= 1]
        samples = [
            (shares @ self._facets[self._facet_electrodes == k]).reshape(-1, 3)
            for k in range(count)
        ]
        trees = [KDTree(own) for own in samples]
        distances = np.array(
            [own.query(points, distance_upper_bound=2 * reach)[0] for own in trees]
        )
        distances = np.minimum(distances, 2 * reach)
        free, centres = np.maximum(1 - distances / reach, 0), self._footprints.centres
        apart = reach + 2 * np.hypot(*self._footprints.halves.max(0))
        for first, second in KDTree(centres).query_pairs(apart):
            if (gap := trees[first].query(samples[second])[0].min()) < reach:
                # Its slope is at most 1 / gap, and it stays 0 behind the neighbour.
                lead = (distances[second] - distances[first]) / max(2 * gap, 1e-300)
                free[first] = np.clip(0.5 + lead, 0, free[first])
                free[second] = np.clip(0.5 - lead, 0, free[second])

        ridges = surface.along_ridges()
        to_ridge, found = KDTree(ridges.reshape(-1, 3)).query(points)
        directions = np.vstack([unit(ridges[:, 0] - ridges[:, -1]), np.zeros(3)])
        courses = directions[found // ridges.shape[1]]
        to_ridge, is_covered = np.minimum(to_ridge, reach), labels == np.arange(count)[:, None]
        bounded = np.minimum(free, to_ridge / np.maximum(distances + to_ridge, 1e-300))
        free, bounded = (np.where(is_covered.any(0), is_covered, own) for own in (free, bounded))
        return bounded, free - bounded, courses


def _transported(frame: Array, normals: Array) -> Array:
    """An electrode's two directions, turned with the normal to stay tangent: (n, 3, 2)."""
    facing = np.maximum(normals @ frame[2], 0)[:, None, None]
    turned = frame[:2].T - (normals + frame[2])[..., None] * (normals @ frame[:2].T)[:, None] / (
        1 + facing
    )
    return turned * np.minimum(2 * facing, 1)  # nothing moves round a corner, or behind a thin body
