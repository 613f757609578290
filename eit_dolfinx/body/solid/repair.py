"""From the triangles of a file to a closed surface that faces outwards, or a clear refusal."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from eit_dolfinx.body.meshing.validity import row_numbers
from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_SAME_POINT = 1e-6  # of the extent: about the digits of an STL file


def closed_surface(points: Array, triangles: Array, unit: float) -> Surface:
    """`unit` takes `points` to m. Messages give places as the file has them.

    Points that were saved twice are joined, and triangles that face inwards are turned.
    """
    for tolerance in 0.0, _SAME_POINT:  # the second could also join the ends of a true sliver
        surface = _welded(points, triangles, tolerance)
        ends = np.sort(surface.triangles[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2)
        _, first, uses = np.unique(row_numbers(ends), return_index=True, return_counts=True)
        if np.all(uses == 2):
            break
    else:
        faults = (
            (uses == 1, "leaks: {} of its edges border a hole"),
            (uses > 2, "is no simple skin: {} of its edges join more than two triangles"),
        )
        is_bad, words = next(fault for fault in faults if fault[0].any())
        place = in_words(surface.points[ends[first[is_bad.argmax()]]].mean(0))
        raise InputError(
            f"the surface {words.format(is_bad.sum())}, the first near {place}. Mend it in a mesh "
            "editor, such as MeshLab or Blender"
        )
    limits.check("separate pieces of the surface", surface.pieces.max() + 1, limits.SURFACE_PIECES)
    surface = _facing_outwards(_consistent(surface))
    if not surface.radius > 1e-3 * np.ptp(surface.points, axis=0).max():
        raise InputError("the surface encloses no volume")
    return surface.moved(surface.points * unit)


def in_words(point: Array) -> str:
    return "({:.4g}, {:.4g}, {:.4g})".format(*point)


def _welded(points: Array, triangles: Array, tolerance: float) -> Surface:
    points, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)  # -0 is 0
    if tolerance:
        pairs = KDTree(points).query_pairs(tolerance * np.ptp(points), output_type="ndarray")
        groups = _groups(pairs, len(points))
        numbers = np.unique(groups, return_index=True)[1][groups[numbers]]
    triangles = numbers[triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(1)]
    if len(triangles) < 4:
        raise InputError("the file holds no closed surface of triangles")
    first = np.unique(np.sort(triangles), axis=0, return_index=True)[1]
    return Surface.of_used(points, triangles[np.sort(first)])


def _groups(pairs: Array, count: int) -> Array:
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def _consistent(surface: Surface) -> Surface:
    """Each triangle and its reverse are nodes of a graph that links those which fit together."""
    count, (first, second) = len(surface.triangles), surface.neighbours.T // 3
    starts = surface.triangles.ravel()[surface.neighbours]
    clash = count * (starts[:, 0] == starts[:, 1])
    links = np.r_[np.c_[first, second + clash], np.c_[first + count, second + count - clash]]
    as_given, turned = _groups(links, 2 * count).reshape(2, count)
    if np.any(as_given == turned):
        raise InputError("the surface has no inside: it passes through itself")
    return _turning(surface, turned < as_given)


def _facing_outwards(surface: Surface) -> Surface:
    """A piece within an odd number of others is the wall of a cavity."""
    pieces = surface.split()
    is_turned = np.array([piece.volume < 0 for piece in pieces])
    return _turning(surface, (is_turned != (nesting(pieces).sum(0) % 2 == 1))[surface.pieces])


def nesting(pieces: list[Surface]) -> Array:
    """Whether piece j lies inside piece i, as [i, j], for pieces that do not cross."""
    probes = np.array([piece.corners[0].mean(0) for piece in pieces])
    inside = [piece.contains(probes) if pieces[1:] else [False] for piece in pieces]
    return np.array(inside) & ~np.eye(len(pieces), dtype=bool)


def _turning(surface: Surface, is_turned: Array) -> Surface:
    triangles = np.where(is_turned[:, None], surface.triangles[:, ::-1], surface.triangles)
    return Surface(surface.points, triangles) if is_turned.any() else surface
