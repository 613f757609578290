"""Targets as shapes: their form against closed formulas, and whole runs."""

import csv
import json
import tomllib
from dataclasses import asdict, replace

import numpy as np
import pytest
from dense import WORLD, dense_problem, differences
from helpers import SMALL_CASE, adjacent, assert_is_a_picture, cli, codes, relative_error, value_at
from solids import fitted_onto

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.target_form import TargetForm
from eit_dolfinx.inverse.joint import Fit
from eit_dolfinx.inverse.priors.targets import Room
from eit_dolfinx.inverse.targets.candidate import Setting
from eit_dolfinx.workflows.score import rigid_fit

TEXT = (
    SMALL_CASE.replace("count = 8", "count = 16").replace("0.03", "0.02").replace("0.005", "0.002")
    + '[prior]\nconductivity = "targets"\n'
)
CASE = eit.Case(**tomllib.loads(TEXT))
TRUE = CASE.replace(
    body={"circumference": None, "fourier": [0.0975, 0, 0.012, 0, 0]},
    simulation={"noise_relative": 0.002, "noise_floor": 0.0002},
)
RODS = [(0.05, 0.01, 0.02, 4.0), (-0.04, -0.02, 0.025, 0.01)]  # x, y, radius, S/m


def frame(rods, case=TRUE):
    def conductivity(x):
        inside = [np.hypot(x[0] - a, x[1] - b) < radius for a, b, radius, _ in rods]
        return np.select([*inside, x[0] < np.inf], [*(rod[3] for rod in rods), 0.2])

    return eit.simulate(case, conductivity, measurement_patterns=adjacent(16), resolution="fine")


@pytest.fixture(scope="module")
def data():
    return frame(RODS)


@pytest.fixture(scope="module")
def result(data):
    return eit.reconstruct(CASE, data)


def assert_has_the_rods(result, rods):
    move = rigid_fit(eit.case_geometry(TRUE).electrode_centres, result.electrode_centres)
    assert len(result.targets) == len(rods) and result.verdict == "sound"
    for x, y, radius, value in rods:
        place = move(np.array([x, y]))
        target = min(result.targets, key=lambda own: np.hypot(*(own["centre"][:2] - place)))
        assert np.all(np.abs(target["centre"][:2] - place) < 3 * np.array(target["centre_std"][:2]))
        assert abs(target["volume"] - np.pi * radius**2 * 0.05) < 3 * target["volume_std"]
        assert max(target["centre_std"]) < 0.003 and target["volume_std"] < 0.4 * target["volume"]
        assert value_at(result, *place, "segmentation") == np.sign(value - 0.2)
        assert value_at(result, *place) == pytest.approx(target["conductivity"])


@pytest.mark.parametrize("height", [None, 0.01], ids=["ellipse", "ellipsoid"])
def test_a_form_has_the_moments_and_the_volume_of_its_ellipsoid(height):
    body = shape_of(CASE.replace(body={"height": 0.3}, electrodes={"height": height}), WORLD)
    form = TargetForm(body, 0.003)
    d = form.dimension
    axes, centre = np.array([0.03, 0.02, 0.04])[:d], np.array([0.01, -0.02, 0.15])[:d]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    spread = turn * axes**2 / (d + 2) @ turn.T
    target = form.ellipsoid(centre, spread, 0.0)
    expected = (np.pi if d == 2 else 4 * np.pi / 3) * axes.prod()
    volume, mean, found = form.moments(target)
    assert volume == pytest.approx(expected) and mean == pytest.approx(centre, abs=1e-5)
    assert relative_error(found, spread) < 1e-3

    target[form.waves] = 0.03 * np.random.default_rng(1).normal(size=10)
    points = centre + 0.002 * (np.indices([70] * d).reshape(d, -1).T - 34.5)
    volume = form.moments(target)[0]
    assert np.sum(form.depths(target, points) > 0) * 0.002**d == pytest.approx(volume, rel=0.02)
    assert form.shares(target, points, 0.0).sum() * 0.002**d == pytest.approx(volume, rel=0.03)


