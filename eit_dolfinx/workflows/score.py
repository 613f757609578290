"""Errors of a result against a known truth."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from eit_dolfinx.body.section import evenly_along
from eit_dolfinx.case import Case
from eit_dolfinx.data.formats.numpy_files import read_arrays
from eit_dolfinx.forward.conductivity import ConductivityLike
from eit_dolfinx.report.quantities import by_frequency
from eit_dolfinx.results.result import Result
from eit_dolfinx.results.sampling import sample_grid
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.files import naming
from eit_dolfinx.workflows.truth import truth_of

type Truth = Mapping[str, Array]


def rigid_fit(source: Array, target: Array) -> Callable[[Array], Array]:
    """The shift and rotation that take the points `source` nearest to `target`, in the plane."""
    a, b = source[:, :2] - source[:, :2].mean(0), target[:, :2] - target[:, :2].mean(0)
    angle = np.arctan2(np.sum(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]), np.sum(a * b))
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return lambda points: (
        (points[..., :2] - source[:, :2].mean(0)) @ rotation + target[:, :2].mean(0)
    )


def _densely(outline: Array) -> Array:
    return evenly_along(outline, 6000)


def distances(points: Array, outline: Array) -> Array:
    return KDTree(_densely(outline)).query(points)[0]


def mean_radius(outline: Array) -> float:
    dense = _densely(outline)
    return float(np.linalg.norm(dense - dense.mean(0), axis=1).mean())


def outline_error(found: Array, true: Array) -> float:
    """The mean distance of each curve from the other, over the true one's mean radius."""
    both_ways = distances(_densely(found), true).mean() + distances(_densely(true), found).mean()
    return float(both_ways / 2 / mean_radius(true))


def score(
    result: Result,
    truth: Case | Truth | str | PathLike[str],
    conductivity: ConductivityLike | None = None,
) -> dict[str, float]:
    """Errors of a result, once its electrodes are moved rigidly onto the true ones.

    The manual's page on accuracy defines them. Not collective.

    Args:
        truth: The true case, or a truth file or its arrays: `outline`, `electrode_centres`, and
            optionally `ring_outlines` and the image `x`, `y`, `conductivity`, with
            `admittivity` and its `frequencies`.
        conductivity: With a case, the true one as `simulate` takes it; adds the image's errors.
    """
    truth = _checked_truth(truth, conductivity, len(result.electrode_centres))
    found, true = result.electrode_centres, truth["electrode_centres"]
    move = rigid_fit(found, true)
    errors = np.linalg.norm(move(found) - true[:, :2], axis=1)
    scores = {
        "outline_error": outline_error(move(result.outline), truth["outline"]),
        "electrode_error": float(np.sqrt(np.mean(errors**2))) / mean_radius(truth["outline"]),
        "misfit": result.misfit,
    }
    if result.outline_std.any():
        off = distances(move(result.outline), truth["outline"])
        scores["outline_coverage"] = float(np.mean(off <= 2 * result.outline_std))
    if result.ring_outlines is not None and "ring_outlines" in truth:
        rings = zip(move(result.ring_outlines), truth["ring_outlines"], strict=False)
        scores["ring_outline_error"] = max(outline_error(*ring) for ring in rings)
    if "conductivity" in truth:
        pixels = rigid_fit(true, found)(np.stack(np.meshgrid(truth["x"], truth["y"]), axis=-1))
        image = RegularGridInterpolator(
            (result.x, result.y), result.conductivity.T, bounds_error=False
        )
        logs = np.log([image(pixels).ravel(), truth["conductivity"].ravel()])
        stds = sample_grid((result.x, result.y), result.log_std, pixels).ravel()
        is_inside = np.isfinite(logs).all(0)
        logs = logs[:, is_inside]
        scores["image_coverage"] = float(np.mean(np.abs(logs[0] - logs[1]) <= 2 * stds[is_inside]))
        scores["image_error"] = float(np.sqrt(np.mean((logs[0] - logs[1]) ** 2)))
        if np.ptp(logs, axis=1).min() > 1e-9:
            scores["image_correlation"] = float(np.corrcoef(logs)[0, 1])
        scores |= _admittivity_scores(result, truth, pixels)
    return scores


def _admittivity_scores(result: Result, truth: Truth, pixels: Array) -> dict[str, float]:
    """The lowest correlations over the frequencies that both have."""
    if result.admittivity is None or result.spectrum is None or "admittivity" not in truth:
        return {}
    true = truth["admittivity"].reshape(-1, *pixels.shape[:2])
    scores: dict[str, float] = {}
    for layer, facts in zip(by_frequency(result), result.spectrum, strict=True):
        same = np.full(len(true), len(true) == len(result.spectrum) == 1)
        if facts["frequency"] and "frequencies" in truth:
            same = np.isclose(truth["frequencies"], facts["frequency"], rtol=0.01)
        for image in true[same]:
            logs = np.log([sample_grid((result.x, result.y), layer, pixels), image])
            logs = logs[:, np.isfinite(logs).all(0)]
            for name, part in ("modulus_correlation", logs.real), ("phase_correlation", logs.imag):
                if part.size and np.ptp(part, axis=1).min() > 1e-9:
                    scores[name] = min(scores.get(name, 1.0), float(np.corrcoef(part)[0, 1]))
    return scores


def _checked_truth(
    truth: Case | Truth | str | PathLike[str], conductivity: ConductivityLike | None, count: int
) -> Truth:
    if isinstance(truth, Case):
        truth = truth_of(truth, conductivity)
    elif conductivity is not None:
        raise InputError("a conductivity goes with a true Case, not with a truth file")
    if isinstance(truth, str | PathLike):
        with naming(Path(truth)):
            truth = read_arrays(Path(truth))
    needed = ["outline", "electrode_centres", *(["x", "y"] if "conductivity" in truth else [])]
    if missing := [name for name in needed if name not in truth]:
        raise InputError(f"the truth lacks {', '.join(missing)}")
    if len(truth["electrode_centres"]) != count:
        raise InputError(
            f"the truth has {len(truth['electrode_centres'])} electrodes, but the result {count}"
        )
    return truth
