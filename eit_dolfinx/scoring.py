"""Errors of a result against a known truth, for examples and benchmarks."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import FULL_TURN, polar_angles
from eit_dolfinx.result import Result

type Truth = Mapping[str, Array]


def make_truth(
    geometry: Geometry, conductivity: Callable[[Array], Array] | None = None
) -> dict[str, Array]:
    """`outline` and `electrode_centres`, and the image `conductivity[y, x]`, at mid-height."""
    outline = geometry.outline
    truth = {
        "outline": outline.points(np.arange(720) * FULL_TURN / 720),
        "electrode_centres": geometry.electrode_centres,
    }
    if conductivity is None:
        return truth
    axis = np.linspace(-1, 1, 161) * geometry.radius_range[1]
    points = np.stack([*np.meshgrid(axis, axis), np.full((161, 161), geometry.height / 2)], axis=-1)
    inside = np.hypot(points[..., 0], points[..., 1]) < outline.radius(polar_angles(points))
    image = np.full(inside.shape, np.nan)
    image[inside] = conductivity(points[inside].T)
    return truth | {"x": axis, "y": axis, "conductivity": image}


def rigid_fit(source: Array, target: Array) -> Callable[[Array], Array]:
    """The shift and rotation that take the points `source` nearest to `target`, in the plane."""
    a, b = source[:, :2] - source[:, :2].mean(0), target[:, :2] - target[:, :2].mean(0)
    angle = np.arctan2(np.sum(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]), np.sum(a * b))
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return lambda points: (
        (points[..., :2] - source[:, :2].mean(0)) @ rotation + target[:, :2].mean(0)
    )


def _densely(outline: Array) -> Array:
    closed = np.vstack([outline, outline[:1]])
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1))]
    stations = np.arange(6000) * along[-1] / 6000
    return np.column_stack([np.interp(stations, along, axis) for axis in closed.T])


def distances(points: Array, outline: Array) -> Array:
    return KDTree(_densely(outline)).query(points)[0]


def mean_radius(outline: Array) -> float:
    dense = _densely(outline)
    return float(np.linalg.norm(dense - dense.mean(0), axis=1).mean())


def outline_error(found: Array, true: Array) -> float:
    """The mean distance of each curve from the other, over the true one's mean radius."""
    both_ways = distances(_densely(found), true).mean() + distances(_densely(true), found).mean()
    return float(both_ways / 2 / mean_radius(true))


def score(result: Result, truth: Truth) -> dict[str, float]:
    """After fitting the electrodes rigidly to the true ones. Image errors are of log σ."""
    found, true = result.electrode_centres, truth["electrode_centres"]
    move = rigid_fit(found, true)
    misses = np.linalg.norm(move(found) - true[:, :2], axis=1)
    scores = {
        "outline_error": outline_error(move(result.outline), truth["outline"]),
        "electrode_error": float(np.sqrt(np.mean(misses**2))) / mean_radius(truth["outline"]),
        "misfit": result.misfit,
    }
    if "conductivity" in truth:
        pixels = rigid_fit(true, found)(np.stack(np.meshgrid(truth["x"], truth["y"]), axis=-1))
        image = RegularGridInterpolator(
            (result.x, result.y), result.conductivity.T, bounds_error=False
        )
        logs = np.log([image(pixels).ravel(), truth["conductivity"].ravel()])
        logs = logs[:, np.isfinite(logs).all(0)]
        scores["image_error"] = float(np.sqrt(np.mean((logs[0] - logs[1]) ** 2)))
        if np.ptp(logs, axis=1).min() > 1e-9:
            scores["image_correlation"] = float(np.corrcoef(logs)[0, 1])
    return scores
