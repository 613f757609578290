"""Tables of frames as people save them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import eit_dolfinx as eit
from eit_dolfinx.data.formats.outline_file import read_outline
from eit_dolfinx.data.formats.protocols import skip_protocol

PROTOCOL = {"current": 1e-3, "order": "fixed"}
RANDOM = np.random.default_rng(0)
CHANNELS = np.exp(RANDOM.uniform(-7, -3, 40))
FRAMES = (CHANNELS * (1 + 0.01 * RANDOM.normal(size=(40, 40)))).round(9)
THREE, ONE = FRAMES[:3], FRAMES[:1]
COMPLEX = THREE * np.exp(1j * RANDOM.uniform(0.1, 0.3, 40))
NAMES = [f"V{k}" for k in range(1, 41)]
SECONDS = np.array([0.5, 1, 1.5])
STAMPS = pd.Timestamp("2026-01-05 23:59:59") + pd.to_timedelta(SECONDS, "s")


def load(path, text=None, protocol=(), **keys):
    if text is not None:
        path.write_text(text)
    return eit.load_recording(path, count=8, protocol=PROTOCOL | dict(protocol), **keys)


def vectors(recording):
    return np.array([table[~np.isnan(table)] for table in recording.voltages])


def lines(rows, form="{}", mark=","):
    return "".join(
        form.format(mark.join(map(str, row)), k + 1) + "\n" for k, row in enumerate(rows)
    )


def wide(**more):
    return pd.DataFrame(THREE, columns=NAMES).assign(**more)


def parts(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


# The text, the frames that it holds, and the steps between their times.
TABLES = {
    "a frame a row": (lines(THREE), THREE, None),
    "a frame a column": (lines(THREE.T), THREE, None),
    "pandas' rows": (pd.DataFrame(THREE).to_csv(), THREE, None),
    "pandas' rows without the index": (pd.DataFrame(THREE).to_csv(index=False), THREE, None),
    "pandas' columns": (pd.DataFrame(THREE.T).to_csv(), THREE, None),
    "pandas' two columns": (pd.DataFrame(THREE[:2].T).to_csv(index=False), THREE[:2], None),
    "pandas' series": (pd.Series(ONE[0]).to_csv(index=False), ONE, None),
    "pandas' series with its index": (pd.Series(ONE[0]).to_csv(), ONE, None),
    "a header from 1": (lines([range(1, 41), *ONE]), ONE, None),
    "a corner and a header from 1": (lines([["frame", *range(1, 41)], [1, *ONE[0]]]), ONE, None),
    "R's row names": ("a b c\n" + lines(THREE.T, "{1} {0}", " "), THREE, None),
    "an index without a header": (lines(THREE.T, "{1},{0}"), THREE, None),
    "seconds": (wide().set_axis(SECONDS).to_csv(index_label="time (s)"), THREE, 0.5),
    "milliseconds, last": (wide(t_ms=1e3 * SECONDS).to_csv(index=False), THREE, 0.5),
    "seconds without a header": (lines(np.c_[SECONDS, THREE]), THREE, 0.5),
    "seconds since 1970": (lines(np.c_[1.7e9 + SECONDS, THREE]), THREE, 0.5),
    "dates": (wide().set_axis(STAMPS).to_csv(index_label="timestamp"), THREE, 0.5),
    "German dates": (
        wide().set_axis(STAMPS).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S,%f"),
        THREE,
        0.5,
    ),
    "times as the header": (pd.DataFrame(THREE.T, columns=SECONDS).to_csv(), THREE, 0.5),
    "a row of totals": (
        wide().set_axis(STAMPS).to_csv() + lines([["Total", *THREE.sum(0)]]),
        THREE,
        0.5,
    ),
    "a column of means": (
        pd.DataFrame(THREE.T, columns=list("abc")).assign(mean=THREE.mean(0)).to_csv(),
        THREE,
        None,
    ),
    "columns sorted as words": (wide()[sorted(NAMES)].to_csv(), THREE, None),
    "notes": (wide(note=["", "moved, twice", ""]).to_csv(index=False), THREE, None),
    "notes beside a column": (parts(v=ONE[0], remark="ok"), ONE, None),
    "a temperature": (wide(temperature=21.5).to_csv(), THREE, None),
    "labels": (lines(THREE, "magnitudes : {}"), THREE, None),
    "numbered labels": (lines(THREE, "Frame {1}: {0}", " "), THREE, None),
    "a serial monitor's clock": (lines(THREE, "10:00:0{1}.250 -> {0}"), THREE, 1),
    "a label on each value": (lines(ONE.T, "ch{1} = {0}"), ONE, None),
    "titles above long rows": (
        "Tank 3\nRun 7\nGain 10\nDay 2\n" + lines(THREE, mark=" "),
        THREE,
        None,
    ),
    "millivolts": ("voltage (mV)\n" + lines(1e3 * ONE.T), ONE, None),
    "microvolts under the header": ("a,b\nuV,uV\n" + lines(1e6 * THREE[:2].T), THREE[:2], None),
    "millivolts across": (lines([[f"{n} [mV]" for n in NAMES], *(1e3 * THREE)]), THREE, None),
    "real and imaginary": (parts(Im=COMPLEX[0].imag, Re=COMPLEX[0].real), COMPLEX[:1], None),
    "magnitude and degrees": (
        parts(magnitude_mV=1e3 * THREE[0], phase_deg=np.angle(COMPLEX[0], deg=True)),
        COMPLEX[:1],
        None,
    ),
    "magnitude and radians": (
        parts(**{"|V|": THREE[0], "phase (rad)": np.angle(COMPLEX[0])}),
        COMPLEX[:1],
        None,
    ),
    "both parts across": (
        lines([[f"{n}_{p}" for n in NAMES for p in ("re", "im")], *COMPLEX.view(float)]),
        COMPLEX,
        None,
    ),
    "a line for each part": (
        "".join(lines([v.real], "real: {}") + lines([v.imag], "imag: {}") for v in COMPLEX),
        COMPLEX,
        None,
    ),
    "a row for each drive": (lines(ONE.reshape(8, 5)), ONE, None),
    "a labelled matrix": (
        pd.DataFrame(ONE.reshape(8, 5), range(1, 9), range(1, 6)).to_csv(index_label="drive"),
        ONE,
        None,
    ),
    "a matrix with names": (
        pd.DataFrame(ONE.reshape(8, 5), [f"I{k}-{k + 1}" for k in range(8)], NAMES[:5]).to_csv(),
        ONE,
        None,
    ),
    "as many frames as values": (lines([NAMES, *FRAMES]), FRAMES, None),
    "as many, a column each": (lines(FRAMES.T), FRAMES, None),
    "as many, with times": (lines([["t", *NAMES], *np.c_[np.arange(40) / 2, FRAMES]]), FRAMES, 0.5),
    "as many, with bare times": (lines(np.c_[np.arange(40) / 2, FRAMES]), FRAMES, 0.5),
    "one fewer, under numbers": (lines([range(40), *FRAMES[1:]]), FRAMES[1:], None),
}


@pytest.mark.parametrize("form", TABLES)
def test_clear_layouts_need_no_key(tmp_path, form):
    text, frames, step = TABLES[form]
    recording = load(tmp_path / "v.csv", text)
    np.testing.assert_allclose(vectors(recording), frames, 1e-9)
    assert recording.rate == (step and pytest.approx(1 / step))
    assert np.nan_to_num(recording.times).max() < 100
    assert {"layout", "taken", "left"} <= recording.source.keys()


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_workbooks(tmp_path, ending):
    path = tmp_path / f"v.{ending}"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["tank 3"]}).to_excel(book, sheet_name="notes", index=False)
        stamps = pd.Timestamp("2026-01-05 10:00") + pd.to_timedelta([0, 2, 4], "s")
        wide().set_axis(stamps).to_excel(book, sheet_name="run", startrow=2, startcol=1)
    recording = load(path.rename(tmp_path / "renamed.dat"))
    assert np.allclose(vectors(recording), THREE, 1e-12, 0) and recording.rate == pytest.approx(0.5)
    with pd.ExcelWriter(path) as book:
        for name, frame in zip("ab", THREE, strict=False):
            pd.Series(frame).to_excel(book, sheet_name=name)
    with pytest.raises(eit.InputError, match=r"2 sheets \(a, b\); name one as data.variable"):
        load(path)
    assert np.allclose(vectors(load(path, variable="b")), THREE[1], 1e-12, 0)


@pytest.mark.parametrize(
    ("text", "both"),
    [
        (lines(RANDOM.uniform(1, 2, (40, 40))), "a frame a row or a frame a column"),
        (lines(np.c_[COMPLEX[0].real, COMPLEX[0].imag]), "2 frames, or real and imaginary"),
        (parts(reference=THREE[0], target=THREE[1]), "frames, or a reference and a target"),
        (parts(magnitude=ONE[0], phase=np.angle(COMPLEX[0])), "degrees or in radians"),
        (lines(COMPLEX.view(float)), "two frames or real and imaginary"),
    ],
    ids=lambda value: value[:40] if " " in value[:12] else "",
)
def test_two_readings_are_both_named(tmp_path, text, both):
    with pytest.raises(eit.InputError, match=both):
        load(tmp_path / "v.csv", text)


def test_column_counts_as_released_and_is_named(tmp_path):
    path, abc = tmp_path / "v.csv", pd.DataFrame(THREE.T, columns=list("abc"))
    recording = load(path, abc.to_csv(), {"column": 2})
    assert np.array_equal(vectors(recording), THREE[1:2])
    assert "column 3 ('b')" in recording.origin.findings[0].message
    assert "column 1" in recording.source["left"]
    assert np.array_equal(vectors(load(path, lines(THREE.T, "{1},{0}"), {"column": 2})), ONE)
    with pytest.raises(eit.InputError, match="holds no voltages.*column = 2"):
        load(path, None, {"column": 1})
    assert np.array_equal(
        vectors(load(path, pd.DataFrame(THREE).to_csv(), {"column": 2})), THREE[1:2]
    )


@pytest.mark.parametrize("keys", [{"protocol": {"gain": 1000}}, {"voltage_unit": "mV"}])
def test_a_case_that_converted_the_headers_unit_itself_is_not_scaled_twice(tmp_path, keys):
    assert np.allclose(vectors(load(tmp_path / "v.csv", TABLES["millivolts"][0], **keys)), ONE)


def test_wide_table_cut_in_its_last_row(tmp_path, caplog):
    assert len(load(tmp_path / "v.csv", lines(THREE)[:-100])) == 2 and "cut off" in caplog.text


def long_table(frames, **more):
    rows = [
        (drive.argmax() + 1, drive.argmin() + 1, pair.argmax() + 1, pair.argmin() + 1)
        for drive, pairs in skip_protocol(8, rotating=False, driven=False)
        for pair in pairs
    ]
    table = pd.DataFrame(rows * len(frames), columns=list("ABMN"))
    return table.assign(**{"I (mA)": 2.0, "U (mV)": 1e3 * frames.ravel()} | more)


@pytest.mark.parametrize(
    "clock",
    [
        {"time": np.repeat(SECONDS, 40)},
        {"t [ms]": 500 * np.arange(120) / 40},
        {"timestamp": np.repeat(STAMPS, 40)},
        {"frame": np.repeat([9, 10, 11], 40), "time_s": np.repeat(SECONDS, 40)},
    ],
    ids=lambda clock: next(iter(clock)),
)
def test_long_table_with_times(tmp_path, clock):
    long_table(THREE, **clock).to_csv(tmp_path / "v.csv")
    recording = eit.load_recording(tmp_path / "v.csv")
    assert np.allclose(vectors(recording), THREE, 1e-12, 0) and recording.rate == pytest.approx(2)
    assert recording.currents.max() == 2e-3


@pytest.mark.parametrize("heading", ["freq", "frequency (kHz)", "f_Hz"])
def test_long_table_with_frequencies(tmp_path, heading):
    path, hertz = tmp_path / "v.csv", np.array([5e4, 1e3, 1e4])
    written = hertz / (1e3 if "kHz" in heading else 1)
    long_table(THREE, **{heading: np.repeat(written, 40)}).to_csv(path, index=False)
    assert np.allclose(vectors(eit.load_recording(path)), THREE[1])
    assert np.allclose(vectors(eit.load_recording(path, frequency=5e4)), THREE[0])
    sweep = eit.load_recording(path, frequency="all")
    assert sweep.voltages.shape == (1, 3, 8, 8) and sweep.frequencies.tolist() == sorted(hertz)


def test_long_table_of_magnitudes_and_phases(tmp_path):
    table = long_table(ONE, **{"phase (°)": np.angle(COMPLEX[0], deg=True)})
    table.rename(columns={"U (mV)": "magnitude (mV)"}).to_csv(tmp_path / "v.csv", index=False)
    assert np.allclose(vectors(eit.load_recording(tmp_path / "v.csv")), COMPLEX[0], 1e-12, 0)


def test_long_table_whose_frames_are_not_marked_or_not_whole(tmp_path, caplog):
    long_table(THREE[:2], trial=np.repeat([1, 2], 40)).to_csv(tmp_path / "v.csv", index=False)
    assert "trial" in eit.load_recording(tmp_path / "v.csv").source["left"]
    assert "occurs twice" in caplog.text and "'frame'" in caplog.text
    long_table(THREE, time=np.repeat(SECONDS, 40))[:-7].to_csv(tmp_path / "v.csv", index=False)
    assert len(eit.load_recording(tmp_path / "v.csv")) == 2 and "cut off" in caplog.text


def test_eidors_struct_arrays_and_a_selection_in_the_stimulation_file(tmp_path):
    layout = skip_protocol(8, rotating=False, driven=False)
    stim = np.array(
        [(sparse.csc_array(1e-3 * c[:, None]), sparse.csc_array(p)) for c, p in layout],
        dtype=[("stim_pattern", object), ("meas_pattern", object)],
    )
    frames = np.array(
        [(v[:, None], t) for v, t in zip(THREE, SECONDS, strict=True)],
        dtype=[("meas", object), ("time", object)],
    )
    savemat(tmp_path / "a.mat", {"stim": stim, "vv": frames})
    recording = eit.load_recording(tmp_path / "a.mat")
    assert np.array_equal(vectors(recording), THREE) and recording.rate == 2

    selection = ~np.isnan(recording.voltages[0]).ravel()
    savemat(tmp_path / "stim.mat", {"stim": stim, "meas_sel": selection[:, None]})
    full = np.nan_to_num(recording.voltages.reshape(3, 64), nan=9)
    savemat(tmp_path / "b.mat", {"v": full.T})
    np.savetxt(tmp_path / "b.txt", full)
    for name in "b.mat", "b.txt":
        found = eit.load_recording(tmp_path / name, stimulation=tmp_path / "stim.mat")
        assert np.array_equal(vectors(found), THREE)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("digits", ["%.2f", "%g"])
def test_outline_under_pandas_header(tmp_path, index, digits):
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    circle = np.c_[np.sin(angles), np.cos(angles)]
    pd.DataFrame(100 * circle).to_csv(tmp_path / "o.csv", index=index, float_format=digits)
    assert np.allclose(read_outline(tmp_path / "o.csv", "mm")[0], 0.1 * circle, atol=1e-5)
    # Here 0,1 is the first point.
    np.savetxt(tmp_path / "o.csv", circle, "%g", ",")
    assert np.allclose(read_outline(tmp_path / "o.csv")[0], circle, atol=1e-5)
