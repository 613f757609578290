"""The shifts, turns and reflections that would bring points nearer to a surface."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import fdtri

from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.support.arrays import Array

# The 48 ways to exchange and reverse the axes, starting with none.
_AXES = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
)
_SAMPLES = 20_000  # of the surface, whose tangent planes stand in for it
_MOST_POINTS = 48  # that are searched with
_STEPS = 20
_FAR_BETTER = 3.0  # times nearer
_AS_WELL = 1.5  # times as far
_BY_CHANCE = 1e-4  # the probability that one motion fits scattered points as much better
RESOLVED = 0.002  # radii; distances that differ by less are alike


@dataclass(frozen=True, eq=False)
class Motion:
    """Takes points to points @ `turn` + `shift`. Lengths in m.

    Attributes:
        fitted: How many numbers were fitted: 0 for a change of axes, 3 with a shift, or 6.
        distance: The root mean square that then remains, allowing for those.
    """

    turn: Array
    shift: Array
    fitted: int
    distance: float

    def __call__(self, points: Array) -> Array:
        return points @ self.turn + self.shift

    @property
    def is_reflection(self) -> bool:
        return bool(np.linalg.det(self.turn) < 0)

    @property
    def angle(self) -> float:
        """Of a turn, in radians."""
        return float(np.arccos(np.clip((np.trace(self.turn) - 1) / 2, -1, 1)))

    def is_far_better_than(self, distance: float, count: int) -> bool:
        """For so many points. A few can be brought onto any surface."""
        count = min(count, _MOST_POINTS)
        chance = np.sqrt(fdtri(count, count - self.fitted, 1 - _BY_CHANCE)) if self.fitted else 0
        return bool(distance > max(_FAR_BETTER, chance) * self.distance)

    def fits_as_well_as(self, other: "Motion", radius: float) -> bool:
        return self.distance < _AS_WELL * other.distance + RESOLVED * radius

    def in_words(self, unit: str, factor: float) -> str:
        """What would follow "they would fit". `factor` takes `unit` to m."""
        shift = "shifted by ({:g}, {:g}, {:g}) ".format(*_rounded(self.shift / factor)) + unit
        if self.fitted == 6:
            proper = np.diag([-1, 1, 1]) @ self.turn if self.is_reflection else self.turn
            vector = Rotation.from_matrix(proper.T).as_rotvec(degrees=True)
            angle = max(float(np.linalg.norm(vector)), 1e-9)
            turned = "turned by {:.1f}° about ({:.3f}, {:.3f}, {:.3f})".format(
                angle, *vector / angle
            )
            return f"if {'mirrored in x, ' * self.is_reflection}{turned} and {shift}"
        names = ("-" * int(own.sum() < 0) + "xyz"[np.abs(own).argmax()] for own in self.turn.T)
        axes = f"as ({', '.join(names)})"
        return f"if {shift}" if axes == "as (x, y, z)" else axes + f", {shift}" * bool(self.fitted)


def _rounded(values: Array) -> Array:
    return values.round(3 - int(np.log10(np.abs(values).max() + 1e-300) + 1e-9)) + 0.0


def search_motions(points: Array, surface: Surface) -> list[Motion]:
    """From each change of axes: itself, with a shift, and with any rigid motion; simplest first."""
    points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)]
    planes, turns, shifts = _TangentPlanes(surface), _AXES, np.zeros((len(_AXES), 3))
    motions = planes.motions(points, turns, shifts, 0)
    # A frame's origin may lie anywhere, so each start is also tried about the body's middle.
    middle = surface.bounds.mean(0) - _sphere_centre(points) @ turns
    turns, shifts = np.vstack([turns, turns]), np.vstack([shifts, middle])
    for fitted in 3, 6:
        if len(points) > fitted + 1:
            turns, shifts = planes.closer(points, turns, shifts, fitted)
            motions += planes.motions(points, turns, shifts, fitted)
    return sorted(motions, key=lambda motion: (motion.fitted, round(motion.angle, 2)))


def _sphere_centre(points: Array) -> Array:
    offsets = points - points.mean(0)
    return points.mean(0) + np.linalg.lstsq(2 * offsets, (offsets**2).sum(1), rcond=0.05)[0]


class _TangentPlanes:
    def __init__(self, surface: Surface) -> None:
        areas, random = np.linalg.norm(surface.vector_areas, axis=1), np.random.default_rng(0)
        steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * areas.sum()
        triangles = np.searchsorted(np.cumsum(areas), steps)
        shares = random.dirichlet(np.ones(3), _SAMPLES)
        self._points = np.einsum("pk,pkd->pd", shares, surface.corners[triangles])
        self._normals, self._radius = surface.normals[triangles], surface.radius
        self._spacing = 2 * np.sqrt(areas.sum() / _SAMPLES)
        self._tree = KDTree(self._points, balanced_tree=False, compact_nodes=False)

    def _heights(self, points: Array, slack: float = 0.0) -> tuple[Array, Array]:
        """Signed distances, and the directions in which they grow."""
        offsets = points - self._points[nearest := self._tree.query(points, eps=slack)[1]]
        normals, distances = self._normals[nearest], np.linalg.norm(offsets, axis=-1)
        heights = (offsets * normals).sum(-1)
        is_past_edge = distances > 1.5 * np.abs(heights) + self._spacing
        normals[is_past_edge] = offsets[is_past_edge] / distances[is_past_edge, None]
        return np.where(is_past_edge, distances, heights), normals

    def motions(self, points: Array, turns: Array, shifts: Array, fitted: int) -> list[Motion]:
        squares = (self._heights(points @ turns + shifts[:, None])[0] ** 2).sum(1)
        distances = np.sqrt(squares / (len(points) - fitted)).tolist()
        return list(map(Motion, turns, shifts, [fitted] * len(turns), distances))

    def closer(
        self, points: Array, turns: Array, shifts: Array, fitted: int
    ) -> tuple[Array, Array]:
        """Iterated closest points, by Gauss-Newton on the distances to the planes."""
        turns, shifts, active = turns.copy(), shifts.copy(), np.arange(len(turns))
        for _ in range(_STEPS):
            moved = points @ turns[active] + shifts[active, None]
            (heights, normals), centres = self._heights(moved, 0.1), moved.mean(1)
            levers = np.cross(moved - centres[:, None], normals) / self._radius
            slopes = np.concatenate([normals, levers * (fitted == 6)], axis=2)
            # Damped by the misfit, so that what the surface does not fix stays as it is.
            damping = 1e-4 * len(points) + (heights**2).sum(1) / self._radius**2
            normal = slopes.swapaxes(1, 2) @ slopes + damping[:, None, None] * np.eye(6)
            steps = -np.linalg.solve(normal, slopes.swapaxes(1, 2) @ heights[..., None])[..., 0]
            small = Rotation.from_rotvec(steps[:, 3:] / self._radius).as_matrix().swapaxes(1, 2)
            turns[active] = turns[active] @ small
            offsets = np.einsum("kd,kde->ke", shifts[active] - centres, small)
            shifts[active] = offsets + centres + steps[:, :3]
            active = active[np.abs(steps).max(1) > RESOLVED * self._radius]
            if not len(active):
                break
        return turns, shifts
