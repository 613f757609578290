"""Turning a list of outline points into a Fourier outline."""

import numpy as np

from eit_dolfinx.body.extruded.outline import FULL_TURN, Outline, polar_angles, unit_vectors
from eit_dolfinx.support import limits
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_FIT_TOLERANCE = 5e-4


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def is_star_shaped(points: Array, pole: Array) -> bool:
    here, ahead = points - pole, np.roll(points, -1, axis=0) - pole
    turns = np.arctan2(_cross(here, ahead), (here * ahead).sum(1))
    return bool(np.all((turns > 0) & (turns < np.pi - 1e-9)) and turns.sum() < 1.5 * FULL_TURN)


def find_pole(points: Array) -> Array:
    """A point that sees the whole outline: the centroid, or else the one furthest inside."""
    ahead = np.roll(points, -1, axis=0)
    areas = _cross(points, ahead)
    if areas.sum() > 0:
        centroid = areas @ (points + ahead) / (3 * areas.sum())
        if is_star_shaped(points, centroid):
            return centroid

    from scipy.optimize import linprog  # slow to import, and seldom needed

    sides = (ahead - points) / np.linalg.norm(ahead - points, axis=1)[:, None]
    normals = np.c_[sides[:, 1], -sides[:, 0]]
    bounds = (normals * points).sum(1)
    best = linprog([0, 0, -1], np.c_[normals, np.ones(len(points))], bounds, bounds=(None, None))
    if not best.success or not is_star_shaped(points, best.x[:2]):
        raise InputError(
            "the outline is not star-shaped: no point inside sees all of it. Check that the "
            "points are in order along it, or give a gmsh mesh as body.mesh"
        )
    return best.x[:2]


def radii_towards(points: Array, angles: Array) -> Array:
    """Distance from the origin to a polygon that is star-shaped about it."""
    points = points[np.argsort(polar_angles(points) % FULL_TURN)]
    side = np.searchsorted(polar_angles(points) % FULL_TURN, angles % FULL_TURN) - 1
    start, end = points[side], points[(side + 1) % len(points)]
    return _cross(start, end) / _cross(unit_vectors(angles), end - start)


def fit_outline(points: Array) -> tuple[Outline, float]:
    """The shortest series that follows a polygon about the origin, and its largest error in m."""
    angles = np.arange(2048) * FULL_TURN / 2048
    radii = radii_towards(points, angles)
    spectrum = np.fft.rfft(radii) / len(angles)
    for modes in range(limits.FOURIER_MODES + 1):
        kept = spectrum[: modes + 1]
        error = np.abs(np.fft.irfft(kept, len(angles)) * len(angles) - radii).max()
        if error < _FIT_TOLERANCE * radii.mean():
            break
    return Outline(np.r_[kept[0].real, 2 * kept[1:].real, -2 * kept[1:].imag]), float(error)
