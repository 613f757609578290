"""A result's mesh and conductivity as a VTU file. Loading VTK would take longer than writing it."""

import base64
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eit_dolfinx.body.meshing.raw import TURNED_OVER, local_edges
from eit_dolfinx.report.quantities import differences, has_phase, permittivity
from eit_dolfinx.support.arrays import Array

if TYPE_CHECKING:
    from eit_dolfinx.results.details import MeshImage
    from eit_dolfinx.results.result import Result

# VTK's number for the quadratic cell, and the way from Basix's order of its nodes to VTK's.
_CELLS = {
    2: (22, [0, 1, 2, 5, 3, 4]),
    3: (24, [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def _right_handed(points: Array, cells: Array) -> Array:
    """DOLFINx takes cells of either orientation; VTK gives half of them negative volumes."""
    d = points.shape[1]
    sides = points[cells[:, 1 : d + 1]] - points[cells[:, :1]]
    return np.where((np.linalg.det(sides) < 0)[:, None], cells[:, TURNED_OVER[d]], cells)


def write_vtu(result: "Result", path: Path) -> None:
    """Quadratic cells with `conductivity`, `log_std` and `electrode` (0 for none) at the points."""
    mesh = result.details.mesh
    assert mesh is not None
    points, cells = mesh.points, _right_handed(mesh.points, mesh.cells)
    d = points.shape[1]
    electrodes = np.zeros(len(points), dtype=np.int32)
    electrodes[mesh.facets] = mesh.facet_electrodes[:, None] + 1
    first, second = np.moveaxis(electrodes[cells[:, local_edges(d)]], -1, 0)
    electrodes[cells[:, d + 1 :]] = np.where(first == second, first, 0)

    kind, order = _CELLS[d]
    fields: dict[str, Array] = {
        "conductivity": mesh.point_conductivity,
        "log_std": mesh.point_log_std,
        "electrode": electrodes,
    }
    if result.tissues:
        fields["tissue"] = mesh.point_tissues
    spectra = ""
    if result.spectrum:
        fields |= _admittivity_fields(result, mesh)
        spectra = f"<FieldData>\n{_arrays(_spectra(result), counted=True)}</FieldData>\n"
    topology: dict[str, Array] = {
        "connectivity": cells[:, order].astype(np.int64).ravel(),
        "offsets": len(order) * np.arange(1, len(cells) + 1),
        "types": np.full(len(cells), kind, dtype=np.uint8),
    }
    path.write_text(
        f'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="{sys.byteorder.title()}Endian"'
        ' header_type="UInt64">\n<UnstructuredGrid>\n'
        f"{spectra}"
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n'
        f'<PointData Scalars="conductivity">\n{_arrays(fields)}</PointData>\n'
        f"<Points>\n{_arrays({'points': np.pad(points, ((0, 0), (0, 3 - d)))})}</Points>\n"
        f"<Cells>\n{_arrays(topology)}</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
        encoding="ascii",
    )


def _admittivity_fields(result: "Result", mesh: "MeshImage") -> dict[str, Array]:
    """With several frequencies, each name ends in its own."""
    fields = {"region": mesh.point_regions}
    layers = zip(mesh.point_admittivity, mesh.point_admittivity_std, strict=True)
    for layer, (admittivity, std) in enumerate(layers):
        own = {"conductivity": admittivity.real, "log_std": std.real}
        if has_phase(result):
            own |= {
                "phase_deg": np.angle(admittivity, deg=True),
                "phase_std_deg": np.degrees(std.imag),
            }
            if (epsilon := permittivity(result, admittivity, layer)) is not None:
                own["permittivity"] = epsilon
        ending = "" if result.frequencies is None else f"_{result.frequencies[layer]:.10g}Hz"
        fields |= {name + ending: values for name, values in own.items()}
    if found := differences(result, mesh.point_admittivity):
        fields["log_conductivity_difference"] = found.log_conductivity
        if has_phase(result):
            fields["phase_difference_deg"] = found.phase_deg
    return fields


def _spectra(result: "Result") -> dict[str, Array]:
    """A value for each frequency."""
    lists = {"frequencies": [facts["frequency"] for facts in result.spectrum or ()]}
    for region in result.regions or ():
        for name in ("conductivity", "phase_deg")[: 1 + has_phase(result)]:
            lists[f"region_{region['number']}_{name}"] = region[name]
    return {name: np.array(values, dtype=float) for name, values in lists.items()}


def _arrays(named: dict[str, Array], *, counted: bool = False) -> str:
    """Each is its length in bytes and then its values, in base 64."""
    return "".join(
        f'<DataArray type="{_TYPES[values.dtype.kind]}{8 * values.itemsize}" Name="{name}" '
        + (f'NumberOfTuples="{len(values)}" ' if counted else "")
        + f'NumberOfComponents="{values[0].size}" format="binary">'
        f"{base64.b64encode(np.uint64(values.nbytes).tobytes() + values.tobytes()).decode()}"
        "</DataArray>\n"
        for name, values in named.items()
    )
