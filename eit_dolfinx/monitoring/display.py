"""From a change of the unknowns to what a series holds: pixels, outline and electrodes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.support.arrays import Array, parts_of

_PIXELS = 64  # along each side, twice what devices show
_VOXELS = 32  # along the longest side of a volume, about the nodes of the background mesh
_OUTLINE_POINTS = 120


@dataclass(frozen=True, eq=False)
class Display:
    """The planes and curves of a series, and their place in one row of numbers.

    A row holds the pixels inside the body, plane by plane, and then the moves of the points. For a
    complex body the pixels of the phase follow those of the modulus.

    Attributes:
        x, y: The pixels' centres, in the result's coordinates.
        z: The heights of the volume's layers; none for a body whose rings tell where to cut it.
        inside: (planes, y, x): the electrodes' plane, the rings' if several, and those layers.
        sampling: From the field to the pixels inside.
        points: (n, 3), the outline and then the electrodes' centres, at rest.
        moves: (3 n, shape parameters), the derivative of `points`.
    """

    parameterisation: Parameterisation
    x: Array
    y: Array
    z: Array
    inside: Array
    sampling: sparse.csr_array
    points: Array
    moves: Array

    @classmethod
    def of(cls, parameterisation: Parameterisation) -> "Display":
        """Over the body that `parameterisation` starts from."""
        shape = parameterisation.start
        section, alignment = shape.section(_OUTLINE_POINTS, at_electrodes=True), shape.alignment()
        moves = np.concatenate(section.moves())
        moves = np.pad(moves, ((0, 0), (0, 3 - moves.shape[1]), (0, 0)))
        moves[:, :2] = alignment.rotation.T @ moves[:, :2]
        lifted = (
            np.pad(each, ((0, 0), (0, 3 - each.shape[1])))
            for each in (section.outline, section.centres)
        )
        points, z = alignment.outward(np.vstack(list(lifted))), np.zeros(0)
        low, high = points.min(0), points.max(0)
        if shape.has_scattered_electrodes:
            low, high = np.minimum(low, shape.bounds[0]), np.maximum(high, shape.bounds[1])
            edges = np.linspace(
                shape.bounds[0, 2],
                shape.bounds[1, 2],
                1 + round(_VOXELS * shape.height / (high - low).max()),
            )
            z = (edges[1:] + edges[:-1]) / 2

        x, y = (low + high)[:2, None] / 2 + np.linspace(-0.51, 0.51, _PIXELS) * (high - low)[
            :2
        ].max()
        flat = alignment.inward(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        pixels = np.vstack(
            [np.c_[flat, np.full(len(flat), level)] for level in (*section.heights, *z)]
        )
        tissues = shape.locate(pixels := pixels[:, : shape.dimension])
        inside = tissues != OUTSIDE
        inside[len(flat) * len(section.heights) :] &= shape.is_imaged[
            tissues[len(flat) * len(section.heights) :]
        ]
        sampling = parameterisation.background.interpolation(Sites(pixels[inside], tissues[inside]))
        planes = inside.reshape(-1, _PIXELS, _PIXELS)
        return cls(
            parameterisation, x, y, z, planes, sampling, points, moves.reshape(points.size, -1)
        )

    @property
    def pixels(self) -> int:
        """How many entries of a row they take."""
        return self.parameterisation.parts * self.sampling.shape[0]

    def rows(self, steps: Array) -> Array:
        """(unknowns, k) changes as (k, row)."""
        pixels = parts_of(
            self.sampling @ self.parameterisation.nodal(self.parameterisation.fields(steps))
        )
        return np.vstack([*pixels, self.moves @ steps[self.parameterisation.shape]]).T

    def images(self, rows: Array) -> Array:
        """(k, parts, planes, y, x), NaN outside."""
        inside = np.tile(self.inside.ravel(), self.parameterisation.parts)
        images = np.full((len(rows), inside.size), np.nan, dtype=np.float32)
        # Whole runs of pixels are copied, which is several times faster than a mask.
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        first = 0
        for start, stop in edges.tolist():
            images[:, start:stop] = rows[:, first : (first := first + stop - start)]
        return images.reshape(len(rows), -1, *self.inside.shape)

    def curves(self, rows: Array) -> tuple[Array, Array]:
        """The outline, (k, n, 2), and the electrodes' centres."""
        shape = self.parameterisation.start
        moved = self.points + rows[:, self.pixels :].reshape(len(rows), -1, 3)
        return moved[:, : -shape.count, :2], moved[:, -shape.count :, : shape.dimension]
