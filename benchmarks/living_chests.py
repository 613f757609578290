"""Public recordings of people and animals: is the outline plausible, and do the lungs show?

Nobody knows their truth. The absolute image is checked against where the body breathes.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import mean_radius


def dents_deg(outline):
    """How far the outline turns inwards, in all."""
    edges = np.diff(outline @ [1, 1j], append=outline[0] @ [1, 1j])
    turns = np.angle(np.roll(edges, -1) / edges)
    return np.degrees(np.abs(turns).sum() - 2 * np.pi) / 2


def lungs_over_rest(series):
    """σ where the tidal image has over 35 % of its peak, over σ elsewhere; the rim is left out."""
    result, pixels = series.baseline, np.stack(np.meshgrid(series.x, series.y), axis=-1)
    logs = np.log(result.conductivity_at(pixels))
    is_deep = KDTree(result.outline).query(pixels)[0] > 0.13 * mean_radius(result.outline)
    is_deep &= np.isfinite(logs + series.tidal)
    is_lung = series.tidal < 0.35 * series.tidal[is_deep].min()
    return np.exp(logs[is_deep & is_lung].mean() - logs[is_deep & ~is_lung].mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with data/ and cases/")
    parser.add_argument("--out", type=Path, help="keep each result folder here")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for folder in sorted(options.data.glob("cases/living_*")):
        out = options.out and options.out / folder.name
        try:
            series = eit.track(eit.load_case(folder / "case.toml"), out=out, overwrite=True)
        except eit.InputError as error:
            print(f"{folder.name}: refused. {error}")
            continue
        result = series.baseline
        width, depth = np.ptp(result.outline, axis=0)
        ratios = result.spacings / np.median(result.spacings)
        gaps = {int(k) + 1: round(float(ratios[k]), 1) for k in np.flatnonzero(ratios > 1.35)}
        lungs = np.nan if series.tidal is None else lungs_over_rest(series)
        codes = [finding.code for finding in result.findings if finding.level == "warning"]
        print(
            f"{folder.name}: miss {result.miss:.1%}, dents {dents_deg(result.outline):.0f}°, width "
            f"over depth {width / depth:.2f}, gaps {gaps}, lungs over rest {lungs:.2f},",
            result.verdict,
            *codes,
            flush=True,
        )


if __name__ == "__main__":
    main()
