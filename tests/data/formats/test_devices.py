"""The binary recordings of hospital devices."""

import json
import tracemalloc

import devices
import numpy as np
import pytest
from helpers import adjacent, cli
from hypothesis import given, settings
from hypothesis import strategies as st

import eit_dolfinx as eit
from eit_dolfinx.report.overview import overview_figure

FRAMES = 5
RANDOM = np.random.default_rng(0)
TABLES = RANDOM.uniform(0.001, 0.1, (FRAMES, 16, 16))
COUNTS = RANDOM.integers(-(10**8), 10**8, (FRAMES, 32, 32, 2)) @ [1, 1j]
DRIVEN = np.abs(adjacent(16)) @ np.abs(adjacent(16)).T > 0
CLEAR, UPPER = np.where(DRIVEN, np.nan, TABLES), np.where(np.tri(16) + DRIVEN, np.nan, TABLES)
SECONDS = np.arange(FRAMES) / 20
SWISSTOM_VOLTS = COUNTS * 2.048 / (2**20 * 360_000)
# Each file's content and its voltages. The Dräger recording runs over midnight.
FILES = {
    "full.get": (devices.goe(TABLES), CLEAR),
    "half.get": (devices.goe(TABLES, half=True), UPPER),
    "pig.RAW": (devices.sheffield(TABLES), UPPER),
    "draeger.eit": (
        devices.draeger_header() + devices.draeger_frames(TABLES * (1 - 0.2j), 86_399.9 + SECONDS),
        CLEAR * (1 - 0.2j),
    ),
    **{
        f"swisstom{version}.eit": (
            devices.swisstom_header(version, 20)
            + devices.swisstom_frames(version, COUNTS, SECONDS),
            SWISSTOM_VOLTS,
        )
        for version in (3, 4)
    },
}


def load(folder, name, content=None, **keys):
    (folder / name).write_bytes(FILES[name][0] if content is None else content)
    return eit.load_recording(folder / name, **keys)


@pytest.mark.parametrize("name", FILES)
def test_drive_k_is_row_k_and_pair_m_is_column_m(tmp_path, name):
    recording = load(tmp_path, name)
    assert np.allclose(recording.voltages, FILES[name][1], 1e-6, 0, equal_nan=True)
    skip = 5 if "swisstom" in name else 1
    pairs = np.eye(recording.count) - np.roll(np.eye(recording.count), skip, axis=1)
    assert np.array_equal(recording.patterns, -pairs)
    assert np.array_equal(np.sign(recording.currents), pairs)
    assert recording.calibrated == (name == "draeger.eit")
    if name.endswith(".eit"):
        assert np.allclose(recording.times, SECONDS, atol=1e-6)
        assert recording.frequencies.tolist() in ([96_500], [150_000])
        assert np.allclose(recording.drive_currents, 9e-3 if name == "draeger.eit" else 3e-3)


def test_rate_comes_from_the_prl_file_unless_the_case_gives_it(tmp_path):
    unknown = load(tmp_path, "full.get")
    assert unknown.rate is None and np.isnan(unknown.times).all()
    (tmp_path / "full.prl").write_bytes(b"Number of frames = 5\r\nFramerate = 12,5 per second\r\n")
    assert load(tmp_path, "full.get").rate == pytest.approx(12.5)
    assert np.allclose(load(tmp_path, "full.get", rate=40, frames=[2, 3]).times, [0.025, 0.05])


@pytest.mark.parametrize("name", FILES)
def test_cut_recording_gives_its_whole_frames_and_says_so(tmp_path, name, caplog):
    recording = load(tmp_path, name, FILES[name][0][:-100])
    assert len(recording) == FRAMES - 1 and "the 4 whole frames were read" in caplog.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=60)
