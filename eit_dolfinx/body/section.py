"""A body as results show it: its outline, its electrodes and their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.support.arrays import Array

ARC_POINTS = 7  # along each electrode, as it is drawn from above


@dataclass(frozen=True, eq=False)
class Section:
    """A horizontal cut through a body, in the shape's coordinates. Lengths in m.

    Attributes:
        heights: That of the cut, and with several rings then those of the rings.
        outline: (n, 2), counterclockwise.
        centres: Of the electrodes, (M, dimension).
        arcs: (M, points, 2), each electrode from above.
        contains: Which of (k, dimension) points are in the body.
        moves: The derivatives of `outline` and of `centres` by the shape's parameters, as
            (n, components, parameters) and (M, components, parameters).
        ring_outlines: (rings, n, 2), if the body is 3D and has rings.
        spacings: (M,), from each electrode to the next of its ring, if there are rings.
    """

    heights: Array
    outline: Array
    centres: Array
    arcs: Array
    contains: Callable[[Array], Array]
    moves: Callable[[], tuple[Array, Array]]
    ring_outlines: Array | None = None
    spacings: Array | None = None

    def standard_deviations(self, covariance: Array) -> tuple[Array, Array]:
        """Of the outline along its normal, and of each centre, for that of the parameters.

        Each perturbation is first moved rigidly to fit the electrodes, since voltages cannot tell
        where a body stands or how it is turned.
        """
        of_outline, of_centres = self.moves()
        count, components, parameters = of_centres.shape
        rigid = _rigid_motions(self.centres[:, :components])
        rows = count * components
        best_fit = np.linalg.lstsq(rigid.reshape(rows, -1), of_centres.reshape(rows, parameters))[0]
        of_centres = of_centres - rigid @ best_fit
        lifted = np.c_[self.outline, np.full(len(self.outline), self.heights[0])]
        of_outline = of_outline - _rigid_motions(lifted[:, :components]) @ best_fit
        along = np.roll(self.outline, -1, axis=0) - np.roll(self.outline, 1, axis=0)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        normal = along[:, 1:] * of_outline[:, 0] - along[:, :1] * of_outline[:, 1]
        return (
            np.sqrt(np.maximum((normal @ covariance * normal).sum(1), 0)),
            np.sqrt(np.maximum((of_centres @ covariance * of_centres).sum((1, 2)), 0)),
        )


def _rigid_motions(points: Array) -> Array:
    """The shifts and then the turns of (n, d) points, as (n, d, motions)."""
    d = points.shape[1]
    turns = np.cross(np.eye(3)[:, None], np.pad(points, ((0, 0), (0, 3 - d)))).transpose(1, 2, 0)
    shifts = np.broadcast_to(np.eye(d), (len(points), d, d))
    return np.concatenate([shifts, turns if d == 3 else turns[:, :2, 2:]], axis=2)


@dataclass(frozen=True, eq=False)
class Alignment:
    """Takes a shape's x and y to a result's: (point + shift) @ rotation."""

    shift: Array
    rotation: Array

    def outward(self, points: Array) -> Array:
        return np.concatenate([(points[..., :2] + self.shift) @ self.rotation, points[..., 2:]], -1)

    def inward(self, points: Array) -> Array:
        return np.c_[points[:, :2] @ self.rotation.T - self.shift, points[:, 2:]]
