from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from support import adjacent, bump, relative_error, value_at

import eit_dolfinx as eit
from eit_dolfinx import scoring
from eit_dolfinx.examples import EXAMPLES
from eit_dolfinx.inverse.field_priors import SharpPrior, SmoothPrior
from eit_dolfinx.inverse.two_stage import golden_section
from eit_dolfinx.meshing.background import BackgroundMesh
from eit_dolfinx.pipeline.placement import place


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
    assert (
        np.mean(
            scoring.distances(move(chest_result.outline), truth["outline"])
            < 2 * chest_result.outline_std
        )
        > 0.88
    )
    loose = eit.reconstruct(case.replace(electrodes={"spacing_tolerance": 0.2}), data)
    assert loose.outline_std.mean() > 2 * chest_result.outline_std.mean()
    assert any(
        "poorly determined" in warning and "distances" in warning for warning in loose.warnings
    )


def test_noise_is_found_from_the_data(chest):
    case, data, _ = chest
    result = eit.reconstruct(case.replace(data={"noise_relative": None, "noise_floor": None}), data)
    assert 0.0025 < result.noise_relative < 0.01 and 1e-4 < result.noise_floor < 4e-4
    assert "chosen from the data" in result.notes[-1]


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
    assert np.allclose(held._details["unknowns"][32:40], start.start_angles)
    assert (
        np.isclose(np.nanmin(held.conductivity), np.nanmax(held.conductivity))
        and np.ptp(np.hypot(*held.outline.T)) > 0.01
    )


def test_further_frame_starts_from_the_last_result(chest, chest_result):
    case, data, truth = chest
    result = eit.reconstruct(case, EXAMPLES["chest"].simulate(seed=1)[1], start=chest_result)
    assert result.converged and result.iterations < chest_result.iterations / 2
    assert scoring.score(result, truth)["outline_error"] < 0.01
    with pytest.raises(eit.InputError, match="body.height differs"):
        eit.reconstruct(case.replace(body={"height": 0.05}), data, start=chest_result)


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
    truth, frame = scoring.make_truth(place(true).geometry, target), recorded(target)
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


@pytest.mark.parametrize("count", [4, 5])
def test_fewest_electrodes_converge_with_an_honest_band(count):
    case = eit.Case(
        body={"radius": 0.1, "height": 0.05},
        electrodes={"count": count, "width": 0.04, "direction": "clockwise"},
    )
    result = eit.reconstruct(case, eit.simulate(case, 0.5, resolution="fine"))
    assert result.converged and np.isclose(result.background_conductivity, 0.5, rtol=0.3)
    assert any("poorly determined" in warning for warning in result.warnings)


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
    flat = eit.reconstruct(case.replace(electrodes={"height": None}), data)
    assert any("leaving the plane" in warning for warning in flat.warnings)


def test_papers_two_stages():
    true = eit.Case(
        body={"fourier": [1.73, 0, 0.25, 0, 0], "height": 0.5},
        electrodes={
            "count": 12,
            "width": 0.35,
            "direction": "counterclockwise",
            "contact_impedance": 1,
        },
        simulation={"noise_relative": 0.003},
        solver={"method": "paper"},
    )

    def sigma(x):
        return 1 + 2 * bump(x, (0.8, 0.4), 0.35)

    data = eit.simulate(true, sigma, currents=np.eye(12)[0] - np.eye(12)[1:], resolution="fine")
    start, truth = (
        true.replace(body={"fourier": [1.8]}),
        scoring.make_truth(place(true).geometry, sigma),
    )
    joint, wrong = (
        eit.reconstruct(start, data),
        eit.reconstruct(start.replace(estimate={"geometry": False}), data),
    )
    assert list(dict.fromkeys(step["stage"] for step in joint.history)) == [
        "constant σ*",
        "stage one",
        "stage two",
    ]
    assert joint.converged and joint.misfit < 1.3 and np.nanmin(wrong.conductivity) > 0
    assert (
        scoring.score(joint, truth)["image_error"]
        < 0.5 * scoring.score(wrong, truth)["image_error"]
    )


@pytest.mark.parametrize("minimum", [0.02, 0.9])
def test_golden_section_finds_the_minimum_before_a_wall(minimum):
    found = golden_section(lambda t: (t - minimum) ** 2 if t < 1.1 else np.inf, 1.6)
    assert abs(found - minimum) < 0.2 * minimum


@pytest.mark.parametrize(
    "make",
    [lambda *a: SmoothPrior(*a, 0.7, 0.3), lambda *a: SharpPrior(*a, 1.0, 1.0)],
    ids=["smooth", "sharp"],
)
def test_field_priors_covariance_inverts_their_gradient(make):
    mesh = BackgroundMesh.covering(np.zeros(2), np.ones(2), 0.2)
    prior, field = make(MPI.COMM_SELF, mesh), np.random.default_rng(0).normal(size=mesh.size)
    gradient = [
        (prior.energy(field + step) - prior.energy(field - step)) / 4e-6
        for step in 1e-6 * np.eye(mesh.size)
    ]
    assert relative_error(prior.covariance(field, np.c_[gradient])[:, 0], field) < 1e-5
    if isinstance(prior, SmoothPrior):
        assert np.allclose(prior.covariance(field, np.eye(mesh.size)).diagonal(), 0.7**2)
