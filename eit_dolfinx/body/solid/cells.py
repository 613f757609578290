"""Curved tetrahedra between nested surfaces, graded towards the electrodes' edges."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from eit_dolfinx.body.meshing.electrode_mesh import Rule
from eit_dolfinx.body.meshing.gmsh_calls import tetrahedralise
from eit_dolfinx.body.meshing.isolation import in_own_process
from eit_dolfinx.body.meshing.raw import BARE, RawMesh, local_edges
from eit_dolfinx.body.meshing.sizing import Meshing, Sizing
from eit_dolfinx.body.solid.cutting import Simplices
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.remeshing import Fineness, Skin, remesh
from eit_dolfinx.body.solid.repair import in_words, nesting
from eit_dolfinx.body.solid.surface import RIDGE_DEG, Surface, joined_surfaces, parted_surfaces
from eit_dolfinx.body.solid.tidying import tidied, untangled
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError
from eit_dolfinx.support.progress import step

# `edge` in units of an electrode's shorter side, `largest` in units of the body's radius.
_SIZINGS = {
    "coarse": Sizing(1 / 2, 1.0, 0.33),
    "default": Sizing(1 / 3, 0.8, 0.22),
    "fine": Sizing(1 / 6, 0.6, 0.14),
}
_GAP_SIDES = 5.0  # gaps between electrodes; a side counts as no longer, so that they are resolved
_INNER = 0.7  # on the sizes that gmsh is given: its cells come out larger than Mmg's triangles
_DEVIATION = 0.04  # of the largest cell, between a flat triangle and the surface
_ATTEMPTS = 4  # each with half the deviation, until thin tissues no longer cross
_SHORTEST = 0.3  # of the size at the electrodes; shorter edges are collapsed
_UNTANGLING = 0.02  # radii by which a vertex may move to undo a fold
_SNAP = 1e-7  # of an edge; a rim that passes so near a vertex goes through it
_LEAST_VOLUME = 0.3  # of a straight cell's, at each point of the curved one
_SECONDS = 60.0  # for Mmg or gmsh, and as much again for every so many cells:
_CELLS_A_MINUTE = 100_000


def planned(surface: Surface, footprints: Footprints, meshing: Meshing) -> tuple[Sizing, float]:
    """The cells' sizes, and about how many there will be."""
    size = surface.radius
    side = min(2 * footprints.halves.min(), _GAP_SIDES * np.median(footprints.gaps[0]), size)
    sizing = meshing.sizing(_SIZINGS[meshing.resolution], side, size)
    if footprints.is_round:  # a rim needs six sides to stay round
        sizing = replace(sizing, edge=min(sizing.edge, 1.05 * footprints.halves.min()))
    rims = footprints.flat_rims()
    length = np.linalg.norm(rims - np.roll(rims, 1, axis=1), axis=2).sum()
    cells = 9 * surface.volume / sizing.largest**3 + 8 * length / (sizing.edge * sizing.growth**2)
    return sizing, cells


def mesh_solid(surfaces: list[Surface], footprints: Footprints, meshing: Meshing) -> RawMesh:
    """The first surface is the body's. Those of the tissues follow, from the largest down."""
    size, (sizing, cells) = surfaces[0].radius, planned(surfaces[0], footprints, meshing)
    limits.check(
        "cells that the mesh would need", cells, limits.MESH_CELLS, "Lower the resolution."
    )
    seconds = _SECONDS * (1 + cells / _CELLS_A_MINUTE)

    with step("Meshing the body"):
        cut = Simplices(surfaces[0].points, surfaces[0].triangles)
        labels = footprints.cut(cut, _SNAP)
        outer, labels = tidied(Surface(cut.points, cut.sets[0]), labels, _SHORTEST * sizing.edge)
        skins = [Skin(outer.points, outer.triangles, labels + 1)]
        skins += [
            Skin(s.points, s.triangles, np.zeros(len(s.triangles), int)) for s in surfaces[1:]
        ]
        edges = outer.points[_rim_edges(outer, labels)[0]].reshape(-1, 3)
        for attempt in range(_ATTEMPTS):
            walls, labels = _walls(
                skins, surfaces, footprints, KDTree(edges), sizing, attempt, seconds
            )
            pinned = _rim_edges(walls[0], labels)[0]
            whole, _, places = untangled(joined_surfaces(walls)[0], _UNTANGLING * size, pinned)
            if not len(places):
                walls = parted_surfaces(whole, walls)
                return _curved(_filled(walls, labels, sizing, seconds), walls, surfaces, footprints)
    place = in_words(places[0])
    raise EitError(
        f"the surfaces come too close to be meshed near {place} m. Thicken the tissue there, or "
        "raise solver.refinement"
    )


