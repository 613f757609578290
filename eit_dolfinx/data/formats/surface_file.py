"""Reading the triangles of a surface."""

import codecs
import re
import tempfile
from pathlib import Path

import numpy as np
import pyvista

from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing, read_start, read_text, wide_encoding

_ENDINGS = ".stl", ".ply", ".obj", ".vtk", ".vtp"
_PLY_BYTES = {"char": 1, "int8": 1, "short": 2, "int16": 2, "double": 8, "float64": 8}  # or 4
_STL_HEADER = 84  # bytes, which end with the number of triangles
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_surface(path: Path) -> tuple[Array, Array]:
    """Points in the file's unit, and triangles. Other polygons are cut into triangles."""
    start = read_start(path)
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"a surface's name must end in {', '.join(_ENDINGS)}")
    if path.suffix.lower() == ".stl":
        points, triangles = _stl(path, start)
    else:
        found = _by_vtk(path, start)
        points, triangles = np.array(found.points), np.array(found.faces.reshape(-1, 4)[:, 1:])
    if not len(triangles):
        raise InputError("the file holds no triangles, or is damaged")
    _check_count(len(triangles))
    if not np.isfinite(points).all() or not 0 <= triangles.min() <= triangles.max() < len(points):
        raise InputError("the surface has points that are missing or not finite")
    return points.astype(float), triangles


def stated_axes(path: Path) -> str:
    """ "RAS" or "LPS" if the file says so, as Slicer's does; otherwise empty."""
    header = read_start(path)
    if path.suffix.lower() == ".vtp":  # which has no header for remarks
        space = _by_vtk(path, header).field_data.get("SPACE", [])
        header = f"SPACE={''.join(map(str, space))}".encode()
    stated = re.search(rb"SPACE=(RAS|LPS)", header, re.IGNORECASE)
    return stated[1].decode().upper() if stated else ""


def _check_count(triangles: int) -> None:
    limits.check("triangles in the surface", triangles, limits.TRIANGLES, "Decimate it first.")


def _stl(path: Path, start: bytes) -> tuple[Array, Array]:
    """VTK tells text from binary by the first bytes and the exact length, and so refuses many."""
    count = int.from_bytes(start[_STL_HEADER - 4 : _STL_HEADER], "little")
    is_text = re.search(rb"facet\s+normal", start.replace(b"\0", b""), re.IGNORECASE)
    if 0 < count <= (path.stat().st_size - _STL_HEADER) // _STL_TRIANGLE.itemsize:
        _check_count(count)
        points = np.fromfile(path, _STL_TRIANGLE, count, offset=_STL_HEADER)["corners"]
    elif is_text and "endsolid" in (text := read_text(path).lower()):
        with parsing("surface"):
            numbers = " ".join(re.findall(r"\bvertex\s+(\S+\s+\S+\s+\S+)", text)).replace(",", ".")
            points = np.array(numbers.split(), np.float32).reshape(text.count("endloop"), 3, 3)
    else:
        raise InputError("the surface is cut short, or is no STL file")
    return points.reshape(-1, 3), np.arange(3 * len(points)).reshape(-1, 3)


def _by_vtk(path: Path, start: bytes) -> pyvista.PolyData:
    with tempfile.TemporaryDirectory() as scratch:
        if start.startswith(codecs.BOM_UTF8) or wide_encoding(start[:16]):
            text, path = read_text(path), Path(scratch) / path.name
            path.write_text(text, encoding="utf-8")
        # VTK reports a damaged file to the terminal and the root logger, and goes on.
        catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
        with parsing("surface"), pyvista.vtk_verbosity("off"), catcher:
            _check_binary_ply(start, path.stat().st_size)
            reader = pyvista.get_reader(path, path.suffix.lower()).reader
            reader.Update()
            if catcher.error_events or reader.GetOutputDataObject(0) is None:
                raise InputError("the surface is cut short or damaged")
            found = pyvista.wrap(reader.GetOutputDataObject(0))
            return found.extract_surface(algorithm=None).triangulate()


def _check_binary_ply(start: bytes, size: int) -> None:
    """VTK crashes on one that is cut short."""
    header, end, _ = start.partition(b"end_header")
    if not (end and re.match(rb"ply\s+format binary", header)):
        return
    least, count = len(header), 0
    for first, *words in filter(None, map(str.split, header.decode("latin-1").splitlines())):
        if first == "element":
            count = int(words[1])
        elif first == "property":
            corners = [words[2]] * 3 if words[-1].startswith("vertex_ind") else []
            types = [words[1], *corners] if words[0] == "list" else words[:1]
            least += count * sum(_PLY_BYTES.get(each.removeprefix("u"), 4) for each in types)
    if size < least:
        raise InputError("the surface is cut short")


def write_stl(points: Array, triangles: Array, path: Path, axes: str = "") -> None:
    pyvista.PolyData.from_regular_faces(points, triangles).save(path)
    title = f"eit-dolfinx SPACE={axes}" if axes else "eit-dolfinx"
    with path.open("r+b") as stream:
        stream.write(title.ljust(_STL_HEADER - 4).encode())
