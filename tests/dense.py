"""A tiny problem, with its Jacobian by differences and its priors as matrices."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache

from mpi4py import MPI

import numpy as np
from helpers import SMALL_CASE, adjacent

import eit_dolfinx as eit
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.estimation import setup
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.forward.model import measure
from eit_dolfinx.instrument.channels import Channels
from eit_dolfinx.instrument.misfit import Misfit
from eit_dolfinx.inverse.objective import Objective
from eit_dolfinx.inverse.problem import Point
from eit_dolfinx.support.arrays import real_rows

WORLD = MPI.COMM_WORLD
COUNT = 6
CASE = eit.Case(**tomllib.loads(SMALL_CASE)).replace(
    electrodes={"count": COUNT},
    estimate={"modes": 2},
    prior={"correlation_length": 0.08},
    solver={"resolution": "coarse", "refinement": 0.5, "conductivity_spacing": 0.12},
)


@dataclass
class Dense:
    """All over the `free` entries of x. `jacobian` and `residual` are in noise units."""

    objective: Objective
    point: Point
    free: np.ndarray
    jacobian: np.ndarray
    residual: np.ndarray
    precision: np.ndarray
    prior_gradient: np.ndarray  # half of that of the priors' energy

    @property
    def hessian(self):
        return self.jacobian.T @ self.jacobian + self.precision

    @property
    def gradient(self):
        return self.jacobian.T @ self.residual + self.prior_gradient


def differences(function, x, entries, step=1e-6):
    shifts = step * np.eye(len(x))[entries]
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in shifts]).T


@cache
def dense_problem(is_complex):
    random = np.random.default_rng(1)
    domain = Domain.of(shape_of(CASE, WORLD), WORLD)
    unknowns = setup.build_parameterisation(domain.shape, domain.background, is_complex=is_complex)
    turn = np.exp(0.2j) if is_complex else 1
    centre = unknowns.homogeneous(0.3 * turn, np.full(COUNT, 0.02) / turn)
    problem = replace(setup.build_problem(domain, unknowns, centre), phase_width=1.7)
    free = np.r_[problem.free, np.arange(unknowns.parameter_count, unknowns.size)]
    x = centre.copy()
    widths = np.full(len(x), 0.1)
    widths[unknowns.shape] = 3e-4
    x[free] += widths[free] * random.normal(size=len(free))
    point = problem.restore(x)

    currents = 1e-3 * adjacent(COUNT)
    clean = measure(point.resistance, currents, adjacent(COUNT))
    voltages = clean * (1 + 0.03 * turn * random.normal(size=clean.shape))
    channels = Channels.of(eit.Measurements(currents, voltages, adjacent(COUNT)))
    std = 0.01 * np.abs(voltages).ravel()
    misfit = Misfit(channels, std * (1 + 2j) if is_complex else std)
    stds = real_rows(misfit.std)

    def residual(x):
        predicted = measure(problem.evaluate(x).resistance, currents, adjacent(COUNT))
        return real_rows((predicted - voltages).ravel()) / stds

    whitening = differences(problem.prior.residuals, x, free)
    precision = whitening.T @ whitening
    fields = np.eye(unknowns.size)[unknowns.parameter_count :]
    squares = np.array([[sum(problem.field_energies(a + b)) for b in fields] for a in fields])
    singles = squares.diagonal() / 4
    precision[-len(fields) :, -len(fields) :] = (squares - singles - singles[:, None]) / 2
    return Dense(
        Objective(problem, misfit),
        point,
        free,
        differences(residual, x, free),
        residual(x),
        precision,
        differences(problem.prior_energy, x, free) / 2,
    )
