"""A user's program written against the second release. It must keep running: do not update it."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import eit_dolfinx as eit

stored, out = Path(sys.argv[1]), Path(sys.argv[2])
names = """Body Case CaseGeometry Change EitError Electrodes Finding InputError Iteration
Measurements Recording Result Sensitivities Series TaylorTest Tracker case_geometry
check_derivatives from_pyeit jacobians load_case load_measurements load_recording load_result
load_series reconstruct score simulate track"""
assert all(name in eit.__all__ and getattr(eit, name) for name in names.split())
keys = {
    "body": "kind circumference radius fourier outline mesh file_unit height taper width depth",
    "electrodes": """count width direction first_angle_deg start_angles_deg spacings open_gaps
        find_gaps spacing_tolerance contact_impedance height ring_heights ring_order shape
        groups""",
    "data": """file reference current_unit voltage_unit noise_relative noise_floor frame frames rate
        calibrated frequency variable reference_variable stimulation numbered_from part magnitudes
        drop_electrodes drop_driven find_bad_channels protocol""",
    "estimate": "geometry outline electrodes conductivity taper modes",
    "prior": """conductivity conductivity_mean conductivity_std phase_std_deg correlation_length
        sharp_weight outline_std outline_decay angle_std_deg""",
    "solver": """method shape_derivative dimension resolution refinement conductivity_spacing
        background_radius max_iterations linear petsc_options""",
    "series": "baseline motion method",
    "simulation": """conductivity permittivity frequencies inclusions current drive_skip
        noise_relative noise_floor seed""",
}

case = eit.Case(
    body=eit.Body(radius=0.1, height=0.05, width=0.2),
    electrodes=eit.Electrodes(count=8, width=0.03, direction="clockwise", open_gaps=[8]),
    solver={"resolution": "coarse"},
    series={"baseline": [1, 2], "motion": True, "method": "linear"},
)
for table, listed in keys.items():
    assert case.replace(
        **{table: {key: getattr(getattr(case, table), key) for key in listed.split()}}
    )
assert case.shape_derivative == "volume" and case.calipers == {0: 0.2} and case.has_own_axes
assert case.estimates_outline and case.estimates_electrodes
geometry = eit.case_geometry(case)
assert isinstance(geometry, eit.CaseGeometry) and geometry.ring_outlines is None
assert geometry.outline.shape[1] == 2 and geometry.electrode_centres.shape == (8, 2)

pairs = np.eye(8) - np.roll(np.eye(8), 1, axis=1)


def body(value):
    return lambda x: np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, value, 0.2)


frames = [
    eit.simulate(case, body(value), measurement_patterns=pairs, resolution="default").voltages
    for value in (0.3, 0.3, 0.25, 0.2)
]
recording = eit.Recording(1e-3 * pairs, np.array(frames), pairs, times=np.arange(4) / 10)
recording.save(out / "frames.npz", overwrite=True)
again = eit.load_recording(out / "frames.npz", count=8, frames=[1, 3])
assert len(again) == 3 and np.isclose(again.rate, 10) and again.drive_currents.shape == (3, 8)
assert isinstance(again[0], eit.Measurements) and len(list(again[1:])) == 2 and again.calibrated

done, steps = [], []
series = eit.track(
    case,
    recording,
    out=out / "series",
    overwrite=True,
    resume=False,
    progress=steps.append,
    frames_done=lambda *counts: done.append(counts),
    comm=MPI.COMM_SELF,
)
assert done[-1] == (4, 4) and isinstance(steps[0], eit.Iteration) and steps[0].frequency is None
series.save(out / "copy", overwrite=True)
datasets = """time x y change ring_changes phase_change outline electrode_centres miss signal tidal
breaths shares findings baseline warnings"""
for each in series, eit.load_series(out / "copy"), eit.load_series(stored / "series_1"):
    assert isinstance(each, eit.Series) and all(hasattr(each, name) for name in datasets.split())
    assert each.change.shape == (len(each), 64, 64)
assert series.signal[3] < 0 and len(series.to_eitprocessing().time) == 4

result = series.baseline
attributes = """verdict miss calibrated findings spacings spectrum regions frequencies admittivity
admittivity_volume modulus_std phase_std region_map"""
assert set(attributes.split()) <= set(vars(result)) and result.verdict == "sound"
assert all(isinstance(each, eit.Finding) and each.code and each.level for each in result.findings)
assert result.conductivity_at([[0.04, 0]])[0] > 0.22 and replace(result, misfit=0).misfit == 0
assert result.plot(Figure().subplots(), show="log_std", cmap="gray").get_clim()[0] == 0
assert eit.score(result, case, conductivity=body(0.3))["outline_error"] < 0.05
for baseline in result, eit.load_result(out / "series"):
    tracker = eit.Tracker(baseline, recording, case=case)
    change = tracker.update(recording[3])
    assert isinstance(change, eit.Change) and change.change.shape == (
        len(tracker.y),
        len(tracker.x),
    )
    assert change.ring_changes is None and change.phase_change is None and change.miss < 0.3
    assert change.outline.shape[1] == change.electrode_centres.shape[1] == 2 and tracker.findings
    assert np.allclose(tracker.update(frames[3]).change, series.change[3], 0, 1e-4, True)
old = eit.load_series(stored / "series_1").baseline
assert np.isfinite(eit.Tracker(old).x).all()

sweep = eit.load_case(stored / "sweep_1/case.toml")
checkpoint = shutil.copy(stored / "sweep_1/checkpoint.npz", out)
for each in (
    eit.reconstruct(sweep, checkpoint=checkpoint),
    eit.load_result(stored / "sweep_1/result"),
):
    assert each.admittivity.shape == each.phase_std.shape == (2, len(each.y), len(each.x))
    assert each.spectrum[0]["sets_geometry"] and each.regions[0]["number"] == 0
for ending in "npz", "csv":
    assert len(eit.load_recording(stored / f"recording_1/a.{ending}", frequency="all")) == 6
assert isinstance(eit.jacobians(case, 0.2 + 0.1j), eit.Sensitivities)
assert isinstance(eit.check_derivatives(case)["fourier"], eit.TaylorTest)

text = (stored / "1/case.toml").read_text().replace("data.npz", "frames.npz")
(out / "case.toml").write_text(text)
for words in (
    "track case.toml --out tracked --overwrite --resume",
    "inspect case.toml --picture a.png",
):
    subprocess.run([sys.executable, "-m", "eit_dolfinx", *words.split()], cwd=out, check=True)
print("ran to its end")
