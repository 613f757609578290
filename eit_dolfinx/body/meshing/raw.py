"""A mesh as plain arrays, before it is distributed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from eit_dolfinx.support.arrays import Array

BARE = -1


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
    """

    points: Array
    cells: Array
    facets: Array
    electrodes: Array

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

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
