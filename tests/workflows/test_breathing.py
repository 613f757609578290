"""Breaths, the pulse and periods of simulated wards."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_is_a_picture, codes
from wards import CASE, HOLDS, faults_of, ward

import eit_dolfinx as eit
from eit_dolfinx.monitoring.breathing import Breathing
from eit_dolfinx.monitoring.remarks import remarks_on


@pytest.mark.parametrize(
    ("seed", "event"),
    [(25, "a sigh"), (10, "a manoeuvre"), (20, "disconnection"), (45, "bolus"), (30, "an apnoea")],
)
def test_an_event_is_named_and_spoils_no_number(seed, event):
    own = ward(seed)
    series = eit.track(CASE, own.recording)
    assert faults_of(series, own) == [] and series.verdict == "sound"
    assert [event in found.message for found in series.findings if found.code == "events"] == [True]
    row, column = np.unravel_index(np.nanargmin(series.pulse), series.pulse.shape)
    assert abs(series.x[column]) < 0.03 < series.y[row]


@pytest.mark.parametrize("event", HOLDS)
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 6, 12))]
)
def test_a_pulse_is_no_breath_and_an_apnoea_hides_none(seed, event):
    own = ward(seed, event)
    series = eit.track(CASE, own.recording)
    assert faults_of(series, own) == []
    assert (0 if series.breaths is None else len(series.breaths)) == own.breaths


def test_periods_are_found_or_given_and_are_stored(tmp_path):
    own = ward(15)  # whose breaths are turned down to 0.4
    eit.track(CASE, own.recording, out=tmp_path)
    series = eit.load_series(tmp_path)
    deep, shallow = series.periods
    assert np.nanmean(shallow.tidal) / np.nanmean(deep.tidal) == pytest.approx(0.4, abs=0.08)
    assert (deep.first, deep.last + 1, shallow.last) == (1, shallow.first, len(series))
    with (tmp_path / "periods.csv").open() as stream:
        assert sum(int(row["breaths"]) for row in csv.DictReader(stream)) == len(series.breaths)
    assert_is_a_picture(tmp_path / "periods.png")
    assert (tmp_path / "tidal.png").exists()

    (given,) = eit.track(CASE.replace(series={"periods": [[1, deep.last]]}), own.recording).periods
    np.testing.assert_allclose(given.tidal, deep.tidal, atol=1e-6)
    with pytest.raises(eit.InputError, match="frames in use are 1 to"):
        eit.track(CASE.replace(series={"periods": [[1, 10**6]]}), own.recording)


def test_the_heart_checks_the_orientation():
    series = eit.track(CASE, ward(40).recording)
    found = Breathing(np.zeros((0, 2)), None, 60, None, None, series.pulse, [], [], "")

    def said(pulse):
        remarks = remarks_on(replace(found, pulse=pulse), str, is_chest=True)
        return {remark.code for remark in remarks} - {"no-breaths", "pulse"}

    assert said(series.pulse) == set() == codes(series)
    assert said(np.rot90(series.pulse)) == said(series.pulse[::-1]) == {"heart-misplaced"}
    x, y = np.meshgrid(series.x, series.y)
    on_the_right = -np.exp(-((x + 0.05) ** 2 + (y - 0.05) ** 2) / 0.03**2) + 0 * series.pulse
    assert said(on_the_right) == {"heart-right"}


def test_hourly_frames_neither_breathe_nor_beat():
    recording = ward(40).recording[:60]
    series = eit.track(CASE, replace(recording, times=3600.0 * np.arange(60)))
    assert series.breaths is series.heart_rate is None and len(series.periods) == 1
    assert "too far apart" in " ".join(finding.message for finding in series.findings)
