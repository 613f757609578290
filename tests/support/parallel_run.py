"""Run under mpirun by test_parallel: writes results that must not depend on the ranks."""

import sys

from mpi4py import MPI

import numpy as np
from helpers import model_of, reference

import eit_dolfinx as eit

comm, arrays = MPI.COMM_WORLD, {}
for name, form in (
    ("star16", "volume"),
    ("star16_complex", "boundary"),
    ("cyl3d", "volume"),
    ("cyl3d", "boundary"),
):
    case, sigma, arguments, _ = reference(name)
    found = eit.jacobians(
        case.replace(solver={"shape_derivative": form, "resolution": "coarse"}), sigma, **arguments
    )
    shares = comm.allgather(found.log_conductivity)
    assert (
        comm.size == 1
        or not found.nodes.size
        or shares[0].shape[2] < sum(s.shape[2] for s in shares)
    )
    for key, value in (vars(found) | {"log_conductivity": np.concatenate(shares, axis=2)}).items():
        if value.size and key != "nodes":
            arrays[f"{name} {form} {key}"] = value

# All electrodes at one end of a long body, so that some rank owns none of their facets.
lopsided = eit.Case(
    body={"radius": 0.1, "height": 4},
    electrodes={
        "count": 4,
        "width": 0.08,
        "height": 0.08,
        "ring_heights": [0.1],
        "direction": "clockwise",
    },
    solver={"resolution": "coarse", "shape_derivative": "boundary"},
)
with model_of(lopsided, comm) as model:
    assert comm.size == 1 or 0 in comm.allgather(len(model.mesh.facets))
arrays["lopsided"] = eit.jacobians(lopsided, 1.0, contact_impedances=1).fourier
if comm.rank == 0:
    np.savez(sys.argv[1], **arrays)
