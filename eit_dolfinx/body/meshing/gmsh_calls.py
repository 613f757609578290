"""The calls into gmsh that fill a boundary with cells."""

import contextlib
from collections.abc import Iterator, Sequence

import gmsh
import numpy as np

from eit_dolfinx.body.meshing.sizing import Sizing
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError

_TRIANGLE, _TETRAHEDRON = 2, 4
_OPTIONS = {
    "General.Terminal": 0,
    "Mesh.Algorithm": 6,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.OptimizeThreshold": 0.4,
}


@contextlib.contextmanager
def scratch_model() -> Iterator[None]:
    """An empty model in a new gmsh session. None may be open: see `isolation`."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in _OPTIONS.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("eit_dolfinx")
        yield
    finally:
        gmsh.finalize()


def triangulate(
    loops: Sequence[Array], edges: Array, sizing: Sizing, lift: Array | float = 0.0
) -> tuple[Array, list[Array]]:
    """Fill the first polygon, and each further one as an island in it, keeping their nodes.

    Args:
        edges: (n, 2), the points towards which cells shrink.
        lift: How far those points lie off the plane.

    Returns:
        The points, which start with those of `loops`, and the triangles of each polygon.
    """
    unit = sizing.largest
    with scratch_model():
        geo = gmsh.model.geo
        corners: list[int] = []
        rims = []
        for loop in loops:
            tags = [geo.addPoint(x, y, 0) for x, y in (loop / unit).tolist()]
            lines = [geo.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1], strict=True)]
            for line in lines:
                geo.mesh.setTransfiniteCurve(line, 2)
            rims.append(geo.addCurveLoop(lines))
            corners += tags
        surfaces = [geo.addPlaneSurface(rims), *(geo.addPlaneSurface([rim]) for rim in rims[1:])]
        _generate(2, np.c_[edges, np.broadcast_to(lift, len(edges))], sizing)
        kept = np.array([gmsh.model.mesh.getNodes(0, tag)[0][0] for tag in corners])
        blocks = [gmsh.model.mesh.getElementsByType(_TRIANGLE, tag)[1] for tag in surfaces]
        points, numbers = _renumbered(kept, np.concatenate(blocks))
    return points[:, :2] * unit, [numbers[block].reshape(-1, 3) for block in blocks]


def tetrahedralise(
    points: Array, shells: list[Array], regions: list[list[int]], edges: Array, sizing: Sizing
) -> tuple[Array, list[Array]]:
    """Fill regions between closed surfaces, keeping their triangles.

    Args:
        shells: The triangles of each surface.
        regions: For each, the shell round it and then those of its holes.
        edges: (n, 3), the points towards which cells shrink.

    Returns:
        The points, which start with the given ones, and the cells of each region.
    """
    unit, mesh, geo = sizing.largest, gmsh.model.mesh, gmsh.model.geo
    with scratch_model():
        surfaces = [gmsh.model.addDiscreteEntity(2) for _ in shells]
        for surface, triangles in zip(surfaces, shells, strict=True):
            nodes = np.unique(triangles)
            mesh.addNodes(2, surface, nodes + 1, points[nodes].ravel() / unit)
            mesh.addElementsByType(surface, _TRIANGLE, [], triangles.ravel() + 1)
        volumes = [
            geo.addVolume([geo.addSurfaceLoop([surfaces[k]]) for k in own]) for own in regions
        ]
        _generate(3, edges, sizing)
        blocks = [mesh.getElementsByType(_TETRAHEDRON, volume)[1] for volume in volumes]
        given = np.zeros(len(points), dtype=np.uint64)
        for surface, triangles in zip(surfaces, shells, strict=True):
            nodes = np.unique(triangles)
            given[nodes] = mesh.getNodes(2, surface)[0][: len(nodes)]
        filled, numbers = _renumbered(given, np.concatenate(blocks))
    if not all(map(len, blocks)) or not np.allclose(filled[: len(points)], points / unit):
        raise EitError("gmsh could not fill the body with tetrahedra")
    return filled * unit, [numbers[block].reshape(-1, 4) for block in blocks]


def _generate(dimension: int, edges: Array, sizing: Sizing) -> None:
    attractors = [gmsh.model.geo.addPoint(*point) for point in (edges / sizing.largest).tolist()]
    gmsh.model.geo.synchronize()
    fields = gmsh.model.mesh.field
    distance, size = fields.add("Distance"), fields.add("Threshold")
    fields.setNumbers(distance, "PointsList", attractors)
    smallest = min(sizing.edge / sizing.largest, 0.99)
    ramp = {"InField": distance, "SizeMin": smallest, "SizeMax": 1, "DistMin": 0}
    for name, value in (ramp | {"DistMax": (1 - smallest) / sizing.growth}).items():
        fields.setNumber(size, name, value)
    fields.setAsBackgroundMesh(size)
    try:
        gmsh.model.mesh.generate(dimension)
    except Exception as error:  # gmsh raises nothing more specific
        raise EitError(f"gmsh could not mesh the body: {error}") from error


def _renumbered(first: Array, used: Array) -> tuple[Array, Array]:
    """Coordinates of the nodes `first`, then of the other `used` ones, and each tag's row."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    by_tag = np.zeros((int(tags.max()) + 1, 3))
    by_tag[tags] = coordinates.reshape(-1, 3)
    order = np.r_[first, np.setdiff1d(used, first)].astype(np.int64)
    numbers = np.zeros(len(by_tag), dtype=np.int64)
    numbers[order] = np.arange(len(order))
    return by_tag[order], numbers
