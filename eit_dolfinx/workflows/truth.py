"""A case taken as the truth: its outline, its electrodes and an image of a conductivity in it."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.body.section import Section
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.forward.conductivity import ConductivityLike
from eit_dolfinx.solving.phantom import conductivity_within
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.findings import announce

_PIXELS = 161
_OUTLINE_POINTS = 720


@dataclass(frozen=True, eq=False)
class CaseGeometry:
    """The body that a case describes, in m and in the case's coordinates.

    Attributes:
        outline: (n, 2), counterclockwise, at mid-height.
        electrode_centres: (M, 2), or (M, 3) for a 3D model.
        ring_outlines: (rings, n, 2) for a 3D model with rings; otherwise None.
    """

    outline: Array
    electrode_centres: Array
    ring_outlines: Array | None


def _geometry(shape: Shape, section: Section) -> CaseGeometry:
    rings, origin = section.ring_outlines, shape.origin
    centres = section.centres + origin[: shape.dimension]
    return CaseGeometry(
        section.outline + origin[:2], centres, None if rings is None else rings + origin[:2]
    )


@entry_point
def case_geometry(case: Case) -> CaseGeometry:
    """Where a case puts its outline and electrodes. Not collective; nothing is solved."""
    shape = shape_of(case, MPI.COMM_SELF)
    announce(shape.findings)
    return _geometry(shape, shape.section(_OUTLINE_POINTS))


@entry_point
def truth_of(case: Case, conductivity: ConductivityLike | None = None) -> dict[str, Array]:
    """The arrays of a truth file: the geometry, and `conductivity[y, x]` at mid-height.

    A complex one is also given whole, as `admittivity`.
    """
    shape = shape_of(case, MPI.COMM_SELF)
    section = shape.section(_OUTLINE_POINTS)
    truth = {k: v for k, v in vars(_geometry(shape, section)).items() if v is not None}
    if conductivity is None:
        return truth
    x, y = np.linspace(shape.bounds[0, :2], shape.bounds[1, :2], _PIXELS).T
    middle = shape.bounds[:, 2].mean() if shape.dimension == 3 else shape.height / 2
    points = np.c_[np.stack(np.meshgrid(x, y), -1).reshape(-1, 2), np.full(_PIXELS**2, middle)]
    tissues = shape.locate(points[:, : shape.dimension])
    inside = tissues != OUTSIDE
    values = conductivity_within(shape, conductivity).values(Sites(points[inside], tissues[inside]))
    image = np.full((_PIXELS, _PIXELS), np.nan, values.dtype)
    image.flat[inside] = values if values.ndim == 1 else np.einsum("nii", values) / 3
    truth |= {"x": x + shape.origin[0], "y": y + shape.origin[1], "conductivity": image.real}
    return truth | ({"admittivity": image} if np.iscomplexobj(image) else {})
