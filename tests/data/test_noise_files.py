"""Each value's standard deviation, from the data file."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL_CASE, adjacent, cli
from scipy.io import savemat

import eit_dolfinx as eit

RANDOM = np.random.default_rng(0)
VOLTAGES, STD = RANDOM.normal(size=(3, 8, 8)), RANDOM.uniform(0.01, 0.02, (3, 8, 8))
FRAME = eit.Measurements(1e-3 * adjacent(8), VOLTAGES[0], adjacent(8), voltage_std=STD[0])
PROTOCOL = {"current": 1e-3, "order": "fixed"}


@pytest.mark.parametrize("ending", ["npz", "csv", "mat"])
def test_it_is_written_read_and_averaged(tmp_path, ending):
    FRAME.save(tmp_path / f"a.{ending}")
    assert np.allclose(eit.load_measurements(tmp_path / f"a.{ending}").voltage_std, STD[0])
    path = tmp_path / f"b.{ending}"
    eit.Recording(FRAME.currents, VOLTAGES, adjacent(8), voltage_std=STD).save(path)
    assert np.allclose(eit.load_recording(path)[1].voltage_std, STD[1])
    assert np.allclose(eit.load_measurements(path, frame=3).voltage_std, STD[2])
    assert np.allclose(eit.load_measurements(path).voltage_std, np.linalg.norm(STD, axis=0) / 3)
    assert np.allclose(eit.load_recording([path, path])[4].voltage_std, STD[1])


def test_one_frames_serves_all_and_follows_the_unit(tmp_path):
    arrays = {"currents": FRAME.currents, "voltages": VOLTAGES, "voltage_std": STD[0]}
    savemat(tmp_path / "a.mat", arrays)
    found = eit.load_recording(tmp_path / "a.mat", voltage_unit="mV")
    assert np.allclose(found[2].voltage_std, 1e-3 * STD[0])


def test_a_frequency_keeps_its_own(tmp_path):
    sweep = replace(FRAME, voltages=VOLTAGES, voltage_std=STD, frequencies=[1e3, 1e4, 1e5])
    sweep.save(tmp_path / "a.npz")
    assert np.allclose(eit.load_measurements(tmp_path / "a.npz", frequency=1e4).voltage_std, STD[1])


@pytest.mark.parametrize(
    ("heading", "cell", "volts"),
    [
        ("voltage_std", "0.3", 3e-4),
        ("Voltage_std (uV)", "30", 3e-5),
        ("voltage_std", "inf", np.inf),
        ("err", "0.03", 6e-4),
        ("err (%)", "3", 6e-4),
    ],
)
def test_columns_of_a_long_table(tmp_path, heading, cell, volts):
    rows = f"a,b,m,n,i (mA),u (mV),{heading}\n1,2,3,4,1,-20,{cell}\n2,3,4,1,1,20,{cell}\n"
    (tmp_path / "a.csv").write_text(rows)
    found = eit.load_measurements(tmp_path / "a.csv", noise="file")
    assert np.allclose(found.voltage_std[np.isfinite(found.voltages)], volts)


def test_beside_a_bare_vector(tmp_path):
    columns = np.c_[VOLTAGES[0].ravel(), STD[0].ravel()]
    np.savetxt(tmp_path / "a.csv", columns, "%.9g", ",", header="voltage,voltage_std", comments="")
    np.savez(tmp_path / "a.npz", v=columns[:, 0], voltage_std=columns[:, 1])
    for name in "a.csv", "a.npz":
        found = eit.load_measurements(tmp_path / name, count=8, protocol=PROTOCOL | {"gain": -2})
        assert np.allclose(found.voltages, -VOLTAGES[0] / 2)
        assert np.allclose(found.voltage_std, STD[0] / 2)


def test_unreadable_ones_are_a_fault_only_if_asked_for(tmp_path):
    np.savez(
        tmp_path / "a.npz", currents=FRAME.currents, voltages=VOLTAGES[0], voltage_std=STD[0, 0]
    )
    assert eit.load_measurements(tmp_path / "a.npz").voltage_std is None
    with pytest.raises(eit.InputError, match="shaped like the voltages"):
        eit.load_measurements(tmp_path / "a.npz", noise="file")


def test_the_command_line_uses_them(tmp_path, small_data):
    (tmp_path / "case.toml").write_text(SMALL_CASE.split("noise_relative")[0] + 'noise = "file"\n')
    case, std = eit.load_case(tmp_path / "case.toml"), 0.01 * np.abs(small_data.voltages)
    with pytest.raises(eit.InputError, match="gives no standard deviations"):
        eit.reconstruct(case, small_data)
    replace(small_data, voltage_std=std).save(tmp_path / "data.npz")
    done = cli("reconstruct", tmp_path / "case.toml", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    found = eit.load_result(tmp_path / "out")
    given = eit.InverseProblem(case.replace(data={"noise": None}), small_data, noise=std).solve()
    assert np.allclose(found.voltages, given.voltages) and "as stated" in found.notes[-1]