def _rim_edges(surface: Surface, labels: Array) -> tuple[Array, Array]:
    """The edges between an electrode and anything else, and that electrode."""
    pairs = labels[surface.neighbours // 3]
    is_rim = pairs[:, 0] != pairs[:, 1]
    return surface.edges[is_rim], pairs[is_rim].max(1)


def _walls(
    skins: list[Skin],
    surfaces: list[Surface],
    footprints: Footprints,
    rims: KDTree,
    sizing: Sizing,
    attempt: int,
    seconds: float,
) -> tuple[list[Surface], Array]:
    """The surfaces with triangles of the right sizes, and the electrode of each of the first's."""
    smallest, deviation = 0.7 * sizing.edge / 2**attempt, _DEVIATION * sizing.largest / 2**attempt
    jobs = [
        (
            skin,
            Fineness(
                sizing.at(rims.query(skin.points)[0]),
                smallest,
                deviation,
                1 + sizing.growth,
                RIDGE_DEG,
            ),
        )
        for skin in skins
    ]
    skins = in_own_process(remesh, jobs, seconds=seconds)
    cleaned = [
        tidied(Surface(*skin[:2]), skin.labels - 1, _SHORTEST * smallest / 0.7) for skin in skins
    ]
    walls, labels = [wall for wall, _ in cleaned], cleaned[0][1]
    ends, electrodes = _rim_edges(walls[0], labels)
    points = walls[0].points.copy()
    points[ends.ravel()] = footprints.onto_rims(
        points[ends.ravel()], electrodes.repeat(2), are_vertices=True
    )
    walls[0] = walls[0].moved(points)
    return [
        wall.moved(true.closest(wall.points)[0]) for wall, true in zip(walls, surfaces, strict=True)
    ], labels


def _filled(walls: list[Surface], labels: Array, sizing: Sizing, seconds: float) -> RawMesh:
    """Straight cells, whose first points are those of the walls."""
    whole, owners = joined_surfaces(walls)
    pieces = whole.split()
    inside = nesting(pieces)
    depths, owners = inside.sum(0), owners[np.unique(whole.pieces, return_index=True)[1]]
    regions, tissues = [], []
    for piece in range(len(pieces)):
        # The region just inside this piece is in each surface that has an odd number round it.
        is_in = (
            np.bincount(np.r_[owners[inside[:, piece]], owners[piece]], minlength=len(walls)) % 2
        )
        if is_in[0]:
            holes = np.flatnonzero(inside[piece] & (depths == depths[piece] + 1))
            regions.append([piece, *holes.tolist()])
            tissues.append(np.flatnonzero(is_in)[-1])
    shells = [whole.triangles[whole.pieces == number] for number in range(len(pieces))]
    ends = _rim_edges(walls[0], labels)[0]
    inner = sizing.refined(1 / _INNER)
    edges = whole.points[np.unique(ends)]
    points, blocks = in_own_process(
        tetrahedralise, whole.points, shells, regions, edges, inner, seconds=seconds
    )
    cell_tissues = np.repeat(tissues, [len(block) for block in blocks])
    return RawMesh(points, np.vstack(blocks), walls[0].triangles, labels, cell_tissues)


def _curved(
    mesh: RawMesh, walls: list[Surface], surfaces: list[Surface], footprints: Footprints
) -> RawMesh:
    """With the middles of the walls' edges on the true surfaces, as far as the cells allow."""
    straight = mesh.quadratic()
    points, start = straight.points.copy(), 0
    ends, electrodes = _rim_edges(walls[0], mesh.electrodes)
    rims = straight.middles(ends)
    points[rims] = footprints.onto_rims(points[rims], electrodes, are_vertices=False)
    for wall, true in zip(walls, surfaces, strict=True):
        middles = straight.middles(wall.edges + start)
        points[middles], start = true.closest(points[middles])[0], start + len(wall.points)

    bends, rule = points - straight.points, Rule.of(3, 4)
    cells = straight.cells[np.any(bends[straight.cells], axis=(1, 2))]
    volumes = np.linalg.det(straight.points[cells[:, 1:4]] - straight.points[cells[:, :1]])
    doubted = np.arange(len(cells))
    for share in 0.7, 0.7, 0.5, 0.5, *[0.0] * len(local_edges(3)):
        curved = np.linalg.det(rule.differentiate((straight.points + bends)[cells[doubted]]))
        folded = cells[doubted[(curved / volumes[doubted, None] < _LEAST_VOLUME).any(1)]]
        bends[folded] *= share
        doubted = np.flatnonzero(np.isin(cells, folded).any(1))
    is_covered = mesh.electrodes != BARE
    return replace(
        straight,
        points=straight.points + bends,
        facets=mesh.facets[is_covered],
        electrodes=mesh.electrodes[is_covered],
    )
