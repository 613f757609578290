"""The fixed mesh that carries the conductivity while the body moves over it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from eit_dolfinx import limits
from eit_dolfinx.arrays import Array


@dataclass(frozen=True, eq=False)
class BackgroundMesh:
    """A lattice whose boxes are cut into triangles or tetrahedra along a diagonal (Kuhn's rule).

    Such a mesh locates a point by arithmetic, so no rank needs to search or store its cells.

    Attributes:
        origin: The lowest corner, in m.
        spacing: Along each axis, in m.
        shape: The number of nodes along each axis.
    """

    origin: Array
    spacing: Array
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, low: Array, high: Array, spacing: float) -> "BackgroundMesh":
        boxes = np.maximum(np.ceil((high - low) / spacing - 1e-9), 1)
        limits.check(
            "conductivity unknowns",
            np.prod(boxes + 1),
            limits.CONDUCTIVITY_UNKNOWNS,
            "Raise solver.conductivity_spacing.",
        )
        return cls(low, (high - low) / boxes, tuple(int(count) + 1 for count in boxes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def points(self) -> Array:
        return self.origin + self.spacing * np.indices(self.shape).reshape(len(self.shape), -1).T

    def _locate(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's simplex as a walk along the axes: nodes, axes, and offsets in its box."""
        shape = np.array(self.shape)
        position = np.clip((points - self.origin) / self.spacing, 0, shape - 1)
        corner = np.minimum(position.astype(int), shape - 2)
        offsets = position - corner
        axes = np.argsort(-offsets, axis=1)
        strides = np.r_[np.cumprod(shape[:0:-1])[::-1], 1]
        walk = np.cumsum(np.c_[corner @ strides, strides[axes]], axis=1)
        return walk, axes, np.take_along_axis(offsets, axes, axis=1)

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix from nodal values to values at `points`."""
        nodes, _, offsets = self._locate(points)
        weights = -np.diff(offsets, axis=1, prepend=1, append=0)
        starts = np.arange(len(points) + 1) * nodes.shape[1]
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(points), self.size))

    def gradients(self, values: Array, points: Array) -> Array:
        nodes, axes, _ = self._locate(points)
        rises = np.empty(points.shape)
        np.put_along_axis(rises, axes, np.diff(values[nodes], axis=1), axis=1)
        return rises / self.spacing

    def differences(self) -> sparse.csr_array:
        """The slope along each lattice edge, (edges, nodes), per m."""
        blocks, identity = [], sparse.eye_array(self.size, format="csr")
        for axis, step in enumerate(self.spacing):
            lines = np.moveaxis(np.arange(self.size).reshape(self.shape), axis, 0)
            blocks.append((identity[lines[1:].ravel()] - identity[lines[:-1].ravel()]) / step)
        return sparse.vstack(blocks, format="csr")
