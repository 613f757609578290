"""Do the error bars hold for long and odd targets? One row for each family of target_bodies.py.

The sizes of the model's errors were chosen on seeds under 100.
"""

import argparse
import logging

import numpy as np
from target_bodies import CONVEX, MATERIALS, PLANAR, random_tank

import eit_dolfinx as eit


def figures(family, material, seed):
    """The default prior's band and its coverage; and the listed volume's range over the truth."""
    tank = random_tank(family, material, seed)
    smooth = eit.reconstruct(tank.case, tank.data)
    shapes = eit.reconstruct(tank.case.replace(prior={"conductivity": "targets"}), tank.data)
    ranges = [target["volume_range"] for target in shapes.targets] or [[np.nan, np.nan]]
    band = 2 * smooth.outline_std.mean() / np.hypot(*smooth.outline.T).mean()
    coverage = eit.score(smooth, tank.truth)["outline_coverage"]
    return band, coverage, *np.sum(ranges, axis=0) / tank.volume, len(shapes.targets)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=[*PLANAR, "ball", "rod"])
    parser.add_argument("--seeds", type=int, default=4, help="for each family and material")
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print("family; band of mild, of strong; covered of all, of strong; listed; in range; top")
    for family in options.families:
        rows = np.array([[figures(family, kind, seed) for seed in seeds] for kind in MATERIALS])
        bands, covered, least, most, counts = np.moveaxis(rows, -1, 0)
        holds = ((least <= 1) | (family not in CONVEX)) & (most >= 1)
        print(
            f"{family}; {bands[0].mean():.3f}, {bands[1:].mean():.3f}; {covered.mean():.0%}, "
            f"{covered[1:].mean():.0%}; {np.sum(counts > 0)} of {counts.size}; {holds.sum()}; "
            f"{np.nanmedian(most):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
