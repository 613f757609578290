"""The count of targets and the coverage of their bands, over seeded bodies of unknown outline.

Each has 16 to 32 electrodes, and none to four ellipses that conduct 3 to 30 times better or worse
than the rest. Seeds under 2000 served to tune.
"""

import argparse
import logging
import time
from dataclasses import dataclass

import numpy as np
from random_bodies import random_problem
from scipy.optimize import linear_sum_assignment

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import distances, mean_radius, rigid_fit

RADII, CONTRASTS, CLEARANCE = (0.12, 0.25), (3, 30), 0.1  # lengths in the body's radii


@dataclass
class Ellipse:
    """`centre` is x + iy, and `turn` has the modulus 1."""

    centre: complex
    axes: np.ndarray
    turn: complex
    contrast: float

    def holds(self, x):
        own = (x[0] + 1j * x[1] - self.centre) / self.turn
        return np.hypot(own.real / self.axes[0], own.imag / self.axes[1]) < 1


def random_ellipses(random, outline, count):
    rim, size = outline.points(np.linspace(0, 2 * np.pi, 200)), outline.fourier[0]
    ellipses = []
    while len(ellipses) < count:
        axes = size * random.uniform(*RADII) * random.uniform(1, 1.3) ** np.array([1, -1])
        place = rim[random.integers(200)] * np.sqrt(random.uniform())
        centre, turn = complex(*place), np.exp(1j * random.uniform(0, np.pi))
        gaps = [abs(centre - other.centre) - other.axes[0] for other in ellipses]
        if min([*distances(place[None], rim), *gaps]) > axes[0] + CLEARANCE * size:
            contrast = np.exp(random.choice([-1, 1]) * random.uniform(*np.log(CONTRASTS)))
            ellipses.append(Ellipse(centre, axes, turn, contrast))
        elif random.uniform() < 0.01:  # the first ones may have left no room
            ellipses.clear()
    return ellipses


def random_body(seed):
    """The case, its data, the truth and the targets."""
    ellipses = []

    def draw(random, outline, level):
        ellipses.extend(random_ellipses(random, outline, seed % 5))
        return lambda x: (
            level
            * np.prod(
                [np.ones(x.shape[1]), *(each.contrast ** each.holds(x) for each in ellipses)],
                axis=0,
            )
        )

    return *random_problem(seed, 0.015, 0.35, 16, draw), ellipses


def errors(result, truth, ellipses, height):
    """For each target: x, y and the volume in standard deviations, then in radii and relative."""
    move = rigid_fit(truth["electrode_centres"], result.electrode_centres)
    true = move(np.array([[each.centre.real, each.centre.imag] for each in ellipses]))
    found = np.array([target["centre"][:2] for target in result.targets])
    rows = []
    for a, b in zip(
        *linear_sum_assignment(np.linalg.norm(found[:, None] - true, axis=2)), strict=True
    ):
        target, volume = result.targets[a], np.pi * ellipses[b].axes.prod() * height
        off = np.r_[found[a] - true[b], target["volume"] - volume]
        stds = np.r_[target["centre_std"][:2], target["volume_std"]]
        rows.append(
            [*off / stds, np.hypot(*off[:2]) / mean_radius(truth["outline"]), off[2] / volume]
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--against-sharp", action="store_true", help="time that prior too")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    right, rows, seconds = [], [], {"targets": [], "sharp": []}
    for seed in range(options.first_seed, options.first_seed + options.bodies):
        case, data, truth, ellipses = random_body(seed)
        for prior in ["sharp"] * options.against_sharp + ["targets"]:
            began = time.perf_counter()
            result = eit.reconstruct(case.replace(prior={"conductivity": prior}), data)
            seconds[prior].append(time.perf_counter() - began)
        right.append(len(result.targets) == len(ellipses))
        own = (
            errors(result, truth, ellipses, case.body.height) if ellipses and result.targets else []
        )
        rows += own
        print(
            f"{seed}: {len(result.targets)} of {len(ellipses)}, {case.electrodes.count} electrodes"
            f", {result.verdict}, {seconds['targets'][-1]:.1f} s; errors in standard deviations "
            f"{[np.round(row[:3], 1).tolist() for row in own]}",
            flush=True,
        )
    rows = np.abs(rows)
    print(f"the count is right in {np.mean(right):.0%}")
    print(f"within two standard deviations: x, y and volume {np.mean(rows[:, :3] < 2, 0).round(3)}")
    print(f"median error of the centre, in radii, and of the volume: {np.median(rows[:, 3:], 0)}")
    if options.against_sharp:
        ratios = np.divide(seconds["targets"], seconds["sharp"])
        print(
            f"times the sharp prior's time: median {np.median(ratios):.1f}, most {ratios.max():.1f}"
        )


if __name__ == "__main__":
    main()
