"""Tetrahedra for a body with short electrodes: the wall is meshed unrolled, then rolled up."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.meshing.gmsh_calls import tetrahedralise, triangulate
from eit_dolfinx.body.meshing.raw import BARE, RawMesh
from eit_dolfinx.body.meshing.sizing import Sizing, equidistributed
from eit_dolfinx.support.arrays import Array


def mesh_with_patches(geometry: Geometry, sizing: Sizing, *, is_halved: bool) -> RawMesh:
    """Straight cells in the untapered body, or in its lower half."""
    outline, height = geometry.outline, geometry.height / (1 + is_halved)
    around = np.array([outline.circumference, 0])
    seam_corners, rims = _unrolled(geometry, sizing)
    if is_halved:
        seam_corners = np.array([seam_corners[0], [seam_corners[0, 0], height]])
        rims, sizing = [_lower_part(rim, height) for rim in rims], replace(sizing, belt=height)
    edges = np.vstack([rim + turn * around for rim in rims for turn in (-1, 0, 1)])
    tree = KDTree(edges)

    def graded(*corners: Array) -> Array:
        path = np.vstack(
            [np.linspace(a, b, 400) for a, b in zip(corners, corners[1:], strict=False)]
        )
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
        nodes = equidistributed(along, sizing.at(tree.query(path)[0], path[:, 1]))
        return np.column_stack([np.interp(nodes, along, axis) for axis in path.T])

    seam = np.vstack([graded(*seam_corners), seam_corners[-1]])
    bottom, top, reached = graded(seam[0], seam[0] + around), list[Array](), seam[-1] + around
    # Halved electrodes are notches in the top of the bare wall, which runs from right to left.
    for rim in sorted(rims, key=lambda rim: -rim[0, 0]) if is_halved else ():
        top, reached = [*top, graded(reached, rim[-1]), rim[:0:-1]], rim[0]
    border = np.vstack([bottom, seam[:-1] + around, *top, graded(reached, seam[-1]), seam[:0:-1]])
    patches = [np.vstack([rim[:-1], graded(rim[-1], rim[0])]) if is_halved else rim for rim in rims]
    flat, blocks = triangulate([border, *patches], edges, sizing)

    # Sew the seam: its right-hand copy is replaced by the left-hand one.
    sewn = np.arange(len(flat))
    sewn[len(bottom) + np.arange(len(seam))] = -np.arange(len(seam)) % len(border)
    kept, numbers = np.unique(sewn, return_inverse=True)
    wall = numbers[np.vstack(blocks)]
    labels = np.repeat([BARE, *range(geometry.count)], [len(block) for block in blocks])

    def rolled(points: Array) -> Array:
        return np.c_[outline.points(outline.angle_at(points[:, 0])), points[:, 1]]

    points, attractors, surface = rolled(flat[kept]), rolled(np.vstack(rims)), [wall]
    for level, sense in (0.0, 1), (height, -1):
        rim = np.flatnonzero(np.abs(flat[kept, 1] - level) < 1e-9 * height)
        rim = rim[np.argsort(flat[kept[rim], 0])]
        rim = rim if sense > 0 else np.roll(rim[::-1], 1)
        cap, (triangles,) = triangulate([points[rim, :2]], attractors, sizing, level)
        inner = cap[len(rim) :]
        surface.append(np.r_[rim, len(points) + np.arange(len(inner))][triangles])
        points = np.vstack([points, np.c_[inner, np.full(len(inner), level)]])
    points, (cells,) = tetrahedralise(points, [np.vstack(surface)], [[0]], attractors, sizing)
    return RawMesh(points, cells, wall, labels)


def _unrolled(geometry: Geometry, sizing: Sizing) -> tuple[Array, list[Array]]:
    """In (arc length, z): a seam up the wall through a gap of each ring, and the patches' rims."""
    assert geometry.electrode_height is not None
    outline, half = geometry.outline, geometry.electrode_height / 2
    length = outline.circumference
    starts = outline.arc_position(geometry.start_angles)
    widths = outline.arc_position(geometry.end_angles) - starts
    following, _ = geometry.neighbours()
    gap_middles = starts + widths + (starts[following] - starts - widths) % length / 2
    corners: list[tuple[float, float]] = []
    crossing = gap_middles[0]
    for level in np.argsort(geometry.ring_heights):
        ring, height = geometry.rings[level], geometry.ring_heights[level]
        detours = (gap_middles[ring] - crossing + length / 2) % length - length / 2
        crossing += detours[np.abs(detours).argmin()]
        corners += [(crossing, height - half), (crossing, height + half)]
        starts[ring] = crossing + (starts[ring] - crossing) % length
    seam = np.array([(corners[0][0], 0.0), *corners, (crossing, geometry.height)])

    rims = []
    for start, width, height in zip(starts, widths, geometry.electrode_heights, strict=True):
        shape = _unit_disc if geometry.round_electrodes else _unit_square
        rim = shape(geometry.width / sizing.edge, 2 * half / sizing.edge)
        rims.append([start + width / 2, height] + rim * [width / 2, half])
    return seam, rims


def _lower_part(rim: Array, level: float) -> Array:
    """Of a counterclockwise rim, from where it crosses `level` on the left to the right."""
    is_below = rim[:, 1] < level - 1e-3 * np.ptp(rim[:, 1])
    first = np.argmax(is_below & ~np.roll(is_below, 1))
    part = np.roll(rim, -first, axis=0)[: is_below.sum()]
    return np.vstack([[rim[:, 0].min(), level], part, [rim[:, 0].max(), level]])


def _unit_square(across: float, up: float) -> Array:
    """The rim of [-1, 1]² with about so many cells across and up."""
    x, z = (np.linspace(-1, 1, max(2, round(cells)), endpoint=False) for cells in (across, up))
    half = np.vstack([np.c_[x, -np.ones_like(x)], np.c_[np.ones_like(z), z]])
    return np.vstack([half, -half])


def _unit_disc(across: float, up: float) -> Array:
    """A polygon with the area of the unit disc."""
    sides = max(12, round(np.pi * max(across, up)))
    step = 2 * np.pi / sides
    angles = step * (np.arange(sides) + 0.5)
    return np.sqrt(step / np.sin(step)) * np.c_[np.cos(angles), np.sin(angles)]
