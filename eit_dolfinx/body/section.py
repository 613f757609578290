"""A body as results show it: its outline, its electrodes and their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

ARC_POINTS = 7  # along each electrode, as it is drawn from above


@dataclass(frozen=True, eq=False)
class Section:
    """A horizontal cut through a body, in the shape's coordinates. Lengths in m.

    Attributes:
        heights: That of the cut, and with several rings then those of the rings.
        outline: (n, 2), counterclockwise.
        centres: Of the electrodes, (M, dimension).
        arcs: (M, points, 2), each electrode from above.
        moves: The derivatives of `outline` and of `centres` by the shape's parameters, as
            (n, components, parameters) and (M, components, parameters).
        ring_outlines: (rings, n, 2), if the body is 3D and has rings.
        spacings: (M,), from each electrode to the next of its ring, if there are rings.
    """

    heights: Array
    outline: Array
    centres: Array
    arcs: Array
    moves: Callable[[], tuple[Array, Array]]
    ring_outlines: Array | None = None
    spacings: Array | None = None

    def less_rigid_motion(self, points: Array, moves: Array) -> Array:
        """The `moves` of points, once each is taken back rigidly so that the electrodes move least.

        Voltages cannot tell where a body stands or how it is turned.
        """
        of_centres = self.moves()[1]
        count, components, parameters = of_centres.shape
        rigid = _rigid_motions(self.centres[:, :components]).reshape(count * components, -1)
        best_fit = np.linalg.lstsq(rigid, of_centres.reshape(len(rigid), parameters))[0]
        return moves - _rigid_motions(points[:, :components]) @ best_fit

    def _outline_moves(self) -> Array:
        lifted = np.c_[self.outline, np.full(len(self.outline), self.heights[0])]
        return self.less_rigid_motion(lifted, self.moves()[0])

    def proportions(self, covariance: Array, rotation: Array) -> list[float]:
        """The width over the depth once turned by `rotation`, and its standard deviation."""
        points, moves = self.outline @ rotation, rotation.T @ self._outline_moves()[:, :2]
        extents, axes = np.ptp(points, axis=0), np.arange(2)
        slopes = (moves[points.argmax(0), axes] - moves[points.argmin(0), axes]) / extents[:, None]
        ratio, slope = extents[0] / extents[1], slopes[0] - slopes[1]
        return [float(ratio), float(ratio * np.sqrt(max(slope @ covariance @ slope, 0)))]

    def standard_deviations(self, covariance: Array) -> tuple[Array, Array]:
        """Of the outline along its normal, and of each centre, for that of the parameters."""
        of_outline = self._outline_moves()
        of_centres = self.less_rigid_motion(self.centres, self.moves()[1])
        along = np.roll(self.outline, -1, axis=0) - np.roll(self.outline, 1, axis=0)
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        normal = along[:, 1:] * of_outline[:, 0] - along[:, :1] * of_outline[:, 1]
        return (
            np.sqrt(np.maximum((normal @ covariance * normal).sum(1), 0)),
            np.sqrt(np.maximum((of_centres @ covariance * of_centres).sum((1, 2)), 0)),
        )


@dataclass(frozen=True, eq=False)
class MovedSurface:
    """A solid's surface as it was estimated. Lengths in m.

    Attributes:
        surface_shift: How far each point has moved outwards from the template.
        surface_std: The standard deviation of that.
        start_centres: Of the electrodes on the template, (M, 3).
        rims: Of the electrodes, (M, points, 3).
        surface_unit: That of the template's file, as an array of no dimensions.
        surface_axes: Likewise the axes that it states, such as LPS.
        electrode_labels: Empty if the positions had none.
        landmarks: (n, 3), with their `landmark_names`.
    """

    surface_points: Array = field(default_factory=lambda: np.zeros(0))
    surface_triangles: Array = field(default_factory=lambda: np.zeros(0))
    surface_shift: Array = field(default_factory=lambda: np.zeros(0))
    surface_std: Array = field(default_factory=lambda: np.zeros(0))
    start_centres: Array = field(default_factory=lambda: np.zeros(0))
    rims: Array = field(default_factory=lambda: np.zeros(0))
    surface_unit: Array = field(default_factory=lambda: np.zeros(0))
    surface_axes: Array = field(default_factory=lambda: np.array(""))
    electrode_labels: Array = field(default_factory=lambda: np.zeros(0))
    landmark_names: Array = field(default_factory=lambda: np.zeros(0))
    landmarks: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def __bool__(self) -> bool:
        return bool(self.surface_points.size)


def largest_loop(lines: Any, points: int | None = None) -> Array:
    """The largest of PyVista's closed horizontal lines, as even, counterclockwise `points`."""
    loops = [
        cell.points[:, :2].astype(float) for cell in lines.strip(join=True, max_length=100_000).cell
    ]
    if not loops:
        raise InputError("the body has no section at mid-height")
    loop = max(loops, key=lambda loop: abs(np.sum(loop[1:] * loop[:-1, ::-1] * [1, -1])))
    loop = counterclockwise(loop[:-1])
    return loop if points is None else evenly_along(loop, points)


def evenly_along(polygon: Array, count: int) -> Array:
    """So many points at equal distances around a polygon, from its first."""
    closed = np.vstack([polygon, polygon[:1]])
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1))]
    stations = np.arange(count) * along[-1] / count
    return np.column_stack([np.interp(stations, along, axis) for axis in closed.T])


def counterclockwise(points: Array) -> Array:
    """The polygon without repeated points, running counterclockwise."""
    steps = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    points = points[steps > 1e-9 * np.ptp(points, axis=0).max()]
    if len(points) < 3:
        raise InputError("an outline needs at least 3 different points")
    x, y = points.T
    return points if x @ np.roll(y, -1) > y @ np.roll(x, -1) else points[::-1]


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
