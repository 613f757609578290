"""Mending what cuts and Mmg leave in a surface: short edges, slivers and folds."""

import numpy as np
from scipy import sparse

from eit_dolfinx.body.solid.surface import Surface, unit
from eit_dolfinx.support.arrays import Array

_STRAIGHT = 0.75  # the cosine of a border's turn, under which a vertex is a corner
_LEVEL = 0.7  # the cosine by which a collapse may turn a triangle
_FOLDED = -0.95  # the cosine between the normals of two triangles that lie on each other
_SMOOTHINGS = 24  # at most, each fourth of which takes in a further ring of vertices
_WIDEST = np.radians(200)  # of the two angles that face an edge
_FLAT = 0.9  # the cosine between two triangles whose edge may be flipped
_FLIPPING_PASSES = 8
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # `np.cross` is slow on a few rows
_PASSES = 3  # one collapse may open the way for another


def tidied(surface: Surface, labels: Array, shortest: float) -> tuple[Surface, Array]:
    """Without edges under `shortest`, and without slivers, where that changes no border."""
    surface, labels = _without_short_edges(surface, labels, shortest)
    return _flipped(surface, labels), labels


def _flipped(surface: Surface, labels: Array) -> Surface:
    """Lawson's flips: an edge goes if the two angles that face it add up to well over 180°."""
    for _ in range(_FLIPPING_PASSES):
        (first, second), sides = np.divmod(surface.neighbours.T, 3)
        a, b, c = (surface.triangles[first, (sides[0] + k) % 3] for k in range(3))
        d, points = surface.triangles[second, (sides[1] + 2) % 3], surface.points
        cosines = [
            (unit(points[a] - points[apex]) * unit(points[b] - points[apex])).sum(1)
            for apex in (c, d)
        ]
        angles = np.arccos(np.clip(cosines, -1, 1)).sum(0)
        after = np.c_[c, a, d], np.c_[d, b, c]
        normals = [Surface(points, each).normals for each in after]
        is_new = ~np.isin(np.sort(np.c_[c, d]) @ [len(points), 1], surface.edges @ [len(points), 1])
        is_level = np.minimum((normals[0] * normals[1]).sum(1), surface.flatness) > _FLAT
        wanted = np.flatnonzero(
            (angles > _WIDEST) & (labels[first] == labels[second]) & is_new & is_level
        )
        if not len(wanted):
            break
        triangles, is_taken = surface.triangles.copy(), np.zeros(len(points), dtype=bool)
        for edge in wanted[np.argsort(-angles[wanted], kind="stable")]:
            if not is_taken[quad := [a[edge], b[edge], c[edge], d[edge]]].any():
                triangles[first[edge]], triangles[second[edge]] = after[0][edge], after[1][edge]
                is_taken[quad] = True
        surface = Surface(points, triangles)
    return surface


def _without_short_edges(surface: Surface, labels: Array, shortest: float) -> tuple[Surface, Array]:
    """Borders between labels and sharp edges keep their course, and their corners stay."""
    for _ in range(_PASSES):
        edges, points = surface.edges, surface.points
        lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
        short = np.argsort(lengths, kind="stable")[: np.sum(lengths < shortest)]
        if not len(short):
            break
        triangles, is_kept = _collapsed(surface, labels, edges[short].tolist(), shortest)
        if is_kept.all():
            break
        surface, labels = Surface.of_used(points, triangles[is_kept]), labels[is_kept]
    return surface, labels


def _collapsed(
    surface: Surface, labels: Array, edges: list[list[int]], shortest: float
) -> tuple[Array, Array]:
    points, triangles, normals = surface.points, surface.triangles.copy(), surface.normals
    sides = labels[surface.neighbours // 3]
    borders: dict[int, set[int]] = {}
    for a, b in surface.edges[(sides[:, 0] != sides[:, 1]) | surface.is_ridge].tolist():
        borders.setdefault(a, set()).add(b)
        borders.setdefault(b, set()).add(a)
    order = np.argsort(triangles.ravel(), kind="stable")
    starts = np.searchsorted(triangles.ravel()[order], np.arange(len(points) + 1))
    fans = {
        v: set((order[starts[v] : starts[v + 1]] // 3).tolist()) for v in np.unique(edges).tolist()
    }
    is_kept = np.ones(len(triangles), dtype=bool)

    def may_follow(vertex: int, target: int) -> bool:
        if (along := borders.get(vertex)) is None:
            return True
        if target not in along or len(along) != 2:
            return False
        before, after = unit(points[list(along)] - points[vertex])
        return bool(-before @ after > _STRAIGHT)

    def collapse(vertex: int, target: int) -> bool:
        lost = fans[vertex] & fans[target]
        if len(lost) != 2 or not may_follow(vertex, target):
            return False
        rings = [set(triangles[list(fans[each])].ravel().tolist()) for each in (vertex, target)]
        if len(rings[0] & rings[1]) != 4:  # the link condition
            return False
        moved = list(fans[vertex] - lost)
        after = np.where(triangles[moved] == vertex, target, triangles[moved])
        first, second = (points[after[:, 1:]] - points[after[:, :1]]).swapaxes(0, 1)
        areas = np.einsum("abc,tb,tc->ta", _CROSS, first, second) / 2
        along, squares = np.vecdot(areas, normals[moved]), np.vecdot(areas, areas)
        if not np.all(along > _LEVEL * np.sqrt(squares) + 1e-9 * shortest**2):
            return False
        for corner in rings[0] & rings[1] & fans.keys():
            fans[corner] = fans[corner] - lost
        triangles[moved], is_kept[list(lost)] = after, False
        fans[target], fans[vertex] = fans[target] | set(moved), set()
        for other in borders.pop(vertex, set()) - {target}:
            borders[other] = borders[other] - {vertex} | {target}
            borders[target] = borders[target] - {vertex} | {other}
        return True

    for a, b in edges:
        _ = collapse(a, b) or collapse(b, a)
    return triangles, is_kept


def untangled(surface: Surface, furthest: float, pinned: Array) -> tuple[Surface, Array, Array]:
    """Smoothed just where it folds or crosses itself, and with the `crossings` that remain.

    No vertex moves by more than `furthest`, and the `pinned` ones not at all.
    """
    edges, count, start = surface.edges, len(surface.points), surface.points
    links = sparse.csr_array(
        (np.ones(2 * len(edges)), (edges.ravel(), edges[:, ::-1].ravel())), (count, count)
    )
    (pairs, places), first = surface.crossings(), surface
    for smoothing in range(_SMOOTHINGS):
        folded = first.neighbours[surface.flatness < _FOLDED] // 3
        if not (len(pairs) or len(folded)):
            break
        is_moved = np.bincount(surface.triangles[np.r_[pairs, folded]].ravel(), minlength=count) > 0
        for _ in range(smoothing // 4):
            is_moved = links @ is_moved > 0
        is_moved[pinned] = False
        aims = (surface.points + links @ surface.points / links.sum(1)[:, None]) / 2
        is_moved &= np.linalg.norm(aims - start, axis=1) < furthest
        if not is_moved.any():
            break
        among = np.r_[pairs.ravel(), np.flatnonzero(is_moved[surface.triangles].any(1))]
        surface = surface.moved(np.where(is_moved[:, None], aims, surface.points))
        pairs, places = surface.crossings(np.unique(among))
    return surface, pairs, places
