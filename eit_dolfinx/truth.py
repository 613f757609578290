"""A case taken as the truth: its outline, its electrodes and an image of a conductivity in it."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.forward.conductivity import ConductivityLike, GivenConductivity
from eit_dolfinx.problem.domain import Plan, plan_body
from eit_dolfinx.results.sections import Section, section_of
from eit_dolfinx.runtime.entry import entry_point

_PIXELS = 161
_ANGLES = np.arange(720) * np.pi / 360


@dataclass(frozen=True, eq=False)
class CaseGeometry:
    """The body that a case describes, in m and in the case's coordinates.

    Attributes:
        outline: (n, 2), counterclockwise, at mid-height.
        electrode_centres: (M, 2), or (M, 3) for a 3D model.
        ring_outlines: (rings, n, 2) for a 3D model that is not a user's mesh; otherwise None.
    """

    outline: Array
    electrode_centres: Array
    ring_outlines: Array | None


def _section(plan: Plan) -> Section:
    body = plan.start or plan.given_mesh
    assert body is not None
    return section_of(body, plan.dimension, _ANGLES)


def _geometry(plan: Plan, section: Section) -> CaseGeometry:
    rings = None if section.ring_outlines is None else section.ring_outlines + plan.pole
    centres = section.centres + np.r_[plan.pole, 0][: plan.dimension]
    return CaseGeometry(section.outline + plan.pole, centres, rings)


@entry_point
def case_geometry(case: Case) -> CaseGeometry:
    """Where a case puts its outline and electrodes. Not collective; nothing is solved."""
    plan = plan_body(case, MPI.COMM_SELF)
    return _geometry(plan, _section(plan))


@entry_point
def truth_of(case: Case, conductivity: ConductivityLike | None = None) -> dict[str, Array]:
    """The arrays of a truth file: the geometry, and `conductivity[y, x]` at mid-height.

    A complex one is also given whole, as `admittivity`.
    """
    plan = plan_body(case, MPI.COMM_SELF)
    section = _section(plan)
    truth = {k: v for k, v in vars(_geometry(plan, section)).items() if v is not None}
    if conductivity is None:
        return truth
    x, y = np.linspace(plan.bounds[0, :2], plan.bounds[1, :2], _PIXELS).T
    middle = plan.bounds[:, 2].mean() if plan.dimension == 3 else plan.height / 2
    points = np.c_[np.stack(np.meshgrid(x, y), -1).reshape(-1, 2), np.full(_PIXELS**2, middle)]
    inside = section.contains(points[:, : plan.dimension])
    values = GivenConductivity(conductivity, plan.size, middle, plan.pole).values(points[inside])
    image = np.full((_PIXELS, _PIXELS), np.nan, values.dtype)
    image.flat[inside] = values if values.ndim == 1 else np.einsum("nii", values) / 3
    truth |= {"x": x + plan.pole[0], "y": y + plan.pole[1], "conductivity": image.real}
    return truth | ({"admittivity": image} if np.iscomplexobj(image) else {})
