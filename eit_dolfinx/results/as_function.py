"""A result's estimate as a DOLFINx Function."""

from mpi4py import MPI

import dolfinx
import numpy as np

from eit_dolfinx.body.meshing.electrode_mesh import ElectrodeMesh
from eit_dolfinx.body.meshing.raw import RawMesh
from eit_dolfinx.results.details import MeshImage
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import from_root, on_root


def as_function(
    image: MeshImage | None, comm: MPI.Comm, *, has_phase: bool
) -> dolfinx.fem.Function:
    """Of the `image` that rank 0 holds. Collective."""
    raw = on_root(comm, lambda: _welded(image))
    mesh = ElectrodeMesh.distributed(comm, raw, np.zeros(3)).mesh

    def by_cell() -> tuple[str, Array]:
        assert image is not None and raw is not None
        family = "DG" if len(raw.points) < len(image.points) else "Lagrange"
        values = image.point_conductivity
        if has_phase:  # of a sweep, at the lowest frequency that has an image
            values = image.point_admittivity[np.isfinite(image.point_admittivity).all(1).argmax()]
        return family, values[image.cells]

    family, values = from_root(comm, by_cell)
    space = dolfinx.fem.functionspace(mesh, (family, 2))
    function = dolfinx.fem.Function(space, name="conductivity", dtype=values.dtype)
    function.x.array[space.dofmap.list] = values[mesh.topology.original_cell_index]
    return function


def _welded(image: MeshImage | None) -> RawMesh:
    """The nodes between tissues are stored twice."""
    if image is None:
        raise InputError("only rank 0 of the run holds this result's mesh; pass that run's comm")
    points, numbers = np.unique(image.points, axis=0, return_inverse=True)
    return RawMesh(points, numbers[image.cells], numbers[image.facets], image.facet_electrodes)
