"""`Model` in 2D with 16 electrodes: a solve beside earlier code and pyEIT, its memory, and ranks.

Each side's error is that of its adjacent four-pole voltages on a homogeneous disc: pyEIT's against
the closed form for its point electrodes, and ours against a far finer mesh.
"""

import argparse
import resource
import subprocess
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pyeit.eit.protocol
import pyeit.mesh
from against_commit import ROOT, run
from pyeit.eit.fem import EITForward
from threadpoolctl import threadpool_limits

import eit_dolfinx as eit

# This also runs under the earlier code.
SETUP = """
import timeit, numpy as np, eit_dolfinx as eit
case = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise"},
)
def rod(x):
    return np.where(np.hypot(x[0] - 0.04, x[1]) < 0.025, 0.05, 0.2)
def milliseconds(action):
    return 1e3 * min(timeit.repeat(action, number=5, repeat=40)) / 5
"""
PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
IS_FOUR_POLE = np.abs(PAIRS) @ np.abs(PAIRS).T == 0


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def pyeit_figures(spacing, milliseconds):
    mesh, protocol = pyeit.mesh.create(16, h0=spacing), pyeit.eit.protocol.create(16)
    forward, places = EITForward(mesh, protocol), mesh.node[mesh.el_pos, :2] @ [1, 1j]
    green = -np.log(np.abs(places[:, None] - places) + np.eye(16)) / np.pi
    exact = np.sort(np.abs(PAIRS @ green @ PAIRS.T)[IS_FOUR_POLE])
    found = np.sort(np.abs(forward.solve_eit()))
    return milliseconds(lambda: forward.solve_eit(np.ones(mesh.n_elems))), error(found, exact)


def speed(commit):
    own = {}
    exec(SETUP, own)
    case, rod, milliseconds = own["case"], own["rod"], own["milliseconds"]
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit, "eit_dolfinx"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        script = SETUP + "print(milliseconds(lambda: eit.simulate(case, rod)))"
        before = float(run(earlier, "-c", script)[2].split()[-1])
    print(f"simulate of {commit}: {before:.1f} ms")
    with eit.Model(case.replace(solver={"refinement": 2}), PAIRS, PAIRS, "fine") as model:
        exact = model.solve(0.2, 0.005).voltages[IS_FOUR_POLE]

    def figures(resolution):
        with eit.Model(case, PAIRS, PAIRS, resolution) as model:
            sigma = dolfinx.fem.Function(dolfinx.fem.functionspace(model.mesh, ("DG", 0)))
            sigma.interpolate(rod)
            solution = model.solve(sigma)
            times = {
                "solve": milliseconds(lambda: model.solve(sigma)),
                "solve of a function of x": milliseconds(lambda: model.solve(rod)),
                "gradient": milliseconds(lambda: solution.gradient(solution.voltages)),
                "jacobians": milliseconds(solution.jacobians),
            }
            miss = error(model.solve(0.2, 0.005).voltages[IS_FOUR_POLE], exact)
        listed = ", ".join(f"{name} {each:.1f} ms" for name, each in times.items())
        print(
            f"{resolution}: {listed}; error {miss:.1e}; {before / times['solve']:.1f} times faster"
        )

    for resolution in "default", "coarse":
        figures(resolution)
    for spacing in 0.1, 0.05:
        print(
            "pyEIT, h0 = {}: {:.1f} ms, error {:.1e}".format(
                spacing, *pyeit_figures(spacing, milliseconds)
            )
        )
    return case


def memory(case):
    with eit.Model(case, comm=MPI.COMM_SELF) as model:
        sigma = dolfinx.fem.Function(dolfinx.fem.functionspace(model.mesh, ("Lagrange", 1)))
        for count in range(1, 10_001):
            sigma.x.array[:] = np.random.default_rng(count).uniform(0.1, 1, len(sigma.x.array))
            solution = model.solve(sigma)
            if count % 10 == 0:
                solution.gradient(solution.voltages)
                solution.potential(0)
            if count in (100, 10_000):
                pages = int(Path("/proc/self/statm").read_text().split()[1])
                print(f"after {count} solves: {pages * resource.getpagesize() / 2**20:.1f} MB")


def training_set(samples):
    for ranks in 1, 2:
        with tempfile.TemporaryDirectory() as out:
            demo = ROOT / "demos/training_set.py", "--samples", str(samples), "--out", f"{out}/a.h5"
            print(f"{samples} samples on {ranks} ranks: {run(ROOT, *demo, ranks=ranks)[0]:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--samples", type=int, default=5000)
    options = parser.parse_args()
    with threadpool_limits(1):
        memory(speed(options.commit))
    training_set(options.samples)
