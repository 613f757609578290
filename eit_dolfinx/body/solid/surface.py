"""A closed surface of triangles, and the questions that are asked of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pyvista
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eit_dolfinx.support.arrays import Array

RIDGE_DEG = 45.0  # between the normals of two triangles, from which their edge is sharp
_RIDGE_SAMPLES = 9
_OFF_GRID = np.array([0.618, 0.414]) * 1e-7  # of the extent; rays then miss every edge and corner
_GRAZING = 1e-6  # in barycentric units; an edge that comes no deeper into a triangle only touches


@dataclass(frozen=True, eq=False)
class Surface:
    """(n, 3) `points` in m, and (m, 3) `triangles` that run counterclockwise from outside."""

    points: Array
    triangles: Array

    def __getstate__(self) -> dict[str, Array]:
        return {"points": self.points, "triangles": self.triangles}

    @classmethod
    def of_used(cls, points: Array, triangles: Array) -> "Surface":
        """Without the points that no triangle has."""
        used, numbers = np.unique(triangles, return_inverse=True)
        return cls(points[used], numbers.reshape(-1, 3))

    def moved(self, points: Array) -> "Surface":
        """The same triangles, whose edges are not sought again."""
        moved = replace(self, points=points)
        vars(moved).update({name: vars(self)[name] for name in ("_sides",) if name in vars(self)})
        return moved

    @cached_property
    def corners(self) -> Array:
        return self.points[self.triangles]

    @cached_property
    def vector_areas(self) -> Array:
        a, b, c = self.corners.swapaxes(0, 1)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def normals(self) -> Array:
        return unit(self.vector_areas)

    @cached_property
    def point_normals(self) -> Array:
        sums = np.zeros(self.points.shape)
        np.add.at(sums, self.triangles, self.vector_areas[:, None])
        return unit(sums)

    @cached_property
    def volume(self) -> float:
        return float(np.sum((self.corners[:, 0] - self.points.mean(0)) * self.vector_areas) / 3)

    @property
    def radius(self) -> float:
        """That of a ball of the same volume."""
        return (3 * abs(self.volume) / (4 * np.pi)) ** (1 / 3)

    @property
    def bounds(self) -> Array:
        return np.array([self.points.min(0), self.points.max(0)])

    @cached_property
    def polydata(self) -> pyvista.PolyData:
        return pyvista.PolyData.from_regular_faces(self.points, self.triangles)

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """The edges of a closed surface, (e, 2), and each one's two places in `triangles`.flat.

        Where it pinches, as voxels do, an edge stands once for each pair of its triangles.
        """
        ends = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]]).astype(np.int64).reshape(-1, 2)
        pairs = np.argsort(ends @ [len(self.points), 1], kind="stable").reshape(-1, 2)
        return ends[pairs[:, 0]], pairs

    @property
    def edges(self) -> Array:
        return self._sides[0]

    @property
    def neighbours(self) -> Array:
        return self._sides[1]

    @cached_property
    def flatness(self) -> Array:
        """At each edge, the cosine between the normals of its triangles."""
        first, second = self.normals[self.neighbours.T // 3]
        return (first * second).sum(1)

    @property
    def is_ridge(self) -> Array:
        return self.flatness < np.cos(np.radians(RIDGE_DEG))

    def along_ridges(self) -> Array:
        """Even points on each sharp edge from end to end, as (edges, points, 3)."""
        along = np.linspace(0, 1, _RIDGE_SAMPLES)
        return np.c_[along, 1 - along] @ self.points[self.edges[self.is_ridge]]

    @cached_property
    def pieces(self) -> Array:
        """For each triangle, the number of its connected piece."""
        links = np.ones(len(self.neighbours)), tuple(self.neighbours.T // 3)
        graph = sparse.coo_array(links, (len(self.triangles),) * 2)
        return connected_components(graph, directed=False)[1]

    def split(self) -> list["Surface"]:
        """Into its `pieces`."""
        numbers = range(self.pieces.max() + 1)
        return [Surface.of_used(self.points, self.triangles[self.pieces == k]) for k in numbers]

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The nearest points on the surface, and their triangles."""
        if not len(points):
            return points, np.zeros(0, dtype=int)
        triangles, found = self.polydata.find_closest_cell(points, return_closest_point=True)
        return np.reshape(found, (-1, 3)), np.reshape(triangles, -1)

    def contains(self, points: Array) -> Array:
        """Whether a ray down from each point crosses the surface an odd number of times."""
        keys, columns = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
        feet = np.c_[keys.real, keys.imag] + _OFF_GRID * np.ptp(self.points, axis=0).max()
        triangles, hit = _within_reach(self.corners[..., :2], KDTree(feet), 1.0)
        a, b, c = (self.corners[triangles, :, :2] - feet[hit, None]).swapaxes(0, 1)
        shares = np.array(
            [p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0] for p, q in ((b, c), (c, a), (a, b))]
        )
        is_hit = (shares > 0).all(0) | (shares < 0).all(0)
        shares, triangles, hit = shares[:, is_hit], triangles[is_hit], hit[is_hit]
        heights = (shares.T * self.corners[triangles, :, 2]).sum(1) / shares.sum(0)
        order = np.argsort(hit, kind="stable")
        places = np.arange(len(hit)) - np.searchsorted(hit[order], hit[order])
        crossings = np.full((len(feet), places.max(initial=0) + 1), np.inf)
        crossings[hit[order], places] = heights[order]
        return (crossings[columns] < points[:, 2:]).sum(1) % 2 == 1

    def crossings(self, among: Array | None = None) -> tuple[Array, Array]:
        """The pairs of triangles that pass through each other, (n, 2), and a point of each pair.

        With `among`, only those near these triangles are sure to be found.
        """
        # Two triangles that meet lie within twice the larger one's reach.
        middles, near = KDTree(self.corners.mean(1)), np.arange(len(self.triangles))
        if among is not None:
            near = np.unique(_within_reach(self.corners[among], middles, 4.0)[1])
        own, other = _within_reach(self.corners[near], middles, 2.0)
        own, pairs, places = near[own], [], []
        for low, high in zip(self.corners.min(1).T, self.corners.max(1).T, strict=True):
            boxes_meet = (low[own] <= high[other]) & (low[other] <= high[own])
            own, other = own[boxes_meet], other[boxes_meet]
        shared = self.triangles[own, :, None] == self.triangles[other, None]
        own, other = (each[shared.sum((1, 2)) < 2] for each in (own, other))
        own, other = np.r_[own, other], np.r_[other, own]
        heights = np.einsum(
            "pkd,pd->pk", self.corners[other] - self.corners[own, :1], self.normals[own]
        )
        heights[np.abs(heights) < 1e-9 * np.ptp(self.points, axis=0).max()] = 0
        for start, end in (0, 1), (1, 2), (2, 0):
            cut = np.flatnonzero(heights[:, start] * heights[:, end] < 0)
            a, b = self.corners[other[cut], start], self.corners[other[cut], end]
            through = (
                a
                + (b - a)
                * (heights[cut, start] / (heights[cut, start] - heights[cut, end]))[:, None]
            )
            rays, areas = self.corners[own[cut]] - through[:, None], self.vector_areas[own[cut]]
            shares = np.einsum("pkd,pd->pk", np.cross(rays, np.roll(rays, -1, 1)), areas)
            is_inside = (shares > 2 * _GRAZING * (areas**2).sum(1, keepdims=True)).all(1)
            pairs.append(np.c_[own, other][cut[is_inside]])
            places.append(through[is_inside])
        return np.vstack(pairs), np.vstack(places)


