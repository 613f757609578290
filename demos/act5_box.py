"""A real box with 32 plates, from a template of the wrong size.

The data is from open3D_EIT_data, by S. Hamilton, P. Muller, D. Isaacson, V. Kolehmainen, J. Newell,
O. Rajabi Shishvan, G. Saulnier and J. Toivanen (Physiol Meas 43:124001), and was measured with
ACT 5 (doi:10.5281/zenodo.4635480). Download one of its .mat files, such as that with one sphere.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyvista

import eit_dolfinx as eit

TRUE_SIDES = np.array([17.0, 25.5, 17.0])  # cm


def plates(sides: np.ndarray) -> np.ndarray:
    """The centres in the device's order: one end, three rings of eight, and the other end."""
    end = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 4
    ring = np.array([[1, 2], [-1, 2], [-2, 1], [-2, -1], [-1, -2], [1, -2], [2, -1], [2, 1]]) / 4
    rows = [(end, -1 / 2), (ring, -1 / 3), (ring, 0), (ring, 1 / 3), (end, 1 / 2)]
    return np.vstack([np.insert(xz, 1, y, axis=1) for xz, y in rows]) * sides


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--sides", type=float, nargs=3, default=[18, 27, 19], help="in cm")
    parser.add_argument("--out", type=Path, default=Path("out/box"))
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    if (options.out / "result.json").exists() and not options.overwrite:
        parser.error(f"{options.out} holds a result already; give --overwrite to replace it")
    sides, is_root = np.array(options.sides), MPI.COMM_WORLD.rank == 0
    if is_root:
        options.out.mkdir(parents=True, exist_ok=True)
        pyvista.Box(np.outer(sides, [-0.5, 0.5]).ravel()).triangulate().save(
            options.out / "box.stl"
        )
        np.savetxt(options.out / "plates.csv", plates(sides), delimiter=",")
    case = eit.Case(
        body={"surface": options.out / "box.stl", "file_unit": "cm"},
        electrodes={
            "count": 32,
            "width": 0.08,
            "height": 0.08,
            "positions": options.out / "plates.csv",
            "position_tolerance": 0.001,
        },
        prior={"shape_std": 0.1},
        data={"file": options.file},
    )
    result = eit.reconstruct(case, progress=print)
    result.save(options.out, overwrite=options.overwrite)
    if is_root:
        centres = 100 * result.electrode_centres
        is_on = np.isclose(plates(np.ones(3))[None], np.array([0.5, -0.5])[:, None, None])
        far, near = (centres * is_on).sum(1) / is_on.sum(1)
        print(f"The sides are {TRUE_SIDES} cm; given {sides}, found {(far - near).round(1)}.")
        print(f"See {options.out / 'report.html'}")


if __name__ == "__main__":
    main()
