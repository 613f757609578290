from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import adjacent, bump, relative_error, value_at

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.workflows import score as scoring
from eit_dolfinx.workflows.examples import EXAMPLES


def test_chest_is_recovered_from_a_circle(chest, chest_result):
    scores = scoring.score(chest_result, chest[2])
    assert chest_result.converged and not chest_result.warnings
    assert scores["outline_error"] < 0.01 and scores["image_correlation"] > 0.85
    assert [
        value_at(chest_result, *point, "segmentation")
        for point in [(-0.08, 0), (0.012, 0.044), (0, 0.1)]
    ] == [-1, 1, 0]


def test_frame_has_the_centroid_at_the_origin_and_electrode_1_on_top(chest_result):
    x, y = chest_result.outline.T
    areas = x * np.roll(y, -1) - y * np.roll(x, -1)
    assert np.allclose(
        areas @ (chest_result.outline + np.roll(chest_result.outline, -1, 0)) / (3 * areas.sum()),
        0,
        atol=1e-6,
    )
    first, second = chest_result.electrode_centres[:2]
    assert abs(first[0]) < 1e-12 < first[1] and second[0] > 0


def test_wrong_fixed_outline_is_plainly_worse_and_says_so(chest):
    case, data, truth = chest
    result = eit.reconstruct(case.replace(estimate={"geometry": False}), data)
    assert scoring.score(result, truth)["image_correlation"] < 0.7
    assert not result.outline_std.any()
    assert any("held fixed" in warning for warning in result.warnings)


def test_sharp_prior_lowers_the_image_error(chest, chest_result):
    case, data, truth = chest
    sharp = eit.reconstruct(case.replace(prior={"conductivity": "sharp"}), data)
    assert sharp.converged
    assert (
        scoring.score(sharp, truth)["image_error"]
        < 0.9 * scoring.score(chest_result, truth)["image_error"]
    )


def test_band_covers_the_truth_and_widens_under_a_loose_belt(chest, chest_result):
    case, data, truth = chest
    move = scoring.rigid_fit(chest_result.electrode_centres, truth["electrode_centres"])
    errors = scoring.distances(move(chest_result.outline), truth["outline"])
    assert np.mean(errors < 2 * chest_result.outline_std) > 0.88
    # The rest of the band is for lungs that might be much thinner than these are.
    own = [row["outline_std"] for row in chest_result.error_budget if row["source"] != "resolution"]
    assert np.mean(errors < 0.4 * np.linalg.norm(own)) < 0.7, "a fifth of the band would do"
    loose = eit.reconstruct(case.replace(electrodes={"spacing_tolerance": 0.2}), data)
    assert loose.error_budget[0]["outline_std"] > 2 * chest_result.error_budget[0]["outline_std"]
    assert loose.outline_std.mean() > 1.4 * chest_result.outline_std.mean()
    assert any(
        "poorly determined" in warning and "distances" in warning for warning in loose.warnings
    )


def test_result_scales_with_the_body_and_the_data(chest, chest_result):
    case, data, _ = chest
    large = case.replace(
        body={"circumference": 0.92 * 8, "height": 0.04 * 8}, electrodes={"width": 0.022 * 8}
    )
    result = eit.reconstruct(large, replace(data, voltages=data.voltages / 80))
    assert np.abs(result.outline / 8 - chest_result.outline).max() < 1e-4 * 0.146
    assert np.nanmax(np.abs(result.conductivity / chest_result.conductivity / 10 - 1)) < 0.01


def test_ground_of_potentials_does_not_matter(small_case):
    case = eit.load_case(small_case)
    data = eit.simulate(
        case.replace(simulation={"noise_relative": 0.003}),
        lambda x: 1 + bump(x, (0.03, 0), 1e-3),
        resolution="fine",
    )
    data.voltages[2, 5] = np.nan
    grounded = replace(data, voltages=data.voltages + np.arange(8)[:, None])
    assert (
        relative_error(eit.reconstruct(case, grounded).outline, eit.reconstruct(case, data).outline)
        < 1e-6
    )


