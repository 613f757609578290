"""The result's coordinates, and the estimate sampled on a grid in them."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.case import Case
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.geometry.outline import polar_angles
from eit_dolfinx.inverse.unknowns import LEVEL
from eit_dolfinx.problem.domain import Plan
from eit_dolfinx.problem.stages import Inference
from eit_dolfinx.results.sections import Section
from eit_dolfinx.results.segmentation import background_level, segment

_PIXELS = {2: 201, 3: 101}
# Above mid-height, and as many below: so many to a radius of height, within these bounds.
_LAYERS_PER_RADIUS, _FEWEST_LAYERS, _MOST_LAYERS = 12, 3, 30


@dataclass(frozen=True, eq=False)
class Alignment:
    """Takes the mesh's x and y to the result's: (point + shift) @ rotation."""

    shift: Array
    rotation: Array

    @classmethod
    def of(cls, case: Case, plan: Plan, geometry: Geometry | None) -> "Alignment":
        if not (geometry and plan.placement and case.estimates_outline):
            return cls(plan.pole, np.eye(2))
        centroid = geometry.outline.centroid()
        turn = plan.placement.first_angle - polar_angles(geometry.electrode_centres[0] - centroid)
        turn = 0 * turn if case.has_own_axes else turn
        return cls(
            -centroid, np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        )

    def outward(self, points: Array) -> Array:
        return np.concatenate([(points[..., :2] + self.shift) @ self.rotation, points[..., 2:]], -1)

    def inward(self, points: Array) -> Array:
        return np.c_[points[:, :2] @ self.rotation.T - self.shift, points[:, 2:]]


@dataclass(frozen=True, eq=False)
class Images:
    """The arrays of image.npz, and the level that `segmentation` is measured from."""

    x: Array
    y: Array
    z: Array | None
    conductivity: Array
    log_std: Array
    segmentation: Array
    volume: Array | None
    background_conductivity: float


def _grid_axes(nodes: Array) -> list[Array]:
    """x, y and in 3D z, over the (n, dimension) nodes."""
    low, high = nodes.min(0), nodes.max(0)
    middle, extent = (low + high) / 2, high - low
    half = 1.01 * extent[:2].max() / 2
    axes = [centre + np.linspace(-half, half, _PIXELS[len(low)]) for centre in middle[:2]]
    if len(low) == 3:
        above = int(np.clip(_LAYERS_PER_RADIUS * extent[2] / half, _FEWEST_LAYERS, _MOST_LAYERS))
        axes.append(middle[2] + np.linspace(-0.5, 0.5, 2 * above + 1) * extent[2] * (1 - 1e-9))
    return axes


def sample_images(
    inference: Inference, section: Section, alignment: Alignment, nodes: Array
) -> Images:
    """On a grid over `nodes`, which are in the result's coordinates."""
    layout, x = inference.fit.objective.problem.layout, inference.fit.point.x
    axes = _grid_axes(nodes)
    grid = np.meshgrid(*reversed(axes), indexing="ij")
    points = alignment.inward(np.column_stack([axis.ravel() for axis in reversed(grid)]))
    inside = section.contains(points)
    sigma, log_std = np.full((2, len(points)), np.nan)
    within = points[inside]
    sigma[inside] = layout.conductivity(x).values(within)
    log_std[inside] = layout.background.interpolate(inference.log_std, within)
    sigma, log_std = sigma.reshape(grid[0].shape), log_std.reshape(grid[0].shape)
    # A reference frame settles the level; otherwise it is the image's commonest.
    level = float(np.exp(x[LEVEL])) if inference.reference else background_level(sigma)
    cell = layout.background.spacing / [axis[1] - axis[0] for axis in axes]
    classes = segment(np.log(sigma / level), log_std, cell[::-1])
    if len(axes) == 2:
        return Images(axes[0], axes[1], None, sigma, log_std, classes, None, level)
    middle = len(sigma) // 2
    planes = sigma[middle], log_std[middle], classes[middle]
    return Images(axes[0], axes[1], axes[2], *planes, sigma, level)
