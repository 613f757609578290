"""This package and pyEIT side by side, in one run on one core."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyeit.eit.protocol
import pyeit.mesh
from further_frame import further_frame
from pyeit.eit.fem import EITForward
from pyeit.eit.jac import JAC
from pyeit.mesh.wrapper import PyEITAnomaly_Circle
from threadpoolctl import threadpool_limits

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.forward.conductivity import GivenConductivity, PerturbedConductivity
from eit_dolfinx.forward.model import ForwardModel, measure
from eit_dolfinx.workflows.examples import EXAMPLES

STAR = json.loads((Path(__file__).parents[1] / "tests/reference/star16.json").read_text())


def best_time(action, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_memory(action):
    """Of NumPy's and Python's allocations, in MB."""
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def report(work, ours, theirs, target):
    print(
        f"{work}: {ours:.3f} s against {theirs:.2f} s, "
        f"{theirs / ours:.1f} times faster (target {target})",
        flush=True,
    )


def pyeit_times():
    mesh, protocol = pyeit.mesh.create(16, h0=0.055), pyeit.eit.protocol.create(16)
    forward = EITForward(mesh, protocol)
    target = pyeit.mesh.set_perm(mesh, PyEITAnomaly_Circle([0.4, 0.4], r=0.2, perm=3.0), 1.0)
    voltages, solver = forward.solve_eit(target.perm), JAC(mesh, protocol)
    solver.setup(p=0.25, lamb=1.0, method="lm")
    print(f"pyEIT: {mesh.n_elems} triangles")
    ten_iterations = best_time(
        lambda: solver.gn(voltages, maxiter=10, gtol=0, lamb_decay=0.1, lamb_min=1e-5), 1
    )
    return best_time(forward.compute_jac, 5), ten_iterations


def star_work(refinement):
    """A function that solves star16 with all Jacobians; the mesh's unknowns; its error."""
    case = eit.Case(
        body={"fourier": [1.5, 0, 0.2, 0, 0, -0.05, 0, 0, 0.1, 0, 0], "height": 1},
        electrodes={
            "count": 16,
            "width": 0.25,
            "direction": "counterclockwise",
            "start_angles_deg": np.degrees(STAR["electrode_start_angles"]),
        },
        solver={"refinement": refinement},
    )
    model = ForwardModel(MPI.COMM_SELF, shape_of(case, MPI.COMM_SELF))
    background = background_of(model.shape)
    bump = GivenConductivity(
        lambda x: 1 + 2 * np.exp(-((x[0] - 0.5) ** 2 + (x[1] + 0.3) ** 2) / 0.15), 1.5
    )
    sigma = PerturbedConductivity(background, np.zeros(background.size), base=bump)
    contacts = np.array(STAR["contact_impedances"])
    voltages = measure(
        model.resistance_vector(model.solve(sigma, contacts)), np.array(STAR["currents"]), None
    )
    error = np.linalg.norm(voltages - STAR["potentials"]) / np.linalg.norm(STAR["potentials"])
    return lambda: model.jacobians(model.solve(sigma, contacts)), model.mesh.unknowns, error


def whole_process(case_file):
    """Seconds and peak MB of the command, the best of three after one that fills the caches."""
    probe = (
        "import resource, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as out:
        command = [
            sys.executable,
            "-m",
            "eit_dolfinx",
            "reconstruct",
            case_file,
            "--out",
            out,
            "--overwrite",
        ]
        memory = (
            int(
                subprocess.run(
                    [sys.executable, "-c", probe, *command], stdout=subprocess.PIPE, check=True
                ).stdout
            )
            / 1024
        )
        return best_time(
            lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True), 3
        ), memory


def more_measurements():
    chest, figures = EXAMPLES["chest"], []
    true, data = chest.simulate()
    for copies in 1, 10:
        drives = np.vstack(
            [1e-3 * (np.eye(16) - np.roll(np.eye(16), 1 + k % 8, 1)) for k in range(copies)]
        )
        frame = eit.simulate(
            true,
            chest.conductivity,
            currents=drives,
            measurement_patterns=data.patterns,
            resolution="fine",
        )

        def work(frame=frame):
            eit.reconstruct(chest.case, frame)

        figures.append((frame.voltages.size, best_time(work, 2), peak_memory(work)))
    return figures


def report_growth(what, figures, target):
    (size, seconds, memory), (more, longer, larger) = figures
    print(
        f"{size} to {more} {what} ({more / size:.1f} times): {longer / seconds:.2f} times the time "
        f"(target {target}), {larger / memory:.2f} times the arrays' memory"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "case", nargs="?", help="for the whole process; by default the chest example"
    )
    options = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    threadpool_limits(1)

    jacobian, ten_iterations = pyeit_times()
    work, unknowns, error = star_work(0.9)
    report(
        f"solve and all Jacobians ({unknowns} unknowns, error {error:.1e})",
        best_time(work, 20),
        jacobian,
        10,
    )
    with tempfile.TemporaryDirectory() as folder:
        if options.case is None:
            subprocess.run(
                [sys.executable, "-m", "eit_dolfinx", "example", "chest", folder],
                check=True,
                stdout=subprocess.DEVNULL,
            )
        seconds, memory = whole_process(options.case or f"{folder}/case.toml")
    report(f"whole process ({memory:.0f} MB)", seconds, ten_iterations, 3)
    report("further frame", further_frame(), ten_iterations, 15)
    meshes = [star_work(refinement) for refinement in (1, 3.8)]
    report_growth(
        "mesh unknowns", [(n, best_time(work, 5), peak_memory(work)) for work, n, _ in meshes], 15
    )
    report_growth("measurements", more_measurements(), 2)


if __name__ == "__main__":
    main()
