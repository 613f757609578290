"""Real cases from seeded wrong templates: does the fit end at one answer, whatever its start?

Under mpirun the ranks share the runs. A living chest has no truth, so its outline is compared with
that from the case's own template.
"""

import argparse
import json
import logging
import tempfile
from collections import Counter
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyvista
from real_anatomy import tree_figures
from scipy.spatial.transform import Rotation

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.outline import Outline, mode_numbers
from eit_dolfinx.workflows.truth import truth_of

WAVES = mode_numbers(4)
OUTLINE_STD = 0.3  # radii, over j² for mode j; it makes ovals of up to 1.5 to 1
BOX_STD = 0.06  # of the logarithm of each side
BOX_TEMPLATES = 6


def with_wrong_outline(case, random):
    """Of the same length, as a tape measure would give it."""
    body = case.body
    length = body.circumference or Outline(np.array(body.fourier or [body.radius])).circumference
    fourier = OUTLINE_STD * random.normal(size=len(WAVES)) * (WAVES > 1) / np.maximum(WAVES, 1) ** 2
    fourier[0] = 1
    fourier *= length / Outline(fourier).circumference
    keys = {"fourier": fourier, "radius": None, "circumference": None}
    return case.replace(body=keys, estimate={"geometry": True})


def with_wrong_box(case, random, truth, folder):
    """Each side is stretched, and the electrodes keep their shares of it."""
    stretches = np.exp(BOX_STD * random.normal(size=3))
    centres = np.array(truth["electrode_centres"]) * stretches
    # The electrodes lie 5 mm apart, so a side cannot be much too short.
    centres *= max(0.97 / stretches.min(), 1)
    corner = np.abs(centres).max(0)
    pyvista.Box(np.c_[-corner, corner].ravel()).triangulate().save(folder / "box.ply")
    np.savetxt(folder / "electrodes.txt", centres)
    return case.replace(
        body={"surface": folder / "box.ply", "file_unit": "m"},
        electrodes={"positions": folder / "electrodes.txt"},
    )


def box_error(result, truth):
    """Of the electrodes over their distance from the middle, once turned and scaled to fit."""
    found, true = (
        centres - np.mean(centres, 0)
        for centres in (result.electrode_centres, truth["electrode_centres"])
    )
    found = Rotation.align_vectors(true, found)[0].apply(found) / np.linalg.norm(found)
    return float(np.linalg.norm(found - true / np.linalg.norm(true)))


def real_cases(folder):
    """The case and its truth, or None, by name."""

    def case_of(name):
        return eit.load_case(folder / "cases" / name / "case.toml")

    cases, round_tank = {}, dict(np.load(folder / "data/kit4/truth.npz"))
    for file in sorted(folder.glob("data/kit4/datamat_*.mat")):
        name = file.stem.replace("datamat", "kit4")
        cases[name] = case_of("kit4_4_4").replace(data={"file": file}), round_tank
    cases["ktc_1"] = case_of("ktc_1"), truth_of(case_of("ktc_1"), None)
    cases["lime_tree"] = case_of("lime_tree"), {}
    for own in sorted(folder.glob("cases/torso_*")):
        cases[own.name] = case_of(own.name), dict(np.load(own / "truth.npz"))
    for own in sorted(folder.glob("cases/living_*")):
        cases[own.name] = case_of(own.name), None
    truth = json.loads((folder / "cases/box/truth.json").read_text())
    return cases | {"box": (case_of("box_wrong_size"), truth)}


def fitted(case):
    return eit.reconstruct(case, comm=MPI.COMM_SELF)


def run(name, case, truth, seed):
    """Whether it converged, the outline error, the gaps found, and the iterations."""
    random = np.random.default_rng(seed)
    if name == "box":
        with tempfile.TemporaryDirectory() as folder:
            result = fitted(with_wrong_box(case, random, truth, Path(folder)))
        error = box_error(result, truth)
    else:
        result = fitted(with_wrong_outline(case, random))
        scores = eit.score(result, truth) if truth else tree_figures(result, case.data.file)
        error = scores["outline_error"]
    gaps = [
        int(finding.message.split("electrode ")[1].split(":")[0])
        for finding in result.findings
        if finding.code == "belt-gap"
    ]
    return result.converged, error, tuple(gaps), result.iterations


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with data/ and cases/")
    parser.add_argument("--only", nargs="+", default=[""], help="the starts of the cases' names")
    parser.add_argument("--templates", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    options, world = parser.parse_args(), MPI.COMM_WORLD
    logging.disable(logging.WARNING)
    for name, (case, truth) in real_cases(options.data).items():
        if not name.startswith(tuple(options.only)):
            continue
        if truth is None:
            own = fitted(case)
            truth = {"outline": own.outline, "electrode_centres": own.electrode_centres}
        count = min(options.templates, BOX_TEMPLATES) if name == "box" else options.templates
        seeds = range(options.first_seed, options.first_seed + count)[world.rank :: world.size]
        rows = world.allreduce([run(name, case, truth, seed) for seed in seeds])
        converged, errors, gaps, iterations = zip(*rows, strict=True)
        if world.rank == 0:
            print(
                f"{name}: {sum(converged)} of {count} converged in {min(iterations)} to "
                f"{max(iterations)} iterations; outline errors {min(errors):.4f} to "
                f"{max(errors):.4f}, {np.ptp(errors):.4f} apart; gaps {dict(Counter(gaps))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
