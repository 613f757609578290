"""Seeded phantoms on the set-up of the Kuopio Tomography Challenge: its score, and false regions.

Even seeds are those on which the method was tuned, and odd ones are held out.
"""

import argparse
import logging
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Polygon
from scipy import ndimage

import eit_dolfinx as eit

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
from ktc2023 import (  # noqa: E402
    CONDUCTIVE,
    PIXELS,
    RADIUS,
    RESISTIVE,
    challenge_case,
    challenge_image,
    challenge_score,
)

PRIORS = ["targets", "sharp"]
WATER, CONTRASTS = 0.015, {RESISTIVE: 1e-3, CONDUCTIVE: 100.0}
# As fitted to the training frames. Their contacts are too good for a drift to show, so it is
# that which the fit allows.
CONTACT, CONTACT_SPREAD, CONTACT_DRIFT, LEVEL_DRIFT = 1e-4, 0.1, 0.1, 0.005
VOLTMETER_GAIN, SOURCE_GAIN, COMMON_MODE = 0.009, 0.035, 1.0
NOISE_RELATIVE, NOISE_FLOOR = 0.0016, 0.0004
AXIS = RADIUS * ((np.arange(PIXELS) + 0.5) * 2 / PIXELS - 1)
GRID = np.stack(np.meshgrid(AXIS, AXIS[::-1]), axis=-1)


def random_shape(random):
    """Corners in units of the radius, as complex numbers: round, angular, thin or concave."""
    size, turns = random.uniform(0.13, 0.36), np.exp(2j * np.pi * np.arange(48) / 48)
    arc = np.exp(1j * np.linspace(0.7, 2 * np.pi - 0.7, 24))
    shapes = [
        turns.real + 1j * random.uniform(0.6, 1) * turns.imag,
        1.2 * turns[:: random.choice([12, 16])],
        np.array([1.5 + 0.25j, -1.5 + 0.25j, -1.5 - 0.25j, 1.5 - 0.25j]),
        np.array([-1 - 1j, 1 - 1j, 1 - 0.3j, -0.3 - 0.3j, -0.3 + 1j, -1 + 1j]),
        1.2 * np.r_[arc, 0.55 * arc[::-1]],
    ]
    corners = size * shapes[random.choice(5, p=[0.3, 0.25, 0.15, 0.15, 0.15])]
    centre = 0.75 * np.sqrt(random.uniform()) * np.exp(2j * np.pi * random.uniform())
    return centre + corners * np.exp(2j * np.pi * random.uniform())


def random_truth(random):
    truth, wanted = np.zeros((PIXELS, PIXELS), dtype=np.uint8), random.integers(1, 6)
    for _ in range(300):
        corners = RADIUS * random_shape(random)
        if np.abs(corners).max() > 0.9 * RADIUS:
            continue
        mask = Polygon(np.c_[corners.real, corners.imag]).contains_points(GRID.reshape(-1, 2))
        mask = mask.reshape(truth.shape)
        if not truth[ndimage.binary_dilation(mask, iterations=12)].any():
            truth[mask], wanted = random.choice([RESISTIVE, CONDUCTIVE]), wanted - 1
        if not wanted:
            break
    return truth


def phantom(seed, template):
    """The true classes, the frame and its reference, with the patterns of `template`."""
    random = np.random.default_rng(seed)
    truth, count = random_truth(random), template.count
    case = challenge_case(Path(), Path(), 1)
    contacts = CONTACT * np.exp(CONTACT_SPREAD * random.normal(size=count))
    voltmeters = 1 + VOLTMETER_GAIN * random.normal(size=count)
    sources, commons = random.normal(size=(2, len(template.currents), 1))

    def frame(classes, level, contacts):
        table = level * np.array([1, CONTRASTS[RESISTIVE], CONTRASTS[CONDUCTIVE]])[classes]

        def conductivity(x):
            places = np.clip((x[:2] / RADIUS + 1) * PIXELS / 2, 0, PIXELS - 1).astype(int)
            return table[PIXELS - 1 - places[1], places[0]]

        potentials = eit.simulate(
            case.replace(solver={"refinement": 2}),
            conductivity,
            currents=template.currents,
            contact_impedances=contacts,
        ).voltages
        seen = (potentials * (1 + SOURCE_GAIN * sources) + COMMON_MODE * commons) * voltmeters
        voltages = seen @ template.patterns.T
        std = np.hypot(NOISE_RELATIVE * voltages, NOISE_FLOOR * np.abs(voltages).max())
        voltages += std * random.normal(size=std.shape)
        return eit.Measurements(template.currents, voltages, template.patterns)

    drifted = contacts * np.exp(CONTACT_DRIFT * random.normal(size=count))
    target = frame(truth, WATER * (1 + LEVEL_DRIFT * random.normal()), drifted)
    return truth, target, frame(0 * truth, WATER, contacts)


def false_regions(image, truth):
    """Regions of which less than a fifth lies on a target of their class."""
    false = 0
    for label in RESISTIVE, CONDUCTIVE:
        regions, count = ndimage.label(image == label)
        false += sum(np.mean(truth[regions == k + 1] == label) < 0.2 for k in range(count))
    return int(false)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the challenge's ref.mat, for its patterns")
    parser.add_argument("--half", choices=["tuned", "held-out"], default="held-out")
    parser.add_argument("--phantoms", type=int, default=56, help="in the half")
    parser.add_argument("--prior", nargs="+", choices=PRIORS, default=PRIORS)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    template = eit.load_measurements(options.reference)
    rows = {prior: [] for prior in options.prior}
    print("seed, level; for each prior its score, false regions and time")
    for seed in range(options.half == "held-out", 2 * options.phantoms, 2):
        level = seed // 2 % 7 + 1
        truth, target, reference = phantom(seed, template)
        for prior, own in rows.items():
            case, began = challenge_case(Path(), Path(), level, prior), time.perf_counter()
            result = eit.reconstruct(case, target, reference=reference)
            seconds, image = time.perf_counter() - began, challenge_image(result)
            own.append((challenge_score(image, truth), false_regions(image, truth), seconds))
        figures = ("{:.3f} {} {:5.1f} s".format(*own[-1]) for own in rows.values())
        print(f"{seed:4d}  {level}", *figures, sep="    ", flush=True)
    for prior, own in rows.items():
        scores, false, seconds = np.transpose(own)
        print(
            f"{prior}: mean score {scores.mean():.3f}; {false.sum():.0f} false regions in "
            f"{len(own)} images; {seconds.mean():.1f} s a frame"
        )
    if len(rows) == 2:
        ratios = np.array(rows["targets"])[:, 2] / np.array(rows["sharp"])[:, 2]
        print(
            f"times the sharp prior's time: median {np.median(ratios):.1f}, most "
            f"{ratios.max():.1f}, and over 3 in {np.sum(ratios > 3)}"
        )


if __name__ == "__main__":
    main()
