"""A body as the result shows it: its section, its electrodes and which points lie inside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import FULL_TURN, polar_angles, unit_vectors
from eit_dolfinx.geometry.polygon import counterclockwise
from eit_dolfinx.meshing.raw import RawMesh

OUTLINE_ANGLES = np.arange(360) * FULL_TURN / 360
_ARC_POINTS, _TABLE = 7, 2048


@dataclass(frozen=True, eq=False)
class Section:
    """A body seen from above, in the mesh's coordinates.

    Attributes:
        outline: (n, 2) at mid-height.
        centres: (M, dimension).
        arcs: (M, points, 2), each electrode from above.
        ring_outlines: (rings, n, 2) for a geometry in 3D; otherwise None.
        contains: Which of (n, dimension) points are in the body.
    """

    outline: Array
    centres: Array
    arcs: Array
    ring_outlines: Array | None
    contains: Callable[[Array], Array]


def section_of(body: Geometry | RawMesh, dimension: int, angles: Array = OUTLINE_ANGLES) -> Section:
    """A geometry's outlines are sampled at the polar `angles`."""
    return _of_geometry(body, dimension, angles) if isinstance(body, Geometry) else _of_mesh(body)


def _of_geometry(geometry: Geometry, dimension: int, outline_angles: Array) -> Section:
    heights = geometry.electrode_heights
    angles = np.linspace(geometry.start_angles, geometry.end_angles, _ARC_POINTS, axis=1)
    radii = geometry.wall_radius(angles, np.broadcast_to(heights[:, None], angles.shape))
    table = np.linspace(-np.pi, np.pi, _TABLE + 1)
    bottom, top = (geometry.outline_at(z).radius(table) for z in (0, geometry.height))

    def contains(points: Array) -> Array:
        place = (polar_angles(points) + np.pi) * (_TABLE / FULL_TURN)
        before = np.minimum(place.astype(int), _TABLE - 1)

        def radii(of: Array) -> Array:
            return of[before] + (place - before) * np.diff(of)[before]

        wall = radii((bottom + top) / 2)
        if dimension == 3 and len(geometry.taper):
            wall += geometry.level(points[:, 2]) * radii((top - bottom) / 2)
        return points[:, 0] ** 2 + points[:, 1] ** 2 <= wall**2

    rings = np.array([ring.points(outline_angles) for ring in geometry.ring_outlines])
    return Section(
        geometry.outline.points(outline_angles),
        np.c_[geometry.electrode_centres, heights][:, :dimension],
        radii[..., None] * unit_vectors(angles),
        rings if dimension == 3 else None,
        contains,
    )


def _of_mesh(mesh: RawMesh) -> Section:
    """The outline is the longest boundary loop of the section at mid-height."""
    import pyvista

    d = mesh.dimension

    def lifted(points: Array) -> Array:
        return np.pad(points, ((0, 0), (0, 3 - d)))

    kind = pyvista.CellType.TRIANGLE if d == 2 else pyvista.CellType.TETRA
    grid = pyvista.UnstructuredGrid({kind: mesh.cells[:, : d + 1]}, lifted(mesh.points))
    surface = grid.extract_surface(algorithm=None)
    if d == 2:
        rim = surface.extract_feature_edges(
            boundary_edges=True, feature_edges=False, manifold_edges=False, non_manifold_edges=False
        )
    else:
        # Just off the middle, where a plane of nodes is likely.
        rim = surface.slice("z", origin=np.add(grid.center, [0, 0, 1e-6 * grid.length]))
    loops = [cell.points[:-1, :2] for cell in rim.strip(join=True, max_length=100_000).cell]
    if not loops:
        raise InputError("the mesh has no section at mid-height")
    outline = max(loops, key=lambda loop: np.linalg.norm(np.diff(loop, axis=0), axis=1).sum())

    centres, arcs = [], []
    for electrode in range(mesh.electrodes.max() + 1):
        corners = mesh.points[mesh.facets[mesh.electrodes == electrode]]
        sides = corners[:, 1:] - corners[:, :1]
        areas = np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2)))
        centres.append(areas @ corners.mean(1) / areas.sum())
        plan = corners.reshape(-1, d)[:, :2]
        order = np.argsort(plan @ np.linalg.eigh(np.cov(plan.T))[1][:, -1])
        arcs.append(plan[order[np.linspace(0, len(order) - 1, _ARC_POINTS).astype(int)]])

    def contains(points: Array) -> Array:
        return np.asarray(pyvista.PolyData(lifted(points)).sample(grid)["vtkValidPointMask"]) > 0

    return Section(
        counterclockwise(outline.astype(float)), np.array(centres), np.array(arcs), None, contains
    )
