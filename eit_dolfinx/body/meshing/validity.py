"""What a user's mesh must be, whether it comes from a file or from their own program."""

from itertools import combinations

import basix
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_FLAT = 1e-12  # a cell's volume over the product of its sides


def check_mesh(mesh: RawMesh) -> None:
    """Refuse a quadratic mesh on which DOLFINx would solve, without a word, another problem."""
    if not np.isfinite(mesh.points).all():
        raise InputError("the mesh has coordinates that are not finite")
    d, orientations = mesh.dimension, _orientations(mesh)
    # With its vertices in rising order, each cell lists a facet just as its neighbour does.
    vertices = mesh.cells[:, : d + 1].astype(np.int64)
    swaps = sum(vertices[:, a] > vertices[:, b] for a, b in combinations(range(d + 1), 2))
    facets = np.sort(vertices)[:, list(combinations(range(d + 1), d))].reshape(-1, d)
    sides = np.outer(orientations * (-1) ** swaps, (-1) ** np.arange(d + 1)).ravel()
    numbers = row_numbers(np.vstack([facets, np.sort(mesh.facets)]))
    of_cells, of_electrodes = np.split(numbers, [len(facets)])
    uses = np.bincount(of_cells, minlength=numbers.max() + 1)

    cells = np.arange(len(vertices)).repeat(d + 1)
    if (pieces := _pieces(cells, vertices.ravel()).max() + 1) > 1:
        raise InputError(
            f"the mesh falls into {pieces} pieces that share no nodes; join them with gmsh's "
            "BooleanFragments or Coherence"
        )
    is_folded = (uses[of_cells] > 1) & (np.bincount(of_cells, sides)[of_cells] != 0)
    if np.any(is_folded := is_folded | (uses[of_cells] > 2)):
        raise InputError(tangled_at(mesh.points[facets[is_folded.argmax()]].mean(0)))
    _check_apart(mesh)
    if np.any(is_inner := uses[of_electrodes] != 1):
        raise InputError(
            f"electrode {mesh.electrodes[is_inner.argmax()] + 1} is not on the body's boundary"
        )
    piece_of_facet = np.zeros(len(uses), dtype=int)
    piece_of_facet[of_cells] = _pieces(cells, of_cells)[cells]
    _check_joined(piece_of_facet[of_electrodes], mesh.electrodes)


def tangled_at(place: Array) -> str:
    return f"the mesh is tangled: cells are turned over or overlap at {place.round(6).tolist()}"


def row_numbers(rows: Array) -> Array:
    """The same number for equal rows of whole numbers; far faster than `np.unique` by rows."""
    numbers = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T.astype(np.int64):
        numbers = np.unique(numbers * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return numbers


def _orientations(mesh: RawMesh) -> Array:
    """The sign of each cell's volume, which must be the same all over a curved one."""
    d = mesh.dimension
    corners = mesh.points[mesh.cells[:, : d + 1]]
    sides = corners[:, 1:] - corners[:, :1]
    volumes = np.linalg.det(sides)
    if np.any(is_flat := np.abs(volumes) <= _FLAT * np.linalg.norm(sides, axis=2).prod(1)):
        place = corners[is_flat.argmax(), 0].round(6).tolist()
        raise InputError(f"the cell at {place} has no volume")
    curved = np.flatnonzero(mesh.is_curved())
    kind = basix.CellType.triangle if d == 2 else basix.CellType.tetrahedron
    element = basix.create_element(basix.ElementFamily.P, kind, 2)
    slopes = element.tabulate(1, basix.make_quadrature(kind, 2)[0])[1:, ..., 0].swapaxes(0, 1)
    swelling = np.linalg.det(slopes @ mesh.points[mesh.cells[curved, None]]).T / volumes[curved]
    if len(folded := curved[(swelling <= 0).any(0)]):
        raise InputError(tangled_at(corners[folded[0]].mean(0)))
    return np.sign(volumes)


def _pieces(cells: Array, parts: Array) -> Array:
    """For each cell, the number of its piece. Cells that share one of their `parts` are joined."""
    count = cells[-1] + 1
    size = count + parts.max() + 1
    links = sparse.coo_array((np.ones(len(cells), bool), (cells, count + parts)), (size, size))
    return np.unique(connected_components(links, directed=False)[1][:count], return_inverse=True)[1]


def _check_apart(mesh: RawMesh) -> None:
    owners = np.full(len(mesh.points), -1)
    owners[mesh.facets] = mesh.electrodes[:, None]
    if len(clashes := np.argwhere(owners[mesh.facets] != mesh.electrodes[:, None])):
        facet, corner = clashes[0]
        node = mesh.facets[facet, corner]
        raise InputError(
            f"electrodes {mesh.electrodes[facet] + 1} and {owners[node] + 1} touch at "
            f"{mesh.points[node].round(6).tolist()}; leave a gap between them"
        )


def _check_joined(pieces: Array, electrodes: Array) -> None:
    """The current through a point or an edge depends on nothing but the size of the cells."""
    if not len(electrodes):
        return
    reached = np.zeros((pieces.max() + 1, electrodes.max() + 1), dtype=bool)
    reached[pieces, electrodes] = True
    if not (main := reached[reached.sum(1).argmax()]).all():
        raise InputError(
            f"electrode {main.argmin() + 1} is on a piece of the mesh that meets the rest only in "
            "points or edges; join the pieces by their faces"
        )
