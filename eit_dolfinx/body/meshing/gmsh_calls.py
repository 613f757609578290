"""The calls into gmsh that fill a boundary with cells."""

import contextlib
from collections.abc import Iterator, Sequence

import gmsh
import numpy as np

from eit_dolfinx.body.meshing.sizing import FAR_GROWTH, FAR_SIZE, Sizing
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError
from eit_dolfinx.support.process import settings_kept, signals_kept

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
    with settings_kept():
        with signals_kept():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            for name, value in _OPTIONS.items():
                gmsh.option.setNumber(name, value)
            gmsh.model.add("eit_dolfinx")
            yield
        finally:
            gmsh.finalize()


def triangulate(
    loops: Sequence[Array], edges: Array, sizing: Sizing, level: float | None = None
) -> tuple[Array, list[Array]]:
    """Fill the first polygon, and each further one, keeping their nodes.

    A further one is an island in the first, or else its neighbour with points in common.

    Args:
        edges: The points towards which cells shrink: (n, 2), or with a `level` (n, 3).
        level: The height of a horizontal cut through a 3D body. Without it, y counts as height.

    Returns:
        The points, which start with those of `loops`, and the triangles of each polygon.
    """
    unit = sizing.largest
    with scratch_model():
        geo = gmsh.model.geo
        corners: dict[tuple[float, ...], int] = {}
        lines: dict[tuple[int, int], int] = {}
        rims, islands = [], []
        for loop in loops:
            places = list(map(tuple, np.round(loop / unit, 12).tolist()))
            new = {place: geo.addPoint(*place, 0) for place in places if place not in corners}
            corners |= new
            tags = [corners[place] for place in places]
            sides = list(zip(tags, tags[1:] + tags[:1], strict=True))
            for a, b in sides:
                lines[a, b] = -lines[b, a] if (b, a) in lines else geo.addLine(a, b)
                geo.mesh.setTransfiniteCurve(abs(lines[a, b]), 2)
            rims.append(geo.addCurveLoop([lines[side] for side in sides]))
            islands += rims[-1:] if len(new) == len(places) else []
        surfaces = [geo.addPlaneSurface(islands), *(geo.addPlaneSurface([rim]) for rim in rims[1:])]
        if level is None:
            _generate(2, np.c_[edges, np.zeros(len(edges))], sizing, "y")
        else:
            _generate(2, edges - [0, 0, level], sizing, f"{level / unit:f}")
        kept = np.array([gmsh.model.mesh.getNodes(0, tag)[0][0] for tag in corners.values()])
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
        _generate(3, edges, sizing, "z")
        blocks = [mesh.getElementsByType(_TETRAHEDRON, volume)[1] for volume in volumes]
        given = np.zeros(len(points), dtype=np.uint64)
        for surface, triangles in zip(surfaces, shells, strict=True):
            nodes = np.unique(triangles)
            given[nodes] = mesh.getNodes(2, surface)[0][: len(nodes)]
        filled, numbers = _renumbered(given, np.concatenate(blocks))
    if not all(map(len, blocks)) or not np.allclose(filled[: len(points)], points / unit):
        raise EitError("gmsh could not fill the body with tetrahedra")
    return filled * unit, [numbers[block].reshape(-1, 4) for block in blocks]


def _generate(dimension: int, edges: Array, sizing: Sizing, height: str) -> None:
    """With the sizes of `Sizing.at`, in units of the largest. `height` is in gmsh's formulas."""
    attractors = [gmsh.model.geo.addPoint(*point) for point in (edges / sizing.largest).tolist()]
    gmsh.model.geo.synchronize()
    fields = gmsh.model.mesh.field
    distance, size = fields.add("Distance"), fields.add("Threshold")
    fields.setNumbers(distance, "PointsList", attractors)
    smallest = min(sizing.edge / sizing.largest, 0.99)
    ramp = {"InField": distance, "SizeMin": smallest, "SizeMax": 1, "DistMin": 0}
    for name, value in (ramp | {"DistMax": (1 - smallest) / sizing.growth}).items():
        fields.setNumber(size, name, value)
    if sizing.belt is not None:
        near, far, size = size, fields.add("MathEval"), fields.add("Max")
        below = f"{sizing.belt / sizing.largest:f} - {height}"
        fields.setString(far, "F", f"Min({FAR_SIZE}, {FAR_GROWTH * sizing.growth:f} * ({below}))")
        fields.setNumbers(size, "FieldsList", [near, far])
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
