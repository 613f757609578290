"""The fixed mesh that carries the conductivity while the body moves over it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array

_NODES_PER_RADIUS = {  # by prior and dimension
    "smooth": {2: 14, 3: 9},
    "sharp": {2: 20, 3: 11},
    "targets": {2: 14, 3: 9},
}
_HALVED_SPACING = 2.0  # times as wide along z, where one ring resolves little
_LEAST_SCALE = 0.5  # of a body, below which its first lattice is too coarse for it
_MARGIN = 0.1  # radii. It keeps the prior's own boundary away from the body's.


@dataclass(frozen=True, eq=False)
class _Location:
    """Each point's simplex, as a walk across its box along the axes; points on the last axis.

    Attributes:
        nodes, weights: The walk's nodes, and their shares in the point.
        turns: For each axis, the step of the walk that runs along it.
    """

    nodes: Array
    weights: Array
    turns: Array

    @classmethod
    def of(cls, mesh: "BackgroundMesh", sites: Sites) -> "_Location":
        points = sites.points
        shape, d = np.array(mesh.shape)[:, None], len(mesh.shape)
        position = np.subtract(points.T, mesh.origin[:, None], order="C") / mesh.spacing[:, None]
        if mesh.is_halved:
            position[2] = shape[2] - 1 - np.abs(shape[2] - 1 - position[2])
        position = np.minimum(np.maximum(position, 0), shape - 1)
        corner = np.minimum(position.astype(int), shape - 2)
        offsets = position - corner
        # The walk takes the axis of the largest offset first.
        turns = np.zeros(offsets.shape, dtype=np.int8)
        for a, b in combinations(range(d), 2):
            is_later = offsets[a] < offsets[b]
            turns[a] += is_later
            turns[b] += ~is_later
        strides = [math.prod(mesh.shape[axis + 1 :]) for axis in range(d)]
        nodes, weights = np.empty((d + 1, len(points)), dtype=int), np.empty((d + 1, len(points)))
        nodes[0], weights[0] = sum(s * c for s, c in zip(strides, corner, strict=True)), 1
        nodes[0] += math.prod(mesh.shape) * sites.tissues * (mesh.layers > 1)
        for step in range(d):
            is_taken = turns == step
            nodes[step + 1] = nodes[step] + sum(
                s * t for s, t in zip(strides, is_taken, strict=True)
            )
            weights[step + 1] = (offsets * is_taken).sum(0)
            weights[step] -= weights[step + 1]
        return cls(nodes, weights, turns)


# Values, slopes and derivatives are asked for at the same quadrature points in turn.
_LOCATIONS = WeakKeyDictionary[Sites, tuple["BackgroundMesh", _Location]]()


@dataclass(frozen=True, eq=False)
class BackgroundMesh:
    """A lattice whose boxes are cut into triangles or tetrahedra along a diagonal (Kuhn's rule).

    Such a mesh locates a point by arithmetic, so no rank needs to search or store its cells.

    Attributes:
        origin: The lowest corner, in m.
        spacing: Along each axis, in m.
        shape: The number of nodes along each axis.
        layers: How many copies of the lattice it has, one for each tissue, so that σ can jump.
        is_halved: Whether what lies above its top is the mirror image of what lies below.
    """

    origin: Array
    spacing: Array
    shape: tuple[int, ...]
    layers: int = 1
    is_halved: bool = False

    @classmethod
    def covering(
        cls,
        low: Array,
        high: Array,
        spacing: Array | float,
        layers: int = 1,
        is_halved: bool = False,
    ) -> "BackgroundMesh":
        boxes = np.maximum(np.ceil((high - low) / spacing - 1e-9), 1)
        limits.check(
            "conductivity unknowns",
            layers * np.prod(boxes + 1),
            limits.CONDUCTIVITY_UNKNOWNS,
            "Raise solver.conductivity_spacing.",
        )
        return cls(
            low, (high - low) / boxes, tuple(int(count) + 1 for count in boxes), layers, is_halved
        )

    @property
    def size(self) -> int:
        return self.layers * math.prod(self.shape)

    @property
    def lattice(self) -> "BackgroundMesh":
        """One layer, which serves all tissues alike."""
        return BackgroundMesh(self.origin, self.spacing, self.shape, is_halved=self.is_halved)

    def layer_of(self, nodes: Array) -> Array:
        return nodes // math.prod(self.shape)

    @cached_property
    def points(self) -> Array:
        """Those of one layer."""
        return self.origin + self.spacing * np.indices(self.shape).reshape(len(self.shape), -1).T

    def _locate(self, sites: Sites) -> _Location:
        mesh, location = _LOCATIONS.get(sites, (None, None))
        if location is None or mesh is not self:
            _LOCATIONS[sites] = self, (location := _Location.of(self, sites))
        return location

    def interpolation(self, sites: Sites) -> sparse.csr_array:
        """The matrix from nodal values to values at `sites`."""
        found = self._locate(sites)
        starts = np.arange(len(sites.points) + 1) * len(found.nodes)
        entries = found.weights.T.flatten(), found.nodes.T.flatten(), starts
        return sparse.csr_array(entries, (len(sites.points), self.size))

    def interpolate(self, values: Array, sites: Sites) -> Array:
        found = self._locate(sites)
        return np.einsum("kp,kp->p", values[found.nodes], found.weights)

    @property
    def shifts(self) -> Array:
        """From a node's index to those of the corners of its box, itself first."""
        corners = np.indices((2,) * len(self.shape)).reshape(len(self.shape), -1)
        return np.asarray(np.ravel_multi_index(tuple(corners), self.shape))

    def variances(self, bands: Array, sites: Sites) -> Array:
        """Of a field's interpolated values. `bands` has the covariance for each of the `shifts`."""
        found = self._locate(sites)
        variances, nodes, weights = np.zeros(len(sites.points)), found.nodes, found.weights
        for a, b in combinations_with_replacement(range(len(nodes)), 2):
            own = bands[np.searchsorted(self.shifts, nodes[b] - nodes[a]), nodes[a]]
            variances += (1 + (a < b)) * weights[a] * weights[b] * own
        return np.maximum(variances, 0)

    def bands_of(self, root: Array) -> Array:
        """Those of the covariance `root` @ `root`.T."""
        bands = np.zeros((len(self.shifts), len(root)))
        for band, shift in zip(bands, self.shifts, strict=True):
            band[: len(root) - shift] = np.vecdot(root[: len(root) - shift], root[shift:])
        return bands

    def gradients(self, values: Array, sites: Sites) -> Array:
        found = self._locate(sites)
        rises = np.take_along_axis(np.diff(values[found.nodes], axis=0), found.turns, axis=0)
        if self.is_halved:
            rises[2] *= np.where(sites.points[:, 2] > self.points[-1, 2], -1, 1)
        return rises.T / self.spacing

    def resampled(self, values: Array, source: "BackgroundMesh") -> Array:
        """Values at the nodes of `source`, at these. If halved, their even part."""
        if source.shape == self.shape:
            return values
        places = [self.points]
        if self.is_halved:
            places.append(self.points * [1, 1, -1] + [0, 0, 2 * self.points[-1, 2]])
        return np.mean([source.interpolate(values, Sites.of(each)) for each in places], axis=0)

    def differences(self) -> sparse.csr_array:
        """The slope along each lattice edge, (edges, nodes), per m."""
        blocks, identity = [], sparse.eye_array(self.size, format="csr")
        for axis, step in enumerate(self.spacing):
            lines = np.moveaxis(np.arange(self.size).reshape(self.shape), axis, 0)
            blocks.append((identity[lines[1:].ravel()] - identity[lines[:-1].ravel()]) / step)
        return sparse.vstack(blocks, format="csr")


def background_over(shape: Shape, bounds: Array) -> BackgroundMesh:
    """For a mesh of these bounds: that of `shape`, unless the mesh has left it or shrunk far."""
    first, extent = background_of(shape), np.ptp(bounds, axis=0)
    low, high = first.origin, first.origin + first.spacing * (np.array(first.shape) - 1)
    scale = float(np.sqrt(np.prod(extent[:2] / np.ptp(shape.bounds, axis=0)[:2])))
    if np.all((bounds[0] >= low) & (bounds[1] <= high)) and scale > _LEAST_SCALE:
        return first
    margin = _MARGIN * scale * shape.size
    room = bounds + [[-margin], [margin]]
    return background_of(replace(shape, room=room, size=scale * shape.size))


def background_of(shape: Shape) -> BackgroundMesh:
    """Over all that the body may come to fill, as fine as its case asks."""
    case, (low, high) = shape.case, shape.room.copy()
    usual = shape.size / _NODES_PER_RADIUS[case.prior.conductivity][shape.dimension]
    low[:2] -= _MARGIN * shape.size
    high[:2] += _MARGIN * shape.size
    spacing = np.full(shape.dimension, case.solver.conductivity_spacing or usual)
    if shape.is_halved:
        high[2], spacing[2] = high[2] / 2, _HALVED_SPACING * spacing[2]
    return BackgroundMesh.covering(
        low, high, spacing, len(shape.tissue_conductivities), shape.is_halved
    )
