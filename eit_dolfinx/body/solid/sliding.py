"""The motion of a solid's nodes: the modes everywhere, and near each electrode its own.

A node first slides on the template, and is then deformed with it, just as an electrode's centre is
placed. So nothing is solved, and a mesh that is moved to some parameters has the electrodes of one
that is made for them. Over an electrode the slide is rigid and the modes' stretch is taken back, so
it keeps its size. Both fade out towards its neighbours and the body's sharp edges.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.shape import NodeMap
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.modes import Modes
from eit_dolfinx.body.solid.surface import Surface, unit
from eit_dolfinx.support.arrays import Array

_FADING = 0.26  # radii over which a slide dies away: 24 mm on a head, which lets it reach 13
_FACET_SAMPLES = 5  # along a side of an electrode's facet, to measure distances to it
_NORMALS = 3  # nearest vertices of the surface, whose mean normal a node slides across


class _Fields(NamedTuple):
    """What moves the n vertices of a mesh.

    Attributes:
        origins: Their places on the template, (n, 3).
        slides: Their shifts there for each slide, (3 n, 2 M).
        sags: The same for each electrode's sinking below its tangent plane, (3 n, M).
        slips: What keeps the electrodes rigid, for each mode, (n, 3, modes).
    """

    vertices: Array
    origins: Array
    slides: sparse.csr_array
    sags: sparse.csr_array
    slips: Array


class SlidingMap(NodeMap):
    """For a mesh that was made for `parameters`, when the body had these footprints. Collective.

    Args:
        slides: The direction of each electrode's two slides, (M, 2, 3).
        bends: (M, 2, 2). After a slide s the template lies sᵀ `bends` s below the tangent plane.
        surface_at: The body's surface for any parameters.
    """

    def __init__(
        self,
        mesh: ElectrodeMesh,
        parameters: Array,
        footprints: Footprints,
        modes: Modes,
        slides: Array,
        bends: Array,
        surface_at: Callable[[Array], Surface],
    ) -> None:
        self._points, self._reference, self._surface_at = mesh.points, parameters, surface_at
        self._footprints, self._modes, self._slides, self._bends = footprints, modes, slides, bends
        self._node_electrodes, self._cells = mesh.node_electrodes, mesh.cells
        corners = mesh.points[mesh.facet_nodes[:, :3]], mesh.facet_electrodes
        self._facets, self._facet_electrodes = map(
            np.concatenate, zip(*mesh.comm.allgather(corners), strict=True)
        )
        self.on_wall, self.is_curved = (
            mesh.boundary_nodes(),
            np.zeros(len(self._points), dtype=bool),
        )

    def _on_template(self, parameters: Array) -> tuple[Array, sparse.csr_array]:
        """Where the vertices have slid to, and the derivative of that by the slides."""
        fields, slides = self._fields, (parameters - self._reference)[len(self._modes) :]
        slopes = sparse.block_diag(
            list(map(sparse.coo_array, slides.reshape(-1, 1, 2) @ self._bends)), "csr"
        )
        shifts = fields.slides @ slides + fields.sags @ (slopes @ slides)
        return fields.origins + shifts.reshape(-1, 3), fields.slides + fields.sags @ (2 * slopes)

    def positions(self, parameters: Array, nodes: Array) -> Array:
        fields, modes = self._fields, self._modes
        now, then = parameters[: len(modes)], self._reference[: len(modes)]
        moves = modes.deform(self._on_template(parameters)[0], now) + fields.slips @ (now - then)
        moves -= modes.deform(fields.origins, then)
        return self._points[nodes] + moves[np.searchsorted(fields.vertices, nodes)]

    def velocities(self, parameters: Array, nodes: Array) -> Array:
        fields, modes = self._fields, self._modes
        places, by_slides = self._on_template(parameters)
        velocities = np.zeros((len(places), 3, len(parameters)))
        np.add(modes.fields(places), fields.slips, out=velocities[..., : len(modes)])
        gradients = _block_diagonal(modes.gradients(places, parameters[: len(modes)]))
        carried = (gradients @ by_slides).tocoo()
        velocities[*np.divmod(carried.row, 3), len(modes) + carried.col] = carried.data
        is_whole = np.array_equal(nodes, fields.vertices)
        return velocities if is_whole else velocities[np.searchsorted(fields.vertices, nodes)]

    def curvatures(self, parameters: Array, points: Array) -> Array:
        surface = self._surface_at(parameters)
        nearest = KDTree(surface.points).query(points, 2 * _NORMALS)[1]
        return 2 * np.median(surface.polydata.curvature("mean")[nearest], axis=1)

    @cached_property
    def _fields(self) -> _Fields:
        vertices, footprints, modes = np.unique(self._cells[:, :4]), self._footprints, self._modes
        points, surface = self._points[vertices], self._surface_at(self._reference)
        weights, edgewise, courses = self._weights(points, self._node_electrodes[vertices], surface)
        nearest = KDTree(surface.points).query(points, _NORMALS)[1]
        normals = unit(surface.point_normals[nearest].sum(1))
        amplitudes = self._reference[: len(modes)]
        origins = modes.undeform(points, amplitudes)
        motions = footprints.rigid_motions(lambda at: modes.fields(modes.undeform(at, amplitudes)))
        slips, columns = np.zeros((len(points), 3, len(modes))), []
        for electrode, frame in enumerate(footprints.frames):
            near = np.flatnonzero(weights[electrode] + edgewise[electrode])
            shares = weights[electrode, near, None, None]
            tangents = _transported(frame, normals[near]) * shares
            along = courses[near] * edgewise[electrode, near, None]
            tangents += along[..., None] * (courses[near] @ frame[:2].T)[:, None]
            slips[near] += tangents @ footprints.slip(
                electrode, motions[electrode], points[near], modes.fields(origins[near])
            )
            slides = tangents @ frame[:2] @ self._slides[electrode].T
            block = np.concatenate([slides, -normals[near, :, None] * shares**2], axis=2)
            rows = (3 * near[:, None] + np.arange(3)).repeat(3)
            entries = block.ravel(), (rows, np.arange(len(rows)) % 3)
            columns.append(sparse.coo_array(entries, (points.size, 3)))
        back = _block_diagonal(np.linalg.inv(modes.gradients(origins, amplitudes)))
        shifts = (back @ sparse.hstack(columns, "csr")).tocsr()
        is_sag = np.arange(shifts.shape[1]) % 3 == 2
        return _Fields(vertices, origins, shifts[:, ~is_sag], shifts[:, is_sag], slips)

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


def _block_diagonal(blocks: Array) -> sparse.csr_array:
    numbers = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, numbers[:-1], numbers), (3 * len(blocks),) * 2).tocsr()


def _transported(frame: Array, normals: Array) -> Array:
    """An electrode's two directions, turned with the normal to stay tangent: (n, 3, 2)."""
    facing = np.maximum(normals @ frame[2], 0)[:, None, None]
    turned = frame[:2].T - (normals + frame[2])[..., None] * (normals @ frame[:2].T)[:, None] / (
        1 + facing
    )
    return turned * np.minimum(2 * facing, 1)  # nothing moves round a corner, or behind a thin body
