"""Do the error bars hold for a user's own priors and noise? It prints error over std.

The bodies are drawn with NumPy alone, and simulated on the fine mesh. `--cost CASE` instead gives
the time and the memory of that case with a kernel.
"""

import argparse
import resource
import time

import numpy as np
from scipy.spatial.distance import cdist

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import distances, rigid_fit

CASE = eit.Case(
    body={"radius": 0.1, "height": 0.05},
    electrodes={"count": 16, "width": 0.02, "direction": "clockwise"},
    estimate={"modes": 4},
)
PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
STD, LENGTH, WAVES = 0.3, 0.03, 400


def kernel(first, second):
    return STD**2 * np.exp(-cdist(first.T, second.T, "sqeuclidean") / (2 * LENGTH**2))


def scores(seeds):
    """For each body, the mean squares of error over std: of the pixels and of the outline."""
    with eit.Model(CASE, 1e-3 * PAIRS, PAIRS, resolution="fine") as model:
        stds = np.full(len(model.shape), 0.01)
        stds[model.shape_groups["fourier"]] = [0.0005, *2 * [0, 0.003, 0.0015, 0.001]]
        shape = eit.Gaussian(model.shape, np.diag(stds**2))
        contacts = eit.Gaussian(np.full(16, 0.005), 0.05 * np.eye(16) + 0.05)
        std = 0.005 * np.abs(model.solve(0.2, 0.005).voltages).ravel()
        noise = 0.7 ** np.abs(np.subtract.outer(range(256), range(256))) * np.outer(std, std)
        given = {"noise": noise, "field": eit.Gaussian(0.2, kernel), "contacts": contacts}
        for random in map(np.random.default_rng, seeds):
            waves, phases = random.normal(0, 1 / LENGTH, (WAVES, 2)), random.random(WAVES)

            def log_sigma(points, waves=waves, phases=phases):
                field = np.cos(points[:, :2] @ waves.T + 2 * np.pi * phases).sum(1)
                return np.log(0.2) + STD * np.sqrt(2 / WAVES) * field

            model.move(true := random.normal(shape.mean, stds))
            impedances = np.exp(
                random.multivariate_normal(np.log(contacts.mean), contacts.covariance)
            )
            exact = model.solve(lambda x, f=log_sigma: np.exp(f(x.T)), impedances).voltages
            voltages = random.multivariate_normal(exact.ravel(), noise, method="cholesky")
            data = eit.Measurements(1e-3 * PAIRS, voltages.reshape(16, 16), PAIRS)
            with eit.InverseProblem(CASE, data, shape=shape, **given) as problem:
                result = problem.solve()
            body = model.details.shape.with_parameters(true).section(720)
            move = rigid_fit(result.electrode_centres, body.centres)
            is_inside = np.isfinite(result.conductivity)
            pixels = move(np.stack(np.meshgrid(result.x, result.y), axis=-1)[is_inside][::7])
            errors = np.log(result.conductivity[is_inside][::7]) - log_sigma(pixels)
            yield (
                np.mean((errors / result.log_std[is_inside][::7]) ** 2),
                np.mean((distances(move(result.outline), body.outline) / result.outline_std) ** 2),
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=50)
    parser.add_argument("--cost", metavar="CASE")
    options = parser.parse_args()
    if not options.cost:
        pixels, outline = np.sqrt(np.mean(list(scores(range(options.bodies))), axis=0))
        print(f"pixels {pixels:.2f}, outline {outline:.2f}")
        return
    case = eit.load_case(options.cost)
    level = eit.reconstruct(case).background_conductivity
    for name, field in ("default", None), ("kernel", eit.Gaussian(level, kernel)):
        began = time.perf_counter()
        result = eit.InverseProblem(case, field=field).solve()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{name}: {time.perf_counter() - began:.1f} s, {peak:.2f} GB so far, {result}")


if __name__ == "__main__":
    main()
