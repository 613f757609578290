"""Meshing a geometry with curved quadratic cells, graded towards the electrodes' edges."""

import pickle
from dataclasses import astuple, replace

import numpy as np

from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.outline import polar_angles
from eit_dolfinx.body.extruded.patches import mesh_with_patches
from eit_dolfinx.body.meshing.gmsh_calls import triangulate
from eit_dolfinx.body.meshing.isolation import with_own_gmsh
from eit_dolfinx.body.meshing.raw import BARE, RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing, Sizing
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.progress import step

_MANY_CELLS = 100_000
# A further frame needs the meshes that the last one ended with.
_RECENT: dict[bytes, RawMesh] = {}
_KEPT = 3

# `edge` in units of an electrode's shorter side, `largest` in units of the body's radius.
_SECTION = {
    "coarse": Sizing(1 / 5, 0.9, 0.25),
    "default": Sizing(1 / 16, 0.7, 0.14),
    "fine": Sizing(1 / 200, 0.35, 0.05),
}
_PATCHES = {
    "coarse": Sizing(1 / 2, 1.0, 0.4),
    "default": Sizing(1 / 4, 0.8, 0.25),
    "fine": Sizing(1 / 10, 0.6, 0.15),
}


def sizing_for(geometry: Geometry, meshing: Meshing) -> Sizing:
    side = min(geometry.width, 3 * float(np.median(geometry.gaps)), geometry.size / 2)
    if geometry.electrode_height is not None:
        side = min(side, geometry.electrode_height)
        return meshing.sizing(_PATCHES[meshing.resolution], side, geometry.size)
    return meshing.sizing(_SECTION[meshing.resolution], side, geometry.size)


def generate_mesh(
    geometry: Geometry, dimension: int, sizing: Sizing, *, is_halved: bool = False
) -> RawMesh:
    cells = expected_cells(geometry, dimension, sizing) / (1 + is_halved)
    limits.check(
        "cells that the mesh would need",
        cells,
        limits.MESH_CELLS,
        "Lower the resolution, or check that all lengths are in metres.",
    )
    key = pickle.dumps((astuple(geometry), dimension, sizing, is_halved))
    if key in _RECENT:
        return _RECENT[key]
    with step(
        f"Meshing the body with about {round(cells, -3):,.0f} cells", long=cells > _MANY_CELLS
    ):
        mesh = with_own_gmsh(_generate, geometry, dimension, sizing, is_halved)
    if cells < _MANY_CELLS:
        _RECENT[key] = mesh
        for old in list(_RECENT)[:-_KEPT]:
            del _RECENT[old]
    return mesh


def _generate(geometry: Geometry, dimension: int, sizing: Sizing, is_halved: bool) -> RawMesh:
    if dimension == 2:
        mesh = _section(geometry, sizing)
    elif geometry.electrode_height is None:
        mesh = _section(geometry, sizing).extruded(geometry.height, _layers(geometry, sizing))
    else:
        mesh = mesh_with_patches(geometry, sizing, is_halved=is_halved)

    def rescaled(points: Array, radii: Array) -> Array:
        """Points moved along their rays so that those at `radii` land on the wall."""
        heights = geometry.node_heights(points)
        moved = points.copy()
        moved[:, :2] *= (geometry.wall_radius(polar_angles(points), heights) / radii)[:, None]
        return moved

    tapered = rescaled(mesh.points, geometry.outline.radius(polar_angles(mesh.points)))
    return replace(mesh, points=tapered).quadratic(
        lambda points: rescaled(points, np.hypot(points[:, 0], points[:, 1]))
    )


def _layers(geometry: Geometry, sizing: Sizing) -> int:
    # Without edges across the wall, the potential varies far more slowly along z than around.
    return max(2, round(geometry.height / (2 * sizing.largest)))


def expected_cells(geometry: Geometry, dimension: int, sizing: Sizing) -> float:
    section = 2.3 * np.pi * (geometry.size / sizing.largest) ** 2
    if geometry.electrode_height is None:
        fans = 14 * geometry.count * max(np.log(sizing.largest / sizing.edge), 0) / sizing.growth**2
        return (section + fans) * (3 * _layers(geometry, sizing) if dimension == 3 else 1)
    rims = 2 * geometry.count * (geometry.width + geometry.electrode_height)
    return 2 * section * geometry.height / sizing.largest + 8 * rims / (
        sizing.edge * sizing.growth**2
    )


def _section(geometry: Geometry, sizing: Sizing) -> RawMesh:
    """Straight triangles inside the outline at mid-height."""
    outline = geometry.outline
    following, turns = geometry.neighbours()
    starts, ends = geometry.start_angles, geometry.end_angles
    angles, labels = [], []
    electrode = 0
    for _ in range(geometry.count):
        gap_end = starts[following[electrode]] + turns[electrode]
        stretches = (
            (starts[electrode], ends[electrode], electrode),
            (ends[electrode], gap_end, BARE),
        )
        for first, last, label in stretches:
            # A cell may turn through about as large an angle as it would on a circle.
            bend = np.abs(outline.curvature(np.linspace(first, last, 9))).max() * geometry.size
            local = replace(sizing, largest=sizing.largest / np.clip(bend / 3, 1, 4))
            begin, end = outline.arc_position(np.array([first, last]))
            angles.append(outline.angle_at(begin + (end - begin) * local.fractions(end - begin)))
            labels.append(np.full(len(angles[-1]), label))
        electrode = following[electrode]
    rim = outline.points(np.concatenate(angles))
    points, (cells,) = triangulate([rim], outline.points(np.r_[starts, ends]), sizing)
    nodes = np.arange(len(rim))
    return RawMesh(points, cells, np.c_[nodes, np.roll(nodes, -1)], np.concatenate(labels))
