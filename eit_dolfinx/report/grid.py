"""A result's mesh as a PyVista grid."""

from typing import Any

import numpy as np

from eit_dolfinx.meshing.raw import local_edges
from eit_dolfinx.result import Result

# From Basix's order of a quadratic cell's nodes to VTK's.
_TO_VTK = {2: [0, 1, 2, 5, 3, 4], 3: [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}


def result_grid(result: Result) -> Any:
    """Quadratic cells with `conductivity`, `log_std` and `electrode` (0 for none) at the points."""
    import pyvista

    details = result._details
    points, cells = details["points"], details["cells"]
    d = points.shape[1]
    kind = pyvista.CellType.QUADRATIC_TRIANGLE if d == 2 else pyvista.CellType.QUADRATIC_TETRA
    grid = pyvista.UnstructuredGrid(
        {kind: cells[:, _TO_VTK[d]]}, np.pad(points, ((0, 0), (0, 3 - d)))
    )
    electrodes = np.zeros(len(points), dtype=np.int32)
    electrodes[details["facets"]] = details["facet_electrodes"][:, None] + 1
    edge_ends = electrodes[cells[:, local_edges(d)]]
    electrodes[cells[:, d + 1 :]] = np.where(
        edge_ends[..., 0] == edge_ends[..., 1], edge_ends[..., 0], 0
    )
    grid.point_data["conductivity"] = details["point_conductivity"]
    grid.point_data["log_std"] = details["point_log_std"]
    grid.point_data["electrode"] = electrodes
    return grid