@pytest.mark.slow
def test_each_group_can_be_held(small_case):
    case = eit.load_case(small_case)
    start = place(case).geometry
    held = eit.reconstruct(
        case.replace(estimate={"outline": False}, electrodes={"contact_impedance": 0.005})
    )
    assert np.allclose(np.hypot(*held.outline.T), start.size) and np.allclose(
        held.contact_impedances, 0.005
    )
    assert np.abs(held.electrode_centres - start.electrode_centres).max() > 1e-4
    held = eit.reconstruct(case.replace(estimate={"electrodes": False, "conductivity": False}))
    assert np.allclose(held.details.restart.unknowns[32:40], start.start_angles)
    assert (
        np.isclose(np.nanmin(held.conductivity), np.nanmax(held.conductivity))
        and np.ptp(np.hypot(*held.outline.T)) > 0.01
    )


def test_further_frame_starts_from_the_last_result(chest, chest_result):
    case, data, truth = chest
    result = eit.reconstruct(case, EXAMPLES["chest"].simulate(seed=1)[1], start=chest_result)
    assert result.converged and result.iterations <= 3 < chest_result.iterations
    assert scoring.score(result, truth)["outline_error"] < 0.01
    with pytest.raises(eit.InputError, match="body.height differs"):
        eit.reconstruct(case.replace(body={"height": 0.05}), data, start=chest_result)


@pytest.mark.parametrize("count", [4, 5])
def test_fewest_electrodes_converge_with_an_honest_band(count):
    """The bodies are ovals, so a band that merely hugged the round start would miss them."""
    covered, errors = [], []
    for cosine, sine in (0.008, 0), (-0.006, 0.005), (0, -0.009):
        true = eit.Case(
            body={"fourier": [0.1, 0, cosine, 0, sine], "height": 0.05},
            electrodes={"count": count, "width": 0.04, "direction": "clockwise"},
            simulation={"noise_relative": 0.005},
        )
        outline = eit.case_geometry(true).outline
        tape = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1).sum()
        case = true.replace(body={"fourier": None, "circumference": tape})
        result = eit.reconstruct(case, eit.simulate(true, 0.5, resolution="fine"))
        assert result.converged and np.isclose(result.background_conductivity, 0.5, rtol=0.3)
        assert any("poorly determined" in warning for warning in result.warnings)
        scores = eit.score(result, true)
        covered.append(scores["outline_coverage"])
        errors.append(scores["outline_error"] * 0.1 / result.outline_std.mean())
    assert np.mean(covered) >= 0.9
    assert np.mean(errors) > 0.2, "the band is far wider than the errors"


def test_trigonometric_currents(chest):
    true = EXAMPLES["chest"].simulate()[0]
    phases = np.outer(np.arange(1, 9), np.arange(16)) * np.pi / 8
    currents = 1e-3 * np.vstack([np.cos(phases), np.sin(phases[:-1])])
    data = eit.simulate(true, EXAMPLES["chest"].conductivity, currents=currents, resolution="fine")
    result = eit.reconstruct(chest[0], data)
    assert result.converged and scoring.score(result, chest[2])["outline_error"] < 0.015


def test_short_electrodes_on_a_tall_body_need_the_3d_model():
    case = eit.Case(
        body={"radius": 0.1, "height": 0.3},
        electrodes={"count": 12, "width": 0.025, "height": 0.025, "direction": "clockwise"},
        simulation={"noise_relative": 0.005},
    )
    data = eit.simulate(case, 0.2, measurement_patterns=adjacent(12), resolution="fine")
    solid = eit.reconstruct(case, data)
    assert solid.converged and not solid.warnings and not solid.segmentation.any()
    assert np.isclose(solid.background_conductivity, 0.2, rtol=0.05)
    # It iterates on a rough mesh, but ends with the voltages of the default one.
    held = case.replace(estimate={"geometry": False, "conductivity": False})
    fitted = eit.reconstruct(held, data)
    model = ForwardModel(MPI.COMM_SELF, shape_of(held, MPI.COMM_SELF).halved())
    sigma = GivenConductivity.within(model.shape, fitted.background_conductivity)
    resistance = model.resistance_vector(model.solve(sigma, fitted.contact_impedances))
    own = Channels.of(data).operator @ resistance
    assert relative_error(fitted.details.voltages.fitted.ravel(), own) < 1e-9
    flat = eit.reconstruct(case.replace(electrodes={"height": None}), data)
    assert any("leaving the plane" in warning for warning in flat.warnings)
