"""Moving a mesh with its geometry.

A node keeps its height and its fraction of the way from the axis to the wall, and its polar
angle follows the electrodes' edges piecewise linearly. For a star-shaped body this map is one to
one and has closed-form derivatives, so it needs no solve and no communication.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import FULL_TURN, polar_angles, unit_vectors
from eit_dolfinx.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.meshing.generate import node_heights
from eit_dolfinx.meshing.raw import local_edges


@dataclass(frozen=True, eq=False)
class LeaderBasis:
    """The function that is 1 at each leading node, at the quadrature points that it reaches.

    Attributes:
        starts: Leader k has the entries from `starts`[k] up to `starts`[k + 1].
        points, values: The quadrature point of each entry, and the function there.
        slopes: Its derivatives by the reference coordinates, (dimension, entries).
    """

    starts: Array
    points: Array
    values: Array
    slopes: Array

    @classmethod
    def of(cls, mesh: ElectrodeMesh, spread: sparse.csr_array) -> "LeaderBasis":
        rule, cell_count, per_cell = mesh.cell_rule, len(mesh.cells), len(mesh.cell_rule.weights)
        shares = spread[mesh.cells.ravel()].tocoo()
        cells, nodes = np.divmod(shares.row, mesh.cells.shape[1])
        keys, numbers = np.unique(
            shares.col.astype(np.int64) * cell_count + cells, return_inverse=True
        )
        coefficients = np.zeros((len(keys), mesh.cells.shape[1]))
        coefficients[numbers, nodes] = shares.data
        leaders, cells = np.divmod(keys, max(cell_count, 1))
        return cls(
            per_cell * np.searchsorted(leaders, np.arange(spread.shape[1] + 1)),
            (per_cell * cells[:, None] + np.arange(per_cell)).ravel(),
            (coefficients @ rule.values.T).ravel(),
            (coefficients @ rule.slopes.transpose(1, 2, 0)).reshape(mesh.dimension, -1),
        )


@dataclass(frozen=True, eq=False)
class Velocities:
    """The fields h = d(x, y)/d(parameters). Nothing moves along z.

    The vertices and the nodes on the wall lead; the rest stay at the middles of their edges.

    Attributes:
        at_leaders: (leaders, 2, parameters).
        spread: From values at the leaders to those at all nodes.
    """

    at_leaders: Array
    spread: sparse.csr_array
    basis: LeaderBasis

    def at(self, nodes: Array | slice = slice(None)) -> Array:
        """(nodes, 2, parameters)."""
        leaders, _, parameters = self.at_leaders.shape
        fields = self.spread[nodes] @ self.at_leaders.reshape(leaders, 2 * parameters)
        return fields.reshape(-1, 2, parameters)


class MeshMotion:
    """Moves `mesh`, which was made for `reference`, to other parameters."""

    def __init__(self, mesh: ElectrodeMesh, reference: Geometry) -> None:
        self.mesh, self.reference = mesh, reference
        points = mesh.points
        angles, heights = polar_angles(points), node_heights(reference, points)
        depths = np.hypot(points[:, 0], points[:, 1]) / reference.wall_radius(angles, heights)
        self.on_wall: Array = np.abs(depths - 1) < 1e-9
        self._leaders, self._spread = _straight_edges(mesh, self.on_wall)
        self._angles, self._heights, self._depths = (
            values[self._leaders] for values in (angles, heights, depths)
        )
        self._follow = _edge_weights(reference, self._angles, self._heights)
        self._inverses, self._volumes = mesh.cell_maps.inverses, mesh.cell_maps.determinants

    @cached_property
    def _basis(self) -> LeaderBasis:
        return LeaderBasis.of(self.mesh, self._spread)

    def _moved_angles(self, geometry: Geometry) -> Array:
        turned = np.r_[
            geometry.start_angles - self.reference.start_angles,
            geometry.end_angles - self.reference.end_angles,
        ]
        return self._angles + self._follow @ turned

    def move(self, geometry: Geometry) -> float:
        """Move the mesh. Returns the worst distortion: 1 for none, inf if tangled. Collective."""
        angles = self._moved_angles(geometry)
        radii = self._depths * geometry.wall_radius(angles, self._heights)
        points = self.mesh.points
        points[:, :2] = self._spread @ (radii[:, None] * unit_vectors(angles))
        self.mesh.points = points

        maps, d = self.mesh.cell_maps, self.mesh.dimension
        swelling = maps.determinants / self._volumes
        worst = np.inf
        if np.all(swelling > 0.05):
            deformation = np.einsum("arp,rbp->abp", maps.tangents, self._inverses)
            stretch = np.einsum("abp,abp->p", deformation, deformation) / d
            worst = float(np.max(stretch / swelling ** (2 / d), initial=1))
        return self.mesh.comm.allreduce(worst, MPI.MAX)

    def velocities(self, geometry: Geometry) -> Velocities:
        starts = np.eye(len(geometry.parameters))[-geometry.count :]
        turning = self._follow @ np.vstack([starts, geometry.angle_gradient(geometry.end_angles)])
        fields, _ = geometry.wall_motion(self._moved_angles(geometry), self._heights, turning)
        fields *= self._depths[:, None, None]
        return Velocities(fields, self._spread, self._basis)


def _straight_edges(mesh: ElectrodeMesh, on_wall: Array) -> tuple[Array, sparse.csr_array]:
    """The nodes that the map moves, and the matrix that keeps the rest at their edges' middles."""
    vertices, count = mesh.dimension + 1, len(on_wall)
    parents = np.tile(np.arange(count)[:, None], 2)
    parents[mesh.cells[:, vertices:]] = mesh.cells[:, local_edges(mesh.dimension)]
    parents[on_wall] = np.flatnonzero(on_wall)[:, None]
    leaders, columns = np.unique(parents.ravel(), return_inverse=True)
    entries = np.full(2 * count, 0.5), (np.repeat(np.arange(count), 2), columns)
    return leaders, sparse.csr_array(entries, shape=(count, len(leaders)))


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
