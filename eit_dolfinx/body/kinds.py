"""The one place that asks which kind of body a case has."""

from dataclasses import replace

from mpi4py import MPI

from eit_dolfinx.body.extruded.shape import ExtrudedShape
from eit_dolfinx.body.fixed import FixedShape
from eit_dolfinx.body.meshing.importing import read_mesh
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.data.units import to_si
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming, read_start
from eit_dolfinx.support.parallel import on_root


def shape_of(case: Case, comm: MPI.Comm) -> Shape:
    """The case's body, read and checked but not yet meshed. Collective."""
    shape = on_root(comm, lambda: _read(case))
    # Rank 0 keeps a user's mesh to itself.
    shared: Shape = comm.bcast(shape and replace(shape, given=None))
    return shape or shared


def _read(case: Case) -> Shape:
    # Solids load VTK, which takes half a second, so they are imported where they are needed.
    if case.body.surface:
        from eit_dolfinx.body.solid.shape import SolidShape
        from eit_dolfinx.body.solid.template import Template

        return SolidShape.of(case, Template.of(case, case.body.surface))
    if not case.body.mesh:
        return ExtrudedShape.of(case)

    electrodes, unit = case.electrodes, to_si(case.body.file_unit or "m", "m")
    with naming(case.body.mesh):
        read_start(case.body.mesh)
        tagged = 0 if electrodes.positions else electrodes.count
        tissues = {name: tissue.groups for name, tissue in case.tissues.items()}
        mesh, findings = read_mesh(case.body.mesh, tagged, electrodes.groups, unit, tissues)
        needs_solid = electrodes.positions or electrodes.position_tolerance or case.prior.shape_std
        if needs_solid and mesh.dimension == 2:
            raise InputError(
                "a 2D mesh stays fixed; drop positions, position_tolerance and shape_std"
            )
    if not (needs_solid or (case.tissues and mesh.dimension == 3)):
        return replace(FixedShape.of(case, mesh), findings=tuple(findings))
    from eit_dolfinx.body.solid.given_mesh import MeshedSolid

    solid = MeshedSolid.of_mesh(case, mesh)
    return replace(solid, findings=(*findings, *solid.findings))
