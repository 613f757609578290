"""Your own gmsh mesh: simulate on a fine mesh of meshes/horseshoe.geo, reconstruct on a coarser."""

import argparse
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np

import eit_dolfinx as eit

SOURCE = Path(__file__).parents[1] / "meshes" / "horseshoe.geo"


def write_mesh(path: Path, size_factor: float) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(SOURCE))
    gmsh.option.setNumber("Mesh.MeshSizeFactor", size_factor)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


def conductivity(x: np.ndarray) -> np.ndarray:
    """A plastic rod in the left arm."""
    return np.where(np.hypot(x[0] + 0.075, x[1] - 0.04) < 0.018, 0.01, 0.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/horseshoe"))
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()

    if (options.out / "result.json").exists() and not options.overwrite:
        parser.error(f"{options.out} holds a result already; give --overwrite to replace it")
    fine, coarse = options.out / "fine.msh", options.out / "coarse.msh"
    if MPI.COMM_WORLD.rank == 0:
        options.out.mkdir(parents=True, exist_ok=True)
        write_mesh(fine, 0.4)
        write_mesh(coarse, 1.0)
    case = eit.Case(
        body={"mesh": fine, "height": 0.05},
        electrodes={"count": 16},
        simulation={"noise_relative": 0.005, "noise_floor": 0.0001},
    )
    data = eit.simulate(case, conductivity)
    result = eit.reconstruct(case.replace(body={"mesh": coarse}), data, progress=print)
    result.save(options.out, overwrite=options.overwrite)
    if MPI.COMM_WORLD.rank == 0:
        row, column = np.unravel_index(np.nanargmin(result.conductivity), result.conductivity.shape)
        print(
            f"The rod at (-0.075, 0.040) is found at ({result.x[column]:.3f}, {result.y[row]:.3f})."
        )


if __name__ == "__main__":
    main()
