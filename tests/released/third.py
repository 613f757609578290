"""A user's program written against the third release. It must keep running: do not update it."""

import shutil
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import eit_dolfinx as eit

stored, out = Path(sys.argv[1]), Path(sys.argv[2])
assert {"Derivatives", "Model", "Period", "Solution"} <= set(eit.__all__)

case = eit.load_case(stored / "solid_1/case.toml")
keys = {
    "body": "surface",
    "electrodes": "order positions position_tolerance",
    "data": "drop_neighbours",
    "prior": "shape_std",
    "series": "periods",
}
for table, listed in keys.items():
    assert case.replace(
        **{table: {key: getattr(getattr(case, table), key) for key in listed.split()}}
    )
assert case.tissues["core"].imaged and case.tissues["core"].conductivity == 0.3

old, steps = eit.load_result(stored / "solid_1/result"), []
assert old.volume.shape == old.contrast.shape == old.volume_segmentation.shape
assert hasattr(old, "width_over_depth") and old.to_dolfinx().x.array.min() > 0
old.save(out / "again")
assert (out / "again/surface.stl").exists() and (out / "again/surface.png").exists()
checkpoint = shutil.copy(stored / "solid_1/checkpoint.npz", out)
resumed = eit.reconstruct(case, checkpoint=checkpoint)
assert resumed.history[:3] == old.history[:3]
for new in resumed, eit.reconstruct(case, start=old):
    assert new.converged and np.abs(new.electrode_centres - old.electrode_centres).max() < 2e-3
    assert np.allclose(list(new.tissues.values()), list(old.tissues.values()), rtol=0.15)
frame = eit.load_measurements(case.data.file)
assert abs(np.nanmean(eit.Tracker(old, case=case).update(1.05 * frame.voltages).change)) > 0.01

series = eit.load_series(stored / "periods_1")
series.save(out / "series")
for each in series, eit.load_series(out / "series"):
    assert [(period.first, period.last) for period in each.periods] == [(1, 24), (25, 48)]
    period = each.periods[0]
    assert isinstance(period, eit.Period) and round(period.breath_rate) == 40
    assert period.tidal.shape == period.resting.shape == (64, 64) and period.shares["left"] > 0
    assert len(each.breaths) == 6 and each.breath_rate > 0
    assert hasattr(each, "heart_rate") and hasattr(each, "pulse")

disc = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 8, "width": 0.03, "direction": "clockwise"},
    solver={"resolution": "coarse"},
)
pairs = np.eye(8) - np.roll(np.eye(8), 1, axis=1)
with eit.Model(
    disc, currents=1e-3 * pairs, measurement_patterns=pairs, resolution="default"
) as model:
    sigma = dolfinx.fem.Function(dolfinx.fem.functionspace(model.mesh, ("DG", 0)))
    sigma.interpolate(lambda x: 0.2 + 0.2 * (x[0] > 0.03))
    solution = model.solve(conductivity=sigma, contact_impedances=0.01)
    assert isinstance(solution, eit.Solution) and solution.potential(0).x.array.any()
    gradient, whole = solution.gradient(solution.voltages), solution.jacobians()
    assert isinstance(gradient, eit.Derivatives) and whole.shape.shape[:2] == (8, 8)
    assert gradient.log_conductivity.shape == sigma.x.array.shape
    model.move(model.shape + 1e-4 * (np.arange(len(model.shape)) == 0))
    assert set(model.shape_groups) >= {"fourier", "start_angles"}

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isin(x[0].round(9), [0, 1]))
sides = 1 + dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 0].round().astype(np.int32)
own = eit.Model.from_mesh(
    mesh, dolfinx.mesh.meshtags(mesh, 1, facets, sides), height=1.0, currents=[[1, -1]]
)
assert np.isclose(np.ptp(own.solve(1.0, 0.1).voltages), 1.2)
own.close()

data = eit.Measurements(1e-3 * pairs, solution.voltages, pairs)
guessed = eit.reconstruct(
    disc, data, prior_mean=lambda x: 0.2 + 0.2 * (x[0] > 0.03), prior_std=lambda x: 1 + 0 * x[0]
)
assert guessed.converged
print("ran to its end")
