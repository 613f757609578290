"""The fit ends at one answer: whatever its form, its start, or a value that it leaves out."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import adjacent, bump, codes, largest_log_ratio, python

import eit_dolfinx as eit
from eit_dolfinx.data.patterns import on_driven
from eit_dolfinx.inverse import joint
from eit_dolfinx.workflows import task


def four_pole(case, conductivity, seed=0, **arguments):
    """With 0.1 % of noise."""
    ring = adjacent(case.electrodes.count)
    data = eit.simulate(case, conductivity, measurement_patterns=ring, **arguments)
    noise = 1e-3 * np.random.default_rng(seed).normal(size=data.voltages.shape)
    return replace(
        data, voltages=np.where(on_driven(ring, ring), np.nan, data.voltages * (1 + noise))
    )


def disc(count):
    return eit.Case(
        body={"radius": 0.1, "height": 0.05},
        electrodes={"count": count, "width": 0.3 / count, "direction": "counterclockwise"},
    )


def lump(x):
    return 1 + bump(x, (0.04, 0), 4e-4)


def with_value(data, value):
    voltages = data.voltages.copy()
    voltages[3, 9] = value
    return replace(data, voltages=voltages)


def said(result, code):
    return [finding.message for finding in result.findings if finding.code == code]


def test_both_forms_end_at_one_estimate_and_the_result_names_its_own(chest, chest_result):
    case, data, _ = chest
    volume = eit.reconstruct(case.replace(solver={"shape_derivative": "volume"}), data)
    assert "boundary form" in said(chest_result, "shape-derivative")[0]
    assert "volume form" in said(volume, "shape-derivative")[0]
    apart = np.linalg.norm(volume.outline - chest_result.outline, axis=1)
    assert np.all(apart > 0) and np.all(apart < 0.5 * volume.outline_std)
    assert abs(volume.iterations - chest_result.iterations) <= 2


@pytest.mark.parametrize("count", [16, pytest.param(48, marks=pytest.mark.slow)])
def test_a_wild_value_has_no_more_part_than_a_missing_one(count):
    """With 48 electrodes the Jacobians are sketched, and rounding alone moves the image."""
    case = disc(count).replace(estimate={"geometry": False})
    data = four_pole(case, lump, resolution="fine")
    missing, wild = (eit.reconstruct(case, with_value(data, value)) for value in (np.nan, 9999))
    assert "1 of" in said(wild, "wild-values")[0]
    assert wild.noise_relative == pytest.approx(missing.noise_relative, rel=0.01)
    most = 0.003 if count == 16 else 0.3 * np.nanmedian(missing.log_std)
    assert largest_log_ratio(wild.conductivity, missing.conductivity) < most


def test_a_value_left_out_of_the_reference_is_not_subtracted_from_the_target():
    case = disc(16).replace(estimate={"geometry": False})
    data, empty = (four_pole(case, own, k, resolution="fine") for k, own in enumerate([lump, 1]))
    missing, wild = (
        eit.reconstruct(case, data, reference=with_value(empty, value))
        for value in (np.nan, 1.2 * empty.voltages[3, 9])
    )
    assert len(said(wild, "wild-values")) == 1
    assert largest_log_ratio(wild.conductivity, missing.conductivity) < 0.003


@pytest.mark.slow
def test_rings_of_one_length_gain_no_gap():
    """Their spacings can vary in fewer directions than there are spacings."""
    pail = disc(16).replace(
        body={"radius": 0.15, "height": 0.3},
        electrodes={
            "width": 0.01,
            "height": 0.01,
            "ring_heights": [0.2, 0.1],
            "ring_order": "zigzag",
        },
        solver={"resolution": "coarse"},
    )
    for seed in range(3):
        result = eit.reconstruct(pail, four_pole(pail, 1.0, seed, resolution="default"))
        assert result.converged and not said(result, "belt-gap")


@pytest.mark.slow
def test_rounds_that_do_not_settle_are_reported(small_case, monkeypatch):
    case, choose, factors = (
        eit.load_case(small_case),
        joint.choose_noise,
        iter(0.8 ** np.arange(99)),
    )
    data = eit.load_measurements(case.data.file)
    data.voltages[1, 4] *= 50  # with a value left out, each round chooses the noise anew
    assert "unsettled" not in codes(eit.reconstruct(case, data))

    def restless(channels, expected, relative, floor):
        factor = next(factors)
        shifted = channels.values * (1 + 0.02 * np.cos(np.arange(len(channels)) / factor))
        return choose(replace(channels, values=shifted), expected, relative, floor)

    monkeypatch.setattr(joint, "choose_noise", restless)
    assert "unsettled" in codes(eit.reconstruct(case, data))


def test_a_trial_that_fails_costs_no_result(small_case, monkeypatch):
    case = eit.load_case(small_case).replace(data={"noise_relative": 1e-4, "noise_floor": 0})
    infer, fits = task.infer, []

    def only_once(*arguments):
        fits.append(arguments)
        if len(fits) > 1:
            raise np.linalg.LinAlgError("Singular matrix")
        return infer(*arguments)

    monkeypatch.setattr(task, "infer", only_once)
    assert "poor-fit" in codes(eit.reconstruct(case)) and len(fits) > 1


@pytest.mark.parametrize(("divisor", "survives"), [("0", True), ("comm.rank", False)])
@pytest.mark.slow
def test_a_failure_is_passed_over_only_if_all_ranks_fail(divisor, survives):
    script = (
        "from mpi4py import MPI; from eit_dolfinx.support.parallel import attempted\n"
        "comm = MPI.COMM_WORLD\n"
        f"print(attempted(comm, lambda: comm.allreduce(1 / {divisor})))"
    )
    done = python("-m", "mpi4py", "-c", script, ranks=2)
    assert (done.returncode == 0) == survives == (done.stdout.count("None") == 2)
