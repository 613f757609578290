"""Markov chains, one on each rank of mpirun, to put the Laplace error bars to the test.

The steps are those of preconditioned Crank-Nicolson about the Laplace posterior. If that were
exact, every step would be accepted.
"""

import argparse

from mpi4py import MPI

import numpy as np
from scipy.spatial.distance import cdist

import eit_dolfinx as eit

CASE = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise", "contact_impedance": 0.005},
    estimate={"modes": 3},
    solver={"resolution": "coarse"},
    simulation={"noise_relative": 0.02, "noise_floor": 0.001},
)
PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
PLACES = np.array([[0.0, 0.04, 0.08], [0, 0, 0], [0, 0, 0]])
STEP = 0.5  # 1 would draw each proposal afresh


def kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 0.3**2 * np.exp(-cdist(first.T, second.T, "sqeuclidean") / (2 * 0.04**2))


def conductivity(x: np.ndarray) -> np.ndarray:
    return 0.2 * np.exp(0.5 * np.exp(-((x[0] - 0.04) ** 2 + x[1] ** 2) / 0.04**2))


def figures(problem: eit.InverseProblem, x: np.ndarray) -> list[float]:
    width, depth = np.ptp(problem.outline(x), axis=0)
    return [*np.log(problem.conductivity(x)(PLACES)), width / depth]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5000, help="of each chain")
    options, world, alone = parser.parse_args(), MPI.COMM_WORLD, MPI.COMM_SELF

    data = eit.simulate(CASE, conductivity, measurement_patterns=PAIRS, resolution="fine")
    with eit.Model(CASE, comm=alone) as model:
        stds = np.full(len(model.shape), 0.005)
        stds[model.shape_groups["fourier"]] = [0, *2 * [0, 0.003, 0.001]]
        shape = eit.Gaussian(model.shape, np.diag(stds**2))
    noise = np.hypot(0.02 * data.voltages, 0.001 * np.abs(data.voltages).max())
    field = eit.Gaussian(0.2, kernel)
    with eit.InverseProblem(
        CASE, data, noise=noise, field=field, shape=shape, comm=alone
    ) as problem:
        posterior = problem.posterior(problem.solve())
        mean, draws = posterior.mean, posterior.sample(100 * len(posterior.mean), seed=0)
        root = np.linalg.cholesky(np.cov(draws.T))

        def excess(u: np.ndarray) -> float:
            """Of Φ over the Gaussian's, where that makes u a standard normal vector."""
            return problem.value(mean + root @ u) - u @ u

        random, chain, accepted = np.random.default_rng(world.rank), [], 0
        now = excess(u := np.zeros(len(mean)))
        for _ in range(options.steps):
            proposal = np.sqrt(1 - STEP**2) * u + STEP * random.normal(size=len(u))
            if (then := excess(proposal)) - now < 2 * random.exponential():
                u, now, accepted = proposal, then, accepted + 1
            chain.append(figures(problem, mean + root @ u))
        laplace = np.array([figures(problem, x) for x in draws[:1000]])
    chains = np.concatenate(world.allgather(chain[options.steps // 10 :]))
    share = world.allreduce(accepted) / (world.size * options.steps)
    if world.rank == 0:
        print(f"{world.size} chains accepted {share:.0%} of their steps.")
        names = [f"log σ at x = {x:.2f} m" for x in PLACES[0]] + ["width over depth"]
        for name, own, theirs in zip(names, laplace.T, chains.T, strict=True):
            words = [f"{each.mean():.3f} ± {each.std():.4f}" for each in (own, theirs)]
            print(f"{name}: Laplace {words[0]}, chains {words[1]}")


if __name__ == "__main__":
    main()
