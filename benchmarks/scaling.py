"""Time and peak memory a rank of a 3D solve with all Jacobians, on one and two ranks."""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

# Mesh refinements that give the two-ring example about so many unknowns.
REFINEMENTS = {15_000: 1.03, 150_000: 2.8}


def measure(refinement, linear):
    """The best of two runs after a first, which also finds the ordering."""
    from mpi4py import MPI

    import numpy as np

    from eit_dolfinx.body.kinds import shape_of
    from eit_dolfinx.forward.background import background_of
    from eit_dolfinx.forward.conductivity import NodalConductivity
    from eit_dolfinx.forward.model import ForwardModel
    from eit_dolfinx.workflows.examples import EXAMPLES

    comm = MPI.COMM_WORLD
    case = EXAMPLES["rings"].case.replace(solver={"refinement": refinement, "linear": linear})
    began = time.perf_counter()
    model = ForwardModel(comm, shape_of(case, comm))
    meshing, runs = time.perf_counter() - began, []
    background = background_of(model.shape)
    with model:
        for run in range(3):
            sigma = NodalConductivity(background, np.sin(30 * background.points[:, 0] + run) - 1.6)
            clock = [time.perf_counter()]
            solution = model.solve(sigma, np.full(32, 0.005))
            clock.append(time.perf_counter())
            model.jacobians(solution)
            runs.append(np.diff([*clock, time.perf_counter()]))
    solve, jacobians = min(runs[1:], key=sum)
    memory = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, MPI.MAX)
    if comm.rank == 0:
        print(json.dumps([model.mesh.unknowns, meshing, solve, jacobians, memory]))


def many_conductivity_unknowns():
    """One linearisation and step with about 100,000 conductivity unknowns."""
    from mpi4py import MPI

    import eit_dolfinx as eit
    from eit_dolfinx.workflows.examples import EXAMPLES

    example, clock = EXAMPLES["rings"], []
    case = example.case.replace(solver={"conductivity_spacing": 0.0059, "max_iterations": 3})
    result = eit.reconstruct(
        case, example.simulate()[1], progress=lambda _: clock.append(time.perf_counter())
    )
    memory = MPI.COMM_WORLD.allreduce(
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, MPI.MAX
    )
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{len(result.details.restart.unknowns)} unknowns in the step: "
            f"{clock[2] - clock[1]:.1f} s an iteration, {memory:.0f} MB a rank"
        )


def launch(ranks, *arguments):
    mpirun = Path(sys.executable).parent / "mpirun"
    command = [mpirun if mpirun.exists() else "mpirun", "-n", str(ranks), sys.executable, __file__]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    done = subprocess.run(
        [*command, *arguments],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=os.environ | threads,
    )
    return done.stdout.splitlines()[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--linear", nargs="+", default=["direct", "iterative"])
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker == "prior":
        return many_conductivity_unknowns()
    if options.worker:
        return measure(float(options.worker), options.linear[0])

    print("solver     unknowns  ranks  mesh s  solve s  Jacobians s  speed-up  MB a rank")
    for linear in options.linear:
        for refinement in REFINEMENTS.values():
            times = []
            for ranks in 1, 2:
                line = launch(ranks, "--worker", str(refinement), "--linear", linear)
                unknowns, meshing, solve, jacobians, memory = json.loads(line)
                times.append(solve + jacobians)
                print(
                    f"{linear:<10}{unknowns:9d}{ranks:7d}{meshing:8.1f}{solve:9.2f}{jacobians:13.2f}"
                    f"{times[0] / times[-1]:10.2f}{memory:11.0f}",
                    flush=True,
                )
    return print("two ranks,", launch(2, "--worker", "prior"))


if __name__ == "__main__":
    main()
