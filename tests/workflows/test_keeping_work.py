"""`track` is killed, runs out of disk, or shares its folder, and no work or frame is lost."""

import os
import pickle
import shlex
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL_CASE, cli, command

import eit_dolfinx as eit
from eit_dolfinx.results import series as series_module
from eit_dolfinx.results import series_writer

# More seeds make a longer study of the same tests.
SEEDS = range(int(os.environ.get("EIT_DOLFINX_KILLS", 1)))


@pytest.fixture(scope="module")
def tracked(tmp_path_factory, small_data):
    """The path of a case of 1200 frames, its series, and the seconds that the command took."""
    folder, random = tmp_path_factory.mktemp("tracked"), np.random.default_rng(0)
    swell = 1 + 0.03 * np.sin(np.arange(1200) / 6)[:, None, None] * np.linspace(0.5, 1, 8)
    voltages = small_data.voltages * swell * (1 + 1e-3 * random.standard_normal((1200, 8, 8)))
    times = np.arange(1200) / 10
    eit.Recording(small_data.currents, voltages, small_data.patterns, times=times).save(
        folder / "data.npz"
    )
    (folder / "case.toml").write_text(SMALL_CASE)
    began = time.monotonic()
    assert cli("track", folder / "case.toml", "--out", folder / "out").returncode == 0
    return folder / "case.toml", eit.load_series(folder / "out"), time.monotonic() - began


def assert_is_the_same(folder, expected):
    found = eit.load_series(folder)
    for name in "change", "outline", "miss", "time", "breaths":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)
    assert found.findings == expected.findings
    assert not [path for path in folder.iterdir() if "unfinished" in path.name or path.is_dir()]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_kills_at_random_moments(tracked, tmp_path, seed):
    case, expected, seconds = tracked
    arguments = "track", case, "--out", tmp_path, "--resume"
    random = np.random.default_rng(seed)
    # Each kill comes soon after a file of the next stage has appeared.
    for pattern, spread in (
        ("checkpoint.npz", 0.1),
        (".writing-*/series.unf*", 0.02),
        ("series.unf*", 0.05),
        (".writing-*/image.npz", 0.1),
    ):
        earlier = set(tmp_path.glob(".writing-*/*"))
        if "series.unf" in pattern and (tmp_path / "series.unfinished.h5").exists():
            continue
        with subprocess.Popen(
            command("-m", "eit_dolfinx", *arguments), stdout=subprocess.DEVNULL
        ) as run:
            while run.poll() is None and not set(tmp_path.glob(pattern)) - earlier:
                time.sleep(0.001)
            time.sleep(spread * seconds * random.uniform() ** 2)
            run.kill()
    done = cli(*arguments)
    assert done.returncode == 0, done.stderr
    assert_is_the_same(tmp_path, expected)


@pytest.mark.slow
def test_a_kill_that_tears_the_last_change_of_layout_costs_no_frame(tracked, tmp_path, monkeypatch):
    case, expected, _ = tracked
    opening, done = series_writer.h5py.File, []

    def tearing(path, mode="r", **keys):
        if mode == "r+":
            with path.open("r+b") as stream:
                stream.write(bytes(800))
            raise KeyboardInterrupt
        return opening(path, mode, **keys)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(series_writer.h5py, "File", tearing)
        eit.track(eit.load_case(case), out=tmp_path)
    eit.track(eit.load_case(case), out=tmp_path, resume=True, frames_done=lambda *n: done.append(n))
    assert not done
    assert_is_the_same(tmp_path, expected)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_goes_on(tracked, tmp_path, seed):
    case, expected, _ = tracked
    disk, random = tmp_path / "disk", np.random.default_rng(seed)
    disk.mkdir()
    if subprocess.run(f"unshare -rm mount -t tmpfs none {disk}", shell=True).returncode:
        pytest.skip("needs leave to mount a small disk of its own")
    # The first disk holds no frame, and the second all frames but not the pictures.
    frames = (case.parent / "out/series.h5").stat().st_size
    sizes = random.integers(2e5, 4e6), frames + random.integers(0, 1.5e6), 10**8
    run = shlex.join(command("-m", "eit_dolfinx", "track", case, "--out", disk / "out", "--resume"))
    steps = [f"mount -o remount,size={size} {disk}; {run} > /dev/null; echo $?" for size in sizes]
    script = "; ".join([f"mount -t tmpfs none {disk}", *steps, f"cp -r {disk}/out {tmp_path}"])
    done = subprocess.run(["unshare", "-rm", "sh", "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "2", "0"], done.stderr
    assert "No space left" in done.stderr and "Traceback" not in done.stderr
    assert_is_the_same(tmp_path / "out", expected)


@pytest.mark.slow
def test_frames_of_an_unconverged_baseline_are_not_joined_to_later_ones(tracked, tmp_path):
    case, expected = eit.load_case(tracked[0]), tracked[1]

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eit.track(case.replace(solver={"max_iterations": 1}), out=tmp_path, frames_done=interrupt)
    eit.track(case, out=tmp_path, resume=True)
    assert_is_the_same(tmp_path, expected)


def test_frames_that_were_edited_before_a_resume_are_imaged_again(tracked, tmp_path):
    case = eit.load_case(tracked[0]).replace(series={"baseline": [1, 10]})
    recording = eit.load_recording(case.data.file)[:60]

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eit.track(case, recording, out=tmp_path, frames_done=interrupt)
    voltages = np.array(recording.voltages)
    voltages[[20, 38]] = voltages[[38, 20]]
    edited = replace(recording, voltages=voltages)
    eit.track(case, edited, out=tmp_path, resume=True)
    assert_is_the_same(tmp_path, eit.track(case, edited))


@pytest.mark.slow
def test_a_long_series_keeps_its_frames_when_its_folder_is_reused(tracked, tmp_path, monkeypatch):
    monkeypatch.setattr(series_module, "_HELD_BYTES", 0)
    case = eit.load_case(tracked[0])
    recording = eit.load_recording(case.data.file)[:30]
    first = eit.track(case, recording, out=tmp_path / "out")
    before = np.array(first.change)
    eit.track(
        case,
        replace(recording[10:], voltages=2 * recording.voltages[10:]),
        out=tmp_path / "out",
        overwrite=True,
    )
    np.testing.assert_array_equal(first.change, before)
    first.save(tmp_path / "copy")
    np.testing.assert_array_equal(eit.load_series(tmp_path / "copy").change, before)
    assert len(pickle.loads(pickle.dumps(tracked[1]))) == 1200
