"""Tracking real and third parties' recordings. These need EIT_DOLFINX_DATA."""

import numpy as np
import pytest
from helpers import ROOT, codes, value_at

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import score


@pytest.mark.parametrize(("name", "gaps"), [("draeger", [16]), ("adult_deep", None)])
@pytest.mark.slow
def test_living_chest_shows_lungs_where_it_breathes(shared, monkeypatch, name, gaps):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from living_chests import dents_deg, lungs_over_rest

    series = eit.track(eit.load_case(shared / f"cases/living_{name}/case.toml"))
    result = series.baseline
    assert result.converged and dents_deg(result.outline) <= 30 and lungs_over_rest(series) <= 0.85
    assert 0.35 < series.shares["left"] < 0.65
    if name == "draeger":
        assert [value_at(result, x, 0.02, "segmentation") for x in (-0.08, 0.08)] == [-1, -1]
    assert gaps in (
        None,
        list(1 + np.flatnonzero(result.spacings > 1.4 * np.median(result.spacings))),
    )


@pytest.mark.slow
def test_clasp_of_a_torso_is_found_and_its_movement_followed(shared):
    folder = shared / "cases/torso_clasp"
    case = eit.load_case(folder / "case.toml").replace(series={"baseline": [1, 10]})
    series, truth = (
        eit.track(case, eit.load_recording(folder / "recording.npz")),
        np.load(folder / "truth.npz"),
    )
    assert np.abs(series.baseline.spacings / truth["spacings"] - 1).max() <= 0.2
    assert score(series.baseline, truth)["outline_error"] <= 0.022
    full, moved = (np.nanmean(series.change[k : k + 10].mean(0) ** 2) for k in (10, 20))
    assert np.sqrt(moved / full) <= 0.2


def test_rod_circles_in_its_tank(shared):
    case = eit.Case(
        body={"radius": 0.1, "height": 0.06},
        electrodes={"count": 16, "width": 0.01, "direction": "clockwise"},
        estimate={"geometry": False},
        data={
            "file": shared / "data/eidors/iirc_data_2006.mat",
            "variable": "v_rotate",
            "protocol": {"current": 1e-3, "order": "fixed", "driven": False},
            "part": "magnitude",
            "magnitudes": True,
            "calibrated": False,
        },
    )
    series = eit.track(case)
    rows, columns = np.unravel_index([np.nanargmin(image) for image in series.change], (64, 64))
    turns = np.unwrap(np.arctan2(series.y[rows], series.x[columns])) / (2 * np.pi)
    assert np.ptp(turns) > 0.8 and np.abs(np.corrcoef(turns, range(100))[0, 1]) > 0.9
    assert series.tidal is None


@pytest.mark.slow
def test_four_settings_of_a_ventilator_are_four_periods(shared):
    series = eit.track(eit.load_case(shared / "cases/living_recruitment/case.toml"))
    assert [period.first for period in series.periods] == [1, 391, 781, 1171]
    rates = [period.breath_rate for period in series.periods]
    assert rates == pytest.approx([29, 29, 33, 37], abs=0.6)
    assert np.all(np.diff([period.shares["back"] for period in series.periods]) > 0)
    assert series.heart_rate == pytest.approx(148, rel=0.03) and np.mean(series.miss > 0.3) < 0.05
    assert "periods-differ" in codes(series) and "heart-misplaced" not in codes(series)


@pytest.mark.slow
def test_a_harmonic_is_not_given_for_a_pulse_that_beats_too_seldom_to_count(shared):
    """These three seconds hold two and a half beats."""
    series = eit.track(eit.load_case(shared / "cases/living_draeger/case.toml"))
    assert series.heart_rate is None
