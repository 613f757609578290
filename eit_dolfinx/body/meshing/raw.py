"""A mesh as plain arrays, before it is distributed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from eit_dolfinx.support.arrays import Array

if TYPE_CHECKING:
    import pyvista

BARE = -1  # in place of an electrode
OUTSIDE = -1  # in place of a tissue
_MANY_CELLS = 40_000
# Basix's order of a quadratic cell's nodes once its first two vertices have changed places.
TURNED_OVER = {2: [1, 0, 2, 4, 3, 5], 3: [1, 0, 2, 3, 4, 7, 8, 5, 6, 9]}


@dataclass(frozen=True, eq=False)
class Sites:
    """(n, dimension) places in a body, in m, and the tissue that each belongs to.

    In a body with a wall they also have `depths`: shares of the way from the skin to the axis.
    """

    points: Array
    tissues: Array
    depths: Array | None = None

    @classmethod
    def of(cls, points: Array) -> "Sites":
        """In a body of one tissue."""
        return cls(points, np.zeros(len(points), dtype=int))


def local_edges(dimension: int) -> Array:
    """The vertices of a simplex's edges, in Basix's order."""
    return np.array(list(combinations(range(dimension + 1), 2))[::-1])


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Simplices with marked boundary facets.

    Attributes:
        points: (n, dimension), in m.
        cells: Indices into `points`: the vertices, then the edge nodes of quadratic cells.
        facets: Vertices of the facets on the wall.
        electrodes: The electrode index of each of those facets, or `BARE`.
        tissues: The tissue of each cell; by default all have the first.
    """

    points: Array
    cells: Array
    facets: Array
    electrodes: Array
    tissues: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    def __post_init__(self) -> None:
        if not len(self.tissues):
            object.__setattr__(self, "tissues", np.zeros(len(self.cells), dtype=int))

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def is_large(self) -> bool:
        """Whether it has so many tetrahedra that linear elements come near quadratic ones."""
        return self.dimension == 3 and len(self.cells) > _MANY_CELLS

    def quadratic(self, onto_wall: Callable[[Array], Array] | None = None) -> "RawMesh":
        """Add a node to each edge: at its middle, or for edges of `facets` moved `onto_wall`."""
        count = len(self.points)

        def edge_keys(simplices: Array) -> Array:
            ends = simplices[:, local_edges(simplices.shape[1] - 1)].astype(np.int64)
            return ends.min(-1) * count + ends.max(-1)

        keys, numbers = np.unique(edge_keys(self.cells), return_inverse=True)
        middles = (self.points[keys // count] + self.points[keys % count]) / 2
        if onto_wall is not None:
            wall = np.isin(keys, edge_keys(self.facets))
            middles[wall] = onto_wall(middles[wall])
        cells = np.hstack([self.cells, count + numbers.reshape(len(self.cells), -1)])
        return replace(self, points=np.vstack([self.points, middles]), cells=cells)

    def is_curved(self) -> Array:
        """Which cells of a quadratic mesh have an edge that is not straight."""
        d, is_bent = self.dimension, np.zeros(len(self.cells), dtype=bool)
        for middles, ends in zip(self.cells[:, d + 1 :].T, local_edges(d), strict=True):
            first, second = (self.points[self.cells[:, end]] for end in ends)
            bends = np.abs(2 * self.points[middles] - first - second).max(1)
            is_bent |= bends > 1e-6 * np.abs(first - second).max(1)
        return is_bent

    def middles(self, ends: Array) -> Array:
        """The node of a quadratic mesh on each of these (n, 2) edges."""
        weights, first = np.array([len(self.points), 1]), self.dimension + 1
        keys = (np.sort(self.cells[:, local_edges(self.dimension)]) @ weights).ravel()
        order = np.argsort(keys)
        return self.cells[:, first:].ravel()[
            order[np.searchsorted(keys, np.sort(ends) @ weights, sorter=order)]
        ]

    def sorted(self) -> "RawMesh":
        """With the nodes in the order of their places, and cells and facets in that of those."""
        places = np.round(self.points / np.ptp(self.points), 9)
        order = np.lexsort(places.T)
        cells, facets = (np.argsort(order)[own] for own in (self.cells, self.facets))
        by_cell, by_facet = (np.lexsort(np.sort(own).T) for own in (cells, facets))
        return RawMesh(
            self.points[order],
            cells[by_cell],
            facets[by_facet],
            self.electrodes[by_facet],
            self.tissues[by_cell],
        )

    def parted(self) -> tuple["RawMesh", Array]:
        """With nodes doubled where tissues meet, so that σ can jump; and each node's tissue."""
        count = len(self.points)
        keys, cells = np.unique(self.cells + count * self.tissues[:, None], return_inverse=True)
        tissues, nodes = np.divmod(keys, count)
        copies = np.zeros(count, dtype=int)
        copies[nodes] = np.arange(len(nodes))
        cells = cells.reshape(self.cells.shape)
        return replace(
            self, points=self.points[nodes], cells=cells, facets=copies[self.facets]
        ), tissues

    def as_pyvista(self) -> "pyvista.UnstructuredGrid":
        """With straight cells, and their `tissue`."""
        import pyvista  # takes half a second, which most bodies are spared

        d = self.dimension
        kind = pyvista.CellType.TRIANGLE if d == 2 else pyvista.CellType.TETRA
        grid = pyvista.UnstructuredGrid(
            {kind: self.cells[:, : d + 1]}, np.pad(self.points, ((0, 0), (0, 3 - d)))
        )
        grid.cell_data["tissue"] = self.tissues
        return grid

    def locate(self, points: Array) -> Array:
        """The tissue at each point, or `OUTSIDE`."""
        import pyvista

        lifted = np.pad(points, ((0, 0), (0, 3 - self.dimension)))
        sampled = pyvista.PolyData(lifted).sample(self.as_pyvista())
        return np.where(sampled["vtkValidPointMask"], sampled["tissue"], OUTSIDE)

    def mirrored(self) -> "RawMesh":
        """Quadratic tetrahedra, joined to their mirror image in their flat top."""
        heights = self.points[:, 2]
        is_copied = heights < heights.max() - 1e-9 * np.ptp(heights)
        copies = np.where(is_copied, len(heights) + np.cumsum(is_copied) - 1, range(len(heights)))
        above = self.points[is_copied] * [1, 1, -1] + [0, 0, 2 * heights.max()]
        return RawMesh(
            np.vstack([self.points, above]),
            np.vstack([self.cells, copies[self.cells[:, TURNED_OVER[3]]]]),
            np.vstack([self.facets, copies[self.facets[:, ::-1]]]),
            np.tile(self.electrodes, 2),
            np.tile(self.tissues, 2),
        )

    def extruded(self, height: float, layers: int) -> "RawMesh":
        """Layers of prisms over a triangle mesh, each cut into three tetrahedra."""
        count = len(self.points)

        def stacked(simplices: Array) -> Array:
            # Cutting by the order of the vertex numbers makes neighbouring prisms agree.
            size = simplices.shape[1]
            prisms = np.hstack([np.sort(simplices), np.sort(simplices) + count])
            pieces = np.vstack([prisms[:, first : first + size + 1] for first in range(size)])
            return np.vstack([pieces + layer * count for layer in range(layers)])

        heights = np.repeat(np.linspace(0, height, layers + 1), count)
        points = np.c_[np.tile(self.points, (layers + 1, 1)), heights]
        labels = np.tile(self.electrodes, 2 * layers)
        return RawMesh(points, stacked(self.cells), stacked(self.facets), labels)
