"""A belt that is wired in another order, and a device that saturates next to the drive."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import adjacent, codes, relative_error

import eit_dolfinx as eit
from eit_dolfinx.checks.causes import likely_cause
from eit_dolfinx.estimation.given import Given
from eit_dolfinx.instrument.selection import select_for
from eit_dolfinx.workflows.examples import EXAMPLES
from eit_dolfinx.workflows.examples.extruded import chest_conductivity
from eit_dolfinx.workflows.inspect import inspect_case, inspect_data

CASE = EXAMPLES["chest"].case.replace(data={"noise_relative": None, "noise_floor": None})
TRUE = CASE.replace(
    body={"circumference": None, "fourier": 0.1415 * np.array(EXAMPLES["chest"].fourier)},
    simulation={"noise_relative": 0.001},
)
PAIRS = adjacent(16)
APART = np.abs((np.arange(16) - np.arange(16)[:, None] + 8) % 16 - 8)  # of a drive and a reading
ORDERS = {
    "odd ones first": [*range(1, 17, 2), *range(2, 17, 2)],
    "left and right in turn": [1, 16, 2, 15, 3, 14, 4, 13, 5, 12, 6, 11, 7, 10, 8, 9],
    "one plug turned": [*range(1, 9), *range(16, 8, -1)],
}


def wired(order, sigma=chest_conductivity):
    """What a device records whose channel k is on electrode `order[k]`."""
    on_body = np.zeros((16, 16))
    on_body[:, np.subtract(order, 1)] = PAIRS
    data = eit.simulate(
        TRUE, sigma, currents=1e-3 * on_body, measurement_patterns=on_body, resolution="fine"
    )
    return eit.Measurements(1e-3 * PAIRS, np.where(APART < 2, np.nan, data.voltages), PAIRS)


@pytest.mark.parametrize("name", ORDERS)
def test_inspect_finds_the_order_and_the_key_mends_it(tmp_path, name):
    wired(ORDERS[name]).save(tmp_path / "v.npz")
    case = CASE.replace(data={"file": tmp_path / "v.npz"})
    said = " ".join(inspect_case(case, tmp_path / "e.png").warnings)
    found = json.loads(re.search(r"electrodes.order = (\[.*?\])", said)[1])
    assert found in (ORDERS[name], [(1 - k) % 16 + 1 for k in ORDERS[name]])  # or its mirror image
    assert "measurement-order" in codes(inspect_data(wired(ORDERS[name])))
    mended = case.replace(electrodes={"order": found})
    assert not inspect_case(mended, tmp_path / "e.png").warnings


def test_order_holds_in_simulating_fitting_and_tracking():
    order = ORDERS["odd ones first"]
    keys, data = {"electrodes": {"order": order}}, wired(order)
    own = eit.simulate(TRUE.replace(**keys), chest_conductivity, measurement_patterns=PAIRS)
    assert relative_error(own.voltages[APART > 1], data.voltages[APART > 1]) < 0.01

    result = eit.reconstruct(CASE.replace(**keys), data)
    assert result.verdict == "sound"
    assert eit.score(result, TRUE, chest_conductivity)["image_correlation"] > 0.8

    tracker = eit.Tracker(result)
    later = wired(order, lambda x: chest_conductivity(x) * np.where(x[0] > 0.05, 0.9, 1))
    assert tracker.x[np.nanargmin(tracker.update(later).change) % len(tracker.x)] > 0.05


def test_order_must_name_each_electrode_once():
    with pytest.raises(eit.InputError, match="it lacks 16"):
        CASE.replace(electrodes={"order": [1, *range(1, 16)]})


def test_voltages_of_no_body_never_look_right(tmp_path):
    data = wired(range(1, 17))
    signs = np.triu(np.random.default_rng(0).choice([-1, 1], (16, 16)))
    data.voltages[:] *= signs + signs.T
    data.save(tmp_path / "v.npz")
    inspection = inspect_case(CASE.replace(data={"file": tmp_path / "v.npz"}), tmp_path / "e.png")
    assert "No cause was found" in " ".join(inspection.warnings)


@pytest.mark.parametrize("reach", [1, 2])
def test_neighbours_are_counted_round_the_ring(reach):
    data = eit.Measurements(PAIRS, np.ones((16, 16)), PAIRS)
    left = select_for(CASE.replace(data={"drop_neighbours": reach}), data).data.voltages
    np.testing.assert_array_equal(np.isnan(left), reach + 2 > APART)
    with pytest.raises(eit.InputError, match="leaves no measurement"):
        select_for(CASE.replace(data={"drop_neighbours": 7}), data)


@pytest.mark.slow
def test_saturation_next_to_the_drive_is_named():
    data = wired(range(1, 17))
    losses = np.random.default_rng(0).uniform(0.3, 0.8, (16, 16))
    saturated = replace(data, voltages=data.voltages * np.where(APART == 2, losses, 1))
    assert "set data.drop_neighbours = 1" in " ".join(eit.reconstruct(CASE, saturated).warnings)
    assert eit.reconstruct(CASE.replace(data={"drop_neighbours": 1}), saturated).verdict == "sound"


@pytest.mark.parametrize(("reciprocity", "words"), [(0.0014, "No cause"), (0.04, "reciprocity")])
def test_only_broken_reciprocity_is_blamed(reciprocity, words):
    shape = eit.Model(CASE).details.shape
    data = eit.simulate(CASE, 0.2, currents=PAIRS, measurement_patterns=PAIRS)
    assert words in likely_cause(shape, data, [], reciprocity, 0.004, lambda *_: False, Given())
