"""Cutting triangles or tetrahedra along a plane, by splitting the edges that cross it."""

import numpy as np

from eit_dolfinx.body.meshing.raw import local_edges
from eit_dolfinx.support.arrays import Array


class Simplices:
    """Sets of simplices on common points, such as cells and their facets, which are cut alike.

    Attributes:
        sets: The vertices of each set's simplices.
        parents: For each set, which of its first simplices each one is a part of.
    """

    def __init__(self, points: Array, *sets: Array) -> None:
        self.points, self.sets = points, list(sets)
        self.parents = [np.arange(len(each)) for each in sets]

    def cut(self, chosen: Array, plane: Array, snap: float) -> Array:
        """Cut the `chosen` ones of the first set, and their neighbours to match.

        Args:
            plane: Its normal, and then its offset.
            snap: An edge is left whole if it would be cut within this share of an end.

        Returns:
            The parts of the chosen ones that lie behind the plane.
        """
        ends = self.sets[0][chosen][:, local_edges(self.sets[0].shape[1] - 1)].reshape(-1, 2)
        heights = self.points[ends] @ plane[:3] - plane[3]
        is_cut = heights.prod(1) < 0
        ends = np.unique(np.sort(ends[is_cut]), axis=0).astype(np.int64)
        heights = self.points[ends] @ plane[:3] - plane[3]
        shares = heights[:, 0] / (heights[:, 0] - heights[:, 1])
        is_clear = (shares > snap) & (shares < 1 - snap)
        chosen = self._split(ends[is_clear], shares[is_clear], chosen)
        return chosen[self.points[self.sets[0][chosen]].mean(1) @ plane[:3] < plane[3]]

    def _split(self, ends: Array, shares: Array, chosen: Array) -> Array:
        """Every simplex splits its edges in the same order, so neighbours agree."""
        count, (start, end) = len(self.points), self.points[ends].swapaxes(0, 1)
        self.points = np.vstack([self.points, start + shares[:, None] * (end - start)])
        is_end = np.zeros(len(self.points), dtype=np.int8)
        is_end[ends] = 1
        keys = np.r_[ends @ [len(self.points), 1], np.iinfo(np.int64).max]
        for number, simplices in enumerate(self.sets):
            edges, parents = local_edges(simplices.shape[1] - 1), self.parents[number]
            rows = np.flatnonzero(sum(is_end[corner] for corner in simplices.T) > 1)
            simplices = simplices.copy()
            while len(rows):
                own = np.sort(simplices[rows][:, edges]) @ [len(self.points), 1]
                places = np.searchsorted(keys, own)
                places[keys[places] != own] = len(ends)
                is_split = places.min(1) < len(ends)
                rows, places = rows[is_split], places[is_split]
                (a, b), middles = edges[places.argmin(1)].T, count + places.min(1)
                halves, added = simplices[rows], len(simplices) + np.arange(len(rows))
                simplices[rows, a], halves[np.arange(len(rows)), b] = middles, middles
                simplices, parents = np.vstack([simplices, halves]), np.r_[parents, parents[rows]]
                chosen = chosen if number else np.r_[chosen, added[np.isin(rows, chosen)]]
                rows = np.r_[rows, added]
            self.sets[number], self.parents[number] = simplices, parents
        return chosen
