"""Real tanks and third parties' chests. These need EIT_DOLFINX_DATA."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from devices import rotating
from helpers import ROOT, cli, codes, python, relative_error, value_at
from scipy.io import loadmat

import eit_dolfinx as eit
from eit_dolfinx.data.patterns import on_driven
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


@pytest.mark.parametrize(("level", "least"), [(1, 0.8), (7, 0.5)])
def test_ktc_challenge(shared, level, least):
    done = python(ROOT / "demos/ktc2023.py", shared / "data/ktc2023", "--level", level)
    assert done.stdout.count("score 0.") == 4 and "NOT CONVERGED" not in done.stdout, done.stderr
    assert float(done.stdout.split()[-1]) >= least


def test_kit4_with_the_empty_tank_as_reference(shared):
    case = eit.load_case(shared / "cases/kit4_4_4/case.toml")
    result = eit.reconstruct(case.replace(data={"reference": shared / "data/kit4/datamat_1_0.mat"}))
    assert score(result, np.load(shared / "data/kit4/truth.npz"))["outline_error"] <= 0.015
    assert_targets_found(result, KIT4_TARGETS["4_4"])


def test_kit4_demo(shared, tmp_path):
    done = python(ROOT / "demos/kit4_tank.py", shared / "data/kit4", "--out", tmp_path)
    assert float(re.search(r"is ([\d.]+) mm", done.stdout)[1]) < 0.015 * 140, done.stderr


def test_every_kuopio_file_loads(shared):
    paths = [*shared.glob("data/kit4/*.mat"), *shared.glob("data/ktc2023/[dr]*.mat")]
    assert len(paths) >= 13
    for path in paths:
        raw, data = loadmat(path), eit.load_measurements(path)
        currents, voltages = (
            next(v for k, v in raw.items() if k.startswith(names))
            for names in (("Inj", "Cur"), "Uel")
        )
        assert np.array_equal(data.voltages.ravel(), voltages.ravel(order="F"))
        assert np.allclose(data.currents, currents.T / 1000, 1e-14, 0)


def test_every_sciospec_file_loads(shared):
    paths = list(shared.glob("data/sciospec_*/*/*.eit"))
    assert len(paths) >= 12
    for path in paths:
        lines, data = path.read_text().splitlines(), eit.load_measurements(path)
        body = lines[int(lines[0]) :]
        assert np.array_equal(data.voltages, np.loadtxt(body[1::2]).view(complex)[:, :16])
        assert np.array_equal(
            np.c_[data.currents.argmax(1), data.currents.argmin(1)] + 1, np.loadtxt(body[::2])
        )
        assert data.currents.max() == float(lines[8])


def test_eidors_samples_give_their_patterns_and_no_voltages(shared):
    for name, facts in (
        ("tutorial151_model", ("32", "192")),
        ("SingleObject_Reference", ("16", "256")),
    ):
        done = cli("inspect", shared / f"data/eidors/{name}.mat")
        assert done.returncode == 2 and name in done.stderr and "voltages" in done.stderr
        assert re.search(r"electrodes +{}\n.*16: .*\nmeasurements +{}".format(*facts), done.stdout)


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
    assert result.converged and "real part is imaged" in result.notes[0]


def as_eidors_reads(name, recording):
    """Each frame as EIDORS's vector: with its order, its zeros, and its scale and turn."""
    tables = np.asarray(recording.voltages)
    if "swisstom" in name:
        return tables.reshape(len(tables), -1)
    if "draeger" in name:
        return 1e3 * rotating(0.00098242 * tables.real - 0.00019607 * tables.imag)
    tables = np.where(np.isnan(tables), tables.swapaxes(1, 2), tables)
    return np.nan_to_num(tables).reshape(len(tables), -1)


def test_recordings_agree_with_eidors(shared):
    reads = json.loads((shared / "data/eidors_reads.json").read_text())
    assert len(reads) >= 6
    for name, read in reads.items():
        recording = eit.load_recording(shared / "data" / name)
        frames = as_eidors_reads(name, recording)
        assert frames.shape == (read["frames"], read["values_per_frame"]), name
        assert recording.rate == (
            read["frame_rate_hz"] and pytest.approx(read["frame_rate_hz"], 1e-3)
        )
        found = {
            "frame1_first_16": frames[0, :16],
            "frame1_values_33_to_48": frames[0, 32:48],
            "sum_frame1": frames[0].sum(),
            "sum_last_frame": frames[-1].sum(),
            "sum_all": frames.sum(),
            "mean_current_A": recording.drive_currents.mean(),
        }
        for key in found.keys() & read.keys():
            stated = read[key]
            if isinstance(stated, dict):
                stated = np.array(stated["re"]) + 1j * np.array(stated["im"])
            assert np.allclose(found[key], stated, 2e-4 if "current" in key else 1e-6, 0), (
                name,
                key,
            )


def test_every_recording_loads_and_is_reciprocal(shared):
    data = shared / "data"
    names = "goe/*.get", "sheffield/*", "swisstom/*", "draeger/*", "csv/man*", "sciospec_20*/*/"
    recordings = {path: eit.load_recording(path) for name in names for path in data.glob(name)}
    recordings["sweep"] = eit.load_recording(data / "sciospec_sweep")
    recordings["iirc"] = eit.load_recording(
        data / "eidors/iirc_data_2006.mat",
        count=16,
        variable="v_rotate",
        protocol={"current": 1e-3, "order": "fixed"},
    )
    assert len(recordings) >= 22 and len(recordings["iirc"]) == 100
    unchecked = set()
    for name, recording in recordings.items():
        frame = recording.mean()
        assert "lost-frames" not in codes(frame.origin), name
        table = (
            frame.voltages @ frame.currents.T
            if frame.measurement_patterns is None
            else frame.voltages
        )
        both = ~np.isnan(table + table.T) & ~on_driven(frame.currents, frame.currents)
        if both.any():
            assert relative_error(table[both], table.T[both]) < 0.3, name
        else:
            unchecked.add(name.name)
    # These store only one of each reciprocal pair.
    assert unchecked == {
        "pig_half_mode.get",
        "pig_oscillated.get",
        "pig_control.RAW",
        "pig_injured.RAW",
    }
    assert np.isfinite(recordings[data / "goe/pig_half_mode.get"].voltages[0]).sum() == 104
    assert recordings[data / "csv/manchester_water.txt"].frequencies == [1e4]
    assert eit.load_recording(data / "sciospec_sweep", frequency="all").voltages.shape == (
        2,
        10,
        32,
        32,
    )


