"""Chests simulated on CT slices, the simpler torsos, and a real tree whose outline is known."""

import argparse
import logging
from pathlib import Path

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import distances, mean_radius, rigid_fit

FIGURES = "outline_error", "band", "outline_coverage", "image_correlation", "image_coverage"


def chest_figures(result, truth):
    figures = eit.score(result, truth)
    figures["band"] = 2 * result.outline_std.mean() / mean_radius(truth["outline"])
    pixels = np.stack(np.meshgrid(truth["x"], truth["y"]), axis=-1)[truth["lungs"].astype(bool)]
    move = rigid_fit(truth["electrode_centres"], result.electrode_centres)
    lungs = np.exp(np.nanmean(np.log(result.conductivity_at(move(pixels)))))
    return {name: figures[name] for name in FIGURES} | {"lungs": lungs}


def tree_figures(result, path):
    """Its electrodes' true places are at the head of the data file."""
    true = np.loadtxt(path, skiprows=2, max_rows=len(result.electrode_centres))
    move = rigid_fit(result.electrode_centres, true)
    outline, off = move(result.outline), distances(true, move(result.outline))
    nearest = np.linalg.norm(outline - true[:, None], axis=2).argmin(1)
    errors = np.linalg.norm(move(result.electrode_centres)[:, :2] - true, axis=1)
    return {
        "electrode_error": errors.mean() / mean_radius(true),
        "outline_error": off.mean() / mean_radius(true),
        "band": 2 * result.outline_std.mean() / mean_radius(true),
        "electrodes_in_band": np.mean(off <= 2 * result.outline_std[nearest]),
    }


def show(name, figures, result=None):
    words = [f"{key} {value:.4f}" for key, value in figures.items()]
    if result:
        gaps = sum(finding.code == "belt-gap" for finding in result.findings)
        words += [f"gaps {gaps}", f"miss {result.miss:.1%}", result.verdict]
    print(f"{name}:", ", ".join(words), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with data/ and cases/")
    parser.add_argument("--only", nargs="+", default=["ct_", "torso_", "lime_tree"])
    parser.add_argument("--prior", default="smooth")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for group in options.only:
        rows = []
        for folder in sorted(options.data.glob(f"cases/{group}*")):
            case = eit.load_case(folder / "case.toml")
            result = eit.reconstruct(case.replace(prior={"conductivity": options.prior}))
            if group == "lime_tree":
                placed = eit.reconstruct(case.replace(electrodes={"positions": case.data.file}))
                show("with its positions", tree_figures(placed, case.data.file), placed)
                rows.append(tree_figures(result, case.data.file))
            else:
                rows.append(chest_figures(result, np.load(folder / "truth.npz")))
            show(folder.name, rows[-1], result)
        if len(rows) > 1:
            show("mean", {key: np.mean([row[key] for row in rows]) for key in rows[0]})


if __name__ == "__main__":
    main()
