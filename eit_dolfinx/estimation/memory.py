"""Estimating what a fit will need, so that one that cannot fit is refused before the work."""

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.meshing.sizing import Meshing
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.forward.linear_solver import FEW_IN_SINGLE
from eit_dolfinx.forward.solver import TWO_LEVELS_FROM
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.inverse.mesh_error import FINER
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import OutOfMemoryError
from eit_dolfinx.support.job import own_memory, shared_memory

_GIGABYTE = 2**30
_LIBRARIES = 0.3 * _GIGABYTE
_SURFACES = 0.17 * _GIGABYTE  # VTK, and a solid's surfaces and voxels
_DIRECTIONS_AN_ELECTRODE = 12  # of the field, that the data sees; heads have 9 to 14
_BYTES_A_CELL = 4500  # for a quadratic mesh, its maps and its matrix
_UNKNOWNS_A_CELL = {2: 2.0, 3: 1.5}
_FILL = {2: (50.0, 1.2), 3: (100.0, 4 / 3)}  # the factors take a × unknowns^b bytes


def _solving_bytes(cells: float, unknowns: float, dimension: int, parts: int = 1) -> float:
    """Of a quadratic mesh with its matrix and the factors, on all ranks together."""
    is_factored = dimension == 2 or parts > 1 or unknowns <= TWO_LEVELS_FROM
    factored = parts * unknowns / (1 if is_factored else FINER)
    return _BYTES_A_CELL * cells + _FILL[dimension][0] * factored ** _FILL[dimension][1]


def _meshing(shape: Shape) -> Meshing:
    return Meshing(shape.case.solver.resolution, shape.case.solver.refinement)


def needed_bytes(domain: Domain, channels: Channels) -> float:
    """By each rank, at the peak. Collective."""
    mesh, comm, parts = domain.model.mesh, domain.model.comm, len(channels.parts)
    count, d = mesh.count, mesh.dimension
    cells = comm.allreduce(len(mesh.cells))
    touched = np.unique(domain.background.interpolation(mesh.sites).indices)
    nodes = comm.allreduce(len(touched))
    pairs = len(DrivenPairs.of(channels.operator.currents))
    parameters = len(domain.shape.parameters) + count
    rank = parts * min(_DIRECTIONS_AN_ELECTRODE * count, pairs, len(channels), nodes)
    directions = rank + parameters

    is_linear = mesh.order == 1
    unknowns = mesh.unknowns * (FINER if is_linear else 1)
    stays_linear = is_linear and not (domain.mesh_error and domain.mesh_error.switches_to_quadratic)
    solving = _solving_bytes(cells, unknowns, d, parts)
    if domain.mesh_error and not is_linear:  # a finer mesh corrects this one
        shape, meshing = domain.shape, _meshing(domain.shape)
        finer = shape.expected_cells(meshing) / shape.expected_cells(shape.stand_in(meshing))
        solving += _solving_bytes(finer * cells, finer * unknowns, d, parts)
        solving += 8 * parts * 6 * finer * unknowns * count
    points = cells * (1 if stays_linear else 4 if d == 3 else 6)
    shared = [
        solving,
        8 * parts * 6 * unknowns * count,  # solutions
        8 * 2 * unknowns / FINER * d * len(domain.shape.parameters),  # velocities
        4 * parts * points * d * count,  # gradients
        parts * nodes * (4 * pairs + 24 * rank),  # the Jacobian by σ, and its sketch
        8 * parts * 2 * len(channels) * directions,  # effects on the channels
    ]
    repeated = parts * pairs * (12 * directions + 24 * parameters) + 8 * 5 * directions**2
    if is_linear and comm.size > 1 and unknowns < FEW_IN_SINGLE:  # each rank factors a copy
        repeated += round(_solving_bytes(cells, unknowns, d) / 2)
    return _LIBRARIES + _SURFACES * is_linear + repeated + sum(shared) / comm.size


def available_bytes(comm: MPI.Comm) -> float:
    """For each rank: its share of its node's memory, or any lower limit. Collective."""
    neighbours = comm.allgather(name := MPI.Get_processor_name()).count(name)
    return comm.allreduce(min(shared_memory() / neighbours, own_memory()), MPI.MIN)


def check_memory_for_mesh(shape: Shape, comm: MPI.Comm) -> None:
    """Before it is made, which may take minutes. Collective."""
    cells, first = (
        shape.expected_cells(own) for own in (_meshing(shape), shape.stand_in(_meshing(shape)))
    )
    if first <= limits.MESH_CELLS:  # more are refused whatever the memory
        solving = _solving_bytes(cells, _UNKNOWNS_A_CELL[shape.dimension] * cells, shape.dimension)
        _check(_LIBRARIES + solving / comm.size, shape, comm)


def check_memory(domain: Domain, channels: Channels) -> None:
    """Collective."""
    _check(needed_bytes(domain, channels), domain.shape, domain.model.comm)


def _check(needed: float, shape: Shape, comm: MPI.Comm) -> None:
    needed, available = comm.allreduce(needed, MPI.MAX), available_bytes(comm)
    if needed > available:
        remedies = ["run it on more nodes, or on one with more memory"]
        if shape.can_remesh:
            remedies.append('set solver.resolution = "coarse" or lower solver.refinement')
        else:
            remedies.append("give a mesh with fewer cells")
        remedies += ["raise solver.conductivity_spacing", "use fewer current patterns"]
        raise OutOfMemoryError(
            f"this run would need about {needed / _GIGABYTE:.1f} GB on each rank, and has "
            f"{available / _GIGABYTE:.1f} GB. To make it fit, {'; or '.join(remedies)}"
        )
