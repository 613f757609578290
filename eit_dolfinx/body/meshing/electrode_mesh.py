"""A distributed DOLFINx mesh with its electrodes and the space of the potential."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from eit_dolfinx.body.meshing.raw import BARE, RawMesh, Sites, local_edges
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import check_communicators_left
from eit_dolfinx.support.fenicsx import geometry_dofmap

_CELL_TYPES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
# By dimension and order, with σ given at these points. Tetrahedra get the cheapest rule that keeps
# the order of their elements.
_CELL_DEGREE = {(2, 2): 4, (3, 2): 2, (2, 1): 1, (3, 1): 1}
FACET_DEGREE = 4


@dataclass(frozen=True, eq=False)
class Rule:
    """Quadrature on a reference simplex, with a Lagrange basis at its points.

    Attributes:
        places: (points, reference directions).
        weights: (points,).
        values: (points, basis functions).
        slopes: (points, reference directions, basis functions).
    """

    places: Array
    weights: Array
    values: Array
    slopes: Array

    @classmethod
    def of(cls, dimension: int, degree: int, order: int = 2) -> "Rule":
        element = basix.ufl.element("Lagrange", _CELL_TYPES[dimension], order)
        points, weights = basix.make_quadrature(element.cell_type, degree)
        table = element.tabulate(1, points)
        return cls(points, weights, table[0], table[1:].transpose(1, 0, 2).copy())

    @staticmethod
    def basis(places: Array) -> Array:
        """The quadratic basis at (n, dimension) reference coordinates."""
        element = basix.ufl.element("Lagrange", _CELL_TYPES[places.shape[1]], 2)
        return element.tabulate(0, np.ascontiguousarray(places))[0]

    def differentiate(self, nodal: Array) -> Array:
        """Reference derivatives (simplices, points, directions, k) of (simplices, nodes, k)."""
        points, directions, nodes = self.slopes.shape
        derivatives = self.slopes.reshape(-1, nodes) @ nodal
        return derivatives.reshape(len(nodal), points, directions, nodal.shape[-1])


@dataclass(frozen=True, eq=False)
class CellMaps:
    """The map from the reference cell at each quadrature point, cell by cell.

    The points run along the last axis, which is several times faster than small matrices.

    Attributes:
        tangents: (physical axis, reference axis, points).
        inverses: (reference axis, physical axis, points).
        determinants, weights: (points,); the weights are those of the quadrature, in m^dimension.
        points: (points, dimension).
    """

    tangents: Array
    inverses: Array
    determinants: Array
    weights: Array
    points: Array

    @classmethod
    def of(cls, rule: Rule, nodes: Array, cells: Array) -> "CellMaps":
        d, corners = nodes.shape[1], np.take(nodes.T, cells, axis=1)
        t = (corners[:, None] @ rule.slopes.transpose(1, 2, 0).copy()).reshape(d, d, -1)
        minors = np.empty_like(t)
        for a, r in np.ndindex(d, d):
            if d == 2:
                minors[r, a] = (-1) ** (a + r) * t[1 - a, 1 - r]
            else:
                minors[r, a] = t[a - 2, r - 2] * t[a - 1, r - 1] - t[a - 2, r - 1] * t[a - 1, r - 2]
        determinants = np.einsum("ap,ap->p", minors[0], t[:, 0])
        weights = (
            np.abs(determinants).reshape(len(cells), len(rule.weights)) * rule.weights
        ).ravel()
        points = (corners @ rule.values.T).reshape(d, -1).T
        with np.errstate(divide="ignore", invalid="ignore"):  # a move may flatten a cell
            return cls(t, minors / determinants, determinants, weights, points)


class ElectrodeMesh:
    """Simplices of order 1 or 2. Arrays are rank-local; a node is a degree of freedom of `space`.

    Attributes:
        order: That of `space`.
        raw: What it was `distributed` from, on rank 0.
        tags: The facets of the electrodes, from 1.
        cells: Nodes of each cell that this rank owns.
        cell_tissues: The tissue of each.
        depths, node_depths: Those of `sites` and of the nodes, which they keep as the mesh moves;
            None if there is no wall.
        facets: (cell, local facet) of each electrode facet.
        facet_nodes: The nodes of those facets.
        facet_electrodes: The electrode of those facets.
        node_electrodes: The electrode that each node lies on, or `BARE`.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: dolfinx.mesh.Mesh,
        tags: dolfinx.mesh.MeshTags,
        cell_tissues: Array | int = 0,
        origin: Array | float = 0.0,
        order: int = 2,
    ) -> None:
        """`points` count from `origin`, which is in the coordinates of `mesh`. Collective."""
        self.comm, self.mesh, self.tags, self._origin = comm, mesh, tags, origin
        self.dimension: int = mesh.topology.dim
        self.count: int = comm.allreduce(int(tags.values.max(initial=0)), MPI.MAX)
        d, topology = self.dimension, mesh.topology
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", order))
        self.order, self.cell_degree = order, _CELL_DEGREE[d, order]
        self.cells: Array = self.space.dofmap.list[: topology.index_map(d).size_local]
        self.cell_tissues: Array = np.broadcast_to(cell_tissues, len(self.cells)).astype(int)
        self.depths: Array | None = None
        self.node_depths: Array | None = None
        self.raw: RawMesh | None = None
        index_map = self.space.dofmap.index_map
        self.owned: int = index_map.size_local
        self.unknowns: int = index_map.size_global
        self._ends = self._geometry_ends(self.owned + index_map.num_ghosts)
        self._placement: Array = mesh.geometry.x.copy()
        self.cell_rule = Rule.of(d, self.cell_degree, order)
        self.facet_rule = Rule.of(d - 1, FACET_DEGREE, order)

        _connect_facets(topology)
        is_used = (tags.values > 0) & (tags.indices < topology.index_map(d - 1).size_local)
        facets, first = np.unique(tags.indices[is_used], return_index=True)  # each counts once
        self.facets: Array = self._with_cells(facets)
        self.facet_electrodes: Array = tags.values[is_used][first].astype(np.int32) - 1
        self.facet_nodes: Array = self._nodes_of(self.facets)
        self.node_electrodes = self._label_nodes()

    @classmethod
    def distributed(
        cls, comm: MPI.Comm, raw: RawMesh | None, origin: Array, order: int = 2
    ) -> "ElectrodeMesh":
        """Of the quadratic mesh that rank 0 holds, or of its vertices alone. Collective."""
        check_communicators_left(comm)
        d = comm.bcast(raw.dimension if raw else None)
        if raw is None:
            cells, facets = (np.zeros((0, n), dtype=np.int64) for n in ((d + 1) * (d + 2) // 2, d))
            raw = RawMesh(np.zeros((0, d)), cells, facets, np.zeros(0, dtype=int))
        domain = ufl.Mesh(basix.ufl.element("Lagrange", _CELL_TYPES[d], order, shape=(d,)))
        nodes = np.ascontiguousarray(raw.cells[:, : d + 1]) if order == 1 else raw.cells
        mesh = dolfinx.mesh.create_mesh(comm, nodes, domain, raw.points + origin[:d])
        covered = raw.electrodes != BARE
        vertices, labels = dolfinx.io.distribute_entity_data(
            mesh,
            d - 1,
            raw.facets[covered].astype(np.int64),
            raw.electrodes[covered].astype(np.int32) + 1,
        )
        _connect_facets(mesh.topology)
        tags = dolfinx.mesh.meshtags_from_entities(
            mesh, d - 1, dolfinx.graph.adjacencylist(vertices), labels
        )
        tissues = comm.bcast(raw.tissues.astype(np.int8))[mesh.topology.original_cell_index]
        distributed = cls(comm, mesh, tags, tissues, origin[:d], order)
        distributed.raw = raw if comm.rank == 0 else None
        return distributed

    def _geometry_ends(self, count: int) -> Array:
        """(2, nodes): each node lies midway between these two points of the geometry."""
        own, d = geometry_dofmap(self.mesh), self.dimension
        vertices = np.tile(np.arange(own.shape[1])[:, None], 2)
        has_middles = len(vertices) == self.cells.shape[1]
        local = vertices if has_middles else np.vstack([vertices, local_edges(d)])
        ends = np.zeros((count, 2), dtype=np.int32)
        ends[self.space.dofmap.list] = own[:, local]
        return ends.T.copy()

    def _with_cells(self, facets: Array) -> Array:
        """(cell, local facet) of these facets of the boundary."""
        kind = dolfinx.fem.IntegralType.exterior_facet
        pairs = dolfinx.fem.compute_integration_domains(kind, self.mesh.topology, facets)
        return pairs.reshape(-1, 2).astype(np.int32)

    def _label_nodes(self) -> Array:
        # A node may lie on an electrode whose facets all belong to other ranks.
        index_map = self.space.dofmap.index_map
        labels = np.zeros(index_map.size_local + index_map.num_ghosts)
        labels[self.facet_nodes] = self.facet_electrodes[:, None] + 1
        votes = self.summed(labels > 0)
        return np.rint(self.summed(labels) / np.maximum(votes, 1)).astype(int) - 1

    def summed(self, values: Array) -> Array:
        """At each of this rank's nodes, the sum of all ranks' values there. Collective."""
        vector = dolfinx.fem.Function(self.space).x
        vector.array[:] = values
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.copy()

    @property
    def points(self) -> Array:
        """(nodes, dimension). New ones need a geometry of the space's order."""
        first, second = np.take(self.mesh.geometry.x, self._ends, axis=0)[..., : self.dimension]
        return (first + second) / 2 - self._origin

    @points.setter
    def points(self, points: Array) -> None:
        self.mesh.geometry.x[self._ends[0], : self.dimension] = points + self._origin
        self.placement()

    def placement(self) -> Array:
        """The geometry, which a user may have moved. It is the same object until it moves."""
        if not np.array_equal(self.mesh.geometry.x, self._placement):
            self._placement = self.mesh.geometry.x.copy()
            for name in "cell_maps", "sites":
                self.__dict__.pop(name, None)
        return self._placement

    @cached_property
    def cell_maps(self) -> CellMaps:
        """Of the mesh as it stands."""
        return CellMaps.of(self.cell_rule, self.points, self.cells)

    @cached_property
    def sites(self) -> Sites:
        """The quadrature points, cell by cell."""
        tissues = self.cell_tissues.repeat(len(self.cell_rule.weights))
        return Sites(self.cell_maps.points, tissues, self.depths)

    def node_sites(self) -> Sites:
        """A node between tissues counts as in one of them."""
        tissues = np.zeros(len(self.node_electrodes), dtype=int)
        tissues[self.cells] = self.cell_tissues[:, None]
        return Sites(self.points, tissues, self.node_depths)

    def space_of(self, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        """Like `space`, for values of this shape. Collective."""
        if not shape:
            return self.space
        return dolfinx.fem.functionspace(self.mesh, ("Lagrange", self.order, shape))

    def node_dofs(self, space: dolfinx.fem.FunctionSpace) -> Array:
        """The block of a `space_of` at each node."""
        dofs = np.zeros(len(self.node_electrodes), dtype=int)
        dofs[self.space.dofmap.list] = space.dofmap.list
        return dofs

    def set_at_nodes(self, function: dolfinx.fem.Function, values: Array) -> None:
        function.x.array.reshape(values.shape)[self.node_dofs(function.function_space)] = values

    def named_nodes(self, nodes: Array) -> Array:
        """Which of this rank's nodes any rank names. Collective."""
        return self.summed(np.isin(np.arange(len(self.node_electrodes)), nodes)) > 0

    def outer_facets(self) -> tuple[Array, Array]:
        """(cell, local facet) of each facet on the boundary, and its nodes."""
        pairs = self._with_cells(dolfinx.mesh.exterior_facet_indices(self.mesh.topology))
        return pairs, self._nodes_of(pairs)

    def _nodes_of(self, facets: Array) -> Array:
        closures = np.array(
            self.space.element.basix_element.entity_closure_dofs[self.dimension - 1]
        )
        return self.cells[facets[:, :1], closures[facets[:, 1]]]

    def boundary_nodes(self) -> Array:
        """Which nodes are on the boundary. Collective."""
        return self.named_nodes(self.outer_facets()[1])

    def interface_nodes(self) -> Array:
        """Which nodes lie between tissues. Collective."""
        count = self.comm.allreduce(self.cell_tissues.max(initial=0), MPI.MAX) + 1
        return (
            np.sum([self.named_nodes(self.cells[self.cell_tissues == k]) for k in range(count)], 0)
            > 1
        )

    def with_ghosts(self, owned: Array) -> Array:
        """Extend columns of values at owned nodes to all local nodes. Collective."""
        if self.comm.size == 1:
            return owned
        vector = dolfinx.la.vector(self.space.dofmap.index_map, owned.shape[1], owned.dtype)
        vector.array[: owned.size] = owned.ravel()
        vector.scatter_forward()
        return vector.array.reshape(-1, owned.shape[1]).copy()

    def gather(self) -> RawMesh | None:
        """The whole mesh on rank 0, for output. Collective."""
        index_map = self.space.dofmap.index_map
        numbers = index_map.local_to_global(np.arange(len(self.node_electrodes), dtype=np.int32))
        local = (
            self.points[: self.owned],
            numbers[self.cells],
            numbers[self.facet_nodes[:, : self.dimension]],
            self.facet_electrodes,
            self.cell_tissues,
        )
        parts = self.comm.gather(local)
        if parts is None:
            return None
        return RawMesh(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _connect_facets(topology: dolfinx.mesh.Topology) -> None:
    d = topology.dim
    for pair in (d - 1, 0), (d - 1, d), (d, d - 1):
        topology.create_connectivity(*pair)
