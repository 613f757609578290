"""Reconstruct and score the Kuopio Tomography Challenge 2023.

Takes the folder of your own download (Räsänen, Kuusela, Jauhiainen, Arif, Scheel, Savolainen and
Seppänen; doi:10.5281/zenodo.10986692), with ref.mat, data*.mat and, for scores, true*.mat.
"""

import argparse
import re
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from pymatreader import read_mat
from scipy.interpolate import RegularGridInterpolator

import eit_dolfinx as eit

RADIUS, PIXELS = 0.115, 256
RESISTIVE, CONDUCTIVE = 1, 2


def challenge_case(data: Path, reference: Path, level: int, prior: str = "targets") -> eit.Case:
    """Level 1 has all electrodes; each further level drops two. The depth only scales σ."""
    materials = ["insulating", "conducting"] if prior == "targets" else None
    return eit.Case(
        body={"radius": RADIUS, "height": 0.05},
        electrodes={"count": 32, "width": 0.01129, "direction": "counterclockwise"},
        data={"file": data, "reference": reference, "drop_electrodes": range(1, 2 * level - 1)},
        estimate={"geometry": False},
        prior={"conductivity": prior, "target_conductivities": materials},
    )


def challenge_image(result: eit.Result) -> np.ndarray:
    """The segmentation in the challenge's classes, over the tank's square with row 0 on top."""
    axis = RADIUS * ((np.arange(PIXELS) + 0.5) * 2 / PIXELS - 1)
    classes = np.array([0.0, CONDUCTIVE, RESISTIVE])[result.segmentation]
    sample = RegularGridInterpolator((result.y, result.x), classes, "nearest", False, 0)
    return sample(np.stack(np.meshgrid(axis[::-1], axis, indexing="ij"), axis=-1)).astype(np.uint8)


def challenge_score(image: np.ndarray, truth: np.ndarray) -> float:
    """The mean structural similarity of the two classes, under a Gaussian window of 80 pixels."""
    offsets = np.subtract.outer(np.arange(PIXELS), np.arange(PIXELS))
    window = np.exp(-((offsets / 80) ** 2) / 2) * (np.abs(offsets) <= 160)
    window /= window.sum(1, keepdims=True)
    scores = []
    for label in RESISTIVE, CONDUCTIVE:
        a, b = image == label, truth == label
        mean_a, mean_b, both = (window @ mask @ window.T for mask in (a, b, a & b))
        squares = mean_a**2 + mean_b**2
        brightness = (2 * mean_a * mean_b + 1e-4) / (squares + 1e-4)
        structure = (2 * (both - mean_a * mean_b) + 9e-4) / (mean_a + mean_b - squares + 9e-4)
        scores.append(np.mean(brightness * structure))
    return float(np.mean(scores))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--truths", type=Path, help="where true*.mat are, if not under the folder")
    parser.add_argument("--level", type=int, choices=range(1, 8), default=1)
    parser.add_argument("--prior", choices=["sharp", "targets"], default="targets")
    parser.add_argument("--out", type=Path, help="keep each target's result folder here")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    frames = sorted(options.folder.rglob("data[0-9]*.mat"))
    if not frames or len({frame.parent for frame in frames}) > 1:
        parser.error(f"{options.folder} must hold one set of data*.mat, beside its ref.mat")
    say = print if MPI.COMM_WORLD.rank == 0 else lambda *_: None
    scores = []
    for frame in frames:
        began = time.perf_counter()
        result = eit.reconstruct(
            challenge_case(frame, frame.parent / "ref.mat", options.level, options.prior)
        )
        line = f"{frame.name}: {time.perf_counter() - began:.0f} s" + ", NOT CONVERGED" * (
            not result.converged
        )
        if options.out:
            result.save(options.out / frame.stem, overwrite=options.overwrite)
        number = re.findall(r"\d+", frame.stem)[0]
        names = f"true{number}.mat", f"{number}_true.mat"
        truths = [path for name in names for path in (options.truths or options.folder).rglob(name)]
        if len(truths) == 1:
            scores.append(challenge_score(challenge_image(result), read_mat(truths[0])["truth"]))
        say(
            line
            + (
                f", score {scores[-1]:.3f}"
                if len(truths) == 1
                else f", not scored: {len(truths)} truth files match"
            )
        )
    if scores:
        say(f"mean score at level {options.level}: {np.mean(scores):.3f}")


if __name__ == "__main__":
    main()
