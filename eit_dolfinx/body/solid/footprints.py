"""Where electrodes lie on a surface: each is what a round or rectangular prism cuts out of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.body.meshing.raw import BARE
from eit_dolfinx.body.solid.cutting import Simplices
from eit_dolfinx.body.solid.surface import Surface, unit
from eit_dolfinx.support.arrays import Array

_SIDES = 12  # of the polygon that a round electrode is first cut as; it bends by under a ridge
_RIM_POINTS = 48
_FACING = 0.3  # the cosine between its normal and a triangle's, from which it can cover that
_LEVEL = 0.9  # the z of a normal beyond which the surface has no "up", and y serves
_TURN_STEP = 0.05  # of half the height, over which the turn at the centre is taken
_CORNER = 0.005  # of a rectangle's half side, within which a point of its rim is at a corner


@dataclass(frozen=True, eq=False)
class Footprints:
    """Lengths in m.

    Attributes:
        centres: (M, 3), on the surface.
        frames: (M, 3, 3), with unit rows along the width, along the height, and outwards.
        halves: (M, 2), half the prism's width and height.
        sides: The width and height as measured along the surface.
    """

    centres: Array
    frames: Array
    halves: Array
    sides: Array
    is_round: bool

    @classmethod
    def on(
        cls, surface: Surface, near: Array, sides: Array, is_round: bool, up: Array | None = None
    ) -> "Footprints":
        """At the closest points to `near`, with these `sides` as measured along the surface.

        The height runs as nearly along `up` as it can: by default z, and y on a level face.
        """
        centres, triangles = surface.closest(near)
        frames, halves = (
            _frames(surface.normals[triangles], up),
            sides / 2 + np.zeros((len(near), 2)),
        )
        # Normals part of the way out give the mean normal, and the curvature each way.
        probes = 0.6 * (halves[..., None] * frames[:, :2])[:, :, None] * [[1], [-1]]
        triangles = surface.closest((centres[:, None, None] + probes).reshape(-1, 3))[1]
        normals = surface.normals[triangles].reshape(-1, 2, 2, 3)
        turns = np.einsum("mad,mad->ma", normals[:, :, 0] - normals[:, :, 1], frames[:, :2]) / 1.2
        halves *= np.sinc(np.clip(turns, -1, 1) / np.pi)  # from the arc to its chord
        return cls(centres, _frames(normals.sum((1, 2)), frames[:, 1]), halves, sides, is_round)

    def moved(self, surface: Surface, near: Array, up: Array) -> "Footprints":
        return Footprints.on(surface, near, self.sides, self.is_round, up)

    def __len__(self) -> int:
        return len(self.centres)

    def local(self, points: Array, electrodes: Array | int) -> Array:
        """The coordinates of points in the frames of their electrodes."""
        return np.einsum(
            "...ad,...d->...a", self.frames[electrodes], points - self.centres[electrodes]
        )

    def rigid_motions(self, fields: Callable[[Array], Array]) -> Array:
        """How displacement `fields`, (n, 3, k) at n points, move each electrode in its plane.

        An electrode keeps its size. It goes with its centre, and turns as the direction of its
        height does there. Returns the two shifts and the turn, (M, 3, k).
        """
        steps = _TURN_STEP * self.halves[:, 1:] * self.frames[:, 1]
        places = np.vstack([self.centres, self.centres + steps, self.centres - steps])
        shifts, above, below = self.frames[:, :2] @ fields(places).reshape(3, len(self), 3, -1)
        turns = (below - above)[:, :1] / (2 * _TURN_STEP * self.halves[:, 1:, None])
        return np.concatenate([shifts, turns], axis=1)

    def slip(self, electrode: int, motion: Array, points: Array, fields: Array) -> Array:
        """By how much its row of `rigid_motions` outruns the (n, 3, k) `fields` at these points.

        That is along its width and its height, (n, 2, k).
        """
        across, up, _ = self.local(points, electrode).T
        rigid = motion[:2] + np.c_[-up, across][..., None] * motion[2]
        return rigid - self.frames[electrode, :2] @ fields

    def flat_rims(self) -> Array:
        """(M, points, 3), in order round each electrode, in its tangent plane."""
        angles = 2 * np.pi * np.arange(_RIM_POINTS) / _RIM_POINTS
        rim = np.c_[np.cos(angles), np.sin(angles)]
        rim /= 1 if self.is_round else np.abs(rim).max(1, keepdims=True)
        return self.centres[:, None] + (rim * self.halves[:, None]) @ self.frames[:, :2]

    @cached_property
    def gaps(self) -> tuple[Array, Array]:
        """From each electrode to the nearest other, negative if they overlap; and which that is."""
        rims, count = self.flat_rims(), len(self)
        nearest = KDTree(self.centres).query(self.centres, min(count, 9))[1]
        own = np.arange(count)[:, None]
        nearest = np.sort(np.where(nearest == own, -1, nearest))[:, 1:]
        points = np.concatenate([rims, self.centres[:, None]], axis=1)
        local = self.local(points[:, None], nearest[..., None])
        beside = self._beside(local, self.halves[nearest][:, :, None])
        # One that faces another way lies round a corner or behind a thin body.
        facing = np.einsum("md,mkd->mk", self.frames[:, 2], self.frames[nearest, 2])[..., None]
        is_level = (facing > _FACING) & (np.abs(local[..., 2]) < self.halves.max())
        distances = np.where(is_level, beside, np.hypot(np.maximum(beside, 0), local[..., 2])).min(
            2
        )
        return distances.min(1), nearest[own[:, 0], distances.argmin(1)]

    def clearances(self, points: Array) -> Array:
        """From each electrode to the nearest of these points; negative if it covers one."""
        local = self.local(points[None], np.arange(len(self))[:, None])
        beside = self._beside(local, self.halves[:, None])
        return beside.min(1, initial=np.inf, where=np.abs(local[..., 2]) < self.halves.min() / 2)

    def beside(self, points: Array, electrodes: Array | int) -> Array:
        """How far points lie from their electrodes, within those planes; negative if covered."""
        return self._beside(self.local(points, electrodes), self.halves[electrodes])

    def _beside(self, local: Array, halves: Array) -> Array:
        if self.is_round:
            return (np.linalg.norm(local[..., :2] / halves, axis=-1) - 1) * halves.min(-1)
        return (np.abs(local[..., :2]) - halves).max(-1)

    def overhangs(self, surface: Surface) -> Array:
        """How far each rim reaches beyond the part of the surface that faces its way."""
        rims, own = self.flat_rims(), np.arange(len(self))[:, None]
        points = rims
        for _ in range(4):  # alternating projections onto the surface and the prism
            found = surface.closest(points.reshape(-1, 3))[0].reshape(rims.shape)
            points = rims + self.local(found, own)[..., 2:] * self.frames[:, None, 2]
        return np.linalg.norm(points - found, axis=2).max(1)

    def onto_rims(self, points: Array, electrodes: Array, *, are_vertices: bool) -> Array:
        """Points near the rims of their electrodes, moved onto them within the tangent plane."""
        halves = self.halves[electrodes]
        flat = self.local(points, electrodes)[:, :2] / halves
        if self.is_round:
            aim = unit(flat)
        else:
            is_on_side = np.abs(flat) == np.abs(flat).max(1, keepdims=True)
            is_on_side |= are_vertices & (np.abs(flat) > 1 - _CORNER)
            aim = np.where(is_on_side, np.sign(flat), flat)
        return points + np.einsum("pa,pad->pd", (aim - flat) * halves, self.frames[electrodes, :2])

    def cut(self, mesh: Simplices, snap: float) -> Array:
        """Cut the rims into the surface, `mesh`'s first set. Returns each triangle's electrode."""
        sides = _SIDES if self.is_round else 4
        angles = 2 * np.pi * np.arange(sides) / sides
        # The polygon has the area of its circle.
        apothem = np.sqrt(np.pi / sides / np.tan(np.pi / sides)) if self.is_round else 1.0
        outward, first = (
            np.c_[np.cos(angles), np.sin(angles)].round(15),
            Surface(mesh.points, mesh.sets[0]),
        )
        middles = first.corners.mean(1)
        reach = np.linalg.norm(first.corners - middles[:, None], axis=2).max(1)
        planes = []
        for centre, frame, halves in zip(self.centres, self.frames, self.halves, strict=True):
            normals = outward / halves @ frame[:2]
            is_near = np.linalg.norm(middles - centre, axis=1) < reach + 1.2 * np.hypot(*halves)
            is_near &= first.normals @ frame[2] > _FACING
            planes.append((is_near, np.c_[normals, normals @ centre + apothem]))
            chosen = np.flatnonzero(is_near[mesh.parents[0]])
            for plane in planes[-1][1]:
                chosen = mesh.cut(chosen, plane, snap)

        labels, middles = np.full(len(mesh.sets[0]), BARE), mesh.points[mesh.sets[0]].mean(1)
        for electrode, (is_near, own) in enumerate(planes):
            near = np.flatnonzero(is_near[mesh.parents[0]])
            labels[near[(middles[near] @ own[:, :3].T < own[:, 3]).all(1)]] = electrode
        return labels


def _frames(normals: Array, up: Array | None) -> Array:
    normals = unit(normals)
    if up is None:
        up = np.where(np.abs(normals[:, 2:]) > _LEVEL, [0, 1, 0], [0, 0, 1])
    across = unit(np.cross(up, normals))
    return np.stack([across, np.cross(normals, across), normals], axis=1)
