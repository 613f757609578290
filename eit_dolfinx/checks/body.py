"""Checks of a case's body, made before it is meshed."""

from collections.abc import Iterator

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import algorithm_of
from eit_dolfinx.support.findings import Checklist, Finding, warning

_RADII = 1.2e-4, 3.0  # m, from a small nerve to a process vessel
# A height is absurd only if it passes both, since 2D bodies are often given a height of 1 m.
_TALL_METRES = 3.0
_TALL_RADII = 30.0
_LARGE_SMOOTHING = 0.01  # of the radius

BODY_CHECKS = Checklist[Shape]()


def has_absurd_size(shape: Shape) -> bool:
    return not _RADII[0] <= shape.size <= _RADII[1] or _is_too_tall(shape)


def height_advice(shape: Shape) -> str:
    """For a 2D model whose electrodes may be short; empty for any other."""
    if not (shape.is_planar and shape.has_rings):
        return ""
    also = ", and drop solver.dimension" if shape.case.solver.dimension == 2 else ""
    return f" If the electrodes do not span the body's height, give electrodes.height{also}."


def outline_remedies(shape: Shape) -> list[str]:
    """The measurements that would narrow its band, which this case lacks and can take."""
    case, ways = shape.case, []
    if case.electrodes.positions:
        return ["better measured positions, with their electrodes.position_tolerance"]
    if shape.has_rings and not case.calipers:
        ways.append("calipers, as body.width and body.depth")
    if shape.has_belt and algorithm_of(case).knows_bodies:
        ways.append("measured places, as electrodes.positions")
    return ways


def _is_too_tall(shape: Shape) -> bool:
    return shape.height > max(_TALL_METRES, _TALL_RADII * shape.size)


@BODY_CHECKS.add
def _size(shape: Shape) -> Iterator[Finding]:
    if has_absurd_size(shape):
        height = f" and its height {shape.height:g} m" if _is_too_tall(shape) else ""
        cause = "Lengths must be in m, not mm or cm."
        if shape.size < _RADII[0]:
            cause = (
                "Lengths must be in m. Were they converted twice, or does body.file_unit say mm "
                "for a file in m? If the body is that small, this warning does not apply."
            )
        message = f"The body's radius is {shape.size:.3g} m{height}, an absurd size. {cause}"
        yield warning("absurd-size", message)


@BODY_CHECKS.add
def _files(shape: Shape) -> Iterator[Finding]:
    yield from shape.findings


@BODY_CHECKS.add
def _corners(shape: Shape) -> Iterator[Finding]:
    if shape.smoothing_error > _LARGE_SMOOTHING * shape.size:
        yield warning(
            "outline-smoothed",
            "The smooth outline misses the points of body.outline by up to "
            f"{shape.smoothing_error:.2g} m. For a body with corners, give a gmsh mesh as "
            "body.mesh.",
        )