def test_stimulation_from_a_real_v73_file(shared, tmp_path):
    np.save(tmp_path / "v.npy", np.linspace(1, 2, 208))
    data = eit.load_measurements(
        tmp_path / "v.npy", stimulation=shared / "data/eidors/saved_as_v73.mat"
    )
    assert data.count == 16 and np.isfinite(data.voltages).sum(1).tolist() == [13] * 16


@pytest.mark.parametrize(("name", "gaps"), [("draeger", [16]), ("adult_deep", None)])
def test_living_chest_shows_lungs_where_it_breathes(shared, monkeypatch, name, gaps):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from living_chests import dents_deg, lungs_over_rest

    series = eit.track(eit.load_case(shared / f"cases/living_{name}/case.toml"))
    result = series.baseline
    assert result.converged and dents_deg(result.outline) <= 30 and lungs_over_rest(series) <= 0.85
    assert 0.35 < series.shares["left"] < 0.65
    if name == "draeger":
        assert [value_at(result, x, 0.02, "segmentation") for x in (-0.08, 0.08)] == [-1, -1]
    assert gaps in (
        None,
        list(1 + np.flatnonzero(result.spacings > 1.4 * np.median(result.spacings))),
    )


def test_clasp_of_a_torso_is_found_and_its_movement_followed(shared):
    folder = shared / "cases/torso_clasp"
    case = eit.load_case(folder / "case.toml").replace(series={"baseline": [1, 10]})
    series, truth = (
        eit.track(case, eit.load_recording(folder / "recording.npz")),
        np.load(folder / "truth.npz"),
    )
    assert np.abs(series.baseline.spacings / truth["spacings"] - 1).max() <= 0.2
    assert score(series.baseline, truth)["outline_error"] <= 0.022
    full, moved = (np.nanmean(series.change[k : k + 10].mean(0) ** 2) for k in (10, 20))
    assert np.sqrt(moved / full) <= 0.2


def test_rod_circles_in_its_tank(shared):
    case = eit.Case(
        body={"radius": 0.1, "height": 0.06},
        electrodes={"count": 16, "width": 0.01, "direction": "clockwise"},
        estimate={"geometry": False},
        data={
            "file": shared / "data/eidors/iirc_data_2006.mat",
            "variable": "v_rotate",
            "protocol": {"current": 1e-3, "order": "fixed", "driven": False},
            "part": "magnitude",
            "magnitudes": True,
            "calibrated": False,
        },
    )
    series = eit.track(case)
    rows, columns = np.unravel_index([np.nanargmin(image) for image in series.change], (64, 64))
    turns = np.unwrap(np.arctan2(series.y[rows], series.x[columns])) / (2 * np.pi)
    assert np.ptp(turns) > 0.8 and np.abs(np.corrcoef(turns, range(100))[0, 1]) > 0.9
    assert series.tidal is None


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


@pytest.mark.parametrize("path", ["sciospec_2025/run_a", "swisstom/adult.npz"])
def test_clipping_of_real_devices_is_named(shared, tmp_path, path):
    assert (
        "are clipped at the device's limit"
        in cli("inspect", shared / "data" / path, cwd=tmp_path).stdout
    )


def test_sharp_prior_gives_a_torso_its_lungs(shared):
    folder = shared / "cases/torso_adult"
    case, truth = eit.load_case(folder / "case.toml"), np.load(folder / "truth.npz")
    result = eit.reconstruct(case.replace(prior={"conductivity": "sharp"}))
    lungs = np.stack(np.meshgrid(truth["x"], truth["y"]), -1)[truth["lungs"] > 0]
    lungs = rigid_fit(truth["electrode_centres"], result.electrode_centres)(lungs)
    assert np.nanmean(result.conductivity_at(lungs)) == pytest.approx(0.14, rel=0.3)
    assert result.verdict == "sound" and score(result, truth)["image_correlation"] >= 0.81


@pytest.mark.parametrize("file", ["data.npz", "sweep.npz"])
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


def test_four_settings_of_a_ventilator_are_four_periods(shared):
    series = eit.track(eit.load_case(shared / "cases/living_recruitment/case.toml"))
    assert [period.first for period in series.periods] == [1, 391, 781, 1171]
    rates = [period.breath_rate for period in series.periods]
    assert rates == pytest.approx([29, 29, 33, 37], abs=0.6)
    assert np.all(np.diff([period.shares["back"] for period in series.periods]) > 0)
    assert series.heart_rate == pytest.approx(148, rel=0.03) and np.mean(series.miss > 0.3) < 0.05
    assert "periods-differ" in codes(series) and "heart-misplaced" not in codes(series)


def test_a_harmonic_is_not_given_for_a_pulse_that_beats_too_seldom_to_count(shared):
    """These three seconds hold two and a half beats."""
    series = eit.track(eit.load_case(shared / "cases/living_draeger/case.toml"))
    assert series.heart_rate is None
