"""Makes a case whose head has over 500,000 linear tetrahedra, from one that has surfaces."""

import argparse
import shutil
from pathlib import Path

import gmsh
import numpy as np
import pyvista

import eit_dolfinx as eit


def write_mesh(case, path, size):
    """The surfaces are subdivided once, and filled with cells of this `size` in their unit."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    loops, first = [], 1
    for number, tissue in enumerate(case.tissues.values(), start=1):
        surface = pyvista.read(tissue.surface or case.body.surface).clean().subdivide(1)
        gmsh.model.addDiscreteEntity(2, number)
        tags = first + np.arange(surface.n_points)
        gmsh.model.mesh.addNodes(2, number, tags, surface.points.astype(float).ravel())
        gmsh.model.mesh.addElementsByType(number, 2, [], tags[surface.regular_faces].ravel())
        loops.append(gmsh.model.geo.addSurfaceLoop([number]))
        first += surface.n_points
    volumes = [gmsh.model.geo.addVolume(loops[k : k + 2]) for k in range(len(loops))]
    gmsh.model.geo.synchronize()
    for name, volume in zip(case.tissues, volumes, strict=True):
        gmsh.model.addPhysicalGroup(3, [volume], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.model.mesh.generate(3)
    print(len(gmsh.model.mesh.getElementsByType(4)[0]), "tetrahedra")
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a folder whose tissues go from the outside in")
    parser.add_argument("output", type=Path)
    parser.add_argument("--size", type=float, default=3.0)
    given = parser.parse_args()
    case = eit.load_case(given.case / "case.toml")
    given.output.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(case.data.file, given.output / case.data.file.name)
    shutil.copyfile(case.electrodes.positions, given.output / "positions.csv")
    write_mesh(case, given.output / "head.msh", given.size)
    lines = (given.case / "case.toml").read_text().splitlines()
    kept = "\n".join(line for line in lines if not line.startswith(("surface", "positions")))
    text = kept.replace("[body]", '[body]\nmesh = "head.msh"')
    text = text.replace("[electrodes]", '[electrodes]\npositions = "positions.csv"')
    (given.output / "case.toml").write_text(f"{text}\n\n[prior]\nshape_std = 0.03\n")
