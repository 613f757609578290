import tracemalloc

import devices
import numpy as np
import pytest
from helpers import HERE, adjacent

import eit_dolfinx as eit


@pytest.fixture
def recording():
    random = np.random.default_rng(0)
    voltages = random.normal(size=(6, 2, 5, 5)) + 1j * random.normal(size=(6, 2, 5, 5))
    voltages[..., 1, 3] = voltages[2, :, 0, 0] = np.nan
    return eit.Recording(
        1e-3 * adjacent(5),
        voltages,
        adjacent(5),
        times=[0, 0.1, 0.2, 0.3, 9, 9.1],
        frequencies=[1e3, 1e4],
        drive_currents=random.uniform(0.9e-3, 1.1e-3, (6, 5)),
        calibrated=False,
    )


def test_frames_slices_and_the_mean(recording):
    assert len(recording) == len(list(recording)) == 6 and recording.rate == pytest.approx(10)
    last = recording[-1]
    assert isinstance(last, eit.Measurements) and not last.calibrated
    assert np.array_equal(last.voltages, recording.voltages[5], True)
    assert np.allclose(last.currents.max(1), recording.drive_currents[5])
    assert recording[1::2].times.tolist() == [0.1, 0.3, 9.1]
    mean = recording[1:4].mean()
    assert mean.voltages[0, 0, 0] == pytest.approx(recording.voltages[[1, 3], 0, 0, 0].mean())
    assert np.isnan(mean.voltages[:, 1, 3]).all()
    with pytest.raises(IndexError):
        recording[6]


def assert_same(found, recording):
    assert np.array_equal(found.voltages, recording.voltages, True) and not found.calibrated
    for name in "times", "frequencies", "drive_currents", "patterns":
        assert np.allclose(getattr(found, name), getattr(recording, name), 1e-14, 0), name


@pytest.mark.parametrize("ending", ["npz", "csv"])
def test_saved_recording_comes_back_whole(recording, tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    recording.save(path)
    assert_same(eit.load_recording(path, frequency="all"), recording)
    assert_same(
        eit.load_recording(HERE / f"formats/recording_1/a.{ending}", frequency="all"), recording
    )
    part = eit.load_measurements(path, frames=[4, 5], frequency=1e4)
    assert np.allclose(part.voltages, recording.voltages[3:5, 1].mean(0), equal_nan=True)
    with pytest.raises(eit.InputError, match="only 6 frames"):
        eit.load_recording(path, frames=[4, 7])


def test_recording_for_eidors(tmp_path, small_data):
    frames = np.multiply.outer([1, 2, 3], small_data.voltages)
    eit.Recording(small_data.currents, frames, small_data.patterns).save(tmp_path / "a.mat")
    assert np.array_equal(eit.load_recording(tmp_path / "a.mat").voltages, frames)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"times": [0, 1]}, "times has shape"),
        ({"voltages": np.ones((4, 4))}, r"\(frames, P, Q\)"),
        ({"frequencies": [1, 2]}, "each frequency"),
        ({"drive_currents": np.zeros((3, 4))}, "positive"),
    ],
)
def test_bad_arrays_are_named(changes, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.Recording(**{"currents": adjacent(4), "voltages": np.ones((3, 4, 4))} | changes)


@pytest.mark.parametrize("form", ["eit", "npz", "compressed"])
@pytest.mark.slow
def test_long_recording_stays_in_its_file(tmp_path, form):
    length, ramp = 8000, np.arange(1024).reshape(32, 32)
    counts = (frame + 1j * ramp for frame in range(length))
    path = tmp_path / "long.eit"
    path.write_bytes(
        devices.swisstom_header(3) + devices.swisstom_frames(3, counts, np.arange(length) / 50)
    )
    if form != "eit":
        eit.load_recording(path).save(path := tmp_path / "long.npz")
    if form == "compressed":
        np.savez_compressed(path, **np.load(path))
    tracemalloc.start()
    recording = eit.load_recording(path)
    mean, volt = recording.mean().voltages, recording[1].voltages[0, 0].real
    channel, part = recording.voltages[:, 3, 4], recording[7000:7010]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * recording.voltages.nbytes and recording.voltages.shape == (length, 32, 32)
    assert np.allclose(mean / volt, (length - 1) / 2 + 1j * ramp)
    assert np.allclose(channel / volt, np.arange(length) + 100j)
    assert np.allclose(part.voltages[:, 0, 0] / volt, np.arange(7000, 7010))
    assert part.times[0] == pytest.approx(140)
