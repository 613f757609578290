"""`prior_mean` and `prior_std`. The data is of a disc of 0.9 S/m at x = 0.04, in 0.2 S/m."""

import tomllib

import numpy as np
import pytest
from helpers import SMALL_CASE, codes, largest_log_ratio, value_at

import eit_dolfinx as eit

CASE = eit.Case(**tomllib.loads(SMALL_CASE))


def atlas(x):
    """Right but for its level, and unknown beyond its own outline."""
    inside = np.where(np.hypot(x[0] - 0.04, x[1]) < 0.03, 9.0, 2.0)
    return np.where(np.hypot(x[0], x[1]) < 0.09, inside, np.nan)


def error_of(result):
    x, y = np.meshgrid(result.x, result.y)
    return np.sqrt(np.nanmean(np.log(result.conductivity / atlas([x, y]) * 10) ** 2))


@pytest.mark.parametrize(("prior", "gain"), [("smooth", 0.6), ("sharp", 0.9)])
def test_a_right_guess_helps_and_is_recorded(small_data, tmp_path, prior, gain):
    case = CASE.replace(prior={"conductivity": prior})
    plain = eit.reconstruct(case, small_data)
    informed = eit.reconstruct(case, small_data, prior_mean=atlas, prior_std=lambda x: 0.3)
    assert error_of(informed) < gain * error_of(plain)
    assert informed.background_conductivity == pytest.approx(0.2, rel=0.1)
    informed.save(tmp_path)
    loaded = eit.load_result(tmp_path)
    assert codes(loaded, "note") - codes(plain, "note") == {"informed-prior"}
    again = eit.reconstruct(case, small_data, prior_mean=atlas, prior_std=0.3, start=loaded)
    assert largest_log_ratio(again.conductivity, informed.conductivity) < 0.05


def test_the_data_overrules_a_wrong_guess_unless_it_is_held(small_data):
    def wrong(x):
        return np.where(np.hypot(x[0] + 0.06, x[1]) < 0.035, 0.4, 0.2)

    held = CASE.replace(
        body={"circumference": None, "fourier": [0.0975, 0, 0.012, 0, 0]},
        estimate={"geometry": False},
    )
    free, tied = (
        eit.reconstruct(held, small_data, prior_mean=wrong, prior_std=std)
        for std in (None, lambda x: np.where(x[0] < 0, 0.01, 1))
    )
    for result, contrast in (free, 1), (tied, 2):
        found = value_at(result, -0.06, 0) / value_at(result, -0.02, 0.06)
        assert found == pytest.approx(contrast, rel=0.25)
    assert value_at(tied, -0.03, 0, "log_std") < 0.3 * value_at(free, -0.03, 0, "log_std")


def test_a_reference_frame_stays_homogeneous(small_data):
    true = CASE.replace(body={"circumference": None, "fourier": [0.0975, 0, 0.012, 0, 0]})
    empty = eit.simulate(true, 0.2, measurement_patterns=small_data.patterns, resolution="fine")
    result = eit.reconstruct(CASE, small_data, reference=empty, prior_mean=atlas)
    assert result.background_conductivity == pytest.approx(0.2, rel=0.05) and error_of(result) < 0.2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"prior_mean": lambda x: x[0]}, "prior_mean must be positive in the body"),
        ({"prior_std": lambda x: x}, r"prior_std must be a function .* shape \(3, "),
        ({"prior_mean": lambda x: atlas(1000 * x)}, "NaN in most of the body"),
    ],
)
def test_bad_guesses_are_refused(small_data, given, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.reconstruct(CASE, small_data, **given)


def test_a_checkpoint_belongs_to_its_guess(small_data, tmp_path):
    short, path = CASE.replace(solver={"max_iterations": 1}), tmp_path / "checkpoint.npz"
    eit.reconstruct(short, small_data, prior_mean=atlas, checkpoint=path)
    with pytest.raises(eit.InputError, match="checkpoint"):
        eit.reconstruct(CASE, small_data, checkpoint=path)
