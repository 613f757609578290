"""Moving a mesh with its shape, and the velocity fields of that motion."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import local_edges
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import total

_LEAST_VOLUME = 0.05  # of its first. A cell that has less counts as tangled.
# Of a given mesh's volume. Its slivers turn over at the least bend, and carry next to no current.
_SLIVERS = 1e-4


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
    def of(cls, mesh: ElectrodeMesh, prolongation: sparse.csr_array) -> "LeaderBasis":
        rule, cell_count, per_cell = mesh.cell_rule, len(mesh.cells), len(mesh.cell_rule.weights)
        shares = prolongation[mesh.cells.ravel()].tocoo()
        cells, nodes = np.divmod(shares.row, mesh.cells.shape[1])
        keys, numbers = np.unique(
            shares.col.astype(np.int64) * cell_count + cells, return_inverse=True
        )
        coefficients = np.zeros((len(keys), mesh.cells.shape[1]))
        coefficients[numbers, nodes] = shares.data
        leaders, cells = np.divmod(keys, max(cell_count, 1))
        return cls(
            per_cell * np.searchsorted(leaders, np.arange(prolongation.shape[1] + 1)),
            (per_cell * cells[:, None] + np.arange(per_cell)).ravel(),
            (coefficients @ rule.values.T).ravel(),
            (coefficients @ rule.slopes.transpose(1, 2, 0)).reshape(mesh.dimension, -1),
        )

    def only(self, leaders: Array) -> "LeaderBasis":
        counts = np.diff(self.starts)[leaders]
        starts = np.r_[0, np.cumsum(counts)]
        entries = np.arange(starts[-1]) + np.repeat(self.starts[leaders] - starts[:-1], counts)
        return LeaderBasis(
            starts, self.points[entries], self.values[entries], self.slopes.take(entries, axis=1)
        )


@dataclass(frozen=True, eq=False)
class Velocities:
    """The paper's fields h = d(x, y, z)/d(parameters), in m for each unit of a parameter.

    The vertices and some nodes on the wall lead; the rest move as the middles of their edges do.

    Attributes:
        leaders: Their nodes.
        at_leaders: (leaders, components, parameters). A last component of zero may be left off.
        prolongation: From values at the leaders to those at all nodes.
    """

    leaders: Array
    at_leaders: Array
    prolongation: sparse.csr_array
    basis: LeaderBasis

    def only(self, is_moving: Array) -> "Velocities":
        """With all leaders at rest but those among these nodes."""
        kept = np.flatnonzero(is_moving[self.leaders])
        return Velocities(
            self.leaders[kept],
            self.at_leaders[kept],
            self.prolongation[:, kept],
            self.basis.only(kept),
        )

    def at(self, nodes: Array | slice = slice(None)) -> Array:
        """(nodes, components, parameters)."""
        leaders, components, parameters = self.at_leaders.shape
        fields = self.prolongation[nodes] @ self.at_leaders.reshape(
            leaders, components * parameters
        )
        return fields.reshape(len(fields), components, parameters)


class MeshMotion:
    """Moves `mesh`, which was made for `reference`, to other parameters."""

    def __init__(self, mesh: ElectrodeMesh, reference: Shape) -> None:
        self.mesh, self.node_map = mesh, reference.node_map(mesh)
        self._leaders, self._prolongation = _straight_edges(mesh, self.node_map.is_curved)
        self._bends = mesh.points - self._prolongation @ mesh.points[self._leaders]
        self._inverses, self._volumes = mesh.cell_maps.inverses, mesh.cell_maps.determinants
        self._sizes = mesh.cell_maps.weights
        self._folded_share = 0.0 if reference.can_remesh else _SLIVERS
        self._latest: tuple[Array, Velocities] | None = None

    @cached_property
    def _basis(self) -> LeaderBasis:
        return LeaderBasis.of(self.mesh, self._prolongation)

    def move(self, parameters: Array) -> float:
        """Move the mesh. Returns the worst distortion: 1 for none, inf if tangled. Collective."""
        self.mesh.points = self._bends + self._prolongation @ self.node_map.positions(
            parameters, self._leaders
        )
        maps, d = self.mesh.cell_maps, self.mesh.dimension
        swelling = maps.determinants / self._volumes
        worst = np.inf
        is_sound, comm = swelling > _LEAST_VOLUME, self.mesh.comm
        folded, whole = total(comm, np.array([self._sizes @ ~is_sound, self._sizes.sum()]))
        if folded <= self._folded_share * whole:
            deformation = np.einsum("arp,rbp->abp", maps.tangents, self._inverses)
            stretch = np.einsum("abp,abp->p", deformation, deformation) / d
            worst = float(np.max(stretch[is_sound] / swelling[is_sound] ** (2 / d), initial=1))
        return self.mesh.comm.allreduce(worst, MPI.MAX)

    def velocities(self, parameters: Array) -> Velocities:
        if self._latest is None or not np.array_equal(self._latest[0], parameters):
            fields = self.node_map.velocities(parameters, self._leaders)
            velocities = Velocities(self._leaders, fields, self._prolongation, self._basis)
            self._latest = parameters.copy(), velocities
        return self._latest[1]


def _straight_edges(mesh: ElectrodeMesh, is_curved: Array) -> tuple[Array, sparse.csr_array]:
    """The nodes that the map moves, and the matrix that keeps the rest at their edges' middles."""
    vertices, count = mesh.dimension + 1, len(is_curved)
    parents = np.tile(np.arange(count)[:, None], 2)
    if mesh.order == 2:
        parents[mesh.cells[:, vertices:]] = mesh.cells[:, local_edges(mesh.dimension)]
    parents[is_curved] = np.flatnonzero(is_curved)[:, None]
    leaders, columns = np.unique(parents.ravel(), return_inverse=True)
    entries = np.full(2 * count, 0.5), (np.repeat(np.arange(count), 2), columns)
    return leaders, sparse.csr_array(entries, shape=(count, len(leaders)))
