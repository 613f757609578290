"""Reading the triangles of a surface."""

from pathlib import Path

import numpy as np
import pyvista

from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start

_ENDINGS = ".stl", ".ply", ".obj", ".vtk", ".vtp"


def read_surface(path: Path) -> tuple[Array, Array]:
    """Points in the file's unit, and triangles. Other polygons are cut into triangles."""
    start = read_start(path)
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"a surface's name must end in {', '.join(_ENDINGS)}")
    if path.suffix.lower() == ".stl" and b"facet" not in start.lower():
        _check_binary_stl(start, path.stat().st_size)
    # VTK reports a damaged file to the terminal, and goes on with what it has.
    with parsing("surface"), pyvista.vtk_verbosity("off"):
        found = pyvista.read(path, force_ext=path.suffix.lower())
        found = found.extract_surface(algorithm=None).triangulate()
        points, triangles = np.array(found.points, dtype=float), found.faces.reshape(-1, 4)[:, 1:]
    if not len(triangles):
        raise InputError("the file holds no triangles, or is damaged")
    limits.check("triangles in the surface", len(triangles), limits.TRIANGLES, "Decimate it first.")
    if not np.isfinite(points).all() or not 0 <= triangles.min() <= triangles.max() < len(points):
        raise InputError("the surface has points that are missing or not finite")
    return points, np.array(triangles)


def _check_binary_stl(start: bytes, size: int) -> None:
    """A header of 84 bytes ends with the count, and each triangle takes 50."""
    declared = int.from_bytes(start[80:84], "little")
    if size < 84 + 50 * declared:
        raise InputError("the surface is cut short, or is no STL file")
    limits.check(
        "triangles in the surface", (size - 84) // 50, limits.TRIANGLES, "Decimate it first."
    )


def write_stl(points: Array, triangles: Array, path: Path) -> None:
    pyvista.PolyData.from_regular_faces(points, triangles).save(path)
