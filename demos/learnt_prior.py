"""A prior on the conductivity and the outline, learnt from a family of simulated chests."""

import argparse
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy.spatial.distance import cdist

import eit_dolfinx as eit

TAPE = 0.92  # m round every chest
TABLES = {
    "electrodes": {
        "count": 16,
        "width": 0.022,
        "direction": "clockwise",
        "spacing_tolerance": 0.02,
    },
    "estimate": {"modes": 5},
    "simulation": {"noise_relative": 0.003, "noise_floor": 1e-4},
}
# The centre and the half axes in m, and the conductivity in S/m: two lungs, the heart, the spine.
ORGANS = np.array(
    [
        [-0.08, 0.0, 0.045, 0.07, 0.1],
        [0.085, -0.005, 0.04, 0.065, 0.1],
        [0.015, 0.045, 0.04, 0.035, 0.6],
        [0.0, -0.08, 0.02, 0.02, 0.05],
    ]
)


def random_chest(seed: int) -> tuple[eit.Case, Callable[[np.ndarray], np.ndarray]]:
    random = np.random.default_rng(seed)
    fourier = np.array([1, 0, 0.15, 0, -0.01, 0, 0, 0, 0.03, 0, 0])
    fourier += random.normal(0, [0, 0, 0.035, 0.008, 0.012, 0.004, 0, 0.01, 0.015, 0.005, 0.005])

    def case_of(scale: float) -> eit.Case:
        return eit.Case(body={"fourier": scale * fourier, "height": 0.04}, **TABLES)

    outline = eit.case_geometry(case_of(0.15)).outline
    length = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1).sum()
    organs = ORGANS * np.exp(random.normal(0, [0, 0, 0.12, 0.12, 0.2], ORGANS.shape))
    organs[:, :2] += random.normal(0, 0.007, (len(ORGANS), 2))

    def conductivity(x: np.ndarray) -> np.ndarray:
        sigma = np.full(x.shape[1], 0.3)
        for a, b, width, depth, value in organs:
            sigma[np.hypot((x[0] - a) / width, (x[1] - b) / depth) < 1] = value
        return sigma

    return case_of(0.15 * TAPE / length), conductivity


def learn(count: int) -> dict[str, eit.Gaussian]:
    chests, shapes = [random_chest(seed) for seed in range(count)], []
    for case, _ in chests:
        with eit.Model(case, resolution="coarse") as model:
            shapes.append(model.shape)
    field = eit.Gaussian.from_samples([conductivity for _, conductivity in chests])

    def covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The samples span few directions. A faint kernel allows for all that they lack."""
        faint = 0.1**2 * np.exp(-cdist(first.T, second.T, "sqeuclidean") / (2 * 0.02**2))
        return field.covariance(first, second) + faint

    return {
        "field": eit.Gaussian(field.mean, covariance),
        "shape": eit.Gaussian.from_samples(shapes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learn", type=int, default=100, help="chests to learn from")
    parser.add_argument("--test", type=int, default=10, help="other chests, to image")
    options = parser.parse_args()

    template = eit.Case(body={"circumference": TAPE, "height": 0.04}, **TABLES)
    priors, scores = {"default": {}, "learnt": learn(options.learn)}, {}
    for seed in range(options.learn, options.learn + options.test):
        true, conductivity = random_chest(seed)
        data = eit.simulate(
            true.replace(simulation={"seed": seed}), conductivity, resolution="fine"
        )
        for name, given in priors.items():
            with eit.InverseProblem(template, data, **given) as problem:
                scores.setdefault(name, []).append(eit.score(problem.solve(), true, conductivity))
    for name, each in scores.items() if MPI.COMM_WORLD.rank == 0 else ():
        keys = "image_error", "outline_error", "image_coverage", "outline_coverage"
        print(f"{name}:", ", ".join(f"{k} {np.mean([s[k] for s in each]):.4f}" for k in keys))


if __name__ == "__main__":
    main()
