"""The result's frame of coordinates, and the estimate sampled on a grid in it."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import polar_angles
from eit_dolfinx.inverse.segmentation import background_level, segment
from eit_dolfinx.inverse.unknowns import LEVEL
from eit_dolfinx.pipeline.domain import Domain
from eit_dolfinx.pipeline.estimation import Estimate
from eit_dolfinx.pipeline.sections import Shape

_PIXELS = {2: 201, 3: 101}


@dataclass(frozen=True, eq=False)
class ResultFrame:
    """Takes the mesh's x and y to the result's: (point + shift) @ rotation."""

    shift: Array
    rotation: Array

    @classmethod
    def of(cls, case: Case, domain: Domain, geometry: Geometry | None) -> "ResultFrame":
        if not (geometry and domain.placement and case.estimates_outline):
            return cls(domain.pole, np.eye(2))
        centroid = geometry.outline.centroid()
        turn = domain.placement.first_angle - polar_angles(geometry.electrode_centres[0] - centroid)
        return cls(
            -centroid, np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        )

    def outward(self, points: Array) -> Array:
        return np.concatenate([(points[..., :2] + self.shift) @ self.rotation, points[..., 2:]], -1)

    def inward(self, points: Array) -> Array:
        return np.c_[points[:, :2] @ self.rotation.T - self.shift, points[:, 2:]]


def background_conductivity(estimate: Estimate, image: Array) -> float:
    """The level that a reference frame settled, or else the image's commonest."""
    return (
        float(np.exp(estimate.fit.point.x[LEVEL]))
        if estimate.calibration
        else background_level(image)
    )


def sample_images(
    estimate: Estimate, shape: Shape, frame: ResultFrame, nodes: Array
) -> dict[str, Array]:
    """The arrays of image.npz, on a grid over `nodes`, which are in the result's frame."""
    layout, d = estimate.fit.objective.problem.layout, nodes.shape[1]
    low, high = nodes.min(0), nodes.max(0)
    middle, half = (low + high) / 2, 1.01 * (high - low)[:2].max() / 2
    axes = {name: middle[k] + np.linspace(-half, half, _PIXELS[d]) for k, name in enumerate("xy")}
    if d == 3:
        # An odd number, so that one layer is at mid-height.
        layers = 2 * int(np.clip(12 * (high - low)[2] / half, 3, 30)) + 1
        axes["z"] = middle[2] + np.linspace(-0.5, 0.5, layers) * (high - low)[2] * (1 - 1e-9)
    grid = np.meshgrid(*reversed(axes.values()), indexing="ij")
    points = frame.inward(np.column_stack([axis.ravel() for axis in reversed(grid)]))
    inside = shape.contains(points)
    sigma, log_std = np.full((2, len(points)), np.nan)
    sigma[inside] = layout.conductivity(estimate.fit.point.x).values(points[inside])
    log_std[inside] = layout.background.interpolation(points[inside]) @ estimate.log_std
    sigma, log_std = sigma.reshape(grid[0].shape), log_std.reshape(grid[0].shape)
    level = background_conductivity(estimate, sigma)
    images = {
        "conductivity": sigma,
        "log_std": log_std,
        "segmentation": segment(np.log(sigma / level), log_std),
    }
    if d == 2:
        return axes | images
    return (
        axes | {name: image[len(image) // 2] for name, image in images.items()} | {"volume": sigma}
    )
