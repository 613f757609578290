"""Reading a user's gmsh mesh, whose electrodes are physical groups on its boundary."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import gmsh
import numpy as np

from eit_dolfinx.body.meshing.gmsh_calls import scratch_model
from eit_dolfinx.body.meshing.isolation import with_own_gmsh
from eit_dolfinx.body.meshing.msh_file import checked_content
from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.body.meshing.tissue_groups import Group, TissueGroups, cell_tissues
from eit_dolfinx.body.meshing.validity import check_mesh, row_numbers
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding
from eit_dolfinx.support.progress import step

# For gmsh's linear and quadratic simplices: their nodes in Basix's order.
_NODE_ORDER = {
    1: [0, 1],
    8: [0, 1, 2],
    2: [0, 1, 2],
    9: [0, 1, 2, 4, 5, 3],
    4: [0, 1, 2, 3],
    11: [0, 1, 2, 3, 8, 9, 5, 7, 6, 4],
}
_ELECTRODE_NAME = re.compile(r"(?:e|el|elec|electrode)?[ _-]*(\d+)", re.IGNORECASE)


def read_mesh(
    path: Path,
    count: int,
    groups: Sequence[int | str] | None,
    unit: float,
    tissues: TissueGroups,
) -> tuple[RawMesh, list[Finding]]:
    """A quadratic mesh in m, and what there is to say of its tissues.

    Args:
        count: How many electrodes it has as physical groups; it may be none.
        groups: The name or tag of each one's group, if their names do not tell.
    """
    with step("Reading the mesh"):
        return with_own_gmsh(_read, path, count, groups, unit, tissues)


def _read(
    path: Path, count: int, groups: Sequence[int | str] | None, unit: float, tissues: TissueGroups
) -> tuple[RawMesh, list[Finding]]:
    with tempfile.TemporaryDirectory() as scratch, scratch_model():
        # gmsh runs whatever else it is given as a script, and an .opt file beside it too.
        copy = Path(scratch) / "mesh.msh"
        copy.write_bytes(checked_content(path))
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # gmsh raises nothing more specific
            raise InputError(
                f"gmsh cannot read it: {str(error).replace(str(copy), path.name)}"
            ) from None
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        dimension = 3 if len(gmsh.model.mesh.getElementTypes(3)) else 2
        cells = _elements(dimension, [-1])
        limits.check("cells in the mesh", len(cells), limits.MESH_CELLS)
        used = np.unique(cells)
        order = np.argsort(tags)
        points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags, used, sorter=order)]] * unit
        if dimension == 2 and len(points):  # ResIPy's and pyGIMLi's lie in the plane of x and z
            extents = np.ptp(points, axis=0)
            points = points[:, np.argsort(extents <= 1e-9 * extents.max(), kind="stable")]
        _check_solid(points, dimension)
        electrodes = [
            _elements(dimension - 1, gmsh.model.getEntitiesForPhysicalGroup(dimension - 1, tag))
            for tag in (_electrode_groups(dimension - 1, count, groups) if count else ())
        ]
        volumes = _groups_of(cells, dimension) if tissues else []
    kind = "volumes" if dimension == 3 else "surfaces"
    numbers, findings = cell_tissues(len(cells), volumes, tissues, kind)
    for number, facets in enumerate(electrodes, start=1):
        if not len(facets) or not np.isin(facets, used).all():
            raise InputError(
                f"electrode {number} is empty, or shares no nodes with the body's cells"
            )
    mesh = RawMesh(
        points[:, :dimension],
        np.searchsorted(used, cells),
        np.searchsorted(
            used, np.vstack([facets[:, :dimension] for facets in (cells[:0], *electrodes)])
        ),
        np.repeat(np.arange(count), [len(facets) for facets in electrodes]).astype(int),
        numbers,
    )
    mesh = mesh.quadratic() if cells.shape[1] == dimension + 1 else mesh
    check_mesh(mesh)
    return mesh, findings


def _elements(dimension: int, entities: Sequence[int]) -> Array:
    blocks = []
    for entity in entities:
        kinds, _, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for kind, flat in zip(kinds, nodes, strict=True):
            if kind not in _NODE_ORDER:
                raise InputError(
                    f"it has elements of the kind {gmsh.model.mesh.getElementProperties(kind)[0]}; "
                    "only triangles and tetrahedra of order 1 or 2 are read"
                )
            blocks.append(flat.reshape(-1, len(_NODE_ORDER[kind]))[:, _NODE_ORDER[kind]])
    if len({block.shape[1] for block in blocks}) > 1:
        raise InputError("it mixes elements of order 1 and 2")
    if not blocks:
        return np.zeros((0, dimension + 1), dtype=np.uint64)
    # Version 2.2 repeats an element for each physical group that it is in.
    elements = np.vstack(blocks)
    return elements[np.sort(np.unique(row_numbers(np.sort(elements)), return_index=True)[1])]


def _groups_of(cells: Array, dimension: int) -> list[Group]:
    physical = gmsh.model.getPhysicalGroups(dimension)
    members = [
        _elements(dimension, gmsh.model.getEntitiesForPhysicalGroup(*own)) for own in physical
    ]
    numbers = row_numbers(
        np.sort(np.vstack([own[:, : dimension + 1] for own in (cells, *members)]))
    )
    of_cells, *of_groups = np.split(
        numbers, np.cumsum([len(own) for own in (cells, *members)])[:-1]
    )
    return [
        Group(
            tag, gmsh.model.getPhysicalName(dimension, tag), np.flatnonzero(np.isin(of_cells, own))
        )
        for (_, tag), own in zip(physical, of_groups, strict=True)
    ]


def _check_solid(points: Array, dimension: int) -> None:
    remedy = "gmsh saves only the elements of physical groups, so give the body one too"
    if not len(points):
        raise InputError(f"the mesh has no triangles or tetrahedra; {remedy}")
    if dimension == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(
            "this is a surface-only mesh: it has triangles in space but no tetrahedra. Mesh the "
            f"volume (gmsh -3); {remedy}. A 2D mesh must lie in a plane of constant x, y or z"
        )


def _electrode_groups(dimension: int, count: int, wanted: Sequence[int | str] | None) -> list[int]:
    tags = [tag for _, tag in gmsh.model.getPhysicalGroups(dimension)]
    names = {tag: gmsh.model.getPhysicalName(dimension, tag) for tag in tags}
    choices: dict[int | str, int]
    if wanted is not None:
        choices = {key: tag for tag in tags for key in (tag, names[tag])}
    else:
        matches = {tag: _ELECTRODE_NAME.fullmatch(name) for tag, name in names.items()}
        numbered = {int(match[1]): tag for tag, match in matches.items() if match}
        numbered = numbered or {tag: tag for tag in tags if not names[tag]}
        first = 0 if 0 in numbered else 1
        if count + first in numbered and any(matches.values()):
            raise InputError(
                f"it has {len(numbered)} electrode groups, but electrodes.count = {count}"
            )
        choices, wanted = {**numbered}, range(first, count + first)  # type: ignore[dict-item]
    for number, key in enumerate(wanted, start=1):
        if key not in choices and len(points := gmsh.model.getPhysicalGroups(0)) >= count:
            raise InputError(
                f"its {len(points)} physical points cannot serve as electrodes, which have a size. "
                f"Make each a physical {'curve' if dimension == 1 else 'surface'}; or give the "
                "body without a mesh, with their places as electrodes.positions"
            )
        if key not in choices:
            found = ", ".join(names[tag] or str(tag) for tag in tags) or "none"
            raise InputError(
                f"the physical group of electrode {number} is missing; the "
                f"{'curve' if dimension == 1 else 'surface'} groups are: {found}. Name them "
                "electrode_1, electrode_2 and so on, or list them in electrodes.groups"
            )
    return [choices[key] for key in wanted]