def _within_reach(corners: Array, tree: KDTree, factor: float) -> tuple[Array, Array]:
    """Each triangle with each point of `tree` in `factor` times the ball round its corners."""
    middles = corners.mean(1)
    reach = factor * np.linalg.norm(corners - middles[:, None], axis=2).max(1)
    found = tree.query_ball_point(middles, reach, return_sorted=False)
    triangles = np.repeat(np.arange(len(corners)), [len(each) for each in found])
    return triangles, np.fromiter(chain.from_iterable(found), int, len(triangles))


def joined_surfaces(surfaces: list[Surface]) -> tuple[Surface, Array]:
    """All as one, and for each triangle the index of its own."""
    starts = np.cumsum([0, *(len(each.points) for each in surfaces)])
    triangles = [each.triangles + start for each, start in zip(surfaces, starts, strict=False)]
    whole = Surface(np.vstack([each.points for each in surfaces]), np.vstack(triangles))
    return whole, np.repeat(np.arange(len(surfaces)), [len(each) for each in triangles])


def parted_surfaces(whole: Surface, parts: list[Surface]) -> list[Surface]:
    """The inverse of `joined_surfaces`, once `whole` has moved."""
    ends = np.cumsum([len(part.points) for part in parts])
    return list(map(Surface.moved, parts, np.split(whole.points, ends[:-1])))


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
