"""One ring at mid-height: half the mesh, an even field, a wall, and pictures that fade."""

import shutil
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import (
    HERE,
    adjacent,
    assert_function_shows_the_volume,
    codes,
    largest_log_ratio,
    relative_error,
    value_at,
)

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.forward.conductivity import GivenConductivity
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.forward.wall import patches
from eit_dolfinx.report.quantities import unseen
from eit_dolfinx.workflows.examples import EXAMPLES
from eit_dolfinx.workflows.examples.extruded import torso_conductivity

UNEVEN = HERE / "formats" / "uneven_1"
COLUMN = eit.Case(
    body={"fourier": [0.1, 0, 0.015, 0, 0], "height": 0.2},
    electrodes={"count": 6, "width": 0.03, "height": 0.03, "direction": "clockwise"},
)


def solved(shape, sigma):
    model = ForwardModel(MPI.COMM_SELF, shape)
    return model, model.solve(GivenConductivity.within(shape, sigma), np.full(6, 0.01))


@pytest.mark.parametrize("outline", ["rectangle", "round"])
def test_half_the_mesh_gives_the_voltages_of_the_whole(outline):
    def sigma(x):
        return 0.2 + 0.3 * np.exp(-((x[0] - 0.04) ** 2 + x[1] ** 2 + (x[2] - 0.1) ** 2) / 0.002)

    case = COLUMN.replace(electrodes={"shape": outline}, solver={"resolution": "fine"})
    shape = shape_of(case, MPI.COMM_SELF)
    (whole, expected), (half, found) = solved(shape, sigma), solved(shape.halved(), sigma)
    assert len(half.mesh.points) < 0.65 * len(whole.mesh.points)
    assert relative_error(half.resistance_vector(found), whole.resistance_vector(expected)) < 0.005


@pytest.mark.parametrize(
    "keys",
    [
        {"electrodes": {"ring_heights": [0.08]}},
        {"electrodes": {"ring_heights": [0.06, 0.14]}},
        {"body": {"taper": [0.01]}},
    ],
)
def test_a_body_without_the_symmetry_stays_whole(keys):
    assert not shape_of(COLUMN.replace(**keys), MPI.COMM_SELF).halved().is_halved


def test_walls_jacobians_against_differences():
    shape = shape_of(COLUMN.replace(solver={"resolution": "coarse"}), MPI.COMM_SELF).halved()
    model, solution = solved(shape, 0.2)
    sites, step = model.mesh.sites, 1e-5
    share = step * patches(sites)[:, [14]].toarray().ravel()
    outward = (sites.points * [1, 1, 0] / np.hypot(*sites.points.T[:2])[:, None]).T
    changes = np.eye(3)[..., None] * share, outward * outward[:, None] * share
    for jacobian, change in zip(model.by_wall(solution), changes, strict=True):
        tensors = 0.2 * (np.eye(3)[..., None] + change)
        sigma = GivenConductivity.within(shape, lambda x, own=tensors: own[..., : x.shape[1]])
        moved = model.resistance_vector(model.solve(sigma, np.full(6, 0.01)))
        assert (
            relative_error(step * jacobian[:, 14], moved - model.resistance_vector(solution)) < 1e-3
        )


@pytest.fixture(scope="module")
def torso():
    """With a fat of uneven thickness, which the model does not know."""

    def sigma(x):
        angles, rim = np.arctan2(x[1], x[0]), outline @ [1, 1j]
        depths = 1 - np.hypot(*x[:2]) / np.interp(angles, np.angle(rim), abs(rim), period=2 * np.pi)
        return np.where(depths < 0.08 - 0.03 * np.sin(angles), 0.12, torso_conductivity(x))

    example = EXAMPLES["breathing"]
    body = {"circumference": None, "fourier": 0.1415 * np.array(example.fourier), "height": 0.4}
    true = example.case.replace(body=body, simulation={"noise_relative": 0.002})
    outline = eit.case_geometry(true).outline
    data = eit.simulate(true, sigma, measurement_patterns=adjacent(16))
    return true, sigma, eit.reconstruct(example.case, data)


@pytest.mark.xdist_group("torso")
class TestTorso:
    def test_fat_is_imaged_and_the_bands_hold(self, torso):
        true, sigma, result = torso
        scores = eit.score(result, true, sigma)
        assert result.verdict == "sound" and "belt-gap" not in codes(result, "note")
        assert scores["image_correlation"] > 0.7 and scores["outline_error"] < 0.02
        assert min(scores["outline_coverage"], scores["image_coverage"]) > 0.9
        narrow = replace(result, outline_std=result.outline_std / 5, log_std=result.log_std / 5)
        scores = eit.score(narrow, true, sigma)
        assert max(scores["outline_coverage"], scores["image_coverage"]) < 0.8
        ratio, std = result.width_over_depth
        assert abs(ratio - np.divide(*np.ptp(eit.case_geometry(true).outline, axis=0))) < 2 * std
        assert std < 0.1

    def test_result_holds_the_whole_body_and_says_that_it_is_mirrored(self, torso):
        result = torso[2]
        np.testing.assert_array_equal(result.volume, result.volume[::-1])
        assert "mirror-image" in codes(result, "note")
        assert_function_shows_the_volume(result)
        heights = result.to_dolfinx().function_space.mesh.geometry.x[:, 2]
        assert heights.min() + heights.max() == pytest.approx(2 * result.electrode_centres[0, 2])

    def test_organs_stand_out_and_fade_away_from_the_belt(self, torso):
        result = torso[2]
        assert value_at(result, 0.012, 0.044, "segmentation") == 1
        assert value_at(result, -0.08, 0) < 0.7 * result.background_conductivity
        veil, is_inside = unseen(result), np.isfinite(result.conductivity)
        assert veil[len(veil) // 2][is_inside].mean() < 0.1
        assert veil[len(veil) // 6][is_inside].min() == 1


def test_an_uneven_guess_keeps_the_whole_body():
    case = eit.load_case(UNEVEN / "case.toml")
    result = eit.reconstruct(case, prior_mean=lambda x: np.exp(15 * x[2]))
    assert "mirror-image" not in codes(result, "note")
    assert np.nanmean(np.log(result.volume[-2] / result.volume[1])) > 0.3


def test_what_was_stored_with_an_uneven_field_opens_starts_a_fit_and_tracks(tmp_path):
    case, stored = eit.load_case(UNEVEN / "case.toml"), eit.load_result(UNEVEN / "result")
    assert largest_log_ratio(stored.volume, stored.volume[::-1]) > 0.1
    stored.save(tmp_path / "again")
    assert (tmp_path / "again/volume.png").exists()

    fresh, steps = eit.reconstruct(case), []
    checkpoint = shutil.copy(UNEVEN / "checkpoint.npz", tmp_path)
    resumed = eit.reconstruct(case, checkpoint=checkpoint, progress=steps.append)
    assert steps[0].number > 3
    for result in resumed, eit.reconstruct(case, start=stored):
        assert result.converged and np.abs(result.outline - fresh.outline).max() < 2e-3

    frame = eit.load_measurements(case.data.file)
    for baseline in stored, fresh:
        change = eit.Tracker(baseline).update(replace(frame, voltages=1.05 * frame.voltages))
        assert np.nanmean(change.change) == pytest.approx(-0.05, abs=0.02)
