"""Complex frames of an oval tank with a piece of tissue and a rod, simulated on the fine mesh."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import adjacent, codes, largest_log_ratio, relative_error

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.setup import build_parameterisation, build_problem, sharp_prior

CASE = eit.Case(
    body={"circumference": 0.635, "height": 0.05},
    electrodes={"count": 12, "width": 0.02, "direction": "counterclockwise"},
    data={"part": "complex"},
)
TRUE = CASE.replace(body={"circumference": None, "fourier": [0.1, 0, 0.01, 0, 0]})
TISSUE, ROD, PAIRS = (-0.045, 0.01), (0.045, -0.02), adjacent(12)


def body(tissue_deg=30.0, all_deg=0.0):
    def admittivity(x):
        inside = [np.hypot(x[0] - a, x[1] - b) < 0.028 for a, b in (TISSUE, ROD)]
        values = np.select(inside, [0.2 * np.exp(1j * np.radians(tissue_deg)), 0.06], 0.2)
        return values * np.exp(1j * np.radians(all_deg))

    return admittivity


def frame(admittivity, seed=0, noise=0.002):
    return eit.simulate(
        TRUE.replace(simulation={"noise_relative": noise, "seed": seed}),
        admittivity,
        measurement_patterns=PAIRS,
        contact_impedances=0.006 * np.exp(-0.6j),
        resolution="fine",
    )


def changed(data, factor):
    return replace(data, voltages=data.voltages * factor)


def turn(degrees):
    return np.exp(1j * np.radians(degrees))


def phase_at(result, place):
    row, column = np.abs(result.y - place[1]).argmin(), np.abs(result.x - place[0]).argmin()
    return np.angle(result.admittivity[row, column], deg=True)


@pytest.fixture(scope="module")
def data():
    return frame(body())


@pytest.fixture(scope="module")
def empty():
    return frame(0.2, seed=1)


@pytest.fixture(scope="module")
def result(data):
    return eit.reconstruct(CASE, data)


@pytest.mark.parametrize("prior", ["smooth", "sharp"])
def test_the_optimiser_has_the_derivative_and_the_covariance_of_its_unknowns(prior):
    case, random = CASE.replace(solver={"resolution": "coarse"}), np.random.default_rng(0)
    with Domain.of(shape_of(case, MPI.COMM_SELF), MPI.COMM_SELF) as domain:
        parameterisation = build_parameterisation(domain.shape, domain.background, is_complex=True)
        x = parameterisation.homogeneous(0.2 + 0.05j, np.full(12, 0.004 - 0.003j))
        problem = replace(build_problem(domain, parameterisation, x.copy()), phase_width=0.7)
        if prior == "sharp":
            problem = replace(problem, field_prior=sharp_prior(problem, referenced=False))
        parameterisation.field(x)[:] = 0.3 * random.standard_normal(
            2 * parameterisation.background.size
        )
        point, step = problem.restore(x), random.standard_normal(parameterisation.size)
        step[parameterisation.shape] *= 1e-3
        linear = problem.linearise(point)
        remainders = [
            np.linalg.norm(
                problem.restore(x + size * step).resistance
                - point.resistance
                - size * linear.change(step)
            )
            for size in (2e-2, 1e-2)
        ]
        assert remainders[0] / remainders[1] == pytest.approx(4, abs=0.3)
        amounts = random.standard_normal(linear.effects.shape[1])
        amounts[: len(problem.free)] *= 1e-3
        change = linear.change(linear.step_along(amounts))
        assert relative_error(change, linear.effects @ amounts) < 1e-6


def test_phase_and_modulus_are_told_apart(result):
    scores = eit.score(result, TRUE, body())
    assert result.verdict == "sound" and scores["outline_error"] < 0.01
    assert min(scores["modulus_correlation"], scores["phase_correlation"]) > 0.8
    assert phase_at(result, TISSUE) == pytest.approx(30, abs=10) and abs(phase_at(result, ROD)) < 6
    assert np.array_equal(result.conductivity, result.admittivity.real, equal_nan=True)
    facts = result.spectrum[0]
    misses = np.add(facts["contact_phases_deg"], np.degrees(0.6)) / facts["contact_phase_std_deg"]
    assert np.abs(misses).max() < 2.5 and max(facts["contact_phase_std_deg"]) < 15
    assert len(result.regions) == 3 and "phase-constant" in codes(result, "note")
    true = np.angle(body()(np.reshape(np.meshgrid(result.x, result.y), (2, -1))))
    errors = np.abs(np.angle(result.admittivity).ravel() - true) / result.phase_std.ravel()
    assert 0.85 < np.mean(errors[np.isfinite(errors)] < 2) < 0.999


@pytest.mark.parametrize("delay", [-20, 135])
def test_a_delay_changes_only_the_stated_constant(data, result, delay):
    delayed = eit.reconstruct(CASE, changed(data, turn(delay)))
    assert largest_log_ratio(delayed.admittivity, result.admittivity) < 1e-5
    assert np.abs(delayed.outline - result.outline).max() < 1e-7
    offsets = [each.spectrum[0]["phase_offset_deg"] for each in (delayed, result)]
    assert offsets[0] - offsets[1] == pytest.approx(delay, abs=1e-3) and abs(offsets[1]) < 1
    assert f"leaves {offsets[0]:.1f}°" in " ".join(delayed.notes)


def test_without_an_imaginary_part_it_is_the_real_run(small_case, small_data):
    # With the roughness given, so that both fits have the same prior whatever their rounds.
    case = eit.load_case(small_case).replace(prior={"outline_std": 0.02})
    real, case = eit.reconstruct(case), case.replace(data={"part": "complex"})
    exact = eit.reconstruct(case, changed(small_data, 1 + 0j))
    assert np.array_equal(exact.admittivity.real, real.conductivity, equal_nan=True)
    assert (
        "no-phase" in codes(exact, "note") and exact.phase_std is None and real.admittivity is None
    )
    # A delay leaves nothing imaginary either, but takes the way of the complex unknowns.
    turned = eit.reconstruct(case, changed(small_data, turn(10)))
    assert largest_log_ratio(turned.admittivity, real.conductivity) < 0.01
    assert np.abs(turned.outline - real.outline).max() < 1e-4 and "phase-flat" in codes(
        turned, "note"
    )


def test_a_reference_fixes_the_constant_and_each_channels_delay(empty):
    device = turn(-40 + 4 * np.random.default_rng(0).standard_normal((12, 12)))
    target = changed(frame(body(all_deg=7)), device)
    result = eit.reconstruct(CASE, target, reference=changed(empty, device))
    assert codes(result, "note") & {"phase-reference", "phase-constant"} == {"phase-reference"}
    assert result.regions[0]["phase_deg"][0] == pytest.approx(7, abs=1.5)
    assert phase_at(result, TISSUE) == pytest.approx(37, abs=12)


def test_a_reference_with_another_delay_fixes_nothing(data, empty):
    result = eit.reconstruct(CASE, changed(data, turn(60)), reference=empty)
    assert "delay-changed" in codes(result) and "phase-constant" in codes(result, "note")
    assert abs(result.regions[0]["phase_deg"][0]) < 1.5
    with pytest.raises(eit.InputError, match="the reference has no imaginary part"):
        eit.reconstruct(CASE, data, reference=replace(empty, voltages=empty.voltages.real))


def test_poor_phases_and_a_wild_one_spare_the_rest(data, result):
    errors = 1.0 * np.random.default_rng(0).standard_normal((12, 12))
    errors[2, 7] = 40
    spoilt = eit.reconstruct(CASE, changed(data, turn(errors)))
    assert spoilt.bad_values == [[3, 8]] and spoilt.noise_relative < 0.004
    assert np.nanmedian(spoilt.phase_std) > np.nanmedian(result.phase_std)
    assert eit.score(spoilt, TRUE)["outline_error"] < 0.01


def test_the_other_convention_of_sign_is_noticed(data):
    result = eit.reconstruct(CASE, replace(data, voltages=data.voltages.conj()))
    assert "phase-sign" in codes(result) and result.verdict == "doubtful"


def test_the_sharp_prior_sharpens_the_phase_too(data, result):
    sharp = eit.reconstruct(CASE.replace(prior={"conductivity": "sharp"}), data)
    scores = [eit.score(each, TRUE, body())["phase_correlation"] for each in (sharp, result)]
    assert scores[0] > scores[1] + 0.02


def test_a_further_frame_starts_from_a_real_or_a_complex_result(data, result):
    real = eit.reconstruct(CASE.replace(data={"part": "real"}), data, start=result)
    again = eit.reconstruct(CASE, data, start=real)
    assert real.admittivity is None
    assert largest_log_ratio(again.admittivity, result.admittivity) < 0.1


def test_a_body_in_three_dimensions():
    electrodes = {"count": 8, "width": 0.03, "height": 0.03}
    keys = {"body": {"height": 0.08}, "electrodes": electrodes}
    data = eit.simulate(TRUE.replace(**keys), body(), contact_impedances=0.006 - 0.003j)
    case = CASE.replace(**keys, solver={"resolution": "coarse"}, estimate={"modes": 4})
    result = eit.reconstruct(case, data)
    assert phase_at(result, TISSUE) > 12 > 2 * abs(phase_at(result, ROD))
    assert np.array_equal(result.volume, result.admittivity_volume.real, equal_nan=True)
    assert eit.score(result, TRUE.replace(**keys))["outline_error"] < 0.015


@pytest.mark.parametrize("method", ["linear", "nonlinear"])
def test_tracking_gives_the_change_of_phase(method, tmp_path):
    states = [frame(body(degrees), noise=0).voltages for degrees in (20, 32)]
    frames = np.repeat(states, [10, 2], axis=0) * turn(-30)
    frames *= 1 + 5e-4 * np.random.default_rng(0).standard_normal((*frames.shape, 2)) @ [1, 1j]
    case = CASE.replace(series={"baseline": [1, 10], "method": method})
    series = eit.track(case, eit.Recording(1e-3 * PAIRS, frames, PAIRS))
    row, column = np.abs(series.y - TISSUE[1]).argmin(), np.abs(series.x - TISSUE[0]).argmin()
    assert np.degrees(series.phase_change[-1, row, column]) == pytest.approx(12, abs=4)
    assert np.nanmax(np.abs(series.change[-1])) < 0.05 and series.miss.max() < 0.1
    assert np.degrees(np.nanmax(np.abs(series.phase_change[0]))) < 1.5
    if method == "linear":
        series.save(tmp_path)
        stored = eit.load_series(tmp_path)
        assert np.array_equal(stored.phase_change, series.phase_change, equal_nan=True)
        assert "The change of phase" in (tmp_path / "report.html").read_text()
