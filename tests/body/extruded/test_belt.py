"""Gaps, calipers and the chest's prior."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import adjacent

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.belt import Belt
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.instrument.noise import student_t_factors
from eit_dolfinx.workflows.examples import EXAMPLES
from eit_dolfinx.workflows.examples.extruded import chest_conductivity

CASE = EXAMPLES["chest"].case
FOURIER = 0.1415 * np.array(EXAMPLES["chest"].fourier)
SPACINGS = np.r_[np.ones(6), 2.2, np.ones(9)] * 0.92 / 17.2


@pytest.fixture(scope="module")
def clasp():
    true = CASE.replace(
        body={"circumference": None, "fourier": FOURIER},
        electrodes={"spacings": SPACINGS},
        simulation={"noise_relative": 0.003},
    )
    return true, eit.simulate(
        true, chest_conductivity, measurement_patterns=adjacent(16), resolution="fine"
    )


def gaps(result):
    return [finding.message for finding in result.findings if finding.code == "belt-gap"]


def test_undeclared_gap_is_found_with_its_place_and_size(clasp):
    result = eit.reconstruct(CASE, clasp[1])
    (message,) = gaps(result)
    assert "after electrode 7" in message and np.abs(result.spacings / SPACINGS - 1).max() < 0.15
    blind = eit.reconstruct(CASE.replace(electrodes={"find_gaps": False}), clasp[1])
    found, missed = (eit.score(each, clasp[0])["outline_error"] for each in (result, blind))
    assert found < 0.02 and missed > 2 * found and not gaps(blind)


@pytest.mark.parametrize(
    "keys", [{"open_gaps": [7]}, {"spacings": SPACINGS}], ids=["open", "given"]
)
def test_declared_gap(clasp, keys):
    result = eit.reconstruct(CASE.replace(electrodes=keys), clasp[1])
    assert not gaps(result) and eit.score(result, clasp[0])["outline_error"] < 0.02


def test_even_belt_gains_no_gap(chest_result):
    assert not gaps(chest_result) and np.ptp(chest_result.spacings) < 0.1 * 0.92 / 16


def test_calipers_draw_the_outline_to_them(chest):
    width, depth = np.ptp(chest[2]["outline"], axis=0)
    loose = CASE.replace(electrodes={"spacing_tolerance": 0.15})
    free, held = (
        eit.reconstruct(case, chest[1])
        for case in (loose, loose.replace(body={"width": width, "depth": depth}))
    )
    np.testing.assert_allclose(np.ptp(held.outline, axis=0), [width, depth], rtol=0.02)
    assert held.outline_std.mean() < 0.9 * free.outline_std.mean()


def test_band_covers_the_error_of_a_tape(chest):
    result = eit.reconstruct(CASE.replace(body={"circumference": 0.92 * 1.015}), chest[1])
    narrow = replace(result, outline_std=result.outline_std / 5)
    assert eit.score(result, chest[2])["outline_coverage"] > 0.9
    assert eit.score(narrow, chest[2])["outline_coverage"] < 0.7


def test_chest_needs_short_electrodes():
    with pytest.raises(eit.InputError, match="Current leaves the plane"):
        CASE.replace(body={"kind": "chest"})


def test_belts_jacobian_against_differences():
    start = place(CASE).geometry
    prior = Belt(
        start,
        0.02,
        True,
        gaps=frozenset({3}),
        calipers={0: 0.3, 1: 0.2},
        turn_std=0.1,
        resists_dents=True,
    )
    random = np.random.default_rng(0)
    x, step = start.parameters.copy(), 1e-8 * random.standard_normal(len(start.parameters))
    x[2] += 0.04
    ahead, behind = (prior.residuals(start.with_parameters(x + s)) for s in (step, -step))
    assert ahead[-60:].max() > 0.1
    slope = prior.jacobian(start.with_parameters(x)) @ step
    np.testing.assert_allclose((ahead - behind) / 2, slope, rtol=1e-4, atol=1e-9)


def test_only_heavy_tails_are_weighted_down(chest):
    data = chest[1]

    def spreads(voltages):
        channels = Channels.of(eit.Measurements(data.currents, voltages, data.patterns))
        std = np.hypot(0.005 * channels.values, 0.0002 * np.abs(channels.values).max())
        return student_t_factors(Misfit(channels, std))

    assert spreads(data.voltages) is None
    spoilt = data.voltages.copy()
    spoilt[:6, 9] += 0.004 * np.abs(spoilt).max()
    found = spreads(spoilt).reshape(16, 16)
    assert found[:6, 9].min() > 3 and np.median(found) < 1.1
