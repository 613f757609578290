"""A result's mesh and conductivity as a VTU file."""

from pathlib import Path

import numpy as np

# VTK's own modules load in a quarter of the time that PyVista takes.
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import (
    VTK_QUADRATIC_TETRA,
    VTK_QUADRATIC_TRIANGLE,
    vtkCellArray,
    vtkUnstructuredGrid,
)
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from eit_dolfinx.arrays import Array
from eit_dolfinx.meshing.raw import local_edges
from eit_dolfinx.results.record import Record

# The cell type, and the way from Basix's order of its nodes to VTK's.
_CELLS = {
    2: (VTK_QUADRATIC_TRIANGLE, [0, 1, 2, 5, 3, 4]),
    3: (VTK_QUADRATIC_TETRA, [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}
# Basix's order of a cell's nodes once its first two vertices have changed places.
_MIRRORED = {2: [1, 0, 2, 4, 3, 5], 3: [1, 0, 2, 3, 4, 7, 8, 5, 6, 9]}


def _right_handed(points: Array, cells: Array) -> Array:
    """DOLFINx takes cells of either orientation; VTK gives half of them negative volumes."""
    d = points.shape[1]
    sides = points[cells[:, 1 : d + 1]] - points[cells[:, :1]]
    return np.where((np.linalg.det(sides) < 0)[:, None], cells[:, _MIRRORED[d]], cells)


def write_vtu(record: Record, path: Path) -> None:
    """Quadratic cells with `conductivity`, `log_std` and `electrode` (0 for none) at the points."""
    mesh = record._mesh
    assert mesh is not None
    points, cells = mesh.points, _right_handed(mesh.points, mesh.cells)
    d = points.shape[1]
    electrodes = np.zeros(len(points), dtype=np.int32)
    electrodes[mesh.facets] = mesh.facet_electrodes[:, None] + 1
    first, second = np.moveaxis(electrodes[cells[:, local_edges(d)]], -1, 0)
    electrodes[cells[:, d + 1 :]] = np.where(first == second, first, 0)

    grid, nodes, connectivity = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    kind, order = _CELLS[d]
    nodes.SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - d))), deep=True))
    indices = cells[:, order].astype(np.int64).ravel()
    connectivity.SetData(len(order), numpy_to_vtkIdTypeArray(indices, deep=True))
    grid.SetPoints(nodes)
    grid.SetCells(kind, connectivity)
    fields = {
        "conductivity": mesh.point_conductivity,
        "log_std": mesh.point_log_std,
        "electrode": electrodes,
    }
    for name, values in fields.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        grid.GetPointData().AddArray(array)
    grid.GetPointData().SetActiveScalars("conductivity")
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    if not writer.Write():
        raise OSError(f"VTK could not write {path.name}")
