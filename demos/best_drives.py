"""Which eight drives tell most about one region? They are chosen one by one, before measuring."""

from dataclasses import replace
from itertools import combinations

from mpi4py import MPI

import numpy as np
from scipy.spatial.distance import cdist

import eit_dolfinx as eit

CASE = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise", "contact_impedance": 0.005},
    estimate={"geometry": False},
    solver={"resolution": "coarse"},
)
DRIVES = list(combinations(range(16), 2))
NOISE = 2e-4  # V
REGION = np.reshape(
    np.meshgrid(np.linspace(0.02, 0.05, 5), np.linspace(-0.015, 0.015, 5), 0), (3, -1)
)


def kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 0.3**2 * np.exp(-cdist(first.T, second.T, "sqeuclidean") / (2 * 0.025**2))


def main() -> None:
    unit, field = np.eye(16), eit.Gaussian(0.2, kernel)
    currents = 1e-3 * np.array([unit[source] - unit[sink] for source, sink in DRIVES])
    patterns = unit - np.roll(unit, 1, axis=1)
    with eit.Model(CASE, currents, patterns) as model:
        data = eit.Measurements(currents, model.solve(0.2).voltages, patterns)

    # The prior makes x a standard normal vector, so two Jacobians by x are all that is needed.
    with eit.InverseProblem(CASE, data, noise=NOISE, field=field) as problem:
        steps = 1e-4 * np.eye(len(problem.start))
        effects = np.array([problem.voltages(x) - data.voltages for x in steps]) / 1e-4 / NOISE
        region = np.array([np.log(problem.conductivity(x)(REGION) / 0.2) for x in steps]) / 1e-4

    def doubt(drives: list[int]) -> float:
        """The root mean square of the standard deviation of log σ in the region."""
        own = effects[:, drives].reshape(len(steps), -1)
        seen = own.T @ region
        learnt = seen * np.linalg.solve(np.eye(len(seen)) + own.T @ own, seen)
        return np.sqrt(np.mean((region**2).sum(0) - learnt.sum(0)))

    best: list[int] = []
    for _ in range(8):
        others = [drive for drive in range(len(DRIVES)) if drive not in best]
        best.append(min(others, key=lambda drive: doubt([*best, drive])))
    adjacent = [k for k, (source, sink) in enumerate(DRIVES) if sink - source in (1, 15)]
    lines = ["The best eight: " + ", ".join("{}-{}".format(*np.add(DRIVES[k], 1)) for k in best)]
    for name, drives in ("best 8", best), ("8 adjacent", adjacent[::2]), ("16 adjacent", adjacent):
        frame = replace(data, currents=currents[drives], voltages=data.voltages[drives])
        with eit.InverseProblem(CASE, frame, noise=NOISE, field=field) as problem:
            draws = problem.posterior(problem.solve()).sample(1000, seed=0)
            scatter = np.log([problem.conductivity(x)(REGION) for x in draws]).var(0).mean() ** 0.5
        lines.append(f"{name}: {doubt(drives):.3f} foreseen, {scatter:.3f} in draws")
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))


if __name__ == "__main__":
    main()
