"""The starting outline of a case and the electrodes on it, checked to fit."""

from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.body.extruded import polygon
from eit_dolfinx.body.extruded.geometry import Geometry
from eit_dolfinx.body.extruded.measured_ring import MeasuredRing
from eit_dolfinx.body.extruded.outline import FULL_TURN, Outline, padded, polar_angles, unit_vectors
from eit_dolfinx.body.section import counterclockwise
from eit_dolfinx.case import Case, anatomy_of
from eit_dolfinx.data.formats.outline_file import read_outline
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.support.findings import Finding

_TAPER_MODES = 2
# In radii, above and below a belt. Ends there change its voltages by less than a per cent.
_CHEST_MARGIN = 1.3
# By how much the declared spacings may miss the tape measure, as a share of it.
_SPACINGS_ERROR = 0.06
_LEAST_GAP = 1e-3  # of the electrodes' width


@dataclass(frozen=True, eq=False)
class Placement:
    """`geometry` is expanded about `pole`, a point of the case's frame.

    Attributes:
        first_angle: The polar angle of electrode 1's centre as the case sees it.
        outline_error: How far the smooth outline is from the points of body.outline at most, in m.
        measured: Those of electrodes.positions, about the pole.
    """

    geometry: Geometry
    pole: Array
    first_angle: float
    outline_error: float = 0.0
    measured: MeasuredRing | None = None
    findings: tuple[Finding, ...] = ()


def place(case: Case) -> Placement:
    body, electrodes = case.body, case.electrodes
    pole, viewpoint, points, error = np.zeros(2), np.zeros(2), None, 0.0
    measured = MeasuredRing.of(case) if electrodes.positions else None
    doubts = list[Finding]()
    if body.outline is not None:
        points, doubts = read_outline(body.outline, body.file_unit)
        with naming(body.outline):
            points = counterclockwise(points)
            pole = polygon.find_pole(points)
        outline, error = polygon.fit_outline(points - pole)
        if not polygon.is_star_shaped(points, viewpoint):
            viewpoint = pole
    elif measured and not body.fourier:
        outline, pole = measured.outline(case)
    else:
        radius = body.radius or (body.circumference or 0) / FULL_TURN
        outline = Outline(np.array(body.fourier or [radius]))
    _check_calipers(case, outline)
    if case.calipers and not (body.fourier or body.outline or measured):
        outline = _oval(outline.circumference, case.calipers)

    def about_pole(angles: Array) -> Array:
        if points is None:
            return angles
        reached = polygon.radii_towards(points - viewpoint, angles)[:, None] * unit_vectors(angles)
        return polar_angles(reached + viewpoint - pole)

    geometry = _bare_body(case, outline)
    if measured := measured and measured.about(pole):
        angles = measured.start_angles(geometry)
    elif electrodes.start_angles_deg is not None:
        angles = about_pole(np.radians(electrodes.start_angles_deg))
    else:
        first = 90.0 if electrodes.first_angle_deg is None else electrodes.first_angle_deg
        angles = _spaced(case, geometry, about_pole(np.radians([first])))
    geometry = replace(geometry, start_angles=angles)
    findings = (
        *doubts,
        *([*measured.doubts, measured.finding(case, geometry)] if measured else ()),
    )
    _check_gaps(geometry)
    if not measured:
        _check_direction(case, geometry)
    first_angle = float(polar_angles(geometry.electrode_centres[0] + pole - viewpoint))
    return Placement(geometry, pole, first_angle, error, measured, findings)


