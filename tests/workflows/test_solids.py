"""Whole runs on solids: a layered head, a bent limb, and the real box."""

import json

import numpy as np
import pytest
import pyvista
from helpers import adjacent, assert_function_shows_the_volume, codes
from matplotlib.image import imread
from scipy.spatial import KDTree
from solids import ball, fitted_onto, limb, solid_case, spiral, strongest_target, tissues
from tutorials import follow

import eit_dolfinx as eit
from eit_dolfinx.data.patterns import pair_patterns


def distance(found, true):
    return np.sqrt(np.mean(np.sum((fitted_onto(found, true)(found) - true) ** 2, axis=1)))


@pytest.mark.slow
def test_the_example_head_shows_its_bleed_on_two_ranks(tmp_path):
    follow("head", tmp_path)
    result, truth = eit.load_result(tmp_path / "result"), np.load(tmp_path / "truth.npz")
    given = np.loadtxt(tmp_path / "electrodes.csv", delimiter=",", skiprows=1) / 1e3
    true = truth["electrode_centres"]
    assert result.verdict == "sound"
    assert distance(result.electrode_centres, true) < 0.6 * distance(given, true)
    found = fitted_onto(result.electrode_centres, true)(strongest_target(result))
    assert np.linalg.norm(found - truth["bleed_centre"]) < 0.015
    assert set(np.unique(result.volume_segmentation)) == {0, 1}

    assert list(json.loads((tmp_path / "result/result.json").read_text())["tissues"]) == [
        "scalp", "skull", "brain"
    ]  # fmt: skip
    sigma = result.to_dolfinx()  # it jumps at the skull
    assert_function_shows_the_volume(result)
    assert sigma.function_space.ufl_element().discontinuous
    assert sigma.x.array.min() < result.tissues["skull"] < sigma.x.array.max() / 10
    assert np.isfinite(result.contrast).sum() < 0.75 * np.isfinite(result.volume).sum()
    surface = pyvista.read(tmp_path / "result/surface.stl")  # in mm, as the template is
    assert surface.n_open_edges == 0
    assert KDTree(surface.points).query(1e3 * result.electrode_centres)[0].max() < 6
    assert np.ptp(imread(tmp_path / "result/surface.png")[..., :3], axis=2).mean() > 0.02


@pytest.mark.slow
def test_a_skull_that_the_case_lacks_is_named(tmp_path):
    case = solid_case(tmp_path, ball(100), 100 * spiral(12), 0.04, estimate={"geometry": False})
    case = case.replace(solver={"resolution": "coarse"}, simulation={"noise_relative": 0.002})
    layers = tissues(tmp_path, 0.35, skull=(ball(92), 0.015), brain=(ball(84), 0.25))
    data = eit.simulate(case.replace(tissues=layers), measurement_patterns=adjacent(12))
    result = eit.reconstruct(case.replace(solver={"conductivity_spacing": 0.015}), data)
    assert "conductive-core" in codes(result) and result.verdict == "doubtful"


@pytest.fixture(scope="module")
def bent_limb(tmp_path_factory):
    """The case of a wrong template, the true one, and a conductivity with a rod's place."""
    folder, slips = tmp_path_factory.mktemp("limb"), np.random.default_rng(0).normal(0, 2, (2, 32))
    *person, bent = limb(125, 40, 33, slips)
    simulation = {"noise_relative": 0.001}
    true = solid_case(folder / "true", *person, 0.012, simulation=simulation)
    case = solid_case(folder / "template", *limb(110, 37.5, 37.5)[:2], 0.012)
    centre = 1e-3 * bent(np.array([[0.7, 0.3, 0.2]]))[0]

    def conductivity(x):
        return np.where(np.linalg.norm(x.T - centre, axis=1) < 0.016, 0.06, 0.3)

    return case.replace(prior={"shape_std": 0.08}), true, conductivity, centre


@pytest.mark.slow
def test_a_bent_limb_is_recovered_from_a_wrong_template(bent_limb):
    case, true, conductivity, centre = bent_limb
    drives = 1e-3 * np.r_[pair_patterns(32, 3), pair_patterns(32, 7)]
    data = eit.simulate(true, conductivity, currents=drives, measurement_patterns=adjacent(32))
    result = eit.reconstruct(case.replace(solver={"resolution": "coarse"}), data)
    given, real = (eit.case_geometry(each).electrode_centres for each in (case, true))
    move = fitted_onto(result.electrode_centres, real)
    miss = np.linalg.norm(move(strongest_target(result)) - centre)
    assert result.verdict == "sound"
    assert distance(result.electrode_centres, real) < distance(given, real) / 2
    assert miss < 0.006


@pytest.mark.slow
def test_the_real_box_shows_its_sphere_and_water_shows_nothing(shared):
    case = eit.load_case(shared / "cases/box/case.toml")
    centre = json.loads((shared / "cases/box/truth.json").read_text())["targets"][0]["centre"]
    sphere = eit.reconstruct(case)
    assert np.linalg.norm(strongest_target(sphere) - centre) < 0.015
    assert set(np.unique(sphere.volume_segmentation)) == {0, 1}
    water = eit.reconstruct(case.replace(data={"file": shared / "data/act5_box/water.mat"}))
    assert not water.volume_segmentation.any()
