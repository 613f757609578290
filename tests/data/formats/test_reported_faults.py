"""Inputs that were once misread, from the folder of EIT_DOLFINX_DATA, with their right values."""

import numpy as np
import pytest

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
        assert voltages[0, 2] in (0.00845862, 0.00846733, 0.00989579), path.name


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