def _bare_body(case: Case, outline: Outline) -> Geometry:
    """The geometry with all angles still zero."""
    body, electrodes = case.body, case.electrodes
    assert electrodes.width is not None
    tall = body.height or _chest_height(outline, electrodes.ring_heights)
    taper = np.array(body.taper or [])
    if case.estimate.taper and case.estimates_outline:
        taper = padded(taper if len(taper) else np.zeros(1), _TAPER_MODES)
    modes = max(case.estimate.modes * case.estimates_outline, len(taper) // 2)
    is_round = electrodes.shape == "round"
    height = electrodes.width if is_round else electrodes.height
    rings = np.array(electrodes.ring_heights or [tall / 2])
    if not is_round and height is not None and np.isclose(height, tall):
        height = None
    if height is None and anatomy_of(case).is_tall:
        raise InputError('body.kind = "chest" needs electrodes that are shorter than body.height')
    if body.height is None:  # the rings' heights then count from anywhere
        rings += (tall - rings.min() - rings.max()) / 2
    _check_rings(rings, height or tall, tall, short=height is not None)
    geometry = Geometry(
        padded(outline.fourier, modes),
        np.zeros(electrodes.count),
        electrodes.width,
        tall,
        rings,
        height,
        is_round,
        taper,
        electrodes.ring_order,
    )
    least, largest = geometry.radius_range
    if least <= 0.01 * largest:
        raise InputError(
            f"the outline's radius must be positive all round, but falls to {least:.3g} m; "
            "check body.fourier" + (" and body.taper" if body.taper else "")
        )
    for ring_outline in geometry.ring_outlines:
        each, length = geometry.rings.shape[1], ring_outline.circumference
        if each * electrodes.width * (1 + _LEAST_GAP) >= length:
            raise InputError(
                f"the electrodes do not fit: {each} of electrodes.width = {electrodes.width:g} m "
                f"need more than the circumference of {length:.4g} m. Are all lengths in metres?"
            )
    if electrodes.width < 1e-5 * geometry.size:
        raise InputError(
            f"electrodes.width = {electrodes.width:g} m is too small to mesh on a body of radius "
            f"{geometry.size:.4g} m. Are all lengths in metres?"
        )
    return geometry


def _check_rings(rings: Array, electrode_height: float, height: float, *, short: bool) -> None:
    if not short:
        if len(rings) > 1 or not np.isclose(rings[0], height / 2):
            raise InputError("electrodes.ring_heights needs an electrodes.height below body.height")
        return
    margin = _LEAST_GAP * electrode_height
    if min(rings.min(), height - rings.max()) < electrode_height / 2 + margin:
        raise InputError(
            f"the electrodes do not fit: {electrode_height:g} m tall at ring_heights = "
            f"{rings.tolist()}, they must stay clear of the body's bottom at 0 and its top at "
            f"body.height = {height:g} m"
        )
    if np.any(np.diff(np.sort(rings)) < electrode_height + margin):
        raise InputError(
            f"the rings overlap: ring_heights = {rings.tolist()} must be further apart than the "
            f"electrodes' height of {electrode_height:g} m"
        )


def _chest_height(outline: Outline, rings: tuple[float, ...] | None) -> float:
    return 2 * _CHEST_MARGIN * outline.circumference / FULL_TURN + float(np.ptp(rings or [0]))


def _check_calipers(case: Case, outline: Outline) -> None:
    length, sizes = outline.circumference, list(case.calipers.values())
    # A convex outline is at least a diamond and at most a box; the margin is for measuring.
    is_possible = all(0.1 * length < size < 0.5 * length for size in sizes) and (
        len(sizes) < 2 or 0.95 * 2 * np.linalg.norm(sizes) < length < 1.05 * 2 * sum(sizes)
    )
    if not is_possible:
        given = " and ".join(
            f"body.{('width', 'depth')[k]} = {v:g}" for k, v in case.calipers.items()
        )
        raise InputError(
            f"no body that is {length:.3g} m round has {given}. Are all lengths in metres?"
        )


def _oval(circumference: float, calipers: dict[int, float]) -> Outline:
    """The ellipse of that circumference with the calipers' proportions."""
    # The mean of an ellipse's two diameters is close to its circumference over π.
    other = 2 * circumference / np.pi - sum(calipers.values())
    width, depth = (calipers.get(axis, max(other, 0.1 * circumference)) for axis in range(2))
    angles = np.arange(128) * FULL_TURN / 128
    spectrum = np.fft.rfft(1 / np.hypot(np.cos(angles) / width, np.sin(angles) / depth)).real[:7]
    shape = np.r_[spectrum[0], 2 * spectrum[1:], np.zeros(6)]
    return Outline(shape * circumference / Outline(shape).circumference)


def _spaced(case: Case, geometry: Geometry, first_centre: Array) -> Array:
    """Start angles at the declared spacings, or equal ones, which fill each ring."""
    electrodes, each = case.electrodes, geometry.rings.shape[1]
    sense = 1 if electrodes.direction == "counterclockwise" else -1
    angles = []
    for level, (ring, outline) in enumerate(
        zip(geometry.rings, geometry.ring_outlines, strict=True)
    ):
        steps = np.full(each, outline.circumference / each)
        if electrodes.spacings:
            is_open = np.isin(ring + 1, electrodes.open_gaps)
            steps = _filling(np.array(electrodes.spacings)[ring], is_open, outline.circumference)
        lead = steps[:-1].mean() * level / len(geometry.rings) * (electrodes.ring_order == "zigzag")
        start = outline.angle_after(first_centre, -geometry.width / 2)
        along = sense * (lead + np.r_[0, np.cumsum(steps[:-1])])
        placed = outline.angle_at(outline.arc_position(start) + along)
        for _ in range(2):  # Newton's method, on arcs that are short enough for its quadrature
            reached = np.cumsum(outline.arc_length(np.r_[start, placed[:-1]], placed))
            placed -= (reached - along) / outline.speed(placed)
        angles.append(placed)
    return geometry.by_electrode(angles)


def _filling(spacings: Array, is_open: Array, length: float) -> Array:
    """A ring's spacings, with its open gaps or else all of them scaled to make up its length."""
    if is_open.any():
        rest = length - spacings[~is_open].sum()
        if rest > 0:
            return np.where(is_open, spacings * rest / spacings[is_open].sum(), spacings)
    elif abs(spacings.sum() / length - 1) < _SPACINGS_ERROR:
        return spacings * length / spacings.sum()
    raise InputError(
        f"electrodes.spacings add up to {spacings.sum():.4g} m in a ring, but the body is "
        f"{length:.4g} m round. Correct one of them, or name the unknown ones in open_gaps"
    )


def _check_gaps(geometry: Geometry) -> None:
    gaps = geometry.gaps
    worst = gaps.argmin()
    if gaps[worst] < _LEAST_GAP * geometry.width:
        raise InputError(
            f"electrodes {worst + 1} and {geometry.neighbours()[0][worst] + 1} touch or overlap; "
            "check their places and electrodes.width"
        )


def _check_direction(case: Case, geometry: Geometry) -> None:
    ring, direction = geometry.rings[0], case.electrodes.direction
    opposite = np.roll(ring, 1 if direction == "counterclockwise" else -1)
    if len(ring) > 2 and np.array_equal(geometry.neighbours()[0][ring], opposite):
        raise InputError(
            f'electrodes.direction = "{direction}", but start_angles_deg run the other way; '
            "polar angles grow counterclockwise"
        )