@given(
    share=st.one_of(st.just(1.0), st.floats(0, 1)),
    blows=st.lists(
        st.tuples(
            st.one_of(st.integers(0, 40), st.integers(2000, 2700), st.integers(0, 50_000)),
            st.one_of(st.binary(min_size=1, max_size=8), st.just(b"\xff\xff\xff\x7f")),
        ),
        max_size=3,
    ),
)
def test_damage_gives_a_clear_error_or_whole_frames(tmp_path_factory, name, share, blows):
    content, expected = bytearray(FILES[name][0]), FILES[name][1]
    for place, bytes_ in blows:
        place %= len(content) - len(bytes_)
        content[place : place + len(bytes_)] = bytes_
    tracemalloc.start()
    try:
        found = load(tmp_path_factory.mktemp("damaged"), name, content[: int(share * len(content))])
        found.mean()
    except eit.InputError as error:
        assert name in str(error) and not any(field in str(error) for field in devices.PATIENT)
        return
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6
    # These formats have no checksums, so each blow may change the few values that it hits.
    wrong = ~np.isclose(found.voltages, expected[: len(found)], 1e-6, 0, equal_nan=True)
    assert wrong.sum() <= 3 * len(blows)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.eit", devices.draeger_header(version=32) + bytes(9000), "Dräger.*version 32"),
        ("a.eit", devices.swisstom_header(5) + bytes(9000), "Swisstom.*version 5"),
        ("a.eit", bytes(range(256)) * 20, "Dräger's 51, or Swisstom's 3 or 4"),
        ("a.bin", np.ones(5000, "<f4").tobytes(), "Dräger .bin.*finished images"),
        ("a.zri", b"\0\0\0\3" + bytes(9000), "Sentec .zri.*finished images"),
        (
            "a.txt",
            (",".join(["-1000", "0.5"] * 515) + "\n").encode() * 3,
            "Timpel.*finished images",
        ),
        ("a.get", RANDOM.bytes(4096), "no Goe-MF II recording"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_versions_and_finished_images_are_refused_by_name(tmp_path, name, content, cause):
    with pytest.raises(eit.InputError, match=cause):
        load(tmp_path, name, content)


def tank(count, skip):
    case = eit.Case(
        body={"radius": 0.1, "height": 0.05},
        electrodes={"count": count, "width": 0.008, "direction": "clockwise"},
        simulation={"noise_relative": 0.002, "drive_skip": skip, "conductivity": 0.2},
    )
    pairs = np.roll(np.eye(count), skip + 1, axis=1) - np.eye(count)
    return np.stack([eit.simulate(case, measurement_patterns=pairs).voltages] * 3)


@pytest.mark.parametrize("device", ["draeger", "swisstom"])
@pytest.mark.slow
def test_nothing_of_the_patient_is_shown_or_written(tmp_path, device):
    """Hospitals name the file after the patient too."""
    if device == "draeger":
        count, frames = 16, devices.draeger_frames(tank(16, 0), SECONDS[:3], 1.0)
        content = devices.draeger_header() + frames
    else:
        count, frames = 32, devices.swisstom_frames(3, 1e9 * tank(32, 4), SECONDS[:3])
        content = devices.swisstom_header(3) + frames
    file = tmp_path / "Quixote_01.eit"
    file.write_bytes(content)
    (tmp_path / "case.toml").write_text(
        f"[body]\nradius = 0.1\nheight = 0.05\n[electrodes]\ncount = {count}\nwidth = 0.008\n"
        f'direction = "clockwise"\n[data]\nfile = "{file.name}"\n[estimate]\ngeometry = false\n'
    )
    runs = [
        cli("inspect", file, cwd=tmp_path),
        cli("reconstruct", "case.toml", "--out", "out", cwd=tmp_path),
    ]
    assert [done.returncode for done in runs] == [0, 0], runs
    assert "20 frames a second" in runs[0].stdout and "0.15 s" in runs[0].stdout
    assert (tmp_path / "recording-signal.png").stat().st_size > 5000
    written = [path.read_bytes().decode("latin-1") for path in (tmp_path / "out").iterdir()]
    for text in *written, *(done.stdout + done.stderr for done in runs):
        assert not any(word in text for word in " ".join(devices.PATIENT).split())

    summary, report = (tmp_path / "out" / name for name in ("result.json", "report.html"))
    codes = {finding["code"] for finding in json.loads(summary.read_text())["findings"]}
    is_relative = device == "swisstom"
    assert ("uncalibrated" in codes) == is_relative and "absurd-conductivity" not in codes
    assert (" S/m" not in report.read_text()) == is_relative


def test_uncalibrated_picture_is_relative(small_case, small_data):
    case = eit.load_case(small_case).replace(data={"calibrated": False})
    scaled = eit.Measurements(small_data.currents, 1e7 * small_data.voltages, small_data.patterns)
    result = eit.reconstruct(case, scaled)
    assert not result.calibrated and not any("absurd" in text for text in result.warnings)

    figure = overview_figure(result)
    assert "relative conductivity" in [axes.get_ylabel() for axes in figure.axes]
    assert np.prod(figure.axes[0].images[0].get_clim()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "start", "kind"),
    [
        ("a.get", b"---Draeger EIT-Software---\r\nVersion: 3\r\n", "Draeger.* text header"),
        ("a.eit", '<?xml version="1.0" ?>\n<EIT_File>'.encode("utf-16"), "CareFusion"),
    ],
)
def test_files_that_are_not_read_are_refused_by_name(tmp_path, name, start, kind):
    (tmp_path / name).write_bytes(start + np.linspace(0.1, 1, 2048, dtype="<f4").tobytes())
    with pytest.raises(eit.InputError, match=f"{kind}.* not read"):
        eit.load_recording(tmp_path / name)
