"""From a change of the unknowns to what a series holds: pixels, outline and electrodes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.support.arrays import Array, parts_of

_PIXELS = 64  # along each side, twice what devices show
_OUTLINE_POINTS = 120


@dataclass(frozen=True, eq=False)
class Display:
    """The planes and curves of a series, and their place in one row of numbers.

    A row holds the pixels inside the body, plane by plane, and then the moves of the points. For a
    complex body the pixels of the phase follow those of the modulus.

    Attributes:
        x, y: The pixels' centres, in the result's coordinates.
        inside: (planes, y, x). The electrodes' plane comes first, and then the rings' if several.
        sampling: From the field to the pixels inside.
        points: (n, 2), the outline and then the electrodes' centres, at rest.
        heights: The electrodes' in 3D, (M, 1); otherwise (M, 0).
        moves: (2 n, shape parameters), the derivative of `points`.
    """

    parameterisation: Parameterisation
    x: Array
    y: Array
    inside: Array
    sampling: sparse.csr_array
    points: Array
    heights: Array
    moves: Array

    @classmethod
    def of(cls, parameterisation: Parameterisation) -> "Display":
        """Over the body that `parameterisation` starts from."""
        shape = parameterisation.start
        section, alignment = shape.section(_OUTLINE_POINTS, at_electrodes=True), shape.alignment()
        moves = alignment.rotation.T @ np.concatenate(section.moves())[:, :2]
        points = alignment.outward(np.vstack([section.outline, section.centres[:, :2]]))
        low, high = points.min(0), points.max(0)
        x, y = (low + high)[:, None] / 2 + np.linspace(-0.51, 0.51, _PIXELS) * (high - low).max()
        flat = alignment.inward(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        pixels = np.vstack([np.c_[flat, np.full(len(flat), z)] for z in section.heights])
        inside = section.contains(pixels := pixels[:, : shape.dimension])
        sampling = parameterisation.background.interpolation(pixels[inside])
        planes, heights = inside.reshape(-1, _PIXELS, _PIXELS), section.centres[:, 2:]
        return cls(
            parameterisation,
            x,
            y,
            planes,
            sampling,
            points,
            heights,
            moves.reshape(2 * len(points), -1),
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
        moves = rows[:, self.pixels :].reshape(len(rows), -1, 2)
        outline, centres = np.split(self.points + moves, [-len(self.heights)], axis=1)
        heights = np.broadcast_to(self.heights, (len(rows), *self.heights.shape))
        return outline, np.concatenate([centres, heights], axis=2)
