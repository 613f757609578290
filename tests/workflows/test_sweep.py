"""Several frequencies on one outline."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import HERE, adjacent, assert_is_a_picture, cli, codes, largest_log_ratio

import eit_dolfinx as eit
from eit_dolfinx.inverse.problem import Problem
from eit_dolfinx.workflows import sweep

FREQUENCIES = [1e4, 5e4, 2e5]
CASE = eit.Case(
    body={"circumference": 0.62, "height": 0.05},
    electrodes={"count": 8, "width": 0.03, "direction": "counterclockwise"},
    data={"part": "complex"},
    estimate={"modes": 6},
    solver={"resolution": "coarse"},
)
TISSUE = {"centre": [0.04, 0], "radius": 0.035, "conductivity": [0.08, 0.25, 0.6]}
TRUE = CASE.replace(
    body={"circumference": None, "fourier": [0.0975, 0, 0.012, 0, 0]},
    simulation={
        "conductivity": 0.2,
        "frequencies": FREQUENCIES,
        "inclusions": [TISSUE | {"permittivity": [3e4, 5e4, 1e4]}],
        "noise_relative": 0.003,
    },
)


def simulated(true):
    return eit.simulate(true, measurement_patterns=adjacent(8), resolution="fine")


@pytest.fixture(scope="module")
def data():
    return simulated(TRUE)


@pytest.fixture(scope="module")
def outer_two(data):
    return eit.reconstruct(CASE.replace(data={"frequency": FREQUENCIES[::2]}), data)


def with_middle(data, voltages):
    return replace(data, voltages=np.array([data.voltages[0], voltages, data.voltages[2]]))


def test_a_case_gives_the_admittivity_at_each_frequency():
    keys = {"conductivity": [0.1, 0.3], "permittivity": 2e4, "frequencies": [1e4, 1e5]}
    case = CASE.replace(simulation=keys, electrodes={"contact_impedance": 0.01})
    data = eit.simulate(case)
    assert data.frequencies.tolist() == keys["frequencies"]
    for voltages, admittivity in zip(
        data.voltages, [0.1 + 0.0111265j, 0.3 + 0.111265j], strict=True
    ):
        assert np.allclose(voltages, eit.simulate(case, admittivity).voltages, 1e-5, 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"permittivity": 80}, "permittivity needs simulation.frequencies"),
        ({"inclusions": [TISSUE], "frequencies": [1e3]}, "has 3 values for the 1 simulation.freq"),
        ({"frequencies": [1e3, 1e3]}, "one frequency twice"),
    ],
)
def test_a_wrong_spectrum_is_refused(keys, words):
    with pytest.raises(eit.InputError, match=words):
        CASE.replace(simulation=keys)


@pytest.mark.slow
def test_the_example_under_mpi(tmp_path):
    import pyvista

    assert cli("example", "tissues", tmp_path).returncode == 0
    done = cli("reconstruct", tmp_path / "case.toml", "--out", out := tmp_path / "out", ranks=2)
    assert done.returncode == 0 and "only up to a constant" in done.stdout, done.stderr
    result = eit.load_result(out)
    scores = eit.score(result, tmp_path / "truth.npz")
    assert scores["outline_error"] < 0.004 and result.verdict == "sound"
    assert min(scores["modulus_correlation"], scores["phase_correlation"]) > 0.88
    assert result.admittivity.shape == (4, len(result.y), len(result.x))
    assert np.array_equal(result.conductivity, result.admittivity[0].real, equal_nan=True)
    delays = [facts["phase_offset_deg"] for facts in result.spectrum]
    assert delays == pytest.approx(-360 * 2e-7 * result.frequencies, abs=0.5)

    early, rod, late = sorted(result.regions[1:], key=lambda region: region["centre"][0])
    assert np.argmax(early["phase_deg"]) == 0 and np.argmax(late["phase_deg"]) == 2
    assert np.abs(rod["phase_deg"]).max() < 3 and max(rod["conductivity"]) < 0.06

    assert not json.loads((out / "result.json").read_text())["missing_pictures"]
    assert_is_a_picture(out / "admittivity.png")
    assert_is_a_picture(out / "spectra.png")
    grid = pyvista.read(out / "conductivity.vtu")
    own = grid["region"] == late["number"]
    assert np.median(grid["phase_deg_75000Hz"][own]) == pytest.approx(late["phase_deg"][2], abs=3)
    assert np.median(grid["log_conductivity_difference"][own]) == pytest.approx(1.3, abs=0.3)
    assert np.median(grid["permittivity_75000Hz"][own]) == pytest.approx(3.55e4, rel=0.3)
    assert grid.field_data[f"region_{rod['number']}_phase_deg"].tolist() == rod["phase_deg"]


@pytest.mark.parametrize("fault", ["zeros", "scrambled", "another outline"])
def test_a_frequency_that_fits_no_such_body_is_named_and_spoils_nothing(
    data, outer_two, fault, tmp_path
):
    voltages = np.zeros((8, 8))
    if fault == "scrambled":
        voltages = data.voltages[1] * np.exp(0.3 * np.random.default_rng(0).standard_normal((8, 8)))
    if fault == "another outline":
        voltages = simulated(TRUE.replace(body={"fourier": [0.0975, 0, -0.012, 0, 0]})).voltages[1]
    result = eit.reconstruct(CASE, with_middle(data, voltages))
    assert codes(result) - codes(outer_two) == {"unfit-frequency"}
    assert "50 kHz" in result.warnings[-1]
    assert [facts["verdict"] for facts in result.spectrum] == ["sound", "unfit", "sound"]
    assert np.abs(result.outline - outer_two.outline).max() < 1e-4
    assert result.verdict == "doubtful" and result.converged
    if fault == "zeros":
        result.save(tmp_path)
        assert not json.loads((tmp_path / "result.json").read_text())["missing_pictures"]
        assert np.isnan(eit.load_result(tmp_path).admittivity[1]).all()


def test_a_frequency_that_stalls_stays_on_the_mesh_of_the_others(data, monkeypatch):
    infer_tied, begun = sweep.infer_tied, []

    def stalling_after_the_first(*arguments):
        if begun:
            monkeypatch.setattr(Problem, "advance", lambda _, point, step: point.x * np.nan)
        begun.append(inference := infer_tied(*arguments))
        return inference

    monkeypatch.setattr(sweep, "infer_tied", stalling_after_the_first)
    result = eit.reconstruct(CASE.replace(data={"frequency": FREQUENCIES[::2]}), data)
    assert not result.converged and np.array_equal(*(each.meshed_for for each in begun))


def test_with_no_frequency_left_the_cause_is_raised(data):
    with pytest.raises(eit.InputError, match="all zero"):
        eit.reconstruct(CASE, replace(data, voltages=0 * data.voltages))


def test_one_frequency_twice_is_refused(data):
    with pytest.raises(eit.InputError, match="one frequency twice"):
        eit.reconstruct(CASE, replace(data, frequencies=[1e4, 1e4, 1e5]))


def test_real_parts_with_a_reference_and_the_sharp_prior(data):
    empty = simulated(TRUE.replace(simulation={"inclusions": [], "seed": 1}))
    case = CASE.replace(data={"part": "real"}, prior={"conductivity": "sharp"})
    result = eit.reconstruct(case, data, reference=empty)
    assert result.phase_std is None and not np.nanmax(np.abs(result.admittivity.imag))
    assert result.regions[1]["conductivity"] == pytest.approx([0.08, 0.3, 0.6], rel=0.35)
    two = replace(empty, voltages=empty.voltages[1:], frequencies=empty.frequencies[1:])
    with pytest.raises(eit.InputError, match="the reference has no frame at 10 kHz"):
        eit.reconstruct(case, data, reference=two)


@pytest.mark.parametrize("stage", ["smooth", "tied"])
def test_an_interrupted_sweep_resumes_to_the_same_answer(data, outer_two, stage, tmp_path):
    def interrupt(step):
        if step.stage == stage and step.frequency == FREQUENCIES[2]:
            raise KeyboardInterrupt

    case, path, steps = CASE.replace(data={"frequency": FREQUENCIES[::2]}), tmp_path / "c.npz", []
    with pytest.raises(KeyboardInterrupt):
        eit.reconstruct(case, data, checkpoint=path, progress=interrupt)
    result = eit.reconstruct(case, data, checkpoint=path, progress=steps.append)
    assert len(steps) < result.iterations == outer_two.iterations
    assert largest_log_ratio(result.admittivity, outer_two.admittivity) < 1e-6


def test_stored_sweep_and_its_checkpoint_still_open(tmp_path):
    folder = HERE / "formats/sweep_1"
    stored = eit.load_result(folder / "result")
    assert stored.frequencies.tolist() == [1e4, 2e5] and stored.phase_std.shape == (2, 21, 21)
    assert stored.regions[1]["conductivity"][1] > 3 * stored.regions[1]["conductivity"][0]
    stored.save(tmp_path / "again")
    assert not json.loads((tmp_path / "again/result.json").read_text())["missing_pictures"]
    checkpoint, steps = shutil.copy(folder / "checkpoint.npz", tmp_path), []
    case = eit.load_case(folder / "case.toml")
    result = eit.reconstruct(case, checkpoint=checkpoint, progress=steps.append)
    assert len(steps) < result.iterations and np.abs(result.outline - stored.outline).max() < 1e-3
