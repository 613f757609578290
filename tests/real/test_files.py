"""Reading real devices' files. These need EIT_DOLFINX_DATA."""

import json
import re

import numpy as np
import pytest
from devices import rotating
from helpers import cli, codes, relative_error
from scipy.io import loadmat

import eit_dolfinx as eit
from eit_dolfinx.data.patterns import on_driven


def test_every_kuopio_file_loads(shared):
    paths = [*shared.glob("data/kit4/*.mat"), *shared.glob("data/ktc2023/[dr]*.mat")]
    assert len(paths) >= 13
    for path in paths:
        raw, data = loadmat(path), eit.load_measurements(path)
        currents, voltages = (
            next(v for k, v in raw.items() if k.startswith(names))
            for names in (("Inj", "Cur"), "Uel")
        )
        assert np.array_equal(data.voltages.ravel(), voltages.ravel(order="F"))
        assert np.allclose(data.currents, currents.T / 1000, 1e-14, 0)


def test_every_sciospec_file_loads(shared):
    paths = list(shared.glob("data/sciospec_*/*/*.eit"))
    assert len(paths) >= 12
    for path in paths:
        lines, data = path.read_text().splitlines(), eit.load_measurements(path)
        body = lines[int(lines[0]) :]
        assert np.array_equal(data.voltages, np.loadtxt(body[1::2]).view(complex)[:, :16])
        assert np.array_equal(
            np.c_[data.currents.argmax(1), data.currents.argmin(1)] + 1, np.loadtxt(body[::2])
        )
        assert data.currents.max() == float(lines[8])


@pytest.mark.slow
def test_eidors_samples_give_their_patterns_and_no_voltages(shared):
    for name, facts in (
        ("tutorial151_model", ("32", "192")),
        ("SingleObject_Reference", ("16", "256")),
    ):
        done = cli("inspect", shared / f"data/eidors/{name}.mat")
        assert done.returncode == 2 and name in done.stderr and "voltages" in done.stderr
        assert re.search(r"electrodes +{}\n.*16: .*\nmeasurements +{}".format(*facts), done.stdout)


def as_eidors_reads(name, recording):
    """Each frame as EIDORS's vector: with its order, its zeros, and its scale and turn."""
    tables = np.asarray(recording.voltages)
    if "swisstom" in name:
        return tables.reshape(len(tables), -1)
    if "draeger" in name:
        return 1e3 * rotating(0.00098242 * tables.real - 0.00019607 * tables.imag)
    tables = np.where(np.isnan(tables), tables.swapaxes(1, 2), tables)
    return np.nan_to_num(tables).reshape(len(tables), -1)


def test_recordings_agree_with_eidors(shared):
    reads = json.loads((shared / "data/eidors_reads.json").read_text())
    assert len(reads) >= 6
    for name, read in reads.items():
        recording = eit.load_recording(shared / "data" / name)
        frames = as_eidors_reads(name, recording)
        assert frames.shape == (read["frames"], read["values_per_frame"]), name
        assert recording.rate == (
            read["frame_rate_hz"] and pytest.approx(read["frame_rate_hz"], 1e-3)
        )
        found = {
            "frame1_first_16": frames[0, :16],
            "frame1_values_33_to_48": frames[0, 32:48],
            "sum_frame1": frames[0].sum(),
            "sum_last_frame": frames[-1].sum(),
            "sum_all": frames.sum(),
            "mean_current_A": recording.drive_currents.mean(),
        }
        for key in found.keys() & read.keys():
            stated = read[key]
            if isinstance(stated, dict):
                stated = np.array(stated["re"]) + 1j * np.array(stated["im"])
            assert np.allclose(found[key], stated, 2e-4 if "current" in key else 1e-6, 0), (
                name,
                key,
            )


def test_every_recording_loads_and_is_reciprocal(shared):
    data = shared / "data"
    names = "goe/*.get", "sheffield/*", "swisstom/*", "draeger/*", "csv/man*", "sciospec_20*/*/"
    recordings = {path: eit.load_recording(path) for name in names for path in data.glob(name)}
    recordings["sweep"] = eit.load_recording(data / "sciospec_sweep")
    recordings["iirc"] = eit.load_recording(
        data / "eidors/iirc_data_2006.mat",
        count=16,
        variable="v_rotate",
        protocol={"current": 1e-3, "order": "fixed"},
    )
    assert len(recordings) >= 22 and len(recordings["iirc"]) == 100
    unchecked = set()
    for name, recording in recordings.items():
        frame = recording.mean()
        assert "lost-frames" not in codes(frame.origin), name
        table = (
            frame.voltages @ frame.currents.T
            if frame.measurement_patterns is None
            else frame.voltages
        )
        both = ~np.isnan(table + table.T) & ~on_driven(frame.currents, frame.currents)
        if both.any():
            assert relative_error(table[both], table.T[both]) < 0.3, name
        else:
            unchecked.add(name.name)
    # These store only one of each reciprocal pair.
    assert unchecked == {
        "pig_half_mode.get",
        "pig_oscillated.get",
        "pig_control.RAW",
        "pig_injured.RAW",
    }
    assert np.isfinite(recordings[data / "goe/pig_half_mode.get"].voltages[0]).sum() == 104
    assert recordings[data / "csv/manchester_water.txt"].frequencies == [1e4]
    assert eit.load_recording(data / "sciospec_sweep", frequency="all").voltages.shape == (
        2,
        10,
        32,
        32,
    )


def test_stimulation_from_a_real_v73_file(shared, tmp_path):
    np.save(tmp_path / "v.npy", np.linspace(1, 2, 208))
    data = eit.load_measurements(
        tmp_path / "v.npy", stimulation=shared / "data/eidors/saved_as_v73.mat"
    )
    assert data.count == 16 and np.isfinite(data.voltages).sum(1).tolist() == [13] * 16


@pytest.mark.parametrize("path", ["sciospec_2025/run_a", "swisstom/adult.npz"])
@pytest.mark.slow
def test_clipping_of_real_devices_is_named(shared, tmp_path, path):
    assert (
        "are clipped at the device's limit"
        in cli("inspect", shared / "data" / path, cwd=tmp_path).stdout
    )
