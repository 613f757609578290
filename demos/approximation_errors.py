"""Approximation errors, after Kaipio and Somersalo: what a cheap model misses counts as noise.

The cheap model is a coarse mesh of a round tank. The true tanks are a little out of round.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from scipy.spatial.distance import cdist

import eit_dolfinx as eit

TANK = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.015, "direction": "clockwise", "contact_impedance": 0.002},
    estimate={"modes": 4},
)
PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
STD, LENGTH = 0.3, 0.03  # of log σ, and in m


def kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return STD**2 * np.exp(-cdist(first.T, second.T, "sqeuclidean") / (2 * LENGTH**2))


def random_conductivity(random: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """A sum of random waves, which has that kernel."""
    waves, phases = random.normal(0, 1 / LENGTH, (32, 2)), random.uniform(0, 2 * np.pi, (32, 1))
    return lambda x: 0.2 * np.exp(STD / 4 * np.cos(waves @ x[:2] + phases).sum(0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learn", type=int, default=400, help="tanks to learn the errors from")
    parser.add_argument("--test", type=int, default=10, help="other tanks, to image")
    options, random = parser.parse_args(), np.random.default_rng(0)

    held = TANK.replace(estimate={"geometry": False})
    with (
        eit.Model(TANK, 1e-3 * PAIRS, PAIRS) as accurate,
        eit.Model(held, 1e-3 * PAIRS, PAIRS, resolution="coarse") as cheap,
    ):
        circle, stds = accurate.shape, np.full(len(accurate.shape), 0.01)  # radians, of the angles
        stds[accurate.shape_groups["fourier"]] = [0, *2 * [0, 0.0015, 0.0007, 0.0004]]

        def true_voltages(conductivity: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            accurate.move(random.normal(circle, stds))
            return accurate.solve(conductivity).voltages

        fields = [random_conductivity(random) for _ in range(options.learn)]
        errors = np.array([true_voltages(own) - cheap.solve(own).voltages for own in fields])
        std = 0.002 * np.abs(cheap.solve(0.2).voltages)
        covariance = np.cov(errors.reshape(len(errors), -1).T) + np.diag(std.ravel() ** 2)

        field, scores = eit.Gaussian(0.2, kernel), {}
        for conductivity in [random_conductivity(random) for _ in range(options.test)]:
            voltages = random.normal(true_voltages(conductivity), std)
            data = eit.Measurements(1e-3 * PAIRS, voltages, PAIRS)
            ways = {
                "noise chosen from the data": (data, None),
                "learnt errors": (replace(data, voltages=voltages - errors.mean(0)), covariance),
            }
            for name, (frame, noise) in ways.items():
                with eit.InverseProblem(cheap, frame, noise=noise, field=field) as problem:
                    scores.setdefault(name, []).append(
                        eit.score(problem.solve(), held, conductivity)
                    )
    for name, each in scores.items() if MPI.COMM_WORLD.rank == 0 else ():
        keys = "image_error", "image_coverage"
        print(f"{name}:", ", ".join(f"{k} {np.mean([s[k] for s in each]):.3f}" for k in keys))


if __name__ == "__main__":
    main()
