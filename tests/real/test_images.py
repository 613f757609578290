"""Absolute images of real tanks and third parties' chests. These need EIT_DOLFINX_DATA."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, codes, python, value_at

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import rigid_fit, score

# Centres over the tank's radius, model-labelled from the archive's photos: +1 metal, -1 plastic.
KIT4_TARGETS = {
    "1_0": {},
    "2_3": {(0.22, -0.38): 1, (0.42, 0.41): 1},
    "4_1": {(-0.09, 0.65): 1, (0.27, -0.26): -1},
    "4_4": {(0.47, -0.03): 1, (0.17, -0.44): -1},
}


def assert_targets_found(result, targets):
    for (x, y), sign in targets.items():
        assert (
            value_at(result, 0.14 * x, 0.14 * y) / np.nanmedian(result.conductivity)
        ) ** sign > 1.5
        assert value_at(result, 0.14 * x, 0.14 * y, "segmentation") == sign
    assert set(np.unique(result.segmentation)) == {0, *targets.values()}


@pytest.mark.parametrize("name", ["chest_adult", "chest_pig"])
@pytest.mark.slow
def test_chests(shared, name):
    case, truth = (
        eit.load_case(shared / "cases" / name / "case.toml"),
        np.load(shared / "cases" / name / "truth.npz"),
    )
    changes = {}, {"prior": {"conductivity": "sharp"}}, {"estimate": {"geometry": False}}
    smooth, sharp, fixed = (
        score(eit.reconstruct(case.replace(**change)), truth) for change in changes
    )
    assert smooth["outline_error"] <= 0.012 and smooth["image_correlation"] >= 0.84
    assert sharp["image_error"] <= 0.85 * smooth["image_error"]
    assert sharp["outline_error"] <= smooth["outline_error"]
    assert fixed["image_correlation"] < 0.8 and fixed["image_error"] > 1.2 * smooth["image_error"]


@pytest.mark.parametrize("name", KIT4_TARGETS)
def test_kit4_from_a_wrong_oval(shared, name):
    result = eit.reconstruct(eit.load_case(shared / f"cases/kit4_{name}/case.toml"))
    assert result.converged and not result.warnings
    assert score(result, np.load(shared / "data/kit4/truth.npz"))["outline_error"] <= 0.015
    assert_targets_found(result, KIT4_TARGETS[name])


@pytest.mark.parametrize("name", KIT4_TARGETS)
def test_kit4_targets_as_shapes(shared, name):
    case = eit.load_case(shared / f"cases/kit4_{name}/case.toml")
    result, expected = (
        eit.reconstruct(case.replace(prior={"conductivity": "targets"})),
        KIT4_TARGETS[name],
    )
    assert len(result.targets) == len(expected)
    assert set(codes(result)) <= {"volume-at-most"}, "the metal ones are hollow"
    for place, sign in expected.items():
        (near,) = (
            own
            for own in result.targets
            if np.hypot(*np.array(own["centre"][:2]) / 0.14 - place) < 0.1
        )
        assert np.sign(near["conductivity"] - result.background_conductivity) == sign


@pytest.mark.parametrize(
    ("electrode", "fault"), [(5, "noise"), (1, "noise"), (12, "zeros"), (8, "floating")]
)
def test_kit4_with_a_useless_electrode(shared, electrode, fault):
    case = eit.load_case(shared / "cases/kit4_4_4/case.toml")
    data, random = eit.load_measurements(case.data.file), np.random.default_rng(0)
    voltages = data.voltages.copy()
    if fault == "floating":
        voltages += 0.02 * random.normal(size=(79, 1)) * data.patterns[:, electrode - 1]
    else:
        touched = (data.currents[:, [electrode - 1]] != 0) | (data.patterns[:, electrode - 1] != 0)
        voltages[touched] = (fault == "noise") * 0.3 * random.normal(size=touched.sum())
    result = eit.reconstruct(case, replace(data, voltages=voltages))
    assert result.bad_electrodes == [electrode]
    assert_targets_found(result, KIT4_TARGETS["4_4"])


@pytest.mark.parametrize(("level", "least"), [(1, 0.93), (6, 0.91), (7, 0.87)])
@pytest.mark.slow
def test_ktc_challenge(shared, level, least):
    done = python(ROOT / "demos/ktc2023.py", shared / "data/ktc2023", "--level", level)
    assert done.stdout.count("score 0.") == 4 and "NOT CONVERGED" not in done.stdout, done.stderr
    assert float(done.stdout.split()[-1]) >= least
    assert "misses the reference frame" not in done.stdout + done.stderr


def test_kit4_with_the_empty_tank_as_reference(shared):
    case = eit.load_case(shared / "cases/kit4_4_4/case.toml")
    result = eit.reconstruct(case.replace(data={"reference": shared / "data/kit4/datamat_1_0.mat"}))
    assert score(result, np.load(shared / "data/kit4/truth.npz"))["outline_error"] <= 0.015
    assert_targets_found(result, KIT4_TARGETS["4_4"])


@pytest.mark.slow
def test_kit4_demo(shared, tmp_path):
    done = python(ROOT / "demos/kit4_tank.py", shared / "data/kit4", "--out", tmp_path)
    assert float(re.search(r"is ([\d.]+) mm", done.stdout)[1]) < 0.015 * 140, done.stderr


def guessed_tank(**data):
    return eit.Case(
        body={"radius": 0.1, "height": 0.05},
        electrodes={"count": 16, "width": 0.01, "direction": "clockwise"},
        data=data,
        estimate={"geometry": False},
    )


def test_tank_208_reconstructs(shared):
    path = shared / "data/csv/tank_208.csv"
    protocol = {
        "current": 50e-6,
        "order": "rotating",
        "gain": 10,
        "column": 3,
        "imaginary_column": 4,
    }
    raw = np.loadtxt(path, delimiter=",") / 10
    data = eit.load_measurements(path, count=16, protocol=protocol)
    assert data.patterns[3].tolist() == [0, 0, 0, -1, 1] + [0] * 11
    assert np.allclose(
        np.roll(data.voltages[1], -3)[:13], raw[13:26, 2] + 1j * raw[13:26, 3], 1e-14, 0
    )
    result = eit.reconstruct(guessed_tank(file=path, protocol=protocol | {"reference_column": 1}))
    assert result.converged and result.segmentation.any()


def test_sciospec_run_reconstructs(shared):
    folder = shared / "data/sciospec_2020"
    result = eit.reconstruct(guessed_tank(file=folder / "anomaly", reference=folder / "reference"))
    assert result.converged and any("real part is imaged" in note for note in result.notes)


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("faults/zeros-on-driven-pairs/case.toml", "zeros"),
        ("faults/reference-not-homogeneous/case.toml", "reference-not-homogeneous"),
        ("faults/opposite-ghost/case.toml", "ambiguous-protocol"),
        ("faults/belt-gap-false-target/case.toml", "ambiguous-protocol"),
        ("faults/belt-gap-false-target/true_angles.toml", "ambiguous-protocol"),
    ],
)
def test_reported_fault_gives_its_code(shared, path, code):
    assert code in [f.code for f in eit.reconstruct(eit.load_case(shared / path)).findings]


@pytest.mark.slow
def test_sharp_prior_gives_a_torso_its_lungs(shared):
    folder = shared / "cases/torso_adult"
    case, truth = eit.load_case(folder / "case.toml"), np.load(folder / "truth.npz")
    result = eit.reconstruct(case.replace(prior={"conductivity": "sharp"}))
    lungs = np.stack(np.meshgrid(truth["x"], truth["y"]), -1)[truth["lungs"] > 0]
    lungs = rigid_fit(truth["electrode_centres"], result.electrode_centres)(lungs)
    assert np.nanmean(result.conductivity_at(lungs)) == pytest.approx(0.14, rel=0.3)
    assert result.verdict == "sound" and score(result, truth)["image_correlation"] >= 0.81


@pytest.mark.parametrize("file", ["data.npz", "sweep.npz"])
@pytest.mark.slow
def test_tissues(shared, file):
    folder = shared / "cases/tissues"
    keys = {"file": folder / file, "part": "complex", "frequency": "all"}
    result = eit.reconstruct(eit.load_case(folder / "case.toml").replace(data=keys))
    truth = dict(np.load(folder / "truth.npz"))
    if file == "data.npz":
        truth["admittivity"] = truth["admittivity"][1]
    scores = eit.score(result, truth)
    assert min(scores["modulus_correlation"], scores["phase_correlation"]) >= 0.88
    assert result.verdict == "sound" and scores["outline_error"] <= 0.004
    if file == "sweep.npz":
        phases = np.array([region["phase_deg"] for region in result.regions[1:]])
        rod, *tissues = phases[np.argsort(phases.max(1))]
        assert np.abs(rod).max() < 2 and np.abs(np.subtract(*tissues)).max() > 10


@pytest.mark.slow
def test_complex_rod_is_in_its_tank_where_the_reference_puts_it(shared):
    case = eit.Case(
        body={"radius": 0.1, "height": 0.06},
        electrodes={"count": 16, "width": 0.01, "direction": "clockwise", "shape": "round"},
        solver={"resolution": "coarse"},
        data={
            "file": shared / "data/eidors/iirc_data_2006.mat",
            "variable": "v_rotate",
            "frame": 1,
            "protocol": {"current": 1e-3, "order": "fixed", "driven": False},
            "part": "complex",
            "calibrated": False,
        },
    )
    alone = eit.reconstruct(case)
    referenced = eit.reconstruct(case.replace(data={"reference_variable": "v_reference"}))
    for result in alone, referenced:
        _, rod = result.regions
        assert rod["conductivity"][0] < 0.6 * result.background_conductivity
        assert abs(rod["phase_deg"][0]) < 3 and 0.03 < np.hypot(*rod["centre"][:2]) < 0.07
    assert math.dist(alone.regions[1]["centre"], referenced.regions[1]["centre"]) < 0.01


def test_tank_208_has_a_phase_that_no_body_has(shared):
    protocol = {
        "current": 50e-6,
        "order": "rotating",
        "gain": 10,
        "column": 3,
        "imaginary_column": 4,
    }
    case = guessed_tank(file=shared / "data/csv/tank_208.csv", protocol=protocol, part="complex")
    result = eit.reconstruct(case)
    assert result.verdict == "unfit" and "impossible-phase" in codes(result)


@pytest.mark.slow
def test_lime_tree_keeps_to_its_measured_places_and_warns_without_them(shared):
    case = eit.load_case(shared / "cases/lime_tree/case.toml")
    true = np.loadtxt(case.data.file, skiprows=2, max_rows=24)
    result = eit.reconstruct(case.replace(electrodes={"positions": case.data.file}))
    errors = np.linalg.norm(result.electrode_centres[:, :2] - true, axis=1)
    assert errors.mean() < 0.015 * np.linalg.norm(true - true.mean(0), axis=1).mean()
    assert result.verdict == "sound"  # although two values lie on the border of being wild
    result = eit.reconstruct(case)
    assert result.verdict == "doubtful" and "electrodes.positions" in result.warnings[0]


@pytest.mark.slow
def test_wrong_templates_end_at_one_answer(shared):
    cases = "kit4_4_4", "kit4_5_1", "torso_clasp"
    done = python(
        ROOT / "benchmarks/wrong_templates.py", shared, "--templates", 4, "--only", *cases
    )
    rows = re.findall(r"4 of 4 converged.* ([\d.]+) apart; gaps (.*)", done.stdout)
    assert [gaps for _, gaps in rows] == ["{(): 4}", "{(): 4}", "{(16,): 4}"], done
    assert max(float(apart) for apart, _ in rows) <= 0.004


@pytest.mark.slow
def test_an_electrode_that_a_far_start_blames_is_cleared_at_the_other_end_of_its_gap(shared):
    script = ROOT / "benchmarks/wrong_templates.py"
    done = python(script, shared, "--templates", 1, "--first-seed", 16, "--only", "torso_pig")
    assert "gaps {(16, 32): 1}" in done.stdout, done
    assert float(re.findall(r"errors ([\d.]+)", done.stdout)[0]) < 0.01


def test_a_tank_gains_no_gap_from_either_of_two_like_ovals(shared):
    truth, folder = np.load(shared / "data/kit4/truth.npz"), "faults/false-gap-from-some-starts"
    results = [
        eit.reconstruct(eit.load_case(shared / folder / name))
        for name in ("gap.toml", "no_gap.toml")
    ]
    assert not any("belt-gap" in codes(result, "note") for result in results)
    assert np.ptp([score(result, truth)["outline_error"] for result in results]) < 0.004
