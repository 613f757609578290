"""Inputs that were once misread, from the folder of EIT_DOLFINX_DATA, with their right values."""

import numpy as np
import pytest
from helpers import codes

import eit_dolfinx as eit
from eit_dolfinx.data.loading import load_case_data, load_case_recording


@pytest.fixture
def faults(shared):
    if not (shared / "faults").is_dir():
        pytest.skip("needs faults/ in the folder of EIT_DOLFINX_DATA")
    return shared / "faults"


def peak(result):
    row, column = np.unravel_index(np.nanargmax(result.conductivity), result.conductivity.shape)
    return result.x[column], result.y[row]


@pytest.mark.parametrize(
    ("name", "keys", "target"),
    [
        ("numeric-header-is-a-frame", {}, (0, 0.05)),
        ("blank-index-shifts-columns", {}, (0, 0.05)),
        ("time-column-merged", {"frame": 1}, (0.04, 0.03)),
        ("flat-header-unit-ignored", {}, (0.04, 0.03)),
    ],
)
def test_target_and_background(faults, name, keys, target):
    result = eit.reconstruct(eit.load_case(faults / name / "case.toml").replace(data=keys))
    assert np.allclose(peak(result), target, atol=0.012) and not result.bad_electrodes
    assert result.background_conductivity == pytest.approx(0.2, rel=0.1)
    assert name != "blank-index-shifts-columns" or "column 3 ('b')" in result.notes[0]


def test_frames_and_their_values(faults):
    def recording(name):
        return load_case_recording(eit.load_case(faults / name / "case.toml"))

    assert len(recording("time-column-merged")) == 2
    first_row = np.loadtxt(faults / "wide-208-frames/frames.csv", delimiter=",", skiprows=1)[0]
    assert np.array_equal(recording("wide-208-frames").voltages[0, 0, 2:7], first_row[:5])
    sizes = np.nansum(eit.load_recording(faults / "eidors-frames/frames.mat").voltages, axis=(1, 2))
    assert np.allclose(sizes / sizes[0], [1, 1 / 2, 1 / 3], rtol=0.05)
    outline = eit.case_geometry(
        eit.load_case(faults / "numeric-header-is-a-frame/outline.toml")
    ).outline
    assert np.allclose(np.hypot(*outline.T), 0.1, rtol=0.005)


def test_lab_tables(faults):
    cases = sorted((faults / "lab-tables-refused").glob("*.toml"))
    assert len(cases) == 7
    for path in cases:
        voltages = load_case_data(eit.load_case(path)).voltages
        assert np.isfinite(voltages).sum() == (256 if "matrix" in path.name else 208)
        first = {"matrix": 0.00846733, "wide": 0.00989579}.get(path.stem.split("_")[0], 0.00845862)
        assert voltages[0, 2] == first, path.name


def test_current_unit_advice(faults):
    case = eit.load_case(faults / "current-unit-advice/case.toml")
    assert "data.protocol.current = 0.001" in eit.reconstruct(case).warnings[0]
    mended = case.replace(data={"protocol": {"current": 0.001, "order": "rotating"}})
    assert eit.reconstruct(mended).background_conductivity == pytest.approx(0.2, rel=0.1)


def test_sciospec_version_1(faults):
    first = eit.load_measurements(faults / "sciospec-version-1/v1.eit")
    later = eit.load_measurements(faults.parent / "data/sciospec_2020/anomaly/Frame_1.eit")
    assert np.array_equal(first.voltages, later.voltages)
    assert np.array_equal(first.currents, later.currents) and first.frequencies == [1e5]


def test_gmsh_headers(faults):
    comment, old = (
        eit.simulate(eit.Case(body={"mesh": path, "height": 1}, electrodes={"count": 16})).voltages
        for path in sorted((faults / "gmsh-headers").glob("*.msh"))
    )
    assert np.allclose(comment, old, 1e-8, 1e-12)


RING = {"count": 16, "protocol": {"current": 1e-3, "order": "rotating"}}
HOURS = 3600 * np.arange(6)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("daily-surveys-shuffled/surveys.csv", [0, 82200, 188100, 253800, 348300, 429900]),
        ("clock-restart-shuffles-frames/restart.csv", np.arange(6) / 2),
        ("clock-restart-shuffles-frames/midnight.csv", np.arange(6) / 2),
        ("time-units-taken-as-seconds/msec.csv", np.arange(6) / 10),
        ("time-units-taken-as-seconds/minutes.csv", HOURS / 6),
        ("time-units-taken-as-seconds/hours.csv", HOURS),
        ("time-units-taken-as-seconds/epoch_ns.csv", np.arange(6) / 10),
        ("time-units-taken-as-seconds/serial.csv", np.arange(6)),
        ("workbook-midnight-loses-times/hourly.xlsx", HOURS),
        ("workbook-cells/durations.xlsx", 18 * HOURS),
        ("several-files/joined.csv", np.arange(6)),
    ],
)
def test_order_and_times(faults, name, times):
    """In each, one side grows steadily more resistive."""
    recording = eit.load_recording(faults / name, **{} if name[:5] in ("daily", "clock") else RING)
    assert recording.times - recording.times[0] == pytest.approx(times, abs=1e-3)
    assert np.all(np.diff(np.nansum(np.abs(recording.voltages), axis=(1, 2))) > 0)
    assert codes(recording.origin) == ({"clock"} if "restart.csv" in name else set())


