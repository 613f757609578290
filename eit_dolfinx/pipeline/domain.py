"""From the tables [body] and [electrodes] to a checked geometry, and to its forward model."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.errors import InputError
from eit_dolfinx.forward.model import Discretisation, ForwardModel
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.io.files import naming, read_start
from eit_dolfinx.io.units import to_si
from eit_dolfinx.meshing.raw import RawMesh
from eit_dolfinx.parallel import from_root, on_root
from eit_dolfinx.pipeline.placement import Placement, place


@dataclass(frozen=True, eq=False)
class Domain:
    """A forward model, whose coordinates are the case's less `pole`.

    Attributes:
        placement: None for a user's mesh.
        size: The radius of a circle like the body's section, in m.
        bounds: The lowest and the highest corner of the mesh at the start.
    """

    model: ForwardModel
    placement: Placement | None
    size: float
    bounds: Array
    height: float

    @property
    def start(self) -> Geometry | None:
        return self.placement.geometry if self.placement else None

    @property
    def pole(self) -> Array:
        return self.placement.pole if self.placement else np.zeros(2)


def needs_three_dimensions(case: Case, geometry: Geometry) -> bool:
    needed = geometry.electrode_height is not None or bool(len(geometry.taper))
    if needed and case.solver.dimension == 2:
        raise InputError(
            "solver.dimension = 2 needs a straight body with electrodes as tall as it is; "
            "drop that key, or electrodes.height, ring_heights and body.taper"
        )
    return needed or case.solver.dimension == 3


def open_domain(
    case: Case, comm: MPI.Comm, placement: Placement | None = None, meshed_for: Array | None = None
) -> Domain:
    """Mesh the case's body, with the parameters `meshed_for` if they are given.

    Collective. Close the model after use.
    """
    solver = case.solver

    def discretisation(dimension: int) -> Discretisation:
        return Discretisation(
            dimension,
            solver.resolution,
            solver.refinement,
            sharp_edges=case.shape_derivative == "boundary",
            iterative=solver.linear == "iterative",
            petsc_options=solver.petsc_options,
        )

    if (path := case.body.mesh) is None:
        placement = placement or from_root(comm, lambda: place(case))
        geometry = placement.geometry
        dimension = 3 if needs_three_dimensions(case, geometry) else 2
        shape = geometry
        if meshed_for is not None and meshed_for.shape == geometry.parameters.shape:
            shape = geometry.with_parameters(meshed_for)
        model = ForwardModel(comm, shape, geometry.height, discretisation(dimension))
        reach = geometry.radius_range[1]
        bounds = np.array([[-reach, -reach, 0], [reach, reach, geometry.height]])[:, :dimension]
        return Domain(model, placement, geometry.size, bounds, geometry.height)

    def read() -> RawMesh:
        from eit_dolfinx.meshing.importing import read_mesh

        with naming(path):
            read_start(path)
            unit = to_si(case.body.file_unit or "m", "m")
            return read_mesh(path, case.electrodes.count, case.electrodes.groups, unit)

    raw = on_root(comm, read)
    bounds = comm.bcast(np.array([raw.points.min(0), raw.points.max(0)]) if raw else None)
    extent = bounds[1] - bounds[0]
    if solver.dimension not in (None, len(extent)):
        raise InputError(
            f"solver.dimension = {solver.dimension}, but {path} is a {len(extent)}D mesh"
        )
    height = float(extent[2]) if len(extent) == 3 else case.body.height
    if height is None:
        raise InputError(f"body.height is missing; the 2D mesh {path} needs it")
    model = ForwardModel(comm, raw, height, discretisation(len(extent)))
    return Domain(model, None, float(np.sqrt(extent[0] * extent[1])) / 2, bounds, height)


def known_contacts(case: Case) -> Array | None:
    given = case.electrodes.contact_impedance
    return None if given is None else np.broadcast_to(given, case.electrodes.count).astype(float)
