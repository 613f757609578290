"""Moving the nodes of an extruded body along rays from its axis.

A node keeps its height and its fraction of the way from the axis to the wall, and its polar
angle follows the electrodes' edges piecewise linearly. For a star-shaped body this map is one to
one and has closed-form derivatives, so it needs no solve and no communication.
"""

import numpy as np
from scipy import sparse

from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.outline import FULL_TURN, polar_angles, unit_vectors
from eit_dolfinx.body.shape import NodeMap
from eit_dolfinx.support.arrays import Array


class RayMap(NodeMap):
    """For the nodes at `points` of a mesh that was made for `reference`."""

    def __init__(self, reference: Geometry, points: Array) -> None:
        self._reference, self._points = reference, points
        self._angles, self._heights = polar_angles(points), reference.node_heights(points)
        wall = reference.wall_radius(self._angles, self._heights)
        self._depths = np.hypot(points[:, 0], points[:, 1]) / wall
        self.on_wall = self.is_curved = np.abs(self._depths - 1) < 1e-9
        self._follow = _edge_weights(reference, self._angles, self._heights)

    def _moved_angles(self, geometry: Geometry, nodes: Array) -> Array:
        turned = np.r_[
            geometry.start_angles - self._reference.start_angles,
            geometry.end_angles - self._reference.end_angles,
        ]
        return (self._angles + self._follow @ turned)[nodes]

    def positions(self, parameters: Array, nodes: Array) -> Array:
        geometry = self._reference.with_parameters(parameters)
        angles = self._moved_angles(geometry, nodes)
        radii = self._depths[nodes] * geometry.wall_radius(angles, self._heights[nodes])
        return np.c_[radii[:, None] * unit_vectors(angles), self._points[nodes, 2:]]

    def velocities(self, parameters: Array, nodes: Array) -> Array:
        geometry = self._reference.with_parameters(parameters)
        starts = np.eye(len(parameters))[-geometry.count :]
        of_edges = np.vstack([starts, geometry.angle_gradient(geometry.end_angles)])
        angles, turning = self._moved_angles(geometry, nodes), self._follow[nodes] @ of_edges
        fields = geometry.wall_motion(angles, self._heights[nodes], turning)
        return self._depths[nodes, None, None] * fields

    def curvatures(self, parameters: Array, points: Array) -> Array:
        geometry = self._reference.with_parameters(parameters)
        return geometry.wall_curvature(polar_angles(points), self._heights)


def _edge_weights(geometry: Geometry, angles: Array, heights: Array) -> sparse.csr_array:
    """How each node turns with the electrodes' start and end angles, (nodes, 2 M)."""
    order = np.argsort(geometry.ring_heights)
    half = (geometry.electrode_height or geometry.height) / 2
    bands = (geometry.ring_heights[order, None] + [-half, half]).ravel()
    edge_angles = np.r_[geometry.start_angles, geometry.end_angles] % FULL_TURN
    angles, nodes = angles % FULL_TURN, np.arange(len(angles))
    weights = sparse.csr_array((len(angles), 2 * geometry.count))
    for level, ring in enumerate(geometry.rings):
        share = np.interp(heights, bands, np.repeat(order == level, 2))
        edges = np.r_[ring, ring + geometry.count]
        edges = edges[np.argsort(edge_angles[edges])]
        position = np.searchsorted(edge_angles[edges], angles, side="right")
        before, after = edges[position - 1], edges[position % len(edges)]
        span = (edge_angles[after] - edge_angles[before]) % FULL_TURN
        along = (angles - edge_angles[before]) % FULL_TURN / span
        entries = (
            np.r_[share * (1 - along), share * along],
            (np.r_[nodes, nodes], np.r_[before, after]),
        )
        weights += sparse.csr_array(entries, shape=weights.shape)
    return weights
