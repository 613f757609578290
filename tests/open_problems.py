"""Small bodies, priors and noise for the tests of `InverseProblem`."""

import numpy as np
from helpers import adjacent

import eit_dolfinx as eit

DISC = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 8, "width": 0.03, "direction": "counterclockwise"},
    estimate={"modes": 3},
    solver={"resolution": "coarse"},
    simulation={"noise_relative": 0.005, "noise_floor": 2e-4},
)
HELD = DISC.replace(estimate={"geometry": False})
CONTACTS = eit.Gaussian(np.full(8, 0.005), 0.05 * np.eye(8) + 0.05)


def kernel(std=0.3, length=0.05):
    def covariance(first, second):
        squares = ((first[:, :, None] - second[:, None]) ** 2).sum(0)
        return std**2 * np.exp(-squares / (2 * length**2))

    return covariance


def lump(x):
    return 0.2 * np.exp(0.5 * np.exp(-((x[0] - 0.03) ** 2 + x[1] ** 2) / 0.03**2))


def simulated(case=DISC, conductivity=lump, *, potentials=False, **keys):
    patterns = None if potentials else adjacent(case.electrodes.count)
    keys = {"contact_impedances": 0.005, "resolution": "default"} | keys
    return eit.simulate(case, conductivity, measurement_patterns=patterns, **keys)


def noise_of(data, share=0.01):
    sizes = np.abs(data.voltages)
    return share * np.hypot(sizes, 0.05 * np.nanmax(sizes))


def correlated(std, memory=0.6):
    steps = np.abs(np.subtract.outer(*[np.arange(std.size)] * 2))
    return memory**steps * np.outer(std, std)


def shape_prior(case=DISC, std=0.002):
    """The radius and the shifts are held."""
    with eit.Model(case) as model:
        stds, groups = np.full(len(model.shape), 0.01), model.shape_groups
        modes = groups["fourier"].stop // 2
        stds[groups["fourier"]] = std * (np.r_[0, 1 : modes + 1, 1 : modes + 1] > 1)
        return eit.Gaussian(model.shape, np.diag(stds**2))


def differences(function, x, step=1e-4):
    """The Jacobian by central differences, a column for each entry of x."""
    units = step * np.eye(len(x))
    return np.transpose([np.ravel(function(x + u) - function(x - u)) / (2 * step) for u in units])
