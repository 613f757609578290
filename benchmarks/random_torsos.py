"""Seeded torsos in 3D, with and without a gap in the belt, a layer of fat and one of the lungs."""

import argparse
import logging

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.outline import Outline, polar_angles
from eit_dolfinx.data.patterns import pair_patterns

COUNT = 16


def random_outline(random, radius):
    """From a pig's round pear to a person's flat oval; nearly symmetric from left to right."""
    cosines, sines = 0.003 * random.normal(size=(2, 6))
    oval = random.uniform(-0.03, 0.22)
    cosines[[1, 3, 5]] += [oval, 0.3 * oval**2 + 0.012 * random.normal(), 0.005 * random.normal()]
    sines[[2, 4]] += [0.03, 0.01] * random.normal(size=2)
    return Outline(radius * np.r_[1, cosines, sines])


def random_tissues(random, outline, height, has_fat, lungs):
    """The organs are placed in shares of the outline's radius, and end above and below the belt."""
    shifts, lung, fat = (
        0.03 * random.normal(size=(4, 2)),
        random.uniform(0.09, 0.18),
        random.uniform(0.05, 0.12),
    )
    organs = [((0.5 * side, -0.03), (0.29, 0.55, 0.85), lung) for side in lungs]
    organs += [((0.08, 0.35), (0.26, 0.28, 0.4), 0.65), ((0, -0.7), (0.11, 0.13, 9), 0.08)]

    def conductivity(x):
        flat = x[:2].T / outline.radius(polar_angles(x[:2].T))[:, None]
        places = np.c_[flat, (x[2] - height / 2) / outline.fourier[0]]
        sigma = np.where(has_fat & (np.hypot(*flat.T) > 1 - fat), 0.15, 0.35)
        for (centre, axes, value), shift in zip(organs, shifts, strict=False):
            sigma[np.linalg.norm((places - [*(centre + shift), 0]) / axes, axis=1) < 1] = value
        return sigma

    return conductivity


def random_torso(seed):
    """The true case and conductivity, the data, and a case that knows only the tape measure."""
    random = np.random.default_rng(seed)
    has_gap, has_fat, lacks_lung = seed % 2 == 1, seed // 2 % 2 == 1, seed % 3 == 2
    radius = random.uniform(0.05, 0.17)
    outline, height = random_outline(random, radius), radius * random.uniform(2.2, 3.2)
    spacings = np.exp(0.015 * random.normal(size=COUNT))
    spacings[random.choice([7, 15, random.integers(COUNT)])] *= random.uniform(1.7, 3) ** has_gap
    electrodes = {"count": COUNT, "direction": "clockwise"} | dict.fromkeys(
        ("width", "height"), 0.13 * radius
    )
    true = eit.Case(
        body={"fourier": outline.fourier, "height": height},
        electrodes=electrodes | {"spacings": spacings * outline.circumference / spacings.sum()},
        simulation={"noise_relative": 0.002, "noise_floor": 5e-5, "seed": seed},
        solver={"refinement": 1.2},
    )
    lungs = [random.choice([-1, 1])] if lacks_lung else [-1, 1]
    conductivity, pairs = (
        random_tissues(random, outline, height, has_fat, lungs),
        pair_patterns(COUNT),
    )
    data = eit.simulate(true, conductivity, measurement_patterns=pairs)
    data.voltages[np.abs(pairs) @ np.abs(pairs).T > 0] = np.nan
    case = eit.Case(
        body={"kind": "chest", "circumference": outline.circumference},
        electrodes=electrodes | {"spacing_tolerance": 0.015},
    )
    return true, conductivity, data, case, (has_gap, has_fat, lacks_lung)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--torsos", type=int, default=30)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    rows = []
    print("seed  gap  fat  one lung  gaps found  converged  outline  correlation  verdict")
    for seed in range(options.torsos):
        true, conductivity, data, case, traits = random_torso(seed)
        result = eit.reconstruct(case, data)
        scores = eit.score(result, true, conductivity)
        gaps = sum(finding.code == "belt-gap" for finding in result.findings)
        rows.append((result.converged, gaps == traits[0], scores["outline_error"]))
        print(
            "{:4d}  {:3d}  {:3d}  {:8d}  {:10d}  {:9d}".format(
                seed, *traits, gaps, result.converged
            ),
            f"{scores['outline_error']:8.4f}  {scores['image_correlation']:11.2f}  "
            f"{result.verdict}",
            flush=True,
        )
    converged, right_gaps, errors = np.transpose(rows)
    print(f"converged: {converged.sum():.0f}; right number of gaps: {right_gaps.sum():.0f}")
    print(f"outline error: median {np.median(errors):.4f}, largest {errors.max():.4f}")


if __name__ == "__main__":
    main()
