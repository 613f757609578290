"""A hollow trunk with nails for electrodes and a known layer of bark, on your own gmsh mesh."""

import argparse
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np
from dolfinx.io.gmsh import model_to_mesh
from scipy.spatial.distance import cdist

import eit_dolfinx as eit

RADIUS, BARK, NAIL, HEIGHT = 0.2, 0.012, 0.003, 0.1  # m
PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)


def trunk(cell_size: float, comm: MPI.Comm = MPI.COMM_WORLD) -> eit.Model:
    """Each nail is a small hole just under the bark, and its wall is the electrode."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    if comm.rank == 0:
        occ = gmsh.model.occ

        def ring(x: float, y: float, radius: float) -> tuple[int, int]:
            return (circle := occ.addCircle(x, y, 0, radius)), occ.addCurveLoop([circle])

        places = (RADIUS - 2 * BARK) * np.exp(2j * np.pi * np.arange(16) / 16)
        nails = [ring(place.real, place.imag, NAIL) for place in places]
        skin, wood, hollow = ring(0, 0, RADIUS), ring(0, 0, RADIUS - BARK), ring(-0.05, 0, 0.04)
        loops = [skin, wood], [wood, hollow, *nails]
        surfaces = [occ.addPlaneSurface([loop for _, loop in own]) for own in loops]
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, surfaces, 1)
        for number, (circle, _) in enumerate(nails, start=1):
            gmsh.model.addPhysicalGroup(1, [circle], number)
        gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0.16 / cell_size)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
    meshed = model_to_mesh(gmsh.model, comm, 0, gdim=2)
    gmsh.finalize()
    return eit.Model.from_mesh(meshed.mesh, meshed.facet_tags, HEIGHT, 1e-4 * PAIRS, PAIRS)


def is_wood(x: np.ndarray) -> np.ndarray:
    return np.hypot(x[0], x[1]) < RADIUS - BARK


def healthy(x: np.ndarray) -> np.ndarray:
    return np.where(is_wood(x), 0.01, 0.0005)


def decayed(x: np.ndarray) -> np.ndarray:
    return healthy(x) * np.where(np.hypot(x[0] - 0.08, x[1] - 0.06) < 0.04, 3, 1)


def kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The bark is known, and so has no variance."""
    scaled = 3**0.5 * cdist(first.T, second.T) / 0.05
    return 0.4**2 * (1 + scaled) * np.exp(-scaled) * np.outer(is_wood(first), is_wood(second))


def image(comm: MPI.Comm = MPI.COMM_WORLD) -> eit.Result:
    with trunk(0.008, comm) as fine:
        exact = fine.solve(decayed, 0.05).voltages
    noise = 0.003 * np.abs(exact)
    data = eit.Measurements(1e-4 * PAIRS, np.random.default_rng(0).normal(exact, noise), PAIRS)
    field = eit.Gaussian(healthy, kernel)
    with (
        trunk(0.016, comm) as model,
        eit.InverseProblem(model, data, noise=noise, field=field) as problem,
    ):
        return problem.solve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/trunk"))
    parser.add_argument("--overwrite", action="store_true")
    options, result = parser.parse_args(), image()
    result.save(options.out, overwrite=options.overwrite)
    if MPI.COMM_WORLD.rank == 0:
        row, column = np.unravel_index(np.nanargmax(result.conductivity), result.conductivity.shape)
        print(result)
        print(f"Decay at (0.080, 0.060) is found at ({result.x[column]:.3f}, {result.y[row]:.3f}).")


if __name__ == "__main__":
    main()
