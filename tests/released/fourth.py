"""A user's program written against the fourth release. It must keep running: do not update it."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np

import eit_dolfinx as eit

stored, out = Path(sys.argv[1]) / "targets_1", Path(sys.argv[2])
case, old = eit.load_case(stored / "case.toml"), eit.load_result(stored / "result")
assert case.prior.target_conductivities == ("insulating", "conducting")
assert case.replace(electrodes={"labels": [f"E{k}" for k in range(1, 13)]}).electrodes.positions
keys = {"centre", "centre_std", "volume", "volume_std", "conductivity", "log_std"}
assert len(old.targets) == 1 and set(old.targets[0]) >= keys

old.save(out / "again")
with (out / "again/targets.csv").open(newline="") as stream:
    (row,) = csv.DictReader(stream)
assert float(row["volume"]) == old.targets[0]["volume"] and list(row)[:2] == [
    "centre_x",
    "centre_y",
]
assert eit.load_result(out / "again").targets == old.targets

checkpoint = shutil.copy(stored / "checkpoint.npz", out)
resumed = eit.reconstruct(case, checkpoint=checkpoint)
assert resumed.history[:2] == old.history[:2]
for new in resumed, eit.reconstruct(case, start=old), eit.reconstruct(case):
    (target,) = new.targets
    assert new.converged and new.verdict == "sound" and set(target) >= keys
    assert np.allclose(target["centre"], old.targets[0]["centre"], atol=2e-3)
    assert abs(target["volume"] / old.targets[0]["volume"] - 1) < 0.15
    assert (new.segmentation == -1).any()
    assert np.allclose(new.electrode_centres, old.electrode_centres, atol=1e-3)

frame = eit.load_measurements(case.data.file)
assert np.nanmean(eit.Tracker(old, case=case).update(1.05 * frame.voltages).change) < -0.01
print("ran to its end")
