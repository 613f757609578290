"""From the tables [body] and [electrodes] to a checked geometry, and to its forward model."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from mpi4py import MPI

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.errors import InputError
from eit_dolfinx.formats.files import naming, read_start
from eit_dolfinx.formats.units import to_si
from eit_dolfinx.forward.model import Discretisation, ForwardModel
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.inverse.homogeneous import TYPICAL_CONTACT, UnitBody
from eit_dolfinx.inverse.mesh_error import MeshError
from eit_dolfinx.meshing.raw import RawMesh
from eit_dolfinx.problem.placement import Placement, place
from eit_dolfinx.runtime.parallel import from_root, on_root

# In radii. No body is so tall, and its mesh would take many minutes.
_TALLEST = 1000


@dataclass(frozen=True, eq=False)
class Plan:
    """A case's body before any work is spent on it. Coordinates are the case's less `pole`.

    Attributes:
        placement: None for a user's mesh.
        given_mesh: The user's mesh, on rank 0.
        size: The radius of a circle like the body's section, in m.
        bounds: The lowest and the highest corner at the start, (2, dimension).
    """

    placement: Placement | None
    given_mesh: RawMesh | None
    size: float
    bounds: Array
    height: float

    @property
    def dimension(self) -> int:
        return self.bounds.shape[1]

    @property
    def start(self) -> Geometry | None:
        return self.placement.geometry if self.placement else None

    @property
    def pole(self) -> Array:
        return self.placement.pole if self.placement else np.zeros(2)


@dataclass(frozen=True, eq=False)
class Domain(Plan):
    """A plan with its forward model, which `mesh_error` may correct. A context that frees them."""

    model: ForwardModel
    mesh_error: MeshError | None = None

    @cached_property
    def typical_body(self) -> UnitBody:
        """On the mesh as it first stands. Collective."""
        contacts = np.full(self.model.mesh.count, TYPICAL_CONTACT * self.size)
        return UnitBody(self.model, self.size, contacts)

    def finest_model(self, geometry: Geometry | None) -> ForwardModel:
        """That of the case's resolution. Collective."""
        return self.mesh_error.fine_model(geometry) if self.mesh_error and geometry else self.model

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for model in self.model, self.mesh_error and self.mesh_error.model:
            if model:
                model.__exit__(failure)


def plan_body(case: Case, comm: MPI.Comm) -> Plan:
    """Collective."""
    if case.body.mesh is not None:
        return _plan_given_mesh(case, case.body.mesh, comm)
    placement = from_root(comm, lambda: place(case))
    geometry = placement.geometry
    dimension = 3 if _needs_three_dimensions(case, geometry) else 2
    if dimension == 3 and geometry.height > _TALLEST * geometry.size:
        raise InputError(
            f"body.height = {geometry.height:g} m is absurd for a body of radius "
            f"{geometry.size:.3g} m. Lengths must be in m, not mm or cm"
        )
    reach = geometry.radius_range[1]
    bounds = np.array([[-reach, -reach, 0], [reach, reach, geometry.height]])[:, :dimension]
    return Plan(placement, None, geometry.size, bounds, geometry.height)


def _needs_three_dimensions(case: Case, geometry: Geometry) -> bool:
    needed = geometry.electrode_height is not None or bool(len(geometry.taper))
    if needed and case.solver.dimension == 2:
        raise InputError(
            "solver.dimension = 2 needs a straight body with electrodes as tall as it is; "
            "drop that key, or electrodes.height, ring_heights and body.taper"
        )
    return needed or case.solver.dimension == 3


def _plan_given_mesh(case: Case, path: Path, comm: MPI.Comm) -> Plan:
    def read() -> RawMesh:
        from eit_dolfinx.meshing.importing import read_mesh

        with naming(path):
            read_start(path)
            unit = to_si(case.body.file_unit or "m", "m")
            return read_mesh(path, case.electrodes.count, case.electrodes.groups, unit)

    raw = on_root(comm, read)
    bounds = comm.bcast(np.array([raw.points.min(0), raw.points.max(0)]) if raw else None)
    extent = bounds[1] - bounds[0]
    if case.solver.dimension not in (None, len(extent)):
        raise InputError(
            f"solver.dimension = {case.solver.dimension}, but {path} is a {len(extent)}D mesh"
        )
    height = float(extent[2]) if len(extent) == 3 else case.body.height
    if height is None:
        raise InputError(f"body.height is missing; the 2D mesh {path} needs it")
    return Plan(None, raw, float(np.sqrt(extent[0] * extent[1])) / 2, bounds, height)


def open_domain(
    case: Case,
    comm: MPI.Comm,
    plan: Plan | None = None,
    meshed_for: Array | None = None,
    *,
    to_iterate: bool = False,
) -> Domain:
    """Mesh the case's body, with the parameters `meshed_for` if they are given.

    Collective. Close the model after use. `to_iterate` takes a coarser mesh and its `MeshError`
    where that saves time: around short electrodes.
    """
    plan, solver = plan or plan_body(case, comm), case.solver
    discretisation = Discretisation(
        plan.dimension,
        solver.resolution,
        solver.refinement,
        sharp_edges=case.shape_derivative == "boundary",
        iterative=solver.linear == "iterative",
        petsc_options=solver.petsc_options,
    )
    geometry = plan.start
    if geometry and meshed_for is not None and meshed_for.shape == geometry.parameters.shape:
        geometry = geometry.with_parameters(meshed_for)

    def make_model(body: Geometry | RawMesh | None, *, rough: bool = False) -> ForwardModel:
        return ForwardModel(comm, body, plan.height, replace(discretisation, rough=rough))

    known = plan.placement, None, plan.size, plan.bounds, plan.height
    is_costly = geometry and geometry.electrode_height and solver.resolution != "coarse"
    if to_iterate and is_costly and solver.method != "paper" and not discretisation.sharp_edges:
        return Domain(*known, make_model(geometry, rough=True), MeshError(make_model))
    return Domain(*known, make_model(geometry or plan.given_mesh))


def known_contacts(case: Case) -> Array | None:
    given = case.electrodes.contact_impedance
    return None if given is None else np.broadcast_to(given, case.electrodes.count).astype(float)
