"""Convergence, outline error and the coverage of the outline's band, over seeded random bodies."""

import argparse
import time

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.outline import Outline, mode_numbers
from eit_dolfinx.body.extruded.polygon import fit_outline
from eit_dolfinx.data.patterns import pair_patterns
from eit_dolfinx.workflows import score as scoring
from eit_dolfinx.workflows.truth import truth_of

MODES = 16


def random_outline(random, radius, roughness):
    """A turned ellipse with bumps that fall off like 1/j², as those of CT chest outlines do."""
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    ratio, turn = random.uniform(1, 1.7), random.uniform(0, np.pi)
    radii = 1 / np.hypot(np.cos(angles - turn) / ratio**0.5, np.sin(angles - turn) * ratio**0.5)
    waves = mode_numbers(MODES)
    bumps = roughness * random.normal(size=len(waves)) * (waves > 2) / np.maximum(waves, 1) ** 2
    radii *= radius * (1 + Outline(bumps).radius(angles))
    return fit_outline(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])[0]


def random_conductivity(random, outline, level):
    count = random.integers(1, 4)
    centres = outline.points(random.uniform(0, 2 * np.pi, count)) * random.uniform(
        0, 0.6, (count, 1)
    )
    radii = outline.fourier[0] * random.uniform(0.15, 0.3, count)
    contrasts = np.exp(random.choice([-1, 1], count) * random.uniform(0.5, 1.4, count))

    def conductivity(x):
        values = np.full(x.shape[1], level)
        for centre, radius, contrast in zip(centres, radii, contrasts, strict=True):
            values[np.hypot(*(x[:2].T - centre).T) < radius] = level * contrast
        return values

    return conductivity


def random_problem(
    seed, tolerance, roughness, fewest=8, draw_conductivity=random_conductivity, has_gap=False
):
    """A case that knows only the tape measure, its data, and the truth."""
    random = np.random.default_rng(seed)
    count, sense = int(random.integers(fewest, 33)), random.choice([-1, 1])
    radius, level = np.exp(random.uniform(np.log([0.02, 0.01]), np.log([1, 10])))
    outline = random_outline(random, radius, roughness * random.uniform(0.2, 1))
    pitch = outline.circumference / count
    electrodes = {
        "count": count,
        "width": pitch * random.uniform(0.25, 0.55),
        "direction": "counterclockwise" if sense > 0 else "clockwise",
    }
    # Both the spacings and their sum, which the tape measure gives, are off by the tolerance.
    spacings = np.exp(tolerance * random.normal(size=count))
    tape = outline.circumference / spacings.mean()
    if has_gap:
        spacings[random.integers(count)] *= random.uniform(1.5, 3)
    along = random.uniform(0, count) + sense * np.cumsum(spacings) / spacings.mean()
    height = radius * random.uniform(0.1, 0.5)
    true = eit.Case(
        body={"fourier": outline.fourier, "height": height},
        electrodes=electrodes | {"start_angles_deg": np.degrees(outline.angle_at(along * pitch))},
        simulation={"noise_relative": 0.005, "noise_floor": 0.0002, "seed": seed},
    )
    conductivity = draw_conductivity(random, outline, level)
    contacts = radius / level * np.exp(random.uniform(-6, -2) + 0.3 * random.normal(size=count))
    patterns = pair_patterns(count)
    data = eit.simulate(
        true,
        conductivity,
        measurement_patterns=patterns,
        contact_impedances=contacts,
        resolution="fine",
    )
    if seed % 2:
        data.voltages[np.abs(data.currents) @ np.abs(patterns).T > 0] = np.nan
    case = eit.Case(
        body={"circumference": tape, "height": height},
        electrodes=electrodes | {"spacing_tolerance": tolerance},
    )
    return case, data, truth_of(true, conductivity)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=0.015, help="of the spacings")
    parser.add_argument("--roughness", type=float, default=0.35, help="0 gives pure ellipses")
    parser.add_argument("--prior", choices=["smooth", "sharp"], default="smooth")
    parser.add_argument("--gap", action="store_true", help="give each belt an undeclared one")
    options = parser.parse_args()

    rows = []
    print("seed  electrodes  driven  converged  iterations  misfit  outline    band  covered  s")
    for seed in range(options.first_seed, options.first_seed + options.bodies):
        case, data, truth = random_problem(
            seed, options.tolerance, options.roughness, has_gap=options.gap
        )
        began = time.perf_counter()
        result = eit.reconstruct(case.replace(prior={"conductivity": options.prior}), data)
        seconds = time.perf_counter() - began
        scores = eit.score(result, truth)
        error, covered = scores["outline_error"], scores["outline_coverage"]
        band = result.outline_std.mean() / scoring.mean_radius(truth["outline"])
        has_gap = any(finding.code == "belt-gap" for finding in result.findings)
        is_sound, pixels = result.verdict == "sound", scores["image_coverage"]
        rows.append((result.converged, error, band, covered, pixels, is_sound, has_gap))
        print(
            f"{seed:4d}  {case.electrodes.count:10d}  {'no' if seed % 2 else 'yes':>6}  "
            f"{result.converged!s:>9}  {result.iterations:10d}  {result.misfit:6.2f}  "
            f"{error:7.4f}  {band:6.4f}  {covered:7.0%}  {seconds:.1f}  {result.verdict}",
            flush=True,
        )
    converged, errors, bands, covered, pixels, sound, gaps = np.transpose(rows)
    print(f"converged: {converged.sum():.0f} of {len(rows)}")
    print(f"sound: {sound.sum():.0f}; with a gap: {gaps.sum():.0f}")
    print(f"outline error: median {np.median(errors):.4f}, largest {errors.max():.4f}")
    print(f"outline_std: median {np.median(bands):.4f} of the radius")
    print(f"points within two standard deviations: {covered.mean():.1%}")
    print(f"pixels within two standard deviations: {pixels.mean():.1%}")


if __name__ == "__main__":
    main()
