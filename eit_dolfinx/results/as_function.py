"""A result's estimate as a DOLFINx Function."""

import hashlib
from typing import TYPE_CHECKING

from mpi4py import MPI

import dolfinx
import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.results.details import MeshImage
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import from_root, on_root

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result


@entry_point
def as_function(result: "Result", comm: MPI.Comm) -> dolfinx.fem.Function:
    """From the mesh that rank 0 holds. Collective."""
    comm, image = own_communicator(comm), result.details.mesh
    digest = hashlib.sha256(result.conductivity.tobytes() + result.outline.tobytes()).digest()
    if len(set(comm.allgather(digest))) > 1:
        raise InputError(
            "the ranks hold different results. Pass the communicator of each one's own run, as in "
            "to_dolfinx(MPI.COMM_SELF)"
        )
    raw = on_root(comm, lambda: welded(image))
    mesh = ElectrodeMesh.distributed(comm, raw, np.zeros(3)).mesh

    def by_cell() -> tuple[str, Array]:
        assert image is not None and raw is not None
        family = "DG" if len(raw.points) < len(image.points) else "Lagrange"
        return family, nodal_values(result)[image.cells]

    family, values = from_root(comm, by_cell)
    space = dolfinx.fem.functionspace(mesh, (family, 2))
    function = dolfinx.fem.Function(space, name="conductivity", dtype=values.dtype)
    function.x.array[space.dofmap.list] = values[mesh.topology.original_cell_index]
    return function


def nodal_values(result: "Result") -> Array:
    """Of a sweep, those at the lowest frequency that has an image. For rank 0."""
    image = result.details.mesh
    assert image is not None
    if result.phase_std is None:
        return image.point_conductivity
    return image.point_admittivity[np.isfinite(image.point_admittivity).all(1).argmax()]


def welded(image: MeshImage | None) -> RawMesh:
    """The nodes between tissues are stored twice."""
    if image is None:
        raise InputError("only rank 0 of the run holds this result's mesh; pass that run's comm")
    points, numbers = np.unique(image.points, axis=0, return_inverse=True)
    return RawMesh(points, numbers[image.cells], numbers[image.facets], image.facet_electrodes)
