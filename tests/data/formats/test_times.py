"""Frames keep their order and their times, however a table stamps them."""

import datetime

import numpy as np
import openpyxl
import pytest
from helpers import adjacent, codes

import eit_dolfinx as eit

KEYS = {"count": 4, "protocol": {"current": 1e-3, "order": "rotating"}}
ROWS = [
    f"{a + 1},{(a + 1) % 4 + 1},{m + 1},{(m + 1) % 4 + 1},0.001" for a in range(4) for m in range(4)
]
VALUES = np.linspace(1, 2, 16) * [1, -1, 2, -2, *[1] * 12]


def wide(tmp_path, heading, stamps):
    lines = [",".join([heading, *(f"v{k}" for k in range(1, 17))])]
    lines += [",".join([str(s), *map(str, VALUES * (1 + k / 100))]) for k, s in enumerate(stamps)]
    (tmp_path / "wide.csv").write_text("\n".join(lines) + "\n")
    return eit.load_recording(tmp_path / "wide.csv", **KEYS)


def long(tmp_path, heading, rows):
    """`rows` are (stamp, frame, measurement)."""
    lines = [f"{stamp},{ROWS[m]},{VALUES[m] * (1 + k / 100)}" for stamp, k, m in rows]
    (tmp_path / "long.csv").write_text("\n".join([f"{heading},A,B,M,N,I,U", *lines]) + "\n")
    return eit.load_recording(tmp_path / "long.csv")


def by_frame(tmp_path, heading, stamps):
    return long(tmp_path, heading, [(s, k, m) for k, s in enumerate(stamps) for m in range(16)])


def order_of(recording):
    """Which frame each is; it fails for one that is mixed from several."""
    sizes = np.abs(recording.voltages).reshape(len(recording), -1)
    frames = np.rint(100 * (sizes / np.nanmin(sizes, axis=0) - 1))
    assert np.array_equal(np.nanmin(frames, axis=1), np.nanmax(frames, axis=1))
    return np.nanmin(frames, axis=1).tolist()


@pytest.mark.parametrize("table", [wide, by_frame])
@pytest.mark.parametrize(
    ("heading", "stamps", "steps", "warns"),
    [
        ("time (msec)", [0, 100, 200], [0.1, 0.1], False),
        ("time [ns]", [0, 5e8, 1e9], [0.5, 0.5], False),
        ("micros", [0, 2000, 4000], [2e-3, 2e-3], False),
        ("elapsed_hours", [0, 1, 3], [3600, 7200], False),
        ("time (days)", [0, 1, 2], [86400, 86400], False),
        ("timestamp", [1.7e15, 1.7e15 + 1e5, 1.7e15 + 2e5], [0.1, 0.1], False),
        ("timestamp", 45356.5 + np.arange(3) / 86400, [1, 1], False),
        ("timestamp", [45356.5, 45356.6, 45356.7], [0.1, 0.1], True),
        ("time (s)", [86399, 0, 1], [1, 1], False),
        ("time (s)", [0, 2, 4, 0, 2], [2, 2, 2, 2], True),
        ("time", ["23:00:00", "01:00:00", "19:00:00"], [7200, 64800], False),
        ("time", ["59:58.5", "59:59.0", "59:59.5"], [0.5, 0.5], False),
        ("time", ["12/03/2024 10:00", "13/03/2024 04:00", "13/03/2024 22:00"], [64800] * 2, False),
        ("time", ["3/31/24 1:00 PM", "4/1/24 7:00 AM", "4/2/24 1:00 AM"], [64800] * 2, False),
        ("time", ["04/03/2024 10:00", "05/03/2024 04:00", "05/03/2024 22:00"], [64800] * 2, True),
        ("date", ["30.12.2023", "31.12.2023", "02.01.2024"], [86400, 172800], False),
        ("date", ["30 Dec 2023", "31 Dec 2023", "2 Jan 2024"], [86400, 172800], False),
        ("date,time", ["45355,10:00:00", "45356,09:00:00"], [82800], False),
        ("time", ["0 ms", "5 ms"], [np.nan], True),
        ("date,time", ["2024-03-04,10:00:00", "2024-03-05,09:00:00"], [82800], False),
        ("time", ["2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"], [3600], False),
    ],
)
def test_clocks(tmp_path, table, heading, stamps, steps, warns):
    recording = table(tmp_path, heading, stamps)
    assert order_of(recording) == list(range(len(stamps)))
    assert np.diff(recording.times) == pytest.approx(steps, rel=1e-4, nan_ok=True)
    assert codes(recording.origin) == ({"clock"} if warns else set())