def test_the_jacobian_with_targets_is_that_by_differences():
    dense = dense_problem(False)
    form = TargetForm(dense.objective.problem.parameterisation.start, 0.01)
    setting = Setting(Room.of(WORLD, form, dense.point.shape), np.log(0.3), np.zeros(0))
    places = {-3.0: np.array([0.04, 0]), 0.5: np.array([-0.04, 0.01])}
    targets = [form.ellipsoid(own, np.diag([2e-4, 1e-4]), value) for value, own in places.items()]
    fit = Fit(dense.objective, dense.point, None, None, None, None)
    fit = setting.with_targets(fit, np.array(targets)).fit
    problem, x = fit.problem, fit.point.x
    linear = problem.linearise(fit.point)
    entries = np.r_[problem.free, len(x) // 2 + np.arange(len(x) // 2 - 8, len(x) // 2 - 4)]
    expected = differences(lambda own: problem.evaluate(own).resistance, x, entries)
    found = np.array([linear.change(step) for step in np.eye(len(x))[entries]]).T
    errors, sizes = (np.linalg.norm(each, axis=0) for each in (found - expected, expected))
    assert np.all(errors < 1e-3 * sizes + 1e-7 * sizes.max())


def test_two_rods_are_found_in_an_unknown_outline(result):
    assert_has_the_rods(result, RODS)


def test_a_known_conductivity_narrows_the_volume_and_a_reference_serves(result, data):
    known = CASE.replace(prior={"target_conductivities": [0.01, 4.0]})
    given = eit.reconstruct(known, data, reference=frame([]))
    assert_has_the_rods(given, RODS)
    assert sorted(own["conductivity"] for own in given.targets) == pytest.approx([0.01, 4])
    widths = [sum(own["volume_std"] for own in each.targets) for each in (given, result)]
    assert widths[0] < 0.7 * widths[1]


def test_an_empty_tank_has_none_and_other_priors_list_none(chest_result):
    empty = eit.reconstruct(CASE, frame([]))
    assert empty.targets == [] == chest_result.targets
    assert empty.verdict == "sound" and not empty.segmentation.any()


@pytest.mark.slow
def test_a_slope_is_no_shape_and_gives_the_smooth_image():
    data = eit.simulate(
        TRUE, lambda x: 0.2 * np.exp(9 * x[0]), measurement_patterns=adjacent(16), resolution="fine"
    )
    found = eit.reconstruct(CASE, data)
    smooth = eit.reconstruct(CASE.replace(prior={"conductivity": "smooth"}), data)
    assert "not-shapes" in codes(found) and found.targets == []
    assert np.nanmedian(np.abs(found.conductivity / smooth.conductivity - 1)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("lumps", [0.1, 0.17])
def test_the_lumps_of_an_uneven_body_are_no_targets(lumps):
    random = np.random.default_rng(5)
    waves, phases = 35 * random.normal(size=(30, 2)).T, random.uniform(0, 2 * np.pi, 30)
    centre = random.uniform(-0.035, 0.035, 2)

    def conductivity(x):
        field = lumps * np.cos(x[:2].T @ waves + phases).sum(1) / 15**0.5
        return np.where(np.hypot(*(x[:2].T - centre).T) < 0.02, 0.8, 0.2 * np.exp(field))

    data = eit.simulate(TRUE, conductivity, measurement_patterns=adjacent(16), resolution="fine")
    found = eit.reconstruct(CASE, data)
    if lumps > 0.15:
        assert "not-shapes" in codes(found) and found.targets == []
    else:
        (rod,) = found.targets
        assert np.linalg.norm(rod["centre"][:2] - centre) < 0.01


def test_they_are_stored_whole_and_start_a_further_frame(result, data, tmp_path):
    result.save(tmp_path)
    loaded = eit.load_result(tmp_path)
    np.testing.assert_equal(asdict(loaded), asdict(result))
    with (tmp_path / "targets.csv").open() as stream:
        volumes = [float(row["volume"]) for row in csv.DictReader(stream)]
    assert volumes == [target["volume"] for target in result.targets]
    assert "Volume (mL)" in (tmp_path / "report.html").read_text()
    assert_is_a_picture(tmp_path / "overview.png")
    assert_has_the_rods(eit.reconstruct(CASE, frame(RODS[:1]), start=loaded), RODS[:1])
    change = eit.Tracker(loaded).update(replace(data, voltages=1.05 * data.voltages)).change
    assert np.nanmean(change) == pytest.approx(-0.05, abs=0.02)


def test_a_run_resumes_among_its_targets(result, data, tmp_path):
    first = next(each["number"] for each in result.history if each["stage"] == "targets")
    path, steps = tmp_path / "checkpoint.npz", []
    cut = eit.reconstruct(CASE.replace(solver={"max_iterations": first + 1}), data, checkpoint=path)
    resumed = eit.reconstruct(CASE, data, checkpoint=path, progress=steps.append)
    assert not cut.converged and steps[0].number == first + 2
    for found, expected in zip(resumed.targets, result.targets, strict=True):
        assert found["volume"] == pytest.approx(expected["volume"], rel=1e-3)


@pytest.mark.slow
def test_two_ranks_print_the_same_table(result, data, tmp_path):
    data.save(tmp_path / "data.npz")
    (tmp_path / "case.toml").write_text(TEXT)
    done = cli("reconstruct", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    assert done.stdout.count("Volume (mL)") == 1, done.stderr
    for found, expected in zip(
        eit.load_result(tmp_path / "out").targets, result.targets, strict=True
    ):
        assert found["volume"] == pytest.approx(expected["volume"], rel=0.01)


def test_where_they_cannot_serve_they_are_refused_by_name(data):
    sweep = replace(data, voltages=np.array([data.voltages] * 2), frequencies=[1e3, 1e4])
    for words, run in {
        "no sweep": lambda: eit.reconstruct(CASE.replace(data={"frequency": "all"}), sweep),
        "no phase": lambda: CASE.replace(data={"part": "complex"}),
        "prior_mean": lambda: eit.reconstruct(CASE, data, prior_mean=0.2),
        "estimate.conductivity": lambda: CASE.replace(estimate={"conductivity": False}),
        "no known scale": lambda: eit.reconstruct(
            CASE.replace(prior={"target_conductivities": [0.7]}), replace(data, calibrated=False)
        ),
    }.items():
        with pytest.raises(eit.InputError, match=f'"targets".*{words}'):
            run()


@pytest.mark.slow
@pytest.mark.parametrize("rings", [[0.08], [0.05, 0.11]], ids=["one ring", "two"])
def test_a_ball_is_found_between_short_electrodes(rings):
    count, centre = 16 * len(rings), np.array([0.04, 0.02, 0.08])
    case = CASE.replace(
        body={"height": 0.16}, electrodes={"count": count, "height": 0.02, "ring_heights": rings}
    )
    data = eit.simulate(
        case.replace(simulation=dict(TRUE.simulation)),
        lambda x: np.where(np.linalg.norm(x.T - centre, axis=1) < 0.03, 0.002, 0.2),
        measurement_patterns=adjacent(count),
        resolution="fine",
    )
    found = eit.reconstruct(case.replace(prior={"target_conductivities": ["insulating"]}), data)
    (target,) = found.targets
    assert np.linalg.norm(target["centre"] - centre) < 0.005
    # One ring hardly tells how tall the ball is.
    error = abs(target["volume"] - 4 / 3 * np.pi * 0.03**3)
    assert (
        error < 2 * target["volume_std"] and error < target["volume"] * (0.5, 0.2)[len(rings) - 1]
    )
    assert set(np.unique(found.volume_segmentation)) == {-1, 0}


@pytest.mark.slow
@pytest.mark.parametrize("known", [None, [0.77]], ids=["unknown", "given"])
def test_a_bleed_has_its_place_and_volume(shared, known):
    folder = shared / "cases/head_bleed"
    prior = {"conductivity": "targets", "target_conductivities": known}
    result = eit.reconstruct(eit.load_case(folder / "case.toml").replace(prior=prior))
    truth = json.loads((folder / "truth.json").read_text())
    (found,), (bleed,) = result.targets, truth["targets"]
    move = fitted_onto(result.electrode_centres, np.array(truth["electrode_centres"]))
    assert np.linalg.norm(move(np.array(found["centre"])) - bleed["centre"]) < 0.005
    volume = 4 / 3 * np.pi * bleed["radius"] ** 3
    assert abs(found["volume"] - volume) < (0.25 * volume if known else 2 * found["volume_std"])
