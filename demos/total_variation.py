"""A penalty of your own in place of the prior on the conductivity: total variation."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import sparse

import eit_dolfinx as eit

CASE = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise"},
    estimate={"geometry": False},
    simulation={"noise_relative": 0.003, "noise_floor": 1e-4},
)


@dataclass
class TotalVariation:
    """weight ∫ √(|∇s|² + flat²) dx, for s = log(σ / level) on a lattice with the nodes x."""

    weight: float  # in 1/m
    flat: float = 1.0  # in 1/m: the slope under which the penalty is quadratic

    def terms(self, s: np.ndarray, x: np.ndarray) -> tuple[list, np.ndarray, float]:
        """The matrices that give the slopes of s, its steepness, and the weight of a node."""
        steps = [np.ptp(x[axis]) / (count - 1) for axis, count in enumerate(s.shape)]
        nodes, ones, slopes = (
            np.arange(s.size).reshape(s.shape),
            sparse.eye_array(s.size).tocsr(),
            [],
        )
        for axis, step in enumerate(steps):
            following = nodes.take(np.arange(s.shape[axis]) + 1, axis, mode="clip")
            slopes.append((ones[following.ravel()] - ones) / step)
        steepness = np.sqrt(sum((slope @ s.ravel()) ** 2 for slope in slopes) + self.flat**2)
        return slopes, steepness, self.weight * np.prod(steps)

    def value(self, s: np.ndarray, x: np.ndarray) -> float:
        _, steepness, weight = self.terms(s, x)
        return weight * np.sum(steepness - self.flat)

    def gradient(self, s: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (self.hessian(s, x) @ s.ravel()).reshape(s.shape)

    def hessian(self, s: np.ndarray, x: np.ndarray) -> sparse.sparray:
        """That of lagged diffusivity, which takes safer steps than the exact one."""
        slopes, steepness, weight = self.terms(s, x)
        return sum(slope.T @ sparse.diags_array(weight / steepness) @ slope for slope in slopes)


def conductivity(x: np.ndarray) -> np.ndarray:
    return np.where(np.maximum(abs(x[0] - 0.03), abs(x[1])) < 0.03, 0.5, 0.2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/total_variation"))
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    data = eit.simulate(CASE, conductivity, resolution="fine")
    for name, field in ("the default prior", None), ("total variation", TotalVariation(400.0)):
        with eit.InverseProblem(CASE, data, field=field) as problem:
            result = problem.solve()
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: image error {eit.score(result, CASE, conductivity)['image_error']:.3f}")
    result.save(options.out, overwrite=options.overwrite)


if __name__ == "__main__":
    main()
