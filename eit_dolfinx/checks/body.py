"""Checks of a case's body, made before it is meshed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.findings import Checklist, Finding, warning
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.problem.domain import Plan

# From a well plate to a process vessel, in m.
_RADII = 2e-3, 3.0
# A height is absurd only if it passes both, since 2D bodies are often given a height of 1 m.
_TALL_METRES, _TALL_RADII = 3.0, 30.0
_LARGE_OUTLINE_MISS = 0.01  # of the radius
# Of z σ / width. Below it the boundary form's error passes a per cent or two, and then soars.
_POOR_CONTACT = 0.1


@dataclass(frozen=True, eq=False)
class _Body:
    case: Case
    plan: Plan


_CHECKS = Checklist[_Body]()


def check_body(case: Case, plan: Plan) -> list[Finding]:
    return _CHECKS.run(_Body(case, plan))


def has_absurd_size(plan: Plan) -> bool:
    return not _RADII[0] <= plan.size <= _RADII[1] or _is_too_tall(plan)


def _is_too_tall(plan: Plan) -> bool:
    return plan.height > max(_TALL_METRES, _TALL_RADII * plan.size)


@_CHECKS.add
def _size(body: _Body) -> Iterator[Finding]:
    plan = body.plan
    if has_absurd_size(plan):
        height = f" and its height {plan.height:g} m" if _is_too_tall(plan) else ""
        yield warning(
            "absurd-size",
            f"The body's radius is {plan.size:.3g} m{height}, an absurd size. Lengths must be in "
            "m, not mm or cm.",
        )


@_CHECKS.add
def _corners(body: _Body) -> Iterator[Finding]:
    placement, file = body.plan.placement, body.case.body.outline
    if placement and file:
        miss = placement.outline_miss
        if miss > _LARGE_OUTLINE_MISS * placement.geometry.fourier[0]:
            yield warning(
                "outline-smoothed",
                f"The smooth outline misses the points of {file.name} by up to {miss:.2g} m. For "
                "a body with corners, give a gmsh mesh as body.mesh.",
            )


def boundary_form_findings(
    geometry: Geometry | None, conductivity: float, contacts: Array
) -> Iterator[Finding]:
    """Where the boundary form of the shape derivative, if it is used, is inaccurate."""
    if geometry is None:
        return
    ratio, causes = float(np.median(np.abs(contacts))) * conductivity / geometry.width, []
    if ratio < _POOR_CONTACT:
        causes.append(f"The contacts are too good (z σ / width = {ratio:.2g} < {_POOR_CONTACT})")
    if geometry.electrode_height is not None:
        causes.append("The mesh around short electrodes is too coarse")
    for cause in causes:
        yield warning(
            "boundary-form",
            f"{cause} for the boundary form of the shape derivative, which is inaccurate here. "
            'Use solver.shape_derivative = "volume".',
        )
