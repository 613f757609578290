"""A user's DOLFINx mesh, which is used as it is, on the ranks that it has."""

from dataclasses import dataclass
from numbers import Real

from mpi4py import MPI

import dolfinx
import numpy as np

from eit_dolfinx.body.fixed import UNNAMED_MESH, FixedShape
from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.meshing.validity import check_mesh
from eit_dolfinx.case import Body, Case, Electrodes
from eit_dolfinx.support import limits
from eit_dolfinx.support.communicators import check_communicators_left, own_communicator
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.fenicsx import geometry_dofmap
from eit_dolfinx.support.parallel import bounds_of, shared_errors, total

_SIMPLICES = {2: "triangle", 3: "tetrahedron"}


@dataclass(frozen=True, eq=False, kw_only=True)
class AdoptedShape(FixedShape):
    """It serves solves alone: no rank keeps the whole mesh, as a result would need."""

    adopted: ElectrodeMesh

    @classmethod
    def around(
        cls, mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags, height: float | None
    ) -> "AdoptedShape":
        """Collective."""
        _check_mesh(mesh, height)
        comm, d = own_communicator(mesh.comm), mesh.topology.dim
        with shared_errors(comm):
            _check_tags(mesh, tags)
        mesh.topology.create_connectivity(d - 1, d)
        outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        is_used = (tags.values > 0) & (tags.indices < mesh.topology.index_map(d - 1).size_local)
        with shared_errors(comm):
            if len(inner := tags.values[is_used & ~np.isin(tags.indices, outer)]):
                raise InputError(f"electrode {inner[0]} is not on the body's boundary")
        check_communicators_left(comm)
        adopted = ElectrodeMesh(comm, mesh, tags)
        _check_all_tagged(adopted)
        whole = adopted.gather()
        with shared_errors(comm):
            if whole is not None:
                check_mesh(whole)

        bounds = bounds_of(comm, adopted.points)
        extent, count = bounds[1] - bounds[0], adopted.count
        return cls(
            # No file describes it, and it may have fewer electrodes than an image needs.
            case=Case.model_construct(
                body=Body.model_construct(mesh=UNNAMED_MESH),
                electrodes=Electrodes.model_construct(count=count),
            ),
            parameters=np.zeros(0),
            size=float(np.sqrt(extent[0] * extent[1])) / 2,
            height=float(extent[2] if d == 3 else height or 1.0),
            bounds=bounds,
            room=bounds,
            can_remesh=False,
            adopted=adopted,
        )

    def copied(self) -> FixedShape:
        """With the mesh as it now stands, whole and in an order that no partition has a part in."""
        comm, whole = self.adopted.comm, self.adopted.gather()
        return self.around_mesh(comm, whole and whole.sorted(), self.height)

    def distributed_mesh(
        self, comm: MPI.Comm, meshing: Meshing, like: ElectrodeMesh | None = None
    ) -> ElectrodeMesh:
        return self.adopted


def _check_mesh(mesh: dolfinx.mesh.Mesh, height: float | None) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"mesh must be a dolfinx.mesh.Mesh, not {type(mesh).__name__}")
    d, kind = mesh.topology.dim, mesh.topology.cell_name()
    if kind != _SIMPLICES.get(d):
        raise InputError(f"the mesh must have triangles or tetrahedra, but its cell is a {kind}")
    if mesh.geometry.dim != d:
        raise InputError("a mesh of triangles must have two coordinates; read it with gdim=2")
    if geometry_dofmap(mesh).shape[1] not in (d + 1, (d + 1) * (d + 2) // 2):
        raise InputError("the mesh must be of first or second order")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the mesh's coordinates must be float64")
    if height is not None and d == 3:
        raise InputError("a 3D mesh has its own height; drop that argument")
    if height is not None and not (isinstance(height, Real) and 0 < height < np.inf):
        raise InputError(f"height must be a positive number, in m, not {height!r}")


def _check_tags(mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags) -> None:
    if not isinstance(tags, dolfinx.mesh.MeshTags) or tags.dim != mesh.topology.dim - 1:
        raise InputError("electrode_tags must be MeshTags of the mesh's facets")
    if tags.topology.index_map(0) is not mesh.topology.index_map(0):
        raise InputError("electrode_tags belong to another mesh")
    if np.any(tags.values < 0) or np.any(tags.values % 1):
        raise InputError("electrode_tags must have the values 1 to M, and 0 or none elsewhere")
    limits.check("electrodes in electrode_tags", tags.values.max(initial=0), limits.ELECTRODES)
    facets, values = np.unique(np.c_[tags.indices, tags.values][tags.values > 0], axis=0).T
    if len(twice := np.flatnonzero(np.diff(facets) == 0)):
        first, second = values[twice[0] : twice[0] + 2]
        raise InputError(f"electrode_tags give one facet to electrodes {first:g} and {second:g}")


def _check_all_tagged(mesh: ElectrodeMesh) -> None:
    facets = total(mesh.comm, np.bincount(mesh.facet_electrodes, minlength=max(mesh.count, 2)))
    if not facets.all():
        raise InputError(
            f"electrode {facets.argmin() + 1} has no facets: electrode_tags must have each of the "
            "values 1 to M, and M must be at least 2"
        )
