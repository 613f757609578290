"""The content of a .msh file, checked and made fit for gmsh to read."""

import codecs
import re
from pathlib import Path

import numpy as np

from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import parsing

# The nodes of gmsh's points, lines, triangles and tetrahedra of order 1 and 2, by their type.
_NODES = {15: 1, 1: 2, 8: 3, 2: 3, 9: 6, 4: 4, 11: 10}


def checked_content(path: Path) -> bytes:
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    content = re.sub(rb"(?s)\A(\$Comments\s.*?\$EndComments\s*)+", b"", content)
    header = re.match(rb"\$MeshFormat\s+(\S+)\s*(\S*)", content)
    if header is None:
        raise InputError("this is not a gmsh .msh file; mesh a .geo source with `gmsh -3 FILE.geo`")
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise InputError(
            f"MSH version {header[1].decode('latin-1')} is not read; save as 2.2 or 4.1"
        )
    if is_text := header[2] == b"0":  # in which gmsh misreads some line ends
        content = re.sub(rb"\r+\n?", b"\n", content)
    if b"$EndElements" not in content:
        raise InputError("the mesh has no elements, or the file is cut short")
    for declared in re.findall(rb"\$(?:Nodes|Elements)\s+(?:\d+ )?(\d+)", content):
        limits.check("nodes or elements in the mesh", int(declared), 2 * limits.MESH_CELLS)
    return content if header[1] == b"4.1" else _with_own_entities(content, is_text)


def _with_own_entities(content: bytes, is_text: bool) -> bytes:
    """Give each element its physical tag as its elementary one too.

    Version 2 tags each element, but gmsh puts whole entities into groups. With one entity for all,
    as meshio writes it, every group would hold every cell.
    """
    found = re.search(rb"\$Elements\s+\d+[ \t\r]*\n", content)
    if found is None:
        return content
    start, end = found.end(), content.index(b"$EndElements")
    if is_text:
        tags = rb"(?m)^([ \t]*\d+[ \t]+\d+[ \t]+[2-9][ \t]+)(\d+)[ \t]+-?\d+"
        block = re.sub(tags, rb"\1\2 \2", content[start:end])
        return content[:start] + block + content[end:]
    numbers, place = np.frombuffer(content, "<i4", (end - start) // 4, start).copy(), 0
    with parsing("mesh"):
        while place + 3 < len(numbers) and (nodes := _NODES.get(int(numbers[place]))):
            count, tag_count = numbers[place + 1 : place + 3].tolist()
            width, place = 1 + tag_count + nodes, place + 3
            if min(count, tag_count) < 0:
                raise ValueError("a negative count")
            rows = numbers[place : place + count * width].reshape(count, width)
            if tag_count > 1:
                rows[:, 2] = rows[:, 1]
            place += rows.size
    return content[:start] + numbers.tobytes() + content[start + numbers.nbytes :]
