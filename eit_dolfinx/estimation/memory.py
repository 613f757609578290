"""Estimating what a fit will need, so that one that cannot fit is refused before the work."""

import contextlib
import os
import resource
from pathlib import Path

from mpi4py import MPI

import numpy as np

from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward.driven_pairs import DrivenPairs
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.inverse.mesh_error import FINER
from eit_dolfinx.support.errors import OutOfMemoryError

_GIGABYTE = 2**30
_LIBRARIES = 0.3 * _GIGABYTE
_DIRECTIONS_AN_ELECTRODE = 12  # of the field, that the data sees; heads have 9 to 14
_BYTES_A_CELL = 4500  # for a quadratic mesh, its maps and its matrix
_FILL = {2: (50.0, 1.2), 3: (100.0, 4 / 3)}  # the factors take a × unknowns^b bytes
_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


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
    stays_linear = is_linear and not (domain.mesh_error and domain.mesh_error.gives_way)
    factored = mesh.unknowns if stays_linear and parts == 1 else unknowns
    points = cells * (1 if stays_linear else 4 if d == 3 else 6)
    shared = [
        _BYTES_A_CELL * cells,
        _FILL[d][0] * (parts * factored) ** _FILL[d][1],
        8 * parts * 6 * unknowns * count,  # solutions
        8 * 2 * unknowns / FINER * d * len(domain.shape.parameters),  # velocities
        4 * parts * points * d * count,  # gradients
        parts * nodes * (4 * pairs + 24 * rank),  # the Jacobian by σ, and its sketch
        8 * parts * 2 * len(channels) * directions,  # effects on the channels
    ]
    repeated = parts * pairs * (12 * directions + 24 * parameters) + 8 * 5 * directions**2
    return _LIBRARIES + repeated + sum(shared) / comm.size


def available_bytes(comm: MPI.Comm) -> float:
    """For each rank: its share of its node's memory, or any lower limit. Collective."""
    of_node = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _LIMITS:
        with contextlib.suppress(OSError, ValueError):
            of_node.append(int(Path(path).read_text(encoding="ascii")))
    neighbours = comm.allgather(name := MPI.Get_processor_name()).count(name)
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    share = min(min(of_node) / neighbours, np.inf if own == resource.RLIM_INFINITY else own)
    return comm.allreduce(share, MPI.MIN)


def check_memory(domain: Domain, channels: Channels) -> None:
    """Collective."""
    comm = domain.model.comm
    needed, available = (
        comm.allreduce(needed_bytes(domain, channels), MPI.MAX),
        available_bytes(comm),
    )
    if needed > available:
        remedies = ["run it on more nodes, or on one with more memory"]
        if domain.shape.can_remesh:
            remedies.append('set solver.resolution = "coarse" or lower solver.refinement')
        else:
            remedies.append("give a mesh with fewer cells")
        remedies += ["raise solver.conductivity_spacing", "use fewer current patterns"]
        raise OutOfMemoryError(
            f"this run would need about {needed / _GIGABYTE:.1f} GB on each rank, and has "
            f"{available / _GIGABYTE:.1f} GB. To make it fit, {'; or '.join(remedies)}"
        )
