"""Each way to a wrong picture has its code, and a clean run has none."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import adjacent, codes

import eit_dolfinx as eit
from eit_dolfinx.checks.verdict import reasons
from eit_dolfinx.workflows.inspect import inspect_case, inspect_data

CASE = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.015, "direction": "clockwise"},
    simulation={"noise_relative": 0.003},
)
OVAL = CASE.replace(body={"radius": None, "fourier": [0.0975, 0, 0.02, 0, 0]})
PAIRS = adjacent(16)
DRIVEN = np.abs(PAIRS) @ np.abs(PAIRS).T > 0


def target(x):
    return np.where(np.hypot(x[0] - 0.045, x[1] - 0.02) < 0.025, 0.6, 0.2)


def simulated(case=OVAL, sigma=target, pairs=PAIRS):
    return eit.simulate(
        case, sigma, currents=1e-3 * pairs, measurement_patterns=pairs, resolution="fine"
    )


@pytest.fixture(scope="module")
def frame():
    return simulated()


def four_pole(frame):
    return replace(frame, voltages=np.where(DRIVEN, np.nan, frame.voltages))


def test_clean_run_is_sound_and_says_so_first(frame, tmp_path):
    result = eit.reconstruct(CASE, frame)
    assert result.verdict == "sound" and 0.001 < result.miss < 0.005
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Verdict: sound") < page.index("Misfit")
    assert eit.load_result(tmp_path).verdict == "sound"


def test_zeros_are_named_and_left_out(frame):
    zeroed = replace(frame, voltages=np.where(DRIVEN, 0, frame.voltages))
    result = eit.reconstruct(CASE, zeroed)
    assert codes(result) == codes(inspect_data(zeroed)) == {"zeros"} and result.verdict == "sound"
    assert result.background_conductivity == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("soft", [False, True])
def test_clipped_values_are_named_and_left_out(frame, soft):
    voltages = four_pole(frame).voltages
    limit = (0.2 if soft else 0.8) * np.nanmax(np.abs(voltages))
    bent = (
        voltages / (1 + (voltages / limit) ** 12) ** (1 / 12)
        if soft
        else voltages.clip(-limit, limit)
    )
    clipped = replace(frame, voltages=bent)
    result = eit.reconstruct(CASE, clipped)
    assert "clipped" in codes(result) & codes(inspect_data(clipped)) and result.verdict != "sound"
    assert result.miss < 0.01 and eit.score(result, OVAL)["outline_error"] < 0.02


@pytest.mark.parametrize("digits", [3, 15])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_equal_voltages_of_a_round_tank_are_not_clipped(noise, digits):
    even = simulated(CASE.replace(simulation={"noise_relative": noise}), 0.2)
    rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(even.voltages)
    for each in replace(even, voltages=rounded), four_pole(replace(even, voltages=rounded)):
        assert not codes(inspect_data(each))


@pytest.mark.slow
def test_reference_must_be_homogeneous(frame, tmp_path):
    assert not codes(eit.reconstruct(CASE, frame, reference=simulated(sigma=0.2)))

    def lungs(x):
        return np.where(np.hypot(np.abs(x[0]) - 0.05, x[1]) < 0.035, 0.06, 0.2)

    simulated(sigma=lungs).save(tmp_path / "before.npz")
    case = CASE.replace(data={"reference": tmp_path / "before.npz"})
    result = eit.reconstruct(case, frame)
    assert "reference-not-homogeneous" in codes(result) & codes(
        inspect_case(case, tmp_path / "e.png")
    )
    assert result.verdict != "sound" and "track" in " ".join(result.warnings)


def test_opposite_patterns_are_ambiguous():
    opposite = np.eye(16) - np.roll(np.eye(16), 8, axis=1)
    data = simulated(CASE, pairs=opposite)
    result = eit.reconstruct(CASE.replace(estimate={"geometry": False}), data)
    for found in result, inspect_data(data):
        assert codes(found) == {"ambiguous-protocol"} and "places apart" in found.warnings[0]
    mixed = eit.simulate(CASE, target, currents=1e-3 * opposite, measurement_patterns=PAIRS)
    assert not codes(inspect_data(mixed))


def test_swapped_leads_are_named(frame):
    order = np.arange(16)
    order[[3, 4]] = 4, 3
    swapped = replace(
        frame, currents=frame.currents[:, order], measurement_patterns=PAIRS[:, order]
    )
    assert "electrodes 4 and 5 look swapped" in " ".join(inspect_data(swapped).warnings)


def test_poor_fit_names_the_cause_that_a_refit_confirms(frame):
    result = eit.reconstruct(CASE.replace(estimate={"geometry": False}), four_pole(frame))
    assert result.verdict != "sound" and "the geometry, which was held fixed" in " ".join(
        result.warnings
    )


def test_poor_fit_shows_behind_a_large_noise(frame):
    gains = np.exp(0.3 * np.random.default_rng(0).standard_normal((16, 16)))
    result = eit.reconstruct(CASE, four_pole(replace(frame, voltages=frame.voltages * gains)))
    assert result.misfit < 1.5 and result.verdict == "unfit"
    assert "The likely cause is the device" in " ".join(result.warnings)


def test_held_outline_is_put_to_the_test():
    slightly = CASE.replace(body={"radius": None, "fourier": [0.0995, 0, 0.008, 0, 0]})
    held = CASE.replace(estimate={"geometry": False})
    found = eit.reconstruct(held, four_pole(simulated(slightly))).findings
    assert [finding.code for finding in reasons(found)] == ["wrong-outline"]
    assert eit.reconstruct(held, four_pole(simulated(CASE))).verdict == "sound"
