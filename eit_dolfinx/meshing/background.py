"""The fixed mesh that carries the conductivity while the body moves over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False)
class BackgroundMesh:
    """A lattice whose boxes are cut into simplices along their diagonals (Kuhn's rule).

    Such a mesh locates a point by arithmetic, so no rank needs to search or store its cells.

    Attributes:
        origin: The lowest corner, in m.
        spacing: Along each axis, in m.
        numbers: The unknown at each lattice point, or -1 outside the mesh.
    """

    origin: Array
    spacing: Array
    numbers: Array

    @classmethod
    def covering(
        cls, low: Array, high: Array, spacing: float, radius: float = np.inf
    ) -> "BackgroundMesh":
        """The mesh of a box, less the cells further than `radius` from the z axis."""
        boxes = np.maximum(np.ceil((high - low) / spacing - 1e-9), 1)
        limits.check(
            "conductivity unknowns",
            np.prod(boxes + 1),
            limits.CONDUCTIVITY_UNKNOWNS,
            "Raise solver.conductivity_spacing.",
        )
        steps = (high - low) / boxes
        indices = np.indices(tuple(boxes.astype(int) + 1))
        distances = np.hypot(low[0] + steps[0] * indices[0], low[1] + steps[1] * indices[1])
        inside = distances <= radius + np.hypot(*steps[:2])
        return cls(low, steps, np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1))

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @cached_property
    def size(self) -> int:
        return int(self.numbers.max()) + 1

    @cached_property
    def points(self) -> Array:
        return self.origin + self.spacing * np.argwhere(self.numbers >= 0)

    def _locate(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's simplex as a walk along the axes: nodes, axes, and offsets in its box."""
        shape = np.array(self.numbers.shape)
        position = np.clip((points - self.origin) / self.spacing, 0, shape - 1 - 1e-12)
        corner = position.astype(int)
        offsets = position - corner
        axes = np.argsort(-offsets, axis=1)
        strides = np.r_[np.cumprod(shape[:0:-1])[::-1], 1]
        walk = np.cumsum(np.c_[corner @ strides, strides[axes]], axis=1)
        return self.numbers.ravel()[walk], axes, np.take_along_axis(offsets, axes, axis=1)

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix from nodal values to values at `points`, which must lie in the mesh."""
        nodes, _, offsets = self._locate(points)
        if np.any(nodes < 0):
            raise ValueError("a point lies outside the background mesh")
        weights = -np.diff(offsets, axis=1, prepend=1, append=0)
        starts = np.arange(len(points) + 1) * nodes.shape[1]
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(points), self.size))

    def gradients(self, values: Array, points: Array) -> Array:
        nodes, axes, _ = self._locate(points)
        rises = np.empty(points.shape)
        np.put_along_axis(rises, axes, np.diff(values[nodes], axis=1), axis=1)
        return rises / self.spacing

    @cached_property
    def differences(self) -> sparse.csr_array:
        """The slope along each lattice edge, (edges, nodes), per m."""
        blocks = []
        identity = sparse.eye_array(self.size, format="csr")
        for axis, step in enumerate(self.spacing):
            lines = np.moveaxis(self.numbers, axis, 0)
            joined = (lines[:-1] >= 0) & (lines[1:] >= 0)
            blocks.append((identity[lines[1:][joined]] - identity[lines[:-1][joined]]) / step)
        return sparse.vstack(blocks, format="csr")
