import numpy as np
import pytest
from helpers import adjacent, relative_error

import eit_dolfinx as eit
from eit_dolfinx.forward.model import resistance_matrices
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit


@pytest.mark.parametrize("patterns", [None, adjacent(7), adjacent(7) @ adjacent(7)], ids=str)
def test_asymmetry_is_the_residual_of_a_dense_least_squares_fit(patterns):
    random = np.random.default_rng(0)
    voltages = np.where(random.random((7, 7)) < 0.2, np.nan, random.normal(size=(7, 7)))
    data = eit.Measurements(adjacent(7), voltages, patterns)
    channels = Channels.of(data)
    tables = data.currents @ resistance_matrices(np.eye(21), 7) @ data.patterns.T
    design = tables[:, channels.drives, channels.readings].T
    assert relative_error(channels.operator @ np.eye(21), design) < 1e-13
    assert (
        relative_error(
            channels.operator.transposed(channels.values[:, None])[:, 0], channels.values @ design
        )
        < 1e-13
    )

    std = np.exp(2 * random.normal(size=len(channels)))
    matrix = np.c_[design, channels.grounds] / std[:, None]
    best, _, rank, _ = np.linalg.lstsq(matrix, channels.values / std, rcond=1e-10)
    found = Misfit(channels, std).asymmetry
    assert found.redundancy == len(channels) - rank > 0
    assert relative_error(found.residuals, channels.values / std - matrix @ best) < 1e-8


@pytest.mark.parametrize("share", [1.0, 0.5], ids=["all values", "half"])
@pytest.mark.parametrize("grounded", [False, True], ids=["pairs", "potentials"])
def test_a_large_frame_is_compared_in_groups_that_show_its_noise(share, grounded):
    random, count = np.random.default_rng(0), 90
    patterns = np.eye(count) if grounded else adjacent(count)
    body = resistance_matrices(random.normal(size=count * (count - 1) // 2), count)
    exact = adjacent(count) @ body @ patterns.T + grounded * random.normal(size=(count, 1))
    exact[random.random(exact.shape) > share] = np.nan
    stds = 0.01 * np.exp(random.normal(size=exact.shape))

    def asymmetry(voltages):
        channels = Channels.of(eit.Measurements(adjacent(count), voltages, patterns))
        return Misfit(channels, stds[np.isfinite(exact)]).asymmetry

    noisy = asymmetry(exact + stds * random.normal(size=exact.shape))
    assert asymmetry(exact).unexplained < 1e-6 and noisy.redundancy > 20
    # It is χ² with that many degrees of freedom.
    assert abs(noisy.unexplained - noisy.redundancy) < 4 * np.sqrt(2 * noisy.redundancy)
