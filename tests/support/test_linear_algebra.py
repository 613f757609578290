import numpy as np
import pytest
from helpers import relative_error

from eit_dolfinx.support.linear_algebra import LowRank, shifted_forms

RANDOM = np.random.default_rng(0)
TALL = RANDOM.normal(size=(30, 12)) * np.geomspace(1, 1e-3, 12)


def test_low_rank_root_finds_the_rank_and_a_preimage():
    matrix = TALL @ TALL.T
    root = LowRank.of(np.triu(matrix), 1e-12)
    assert (
        root.factor.shape == (30, 12)
        and relative_error(root.factor @ root.factor.T, matrix) < 1e-12
    )
    coefficients = RANDOM.normal(size=12)
    assert relative_error(matrix @ root.preimage(coefficients), root.factor @ coefficients) < 1e-9


def test_shifted_forms_are_those_of_each_matrix():
    matrix, vector, shifts = TALL.T @ TALL, RANDOM.normal(size=12), np.geomspace(1e-6, 10, 5)
    for shift, volume, form in zip(shifts, *shifted_forms(matrix, vector, shifts), strict=True):
        shifted = matrix + shift * np.eye(12)
        assert volume == pytest.approx(np.linalg.slogdet(shifted)[1], abs=1e-7)
        assert form == pytest.approx(vector @ np.linalg.solve(shifted, vector), rel=1e-7)
