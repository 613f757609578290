"""What is blamed for a poor fit, and what `inspect` vouches for."""

import tomllib

import numpy as np
import pytest
from helpers import SMALL_CASE, adjacent

import eit_dolfinx as eit
from eit_dolfinx.workflows.inspect import inspect_case, inspect_data
from eit_dolfinx.workflows.task import Task

NOISE = {"noise_relative": 0.003, "noise_floor": 1e-4}
TANK = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 12, "width": 0.02, "direction": "counterclockwise"},
    estimate={"geometry": False},
    simulation=NOISE,
    data=NOISE,
)


def rod_at(place, value=0.9, radius=0.03):
    return lambda x: np.where(np.hypot(x[0] - place, x[1]) < radius, value, 0.2)


def simulated(conductivity, case=TANK):
    patterns = adjacent(case.electrodes.count)
    return eit.simulate(case, conductivity, measurement_patterns=patterns, resolution="fine")


def test_a_wrong_guess_is_named():
    result = eit.reconstruct(
        TANK, simulated(rod_at(0.04)), prior_mean=rod_at(-0.04), prior_std=0.02
    )
    assert "cause seems to be the guess" in " ".join(result.warnings)


def test_each_trial_differs_from_the_run_in_one_thing(monkeypatch):
    fits, estimate = [], Task.estimate

    def recorded(task, *arguments):
        fits.append((task.case, bool(task.given.among())))
        return estimate(task, *arguments)

    monkeypatch.setattr(Task, "estimate", recorded)
    case = eit.Case(**tomllib.loads(SMALL_CASE)).replace(
        prior={"conductivity": "sharp"}, solver={"resolution": "coarse"}
    )
    data = simulated(0.2, case.replace(simulation={"noise_relative": 0.02}))
    result = eit.reconstruct(case, data, prior_std=1.0)
    assert "more noise than was stated" in " ".join(result.warnings) and len(fits) > 4
    for other, is_guessed in fits[1:]:
        tables = [name for name, table in other if table != getattr(case, name)]
        assert len(tables) + (not is_guessed) == 1


def test_inspect_vouches_only_for_what_it_checked(tmp_path):
    def conclusion(conductivity):
        simulated(conductivity).save(tmp_path / "data.npz", overwrite=True)
        found = inspect_case(TANK.replace(data={"file": tmp_path / "data.npz"}), tmp_path / "a.png")
        assert not found.warnings
        return found.conclusion

    assert conclusion(0.2) == "Nothing looks wrong."
    words = conclusion(rod_at(0.02, 0.02, 0.05))
    assert "Nothing looks wrong" not in words and "misses by" in words
    assert "Not checked: the voltages" in inspect_case(TANK, tmp_path / "a.png").conclusion
    assert "Not checked: the body's size" in inspect_data(simulated(0.2)).conclusion


def test_the_noise_of_complex_voltages_is_as_each_table_describes_it():
    noise = {"noise_relative": 0.01, "noise_floor": 0.0}
    case = TANK.replace(electrodes={"count": 16}, simulation=noise)
    noisy = simulated(0.2 + 0.03j, case)
    clean = simulated(0.2 + 0.03j, case.replace(simulation={"noise_relative": 0.0})).voltages
    errors = (noisy.voltages - clean) / np.abs(clean)
    assert [errors.real.std(), errors.imag.std()] == pytest.approx([0.01 / 2**0.5] * 2, rel=0.12)
    stated = {"noise_relative": 0.01 / 2**0.5, "noise_floor": 0.0, "part": "complex"}
    assert 0.6 < eit.reconstruct(case.replace(data=stated), noisy).misfit < 1.1
    described = " ".join(eit.Case.__doc__.split())
    assert "so each has it over √2" in described and "that of each part" in described