def test_lost_rows(faults):
    folder = faults / "lost-rows-shift-later-frames"
    lost, whole = (eit.load_recording(folder / f"{name}.csv").voltages for name in ("log", "whole"))
    assert np.isnan(lost[1]).sum() - np.isnan(whole[1]).sum() == 39
    np.testing.assert_array_equal(np.where(np.isnan(lost), whole, lost), whole)


def test_milli_units(faults):
    def read(name, **keys):
        return eit.load_recording(faults / "milli-units-misread" / name, **keys)

    for name in "phi_mrad.csv", "bracket.csv":
        assert np.angle(read(name).voltages[0, 0, 2]) == pytest.approx(-0.02)
    assert read("millihertz.csv", frequency="all").frequencies.tolist() == [0.1, 0.5]


def test_workbook_cells(faults):
    folder = faults / "workbook-cells"
    for name, cause in [
        ("error_cell", "line 3, column 3"),
        ("formulas_not_computed", "line 4"),
        ("text_and_reference", "Sheet, ref"),
    ]:
        with pytest.raises(eit.InputError, match=cause):
            eit.load_recording(folder / f"{name}.xlsx", **RING)
    merged = eit.load_recording(folder / "merged_unit.xlsx", **RING)
    assert len(merged) == 3 and merged.voltages[0, 0, 2] == pytest.approx(0.06733)


@pytest.mark.parametrize(
    ("name", "frames"),
    [("zero-frames-trusted", "frames 101 to 105."), ("railed-frame-spoils-baseline", "frame 101.")],
)
def test_frames_that_are_no_measurement(faults, name, frames):
    series = eit.track(eit.load_case(faults / name / "case.toml"))
    assert series.baseline.background_conductivity == pytest.approx(0.3, rel=0.01)
    assert len(series.breaths) in (14, 15) and series.shares["left"] == pytest.approx(
        0.13, abs=0.02
    )
    assert frames in " ".join(series.warnings)


def test_first_frame_missing(faults):
    series = eit.track(eit.load_case(faults / "first-frames-missing/case.toml"))
    assert len(series.breaths) == 5 and "untrusted-frames" in codes(series)


def test_several_files_and_a_baseline_from_another(faults, tmp_path):
    eit.track(eit.load_case(faults / "several-files/list.toml"), out=tmp_path)
    series = eit.load_series(tmp_path)
    assert len(series) == 6 and series.baseline.settings["data"]["file"] == [
        "part1.csv",
        "part2.csv",
    ]
    case = eit.load_case(faults / "track-ignores-reference/case.toml")
    assert "reference-not-baseline" in codes(
        eit.track(case.replace(estimate={"geometry": False})), "note"
    )
    keys = {"baseline": case.data.reference}
    against = eit.track(case.replace(data={"reference": None}, series=keys))
    assert np.nanmin(against.change[-1]) == pytest.approx(-0.6, abs=0.15)


@pytest.mark.parametrize(
    ("name", "count", "left", "said"),
    [
        ("one-manoeuvre-hides-breaths", 12, 0.12, "a manoeuvre from 2"),
        ("step-counted-as-breath", 14, 0.485, "a step of the resting level from 2"),
        ("fast-ventilation-no-breaths", 30, 0.5, "Breaths found"),
        ("heartbeat-counted-as-breaths", 0, None, "beats 75 times"),
        ("held-breath-beats-as-breaths", 0, None, "beats 72 times"),
        ("bolus-counted-as-breath", 0, None, "bolus"),
    ],
)
def test_breaths_among_other_things(faults, name, count, left, said):
    series = eit.track(eit.load_case(faults / name / "case.toml"))
    assert said in " ".join(finding.message for finding in series.findings)
    if name.startswith("fast"):
        assert series.breath_rate == pytest.approx(300, abs=1.5)
    if count:
        assert len(series.breaths) == pytest.approx(count, abs=1)
        assert series.shares["left"] == pytest.approx(left, abs=0.015)
    else:
        assert series.breaths is None and "no-breaths" in codes(series, "note")
