"""The paper's three experiments as medians over seeds, beside the default method."""

import argparse
import importlib
import logging
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.body.extruded.placement import place
from eit_dolfinx.workflows.score import score

sys.path.insert(0, str(Path(__file__).parents[1] / "demos"))
COLUMNS = "outline_error", "image_error", "image_correlation", "misfit", "converged"


def belted_case(experiment, true, seed):
    """A round start that knows the electrodes' spacings to 1.5 %, and neither shape nor noise."""
    geometry = place(true).geometry
    errors = 0.015 * np.random.default_rng([seed, 1]).standard_normal(geometry.count)
    spacings = geometry.spacings(geometry.neighbours()) * np.exp(errors)
    spacings = np.maximum(spacings, 1.01 * geometry.width)
    known = experiment.conductivity is None
    return true.replace(
        body={"fourier": None, "circumference": spacings.sum()},
        electrodes={
            "start_angles_deg": 360 * (np.cumsum(spacings) - spacings) / spacings.sum(),
            "spacing_tolerance": 0.015,
        },
        data={"noise_relative": None, "noise_floor": None},
        estimate={"conductivity": not known},
        prior={"conductivity_mean": 1.0 if known else None},
        solver={"method": "levenberg-marquardt", "dimension": 2},
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", default=["shape", "smooth", "inclusions"])
    parser.add_argument("--rows", nargs="+", default=["joint", "exact", "wrong", "default"])
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    for name in options.only:
        experiment, rows = importlib.import_module(f"paper_{name}").EXPERIMENT, {}
        for seed in range(options.seeds):
            true, data, truth = experiment.draw(seed)
            cases = experiment.cases(true) | {"default": belted_case(experiment, true, seed)}
            for label in filter(cases.__contains__, options.rows):
                result = eit.reconstruct(cases[label], data)
                scores = score(result, truth) | {"converged": result.converged}
                rows.setdefault(label, []).append([scores.get(key, np.nan) for key in COLUMNS])
        for label, values in rows.items() if MPI.COMM_WORLD.rank == 0 else ():
            *figures, converged = np.transpose(values)
            medians = "  ".join(
                f"{key} {np.median(v):.3f}" for key, v in zip(COLUMNS, figures, strict=False)
            )
            spread = f"outline from {figures[0].min():.3f} to {figures[0].max():.3f}"
            print(
                f"{name:<11}{label:<8}{medians}  converged {converged.sum():.0f}  {spread}",
                flush=True,
            )


if __name__ == "__main__":
    main()
