"""A user's program written against the first release. It must keep running: do not update it."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyeit.eit.protocol

import eit_dolfinx as eit

stored, out = Path(sys.argv[1]), Path(sys.argv[2])
names = """Body Case EitError Electrodes InputError Measurements Result check_derivatives from_pyeit
jacobians load_case load_measurements load_result reconstruct simulate"""
assert set(names.split()) <= set(eit.__all__) and eit.__version__

true = eit.Case(
    body=eit.Body(fourier=[0.1, 0, 0.01, 0, 0], height=0.05),
    electrodes=eit.Electrodes(count=8, width=0.03, direction="clockwise", first_angle_deg=90),
    simulation={"noise_relative": 0.002, "conductivity": 0.2, "seed": 1},
)
pairs = np.eye(8) - np.roll(np.eye(8), 1, axis=1)
protocol = {"currents": 1e-3 * pairs, "measurement_patterns": pairs, "contact_impedances": 0.005}


def conductivity(x):
    return np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, 0.6, 0.2)


data = eit.simulate(true, conductivity, resolution="fine", comm=MPI.COMM_SELF, **protocol)
empty = eit.simulate(true, resolution="fine", **protocol)
assert data.count == 8 and data.patterns.shape == (8, 8) and "2D" in data.source["format"]
data = eit.Measurements(data.currents, data.voltages, data.measurement_patterns, {"by": "me"})
for ending in "npz", "csv", "mat":
    replace(data, source={}).save(out / f"data.{ending}", overwrite=True)
    again = eit.load_measurements(out / f"data.{ending}", count=8, frame=1)
    assert np.allclose(again.voltages, data.voltages, 1e-12, 0)
assert eit.from_pyeit(pyeit.eit.protocol.create(8), np.ones(40), current=1e-3).count == 8

case, steps = true.replace(body={"fourier": None, "circumference": 0.635}), []
result = eit.reconstruct(case, data, progress=steps.append, checkpoint=out / "checkpoint.npz")
assert isinstance(result, eit.Result) and result.converged and result.iterations == len(steps)
last = steps[-1]
assert (last.number, last.stage) == (result.iterations, "smooth") and last.remeshed in (True, False)
assert result.history[-1]["objective"] == last.objective and "misfit" in str(last)
assert all(isinstance(text, str) for text in result.warnings + result.notes)
assert result.notes[-1].startswith("Noise") and result.settings["electrodes"]["count"] == 8
attributes = """converged iterations misfit outline outline_std electrode_centres electrode_std
contact_impedances contact_log_std background_conductivity noise_relative noise_floor
reciprocity_error bad_electrodes bad_values warnings notes history settings versions ring_outlines
x y conductivity log_std segmentation z volume"""
result.save(out / "result", overwrite=True)
for each in result, eit.load_result(out / "result"), eit.load_result(stored / "result"):
    assert set(attributes.split()) <= set(vars(each))
    assert each.conductivity.shape == (len(each.y), len(each.x))
assert eit.reconstruct(case, data, start=result).iterations < result.iterations
calibrated = eit.reconstruct(case.replace(prior={"conductivity": "sharp"}), data, reference=empty)
assert abs(calibrated.background_conductivity / 0.2 - 1) < 0.1

found = eit.jacobians(true, conductivity, resolution="coarse", **protocol)
assert found.log_conductivity.shape == (8, 8, len(found.nodes)) and found.taper.shape[2] == 0
assert found.start_angles.shape == found.log_contact_impedances.shape == (8, 8, 8)
assert found.fourier.shape == (8, 8, 31) and found.voltages.shape == (8, 8)
for test in eit.check_derivatives(true, 0.2, resolution="coarse", seed=1).values():
    assert abs(test.order - 2) < 0.2 and len(test.steps) == len(test.remainders)

old = eit.load_case(stored / "case.toml")
assert eit.reconstruct(old, checkpoint=shutil.copy(stored / "checkpoint.npz", out)).converged
assert eit.reconstruct(old, start=eit.load_result(stored / "result")).converged
try:
    eit.Body(radius=-1, height=1)
except eit.InputError as error:
    assert isinstance(error, eit.EitError) and isinstance(error, ValueError)
    print("ran to its end")
