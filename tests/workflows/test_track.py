"""Recordings of a 2D chest, simulated on the fine mesh, and the example's torso."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import HERE, ROOT, adjacent, assert_is_a_picture, cli, python
from tutorials import blocks, follow

import eit_dolfinx as eit

CASE = eit.Case(
    body={"circumference": 0.645, "height": 0.04},
    electrodes={"count": 16, "width": 0.015, "direction": "clockwise"},
    series={"baseline": [1, 10]},
)
PAIRS = adjacent(16)
REST, FULL, MOVED, RIGHT = (slice(k, k + 10) for k in (0, 10, 20, 30))


def state(lungs, squeeze=0.0):
    """The lungs, at x < 0 and at x > 0, move with the body."""

    def conductivity(x):
        u, v = x[0] / (1 - squeeze), x[1] / (1 + squeeze)
        return np.select(
            [np.hypot(u + 0.055, v) < 0.035, np.hypot(u - 0.055, v) < 0.035], lungs, 0.3
        )

    true = CASE.replace(
        body={"circumference": None, "fourier": [0.1, 0, 0.015 - 0.1 * squeeze, 0, 0]}
    )
    voltages = eit.simulate(
        true, conductivity, measurement_patterns=PAIRS, resolution="fine"
    ).voltages
    return np.where(np.abs(PAIRS) @ np.abs(PAIRS).T > 0, np.nan, voltages)


def recorded(frames):
    noise = 1 + 0.001 * np.random.default_rng(0).standard_normal(np.shape(frames))
    return eit.Recording(1e-3 * PAIRS, frames * noise, PAIRS, times=np.arange(len(frames)) / 10)


@pytest.fixture(scope="module")
def states():
    return np.array(
        [
            state([0.15, 0.15]),
            state([0.09, 0.09], 0.02),
            state([0.15, 0.15], 0.02),
            state([0.09, 0.15]),
        ]
    )


@pytest.fixture(scope="module")
def recording(states):
    return recorded(np.repeat(states, 10, axis=0))


@pytest.fixture(scope="module")
def series(recording):
    return eit.track(CASE, recording)


@pytest.fixture(scope="module")
def breathing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("breathing")
    assert "320 of 320 frames" in follow("chest", folder)
    return folder


def at(series, frames, x, y=0.0):
    return series.change[
        frames, np.abs(series.y - y).argmin(), np.abs(series.x - x).argmin()
    ].mean()


def size(series, frames):
    return np.sqrt(np.nanmean(series.change[frames].mean(0) ** 2))


def test_air_shows_in_the_lung_that_fills(series):
    assert at(series, FULL, -0.055) < -0.3 > at(series, FULL, 0.055)
    assert at(series, RIGHT, -0.055) < -0.3 and abs(at(series, RIGHT, 0.055)) < 0.05
    assert size(series, REST) < 0.02 * size(series, FULL) and series.miss.max() < 0.1


def test_movement_is_told_from_air(series, recording):
    still = eit.track(CASE.replace(series={"motion": False}), recording)
    assert size(series, MOVED) < min(0.15 * size(series, FULL), size(still, MOVED) / 2)
    assert not np.ptp(still.outline, axis=0).any()
    before, after = (np.ptp(series.outline[frames].mean(0), axis=0) for frames in (REST, MOVED))
    true = (0.087 / 0.113) / (0.085 / 0.115) - 1
    assert (after[1] / after[0]) / (before[1] / before[0]) - 1 == pytest.approx(true, abs=0.012)


def test_fixed_gains_cancel(series, recording):
    gains = 1 + 0.03 * np.random.default_rng(1).standard_normal((16, 16))
    other = eit.track(CASE, replace(recording, voltages=recording.voltages * gains))
    images = (np.nan_to_num(each.change[RIGHT].mean(0)).ravel() for each in (series, other))
    assert np.corrcoef(*images)[0, 1] > 0.9


def test_nonlinear_gives_a_large_change_its_size(states):
    frames = recorded(np.repeat([states[0], state([0.04, 0.04])], [10, 1], axis=0))
    found = eit.track(CASE.replace(series={"method": "nonlinear"}), frames)
    assert at(found, slice(10, 11), 0.055) == pytest.approx(np.log(0.04 / 0.15), rel=0.3)


def loosened(voltages, frames):
    voltages, uses = voltages.copy(), PAIRS[:, 4] != 0
    wild = 1 + np.random.default_rng(2).standard_normal(voltages[frames].shape)
    voltages[frames] *= np.where(uses[:, None] | uses, wild, 1)
    return voltages


def test_electrode_that_comes_off_is_left_out_and_reported(recording):
    loose = replace(recording, voltages=loosened(recording.voltages, slice(25, None)))
    found = eit.track(CASE, loose)
    assert "Electrode 5 came off at 2.50 s (frame 26)" in found.warnings[0]
    assert at(found, RIGHT, -0.055) < -0.25 and abs(at(found, RIGHT, 0.055)) < 0.08


def test_electrode_that_fits_again_is_taken_back(recording):
    found = eit.track(
        CASE, replace(recording, voltages=loosened(recording.voltages, slice(12, 18)))
    )
    codes = [finding.code for finding in found.findings]
    assert "electrode-lapse" in codes and "electrode-off" not in codes


def test_garbled_frame_is_not_trusted(recording):
    voltages = recording.voltages.copy()
    voltages[15] *= 1 + 0.3 * np.random.default_rng(3).standard_normal((16, 16))
    voltages[16] = np.nan
    found = eit.track(CASE, replace(recording, voltages=voltages))
    assert np.flatnonzero(found.miss > 0.3).tolist() == [15, 16]
    assert "2 of 40 frames cannot be trusted" in found.warnings[0]


def test_poor_baseline_falls_back_and_says_so(recording):
    gains = np.exp(0.3 * np.random.default_rng(4).standard_normal((16, 16)))
    found = eit.track(CASE, replace(recording, voltages=recording.voltages * gains))
    assert "baseline-fallback" in [finding.code for finding in found.findings]
    assert at(found, RIGHT, -0.055) < -0.1 and abs(at(found, RIGHT, 0.055)) < 0.07


def test_tracker_of_a_saved_result_gives_the_series(series, recording, tmp_path):
    series.baseline.save(tmp_path)
    tracker = eit.Tracker(eit.load_result(tmp_path), recording)
    change = tracker.update(recording[12])
    np.testing.assert_allclose(change.change, series.change[12], atol=1e-4)
    np.testing.assert_allclose(change.outline, series.outline[12], atol=1e-6)
    with pytest.raises(eit.InputError, match="shape"):
        tracker.update(np.ones((3, 3)))


@pytest.mark.slow
def test_interrupted_run_resumes(states, tmp_path):
    long, done = recorded(np.repeat(states, 300, axis=0)), []

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        eit.track(CASE, long, out=tmp_path, frames_done=interrupt)
    with pytest.raises(eit.InputError, match="--resume"):
        eit.track(CASE, long, out=tmp_path)
    resumed = eit.track(
        CASE, long, out=tmp_path, resume=True, frames_done=lambda n, _: done.append(n)
    )
    assert done == [1000, 1200] and (tmp_path / "report.html").stat().st_size < 10e6
    np.testing.assert_allclose(resumed.change, eit.track(CASE, long).change, atol=1e-4)


def test_frames_that_are_no_measurement_are_named_and_spoil_nothing(states):
    frames = np.repeat(states[[0, 1] * 5], 10, axis=0)
    clean, case = recorded(frames), CASE.replace(series={"baseline": None})
    voltages, random = clean.voltages.copy(), np.random.default_rng(0)
    voltages[:2], voltages[12], voltages[25], voltages[37] = np.nan, 0, 3.3, 1e3 * voltages[37]
    voltages[63] = np.nanstd(frames) * random.standard_normal((16, 16))
    spoilt, lost = replace(clean, voltages=voltages), [0, 1, 12, 25, 37, 63]
    found, expected = eit.track(case, spoilt), eit.track(case, clean)
    assert np.flatnonzero(found.miss > 0.3).tolist() == lost
    assert "frames 1 to 2, 13, 26, 38, 64." in " ".join(found.warnings)
    assert len(found.breaths) == len(expected.breaths) > 2
    assert np.delete(found.signal - expected.signal, lost) == pytest.approx(0, abs=0.005)

    tracker = eit.Tracker(found.baseline, spoilt)
    misses = np.array([tracker.update(frame).miss for frame in spoilt])
    assert np.flatnonzero(misses > 0.3).tolist() == lost
    assert "frames 1 to 2, 13, 26, 38, 64." in tracker.findings[-1].message


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Debian's chromium")
@pytest.mark.slow
def test_a_click_on_the_trace_goes_to_that_time_across_a_pause(recording, tmp_path):
    from playwright.sync_api import sync_playwright

    eit.track(
        CASE,
        replace(recording, times=recording.times + 30 * (recording.times > 1.95)),
        out=tmp_path,
    )
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto((tmp_path / "report.html").as_uri())
        width = page.locator("#trace").bounding_box()["width"]
        page.click("#trace", position={"x": width * 1.5 / 33.9, "y": 10})
        assert page.inner_text("#clock").startswith("1.50 s")


@pytest.mark.slow
def test_two_ranks_give_the_serial_series(recording, tmp_path):
    recording[5:13].save(tmp_path / "data.npz")
    (tmp_path / "case.toml").write_text(
        "[body]\ncircumference = 0.645\nheight = 0.04\n[electrodes]\ncount = 16\nwidth = 0.015\n"
        'direction = "clockwise"\n[data]\nfile = "data.npz"\n'
        '[series]\nbaseline = [1, 5]\nmethod = "nonlinear"\n'
    )
    done = cli("track", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    serial = eit.track(eit.load_case(tmp_path / "case.toml"))
    np.testing.assert_allclose(eit.load_series(tmp_path / "out").change, serial.change, atol=5e-3)


@pytest.mark.slow
def test_own_mesh_stays_still(tmp_path):
    assert python(ROOT / "demos/own_mesh.py", "--out", tmp_path / "demo").returncode == 0
    case = eit.Case(
        body={"mesh": tmp_path / "demo/coarse.msh", "height": 0.05},
        electrodes={"count": 16},
        series={"baseline": [1, 10]},
    )
    centre = np.array([-0.075, 0.04])
    frames = [
        eit.simulate(
            case.replace(body={"mesh": tmp_path / "demo/fine.msh"}),
            lambda x, s=sigma: np.where(np.hypot(*(x[:2].T - centre).T) < 0.018, s, 0.2),
            measurement_patterns=PAIRS,
        ).voltages
        for sigma in (0.2, 0.15)
    ]
    found = eit.track(case, recorded(np.repeat(frames, 10, axis=0)))
    row, column = np.unravel_index(np.nanargmin(found.change[-1]), found.change[-1].shape)
    assert np.hypot(found.x[column] - centre[0], found.y[row] - centre[1]) < 0.02
    assert not np.ptp(found.outline, axis=0).any()


@pytest.mark.parametrize(("order", "rings"), [("zigzag", "01010101"), ("square", "01100110")])
def test_ring_orders(order, rings):
    electrodes = {"count": 8, "height": 0.01, "ring_heights": [0.03, 0.07], "ring_order": order}
    centres = eit.case_geometry(
        CASE.replace(body={"height": 0.1}, electrodes=electrodes)
    ).electrode_centres
    assert "".join(str(int(z > 0.05)) for z in centres[:, 2]) == rings
    steps = np.diff(np.unwrap(np.arctan2(centres[:, 1], centres[:, 0])))
    expected = [-0.25] * 7 if order == "zigzag" else [0, -0.5] * 3 + [0]
    np.testing.assert_allclose(steps / np.pi, expected, atol=1e-6)


def test_change_shows_at_its_own_ring():
    case = CASE.replace(
        body={"height": 0.16},
        electrodes={"height": 0.02, "ring_heights": [0.05, 0.11], "ring_order": "zigzag"},
        estimate={"geometry": False},
        solver={"resolution": "coarse"},
    )
    frames = [
        eit.simulate(
            case,
            lambda x, s=sigma: np.where(
                np.linalg.norm(x.T - [0.06, 0, 0.11], axis=1) < 0.025, s, 0.2
            ),
            measurement_patterns=PAIRS,
            resolution="default",
        ).voltages
        for sigma in (0.2, 0.1)
    ]
    found = eit.track(case, recorded(np.repeat(frames, 10, axis=0)))
    lower, upper = np.nanmin(found.ring_changes[-1], axis=(1, 2))
    assert upper < 2 * lower and upper < -0.1


def test_series_of_format_1_opens():
    found = eit.load_series(HERE / "formats/series_1")
    assert found.change.shape == (3, 64, 64) and found.time.tolist() == [0, 0.1, 0.2]
    assert at(found, 2, 0.04) < -0.1 and found.baseline.verdict == "sound"
    assert [finding.code for finding in found.findings] == ["series-noise"]


@pytest.mark.xdist_group("breathing")
class TestExample:
    def test_breaths_and_lungs(self, breathing):
        found = eit.load_series(breathing / "result")
        assert found.baseline.verdict == "sound" and len(found.breaths) in (3, 4)
        assert np.abs(np.diff(found.time[found.breaths - 1]) - 2).max() < 0.4
        assert found.shares["left"] == pytest.approx(0.47, abs=0.08)
        row = found.tidal[np.abs(found.y).argmin()]
        lungs, middle = (row[np.abs(found.x[:, None] - x).argmin(0)] for x in ([-0.08, 0.085], 0))
        assert lungs.max() < -0.15 and middle > lungs.max() / 2
        assert eit.score(found.baseline, breathing / "truth.npz")["outline_error"] < 0.025
        assert_is_a_picture(breathing / "result/overview.png")
        assert (breathing / "result/series.gif").stat().st_size > 1e4

    def test_eitprocessing_finds_the_breaths(self, breathing):
        from eitprocessing.features.breath_detection import BreathDetection

        sequence = eit.load_series(breathing / "result").to_eitprocessing()
        breaths = (
            BreathDetection()
            .find_breaths(sequence.continuous_data["global_impedance_(raw)"])
            .values
        )
        assert len(breaths) >= 2
        assert all(b.end_time - b.start_time == pytest.approx(4, abs=0.5) for b in breaths)
        assert all(b.middle_time % 4 == pytest.approx(2, abs=0.3) for b in breaths)

    def test_eitprocessing_gets_the_images_the_right_way_round_and_no_lost_frame(self, breathing):
        from eitprocessing.filters.butterworth_filters import LowPassFilter
        from eitprocessing.roi import get_geometric_mask

        series = eit.load_series(breathing / "result")
        right_front = (series.y[:, None] > 0.02) & (series.x < -0.02)
        change = np.where(right_front, -np.arange(len(series))[:, None, None] / 1e3, 0.0)
        change[50], miss = 9, np.where(np.arange(len(series)) == 50, 1.0, 0.0)
        sequence = replace(series, change=change + 0 * series.change, miss=miss).to_eitprocessing()
        images = sequence.eit_data["raw"]
        totals = {
            name: np.nansum(get_geometric_mask(name).apply(images).pixel_impedance, axis=(1, 2))
            for name in ("ventral", "dorsal", "anatomical right", "anatomical left")
        }
        assert totals["dorsal"][-1] == totals["anatomical left"][-1] == 0
        assert np.all(np.diff(totals["ventral"]) > 0) and totals["anatomical right"][-1] > 1
        assert np.flatnonzero(sequence.continuous_data["trusted"].values == 0).tolist() == [50]
        smoothing = LowPassFilter(order=2, cutoff_frequency=1, sample_frequency=20)
        assert np.isfinite(smoothing.apply(images.pixel_impedance, axis=0)).all()

    @pytest.mark.skipif(not shutil.which("chromium"), reason="needs Debian's chromium")
    @pytest.mark.slow
    def test_player_in_a_browser(self, breathing):
        from playwright.sync_api import sync_playwright

        with sync_playwright() as driver:
            page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            errors, requests = [], []
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda line: errors.append(line.text))
            page.on("request", lambda request: requests.append(request.url.split(":")[0]))
            page.goto((breathing / "result/report.html").as_uri())

            def blueness(frame):
                page.locator("#time").fill(str(frame))
                return page.evaluate(
                    "() => picture.getContext('2d').getImageData(0, 0, 420, 420).data"
                    ".reduce((sum, value, k) => sum + value * [-1, 0, 1, 0][k % 4], 0)"
                )

            assert blueness(40) > 0 > blueness(80) and "4.0" in page.inner_text("#clock")
            page.click("#play")
            page.wait_for_timeout(700)
            assert page.input_value("#time") != "80"
            assert not [e for e in errors if "willReadFrequently" not in str(e)]
            assert set(requests) <= {"file", "data"}

    @pytest.mark.slow
    def test_live_loop_of_the_manual(self, breathing):
        done = python("-c", blocks(ROOT / "docs/series.md", "python")[0], cwd=breathing)
        assert done.returncode == 0, done.stderr

    @pytest.mark.slow
    def test_live_demo(self, breathing):
        done = python(ROOT / "demos/live_loop.py", breathing / "case.toml", "--fast")
        depths = [float(line.split("depth")[1].split()[0]) for line in done.stdout.splitlines()[1:]]
        assert len(depths) == 240 and 4 < np.ptp(depths) < 7, done.stderr
