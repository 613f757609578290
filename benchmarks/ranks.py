"""Under mpirun: does every solver, and a small fit, give what one rank gives? It fails if not."""

import sys
import time

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.forward import linear_solver, solver

WORLD = MPI.COMM_WORLD
TANK = eit.Case(
    body={"radius": 0.1, "height": 0.1},
    electrodes={"count": 4, "width": 0.02, "height": 0.02, "direction": "clockwise"},
    solver={"resolution": "coarse", "refinement": 0.6},
)
DISC = TANK.replace(
    electrodes={"count": 8, "height": None},
    estimate={"modes": 2},
    solver={"conductivity_spacing": 0.03},
    simulation={"noise_relative": 0.005},
)


def voltages(comm, factor=1, **keys):
    case = TANK.replace(solver=keys)
    return eit.simulate(case, lambda x: factor + x[2], contact_impedances=0.01, comm=comm).voltages


def with_limit(module, name, comm):
    """With a solver that is otherwise kept for large meshes."""
    usual = getattr(module, name)
    setattr(module, name, 0)
    found = voltages(comm)
    setattr(module, name, usual)
    return found


def fitted(comm):
    data = eit.simulate(DISC, lambda x: 0.2 + x[0], resolution="default", comm=MPI.COMM_SELF)
    result = eit.reconstruct(DISC, data, comm=comm)
    return np.r_[
        result.outline.ravel(), np.nan_to_num(result.conductivity + result.log_std).ravel()
    ]


RUNS = {
    "a copy on each rank": voltages,
    "MUMPS": lambda comm: with_limit(linear_solver, "_FEW_ROWS", comm),
    "two levels": lambda comm: with_limit(solver, "TWO_LEVELS_FROM", comm),
    "multigrid": lambda comm: voltages(comm, linear="iterative"),
    "complex": lambda comm: voltages(comm, 1 + 0.3j),
    "a fit": fitted,
}

if __name__ == "__main__":
    errors = []
    for name, run in RUNS.items():
        began, found = time.perf_counter(), run(WORLD)
        if WORLD.rank == 0:
            seconds, alone = time.perf_counter() - began, run(MPI.COMM_SELF)
            errors.append(np.abs(found - alone).max() / np.abs(alone).max())
            print(
                f"{name}: {errors[-1]:.0e} off on {WORLD.size} ranks, {seconds:.0f} s", flush=True
            )
    sys.exit(not max(errors, default=0) < 1e-6)
