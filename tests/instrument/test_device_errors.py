from dataclasses import replace

import numpy as np
import pytest
from helpers import adjacent

import eit_dolfinx as eit
from eit_dolfinx.workflows import score as scoring
from eit_dolfinx.workflows.truth import truth_of


def test_noise_is_found_from_the_data(chest):
    case, data, _ = chest
    result = eit.reconstruct(case.replace(data={"noise_relative": None, "noise_floor": None}), data)
    assert 0.0025 < result.noise_relative < 0.01 and 1e-4 < result.noise_floor < 4e-4
    assert "chosen from the data" in result.notes[-1]


@pytest.mark.parametrize("fault", ["noise", "zeros", "offset"])
def test_loose_electrode_is_named_and_the_image_survives(chest, fault):
    case, data, truth = chest
    voltages, random = data.voltages.copy(), np.random.default_rng(3)
    readings, drives = data.patterns[:, 6] != 0, data.currents[:, 6] != 0
    if fault == "offset":
        voltages += 0.01 * random.normal(size=(16, 1)) * data.patterns[:, 6]
    else:
        touched = drives[:, None] | readings
        voltages[touched] = (fault == "noise") * 0.05 * random.normal(size=touched.sum())
    result = eit.reconstruct(case, replace(data, voltages=voltages))
    assert result.bad_electrodes == [7] and result.converged
    assert scoring.score(result, truth)["image_correlation"] > 0.8


def test_wild_values_are_named(chest):
    case, data, truth = chest
    voltages, places = data.voltages.copy(), [[3, 9], [5, 13], [8, 8], [12, 2]]
    voltages[tuple(np.transpose(places) - 1)] *= [500, -1, 2, 1.6]
    result = eit.reconstruct(case, replace(data, voltages=voltages))
    assert result.bad_values == places and not result.bad_electrodes
    assert scoring.score(result, truth)["image_correlation"] > 0.85


def test_reference_frame_removes_the_devices_error():
    true = eit.Case(
        body={"fourier": [0.1, 0, 0.01, 0, 0], "height": 0.05},
        electrodes={
            "count": 16,
            "width": 0.02,
            "direction": "clockwise",
            "contact_impedance": 0.003,
        },
    )
    random = np.random.default_rng(0)
    gains, offsets = 1 + 0.02 * random.normal(size=16), 2e-4 * random.normal(size=(16, 16))

    def target(x):
        return np.where(np.hypot(x[0] - 0.04, x[1]) < 0.025, 0.05, 0.2)

    def recorded(sigma):
        data = eit.simulate(true, sigma, resolution="fine")
        voltages = (
            (data.voltages * gains) @ adjacent(16).T + offsets + 2e-6 * random.normal(size=(16, 16))
        )
        return eit.Measurements(data.currents, voltages, adjacent(16))

    case = true.replace(body={"fourier": [0.101]}, electrodes={"contact_impedance": None})
    truth, frame = truth_of(true, target), recorded(target)
    plain, calibrated = (
        eit.reconstruct(case, frame),
        eit.reconstruct(case, frame, reference=recorded(0.2)),
    )
    errors = [scoring.score(result, truth)["image_error"] for result in (plain, calibrated)]
    assert errors[1] < 0.8 * errors[0]
    assert (
        np.isclose(calibrated.background_conductivity, 0.2, rtol=0.05)
        and calibrated.outline_std.all()
    )
