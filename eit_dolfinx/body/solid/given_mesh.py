"""A user's volume mesh as a solid: it takes electrodes by their positions, and it can move."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import Rule
from eit_dolfinx.body.meshing.raw import BARE, RawMesh
from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.meshing.validity import check_mesh
from eit_dolfinx.body.solid.cutting import Simplices
from eit_dolfinx.body.solid.footprints import Footprints
from eit_dolfinx.body.solid.shape import SolidShape
from eit_dolfinx.body.solid.surface import Surface
from eit_dolfinx.body.solid.template import Template
from eit_dolfinx.case import Case
from eit_dolfinx.support.arrays import Array

_SNAP = 0.01  # of an edge; a cut nearer to a vertex would leave a sliver


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshedSolid(SolidShape):
    """It keeps its cells however far it moves."""

    can_remesh: bool = False

    @classmethod
    def of_mesh(cls, case: Case, mesh: RawMesh) -> Self:
        faces = _outer_faces(mesh)
        surface = Surface.of_used(mesh.points, faces)
        if case.electrodes.positions:
            template = Template.with_positions(case, surface)
            check_mesh(mesh := _with_electrodes(mesh, faces, template.footprints))
        else:
            template = Template.bare(case, surface, _tagged(mesh, surface))
        return replace(cls.of(case, template), given=mesh, can_coarsen=mesh.is_large)

    def rounded(self) -> Self:
        return self.with_parameters(np.zeros_like(self.parameters))

    def mesh(self, meshing: Meshing) -> RawMesh:
        assert self.given is not None
        return self.given

    def locate(self, points: Array) -> Array:
        return self.mesh(Meshing()).locate(self.modes.undeform(points, self._amplitudes))


def _outer_faces(mesh: RawMesh) -> Array:
    """The triangles that only one cell has, counterclockwise from outside."""
    faces = mesh.cells[:, list(combinations(range(4), 3))].reshape(-1, 3)
    _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    outer = Surface(mesh.points, faces[first[counts == 1]])
    inner = mesh.points[mesh.cells[first[counts == 1] // 4, :4]].mean(1)
    is_turned = ((inner - outer.corners[:, 0]) * outer.normals).sum(1) > 0
    return np.where(is_turned[:, None], outer.triangles[:, ::-1], outer.triangles)


def _tagged(mesh: RawMesh, surface: Surface) -> Footprints:
    """Discs at the middles of the electrodes that the mesh has, small enough to lie in them."""
    patches, count = Surface(mesh.points, mesh.facets), mesh.electrodes.max() + 1
    own = (mesh.electrodes == np.arange(count)[:, None]) * np.linalg.norm(
        patches.vector_areas, axis=1
    )
    centres = own @ patches.corners.mean(1) / own.sum(1, keepdims=True)
    return Footprints.on(surface, centres, np.sqrt(own.sum(1, keepdims=True)) / 2, is_round=True)


def _with_electrodes(mesh: RawMesh, faces: Array, footprints: Footprints) -> RawMesh:
    """The cells are cut along the electrodes' rims, and keep the curves of those they were in."""
    parts = Simplices(mesh.points, faces, mesh.cells[:, :4])
    labels, parents = footprints.cut(parts, _SNAP), parts.parents[1]
    used, cells = np.unique(parts.sets[1], return_inverse=True)
    facets, is_covered = np.searchsorted(used, parts.sets[0]), labels != BARE
    cut = RawMesh(
        parts.points[used],
        cells.reshape(-1, 4),
        facets[is_covered],
        labels[is_covered],
        mesh.tissues[parents],
    ).quadratic()
    nodes, first = np.unique(cut.cells, return_index=True)
    old = mesh.points[mesh.cells[parents[first // cut.cells.shape[1]]]]
    sides = (old[:, 1:4] - old[:, :1]).swapaxes(1, 2)
    places = np.linalg.solve(sides, (cut.points[nodes] - old[:, 0])[..., None])[..., 0]
    return replace(cut, points=np.einsum("pn,pnd->pd", Rule.basis(places), old))