def test_a_unit_that_is_not_known_is_refused_and_a_bad_stamp_is_named(tmp_path, caplog):
    with pytest.raises(eit.InputError, match="'ticks', which is not known"):
        wide(tmp_path, "time (ticks)", [0, 1, 2])
    recording = wide(tmp_path, "time", ["10:00:00", "10:00:01", "oops", "10:00:03", "10:00:04"])
    np.testing.assert_array_equal(recording.times, [0, 1, np.nan, 3, 4])
    assert "line 4" in caplog.text and recording.rate == 1


@pytest.mark.parametrize(
    ("counter", "order"),
    [([254, 255, 0, 1], [0, 1, 2, 3]), ([1, 2, 1, 2], [0, 1, 2, 3]), ([1, 10, 2, 3], [0, 2, 3, 1])],
)
def test_a_counter_that_falls_is_never_passed_over(tmp_path, counter, order):
    recording = by_frame(tmp_path, "frame", counter)
    assert order_of(recording) == order and codes(recording.origin) == {"frame-order"}


@pytest.mark.parametrize("lost", [range(20, 26), range(16, 22), range(28, 37), range(5)])
def test_rows_that_are_lost_spoil_no_other_frame(tmp_path, lost):
    rows = [(k + m / 100, k, m) for k in range(6) for m in range(16) if 16 * k + m not in lost]
    recording = long(tmp_path, "time", rows)
    assert len(recording) == 6 and np.isnan(recording.voltages).sum() == len(lost)
    sizes = np.abs(recording.voltages / recording.voltages[-1]).reshape(6, -1)
    assert np.nanmax(np.abs(1.05 * sizes - 1 - np.arange(6)[:, None] / 100)) < 1e-9


@pytest.mark.parametrize("within", [0, 0.01])
def test_a_table_that_is_sorted_by_its_electrodes_keeps_its_frames(tmp_path, within):
    rows = [(k + within * m, k, m) for m in range(16) for k in range(4)]
    assert order_of(long(tmp_path, "time", rows)) == [0, 1, 2, 3]


def test_arrays_need_no_times(tmp_path):
    voltages = VALUES.reshape(4, 4) * np.ones((3, 1, 1))
    np.savez(tmp_path / "a.npz", currents=adjacent(4), voltages=voltages)
    recording = eit.load_recording(tmp_path / "a.npz")
    assert len(recording) == 3 and recording.rate is None


def test_a_workbooks_dates_errors_and_formulas(tmp_path):
    def saved(spoil=None):
        book = openpyxl.Workbook()
        book.active.append(["time", *(f"v{k}" for k in range(1, 17))])
        for hour in range(4):
            stamp = datetime.datetime(2024, 3, 4, 22) + datetime.timedelta(hours=hour)
            row = [stamp, *VALUES.tolist()]
            book.active.append([stamp, *[spoil] * 16] if spoil and hour in (0, 2) else row)
        book.save(tmp_path / "a.xlsx")
        return eit.load_recording(tmp_path / "a.xlsx", **KEYS)

    assert saved().times.tolist() == [0, 3600, 7200, 10800]
    for spoil in "#REF!", "=1+1":
        with pytest.raises(eit.InputError, match=r"line 2, column 2 .* spreadsheet's error"):
            saved(spoil)


def test_several_files_make_one_recording(tmp_path):
    frames = VALUES.reshape(4, 4) * (1 + np.arange(6) / 100)[:, None, None]
    for name, own, currents in ("a", frames[:3], 1), ("b", 2 * frames[3:], 2), ("c", frames, -1):
        times = np.arange(len(own)) / 5
        eit.Recording(currents * adjacent(4), own, adjacent(4), times=times).save(
            tmp_path / f"{name}.npz"
        )
    paths = [tmp_path / f"{name}.npz" for name in "abc"]
    whole = eit.load_recording(paths[:2], frames=(2, 6))
    assert whole.times == pytest.approx(np.arange(1, 6) / 5)
    assert whole.voltages / whole.drive_currents[..., None] == pytest.approx(frames[1:])
    with pytest.raises(eit.InputError, match=r"c\.npz differs from .*a\.npz in its drives"):
        eit.load_recording(paths)
