"""Errors of the forward model and the boundary form; with a data folder, of reconstructions too."""

import argparse
import logging
import sys
import warnings
from pathlib import Path

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.workflows.score import score

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from helpers import reference, relative_error  # noqa: E402

RESOLUTIONS = "coarse", "default", "fine"


def forward_errors():
    for name in "disk16", "star16", "star16_complex", "cyl3d":
        case, sigma, arguments, expected = reference(name)
        runs = (eit.simulate(case, sigma, resolution=level, **arguments) for level in RESOLUTIONS)
        print(name, *(f"{relative_error(data.voltages, expected):.1e}" for data in runs))


def boundary_form_errors():
    """Of the Jacobians by α and θ, the larger, against the volume form's."""
    star, sigma, _, _ = reference("star16")
    for name, case in ("star", star), ("patches", reference("cyl3d")[0]):
        for z in 1, 1e-2, 1e-4, 1e-6:
            boundary, volume, fine = (
                eit.jacobians(
                    case.replace(solver={"shape_derivative": form}),
                    sigma,
                    contact_impedances=z,
                    resolution=level,
                )
                for form, level in (("boundary", None), ("volume", None), ("volume", "fine"))
            )
            print(
                f"{name}, z = {z:g}: boundary form against the volume form on the same mesh "
                f"{shape_error(boundary, volume):.2%}, on the fine one "
                f"{shape_error(boundary, fine):.2%}; volume form {shape_error(volume, fine):.2%}",
                flush=True,
            )


def shape_error(found, expected):
    names = "fourier", "start_angles"
    return max(relative_error(vars(found)[name], vars(expected)[name]) for name in names)


def reconstruction_errors(folder):
    variants = {
        "smooth": {},
        "volume form": {"solver": {"shape_derivative": "volume"}},
        "sharp": {"prior": {"conductivity": "sharp"}},
        "fixed": {"estimate": {"geometry": False}},
    }
    for path in sorted(
        [*folder.glob("cases/chest_*/case.toml"), *folder.glob("cases/kit4_*/case.toml")]
    ):
        own = path.parent / "truth.npz"
        truth = np.load(own if own.exists() else folder / "data/kit4/truth.npz")
        for name, change in variants.items():
            result = eit.reconstruct(eit.load_case(path).replace(**change))
            figures = (f"{key} {value:.4f}" for key, value in score(result, truth).items())
            print(path.parent.name, name, *figures, result, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder with data/ and cases/")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    forward_errors()
    boundary_form_errors()
    if options.data:
        reconstruction_errors(options.data)
