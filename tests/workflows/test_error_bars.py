"""Error bars against bodies that are not drawn from the package's own shapes or meshes."""

import csv
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import ROOT, adjacent
from open_problems import DISC, simulated
from scipy.interpolate import RegularGridInterpolator

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.estimation.conformal import conformal_moves
from eit_dolfinx.report.targets import target_text

TARGETS = {"conductivity": "targets"}


@pytest.fixture
def random_tank(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return __import__("target_bodies").random_tank


def codes(result):
    return {finding.code for finding in result.findings}


def test_a_long_target_at_the_centre_passes_for_an_oval():
    """z + c / z + c z³ / 3 moves the unit circle outwards by 4 c cos(2φ) / 3."""
    shape = shape_of(DISC, MPI.COMM_SELF)
    moves = conformal_moves(shape.section(), np.zeros((1, 2)))[shape.groups["fourier"], :2]
    assert np.allclose(0.1 * moves.T, 4 / 3 * np.eye(7)[[2, 5]], atol=1e-6)


@pytest.mark.parametrize("family", ["ellipse", "crack"])
@pytest.mark.slow
def test_the_band_covers_an_outline_that_a_long_target_has_bent(random_tank, family):
    tank = random_tank(family, "conducting", 101)
    result = eit.reconstruct(tank.case, tank.data)
    assert eit.score(result, tank.truth)["outline_coverage"] > 0.9 and result.verdict == "sound"
    budget = {row["source"]: row for row in result.error_budget}
    assert "calipers" in budget["resolution"]["remedy"]
    for name in "outline_std", "electrode_std", "log_std":
        whole = np.sqrt(np.nanmean(getattr(result, name) ** 2))
        assert np.linalg.norm([row[name] for row in budget.values()]) == pytest.approx(whole, 0.02)

    width, depth = np.ptp(tank.truth["outline"], axis=0)
    measured = tank.case.replace(
        body={"width": width, "depth": depth}, electrodes={"first_angle_deg": 0}
    )
    calipers = eit.reconstruct(measured, tank.data)
    assert calipers.width_over_depth[1] < 0.03  # which is what the two measures leave


@pytest.mark.slow
def test_a_mild_disc_keeps_its_narrow_band(random_tank):
    tank = random_tank("disc", "mild", 100)
    result = eit.reconstruct(tank.case, tank.data)
    others = [row["outline_std"] for row in result.error_budget if row["source"] != "resolution"]
    assert result.outline_std.mean() < 1.3 * np.linalg.norm(others) and not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("family", ["disc", "bar", "crack", "crescent"])
def test_ranges_hold_the_volume_and_the_conductivity(tmp_path, random_tank, family):
    tank = random_tank(family, "insulating", 100)
    eit.reconstruct(tank.case.replace(prior=TARGETS), tank.data).save(tmp_path)
    result = eit.load_result(tmp_path)
    (target,) = result.targets
    least, most = target["volume_range"]
    assert least <= tank.volume or family == "crescent"
    assert tank.volume <= most and (most < 3 * tank.volume or family == "crack")
    assert target["conductivity_range"][0] == 0 and "at most" in target_text(result)
    (row,) = csv.DictReader((tmp_path / "targets.csv").read_text().splitlines())
    assert [float(row["volume_low"]), float(row["volume_high"])] == [least, most]
    page = (tmp_path / "report.html").read_text()
    assert "at most" in page and "What would lessen it" in page


def test_unequal_gains_are_named_in_the_budget():
    data = simulated(DISC.replace(electrodes={"count": 16, "width": 0.02}))
    case = DISC.replace(electrodes={"count": 16, "width": 0.02})
    gains = 1 + 0.02 * np.random.default_rng(0).normal(size=(2, 16))
    shares = []
    for voltages in data.voltages, data.voltages * np.outer(*gains):
        result = eit.reconstruct(case, replace(data, voltages=voltages))
        stds = {row["source"]: row["log_std"] for row in result.error_budget}
        shares.append(stds.get("device", 0) / stds["laplace"])
    assert shares[0] < 0.02 < shares[1]


@pytest.mark.slow
def test_log_std_holds_for_bodies_from_the_smooth_prior():
    case = DISC.replace(
        electrodes={"count": 16, "width": 0.02},
        estimate={"geometry": False},
        solver={"resolution": "default"},
        simulation={"noise_relative": 0.002, "noise_floor": 0},
    )
    step, squares = 0.1 / 14, []
    waves = (2 * 0.02 / step * np.sin(np.pi * np.fft.fftfreq(128))) ** 2
    amplitudes, axis = 1 / (1 + waves[:, None] + waves), step * (np.arange(128) - 64)
    for random in map(np.random.default_rng, range(10, 16)):
        field = np.fft.ifft2(amplitudes * np.fft.fft2(random.normal(size=(128, 128)))).real
        truth = RegularGridInterpolator((axis, axis), 0.5 * field / np.mean(amplitudes**2) ** 0.5)
        sigma = lambda x, truth=truth: np.exp(truth(x[:2].T))  # noqa: E731
        data = eit.simulate(case, sigma, measurement_patterns=adjacent(16), resolution="fine")
        result = eit.reconstruct(case, data)
        errors = np.log(result.conductivity) - truth(tuple(np.meshgrid(result.x, result.y)))
        squares.append(np.nanmean((errors / result.log_std) ** 2))
    assert 0.85 < np.mean(squares) ** 0.5 < 1.15


def fault(shared, name):
    path = shared / "faults" / f"{name}.toml"
    if not path.exists():
        pytest.skip("needs the folder faults/")
    return eit.reconstruct(eit.load_case(path))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "millilitres"),
    [
        ("small-rod-conductivity-too-sure/metal", 1, 31.5),
        ("ball-drifts-off-ring/missed", 1, 38.8),
        ("ball-drifts-off-ring/deep", 1, 38.8),
        ("rod-in-3d-too-large/case", 1, 99),
        ("faint-target-missed/case", 1, 137),
        ("conductivity-std-hides-targets/case", 2, None),
        ("thirteenth-target-drops-all/thirteen", 13, 43),
    ],
)
def test_reported_tanks(shared, name, count, millilitres):
    result = fault(shared, name)
    assert len(result.targets) == count and result.verdict == "sound"
    for target in result.targets if millilitres else ():
        assert target["volume_range"][0] < 1e-6 * millilitres < target["volume_range"][1]
        assert "ball" not in name or abs(target["centre"][2] - 0.1) < 0.01


@pytest.mark.slow
def test_a_true_outline_that_is_held_is_not_called_wrong(shared):
    result = fault(shared, "long-target-bends-outline/plastic3_held")
    assert result.verdict == "sound" and "wrong-outline" not in codes(result)
