"""What is believed of targets: Gaussians on their parameters, and barriers that keep them apart."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import ndimage

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.body.target_form import CONDUCTIVITY, WAVES, TargetForm
from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.forward.targets import STEP
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.parallel import from_root

CLEARANCE = 0.07  # radii. Nearer shapes would nestle against each other, and take up model errors.
_BARRIER = 10.0  # standard deviations, for each point of a rim that touches
_RIM_POINTS = {2: 48, 3: 120}
_PIXELS_A_RADIUS = {2: 60, 3: 14}
_CENTRE_STD = 0.5  # radii
_OFF_PLANE_STD = 0.15  # radii, from a single ring, which one puts where the targets are
_RADIUS, _LOG_RADIUS_STD = 0.2, 0.7  # radii
_STRAIN_STD = 0.4  # an ellipse of 5:1 has 0.8
_TALL_STD = 1.0  # of the stretch along z between rings, from a coin to a rod
_WAVE_STD, _WAVE_DECAY = 0.3, 1.5
_LOG_CONTRAST_STD = 2.5


def gaussians(form: TargetForm, targets: Array, level: float) -> tuple[Array, Array]:
    """The means and the standard deviations of (n, k) parameters, for a background's log σ.

    Those of zero width are held: one ring tells neither above from below, nor a tilt.
    """
    means, stds = np.zeros_like(targets), np.empty_like(targets)
    means[:, form.centre], stds[:, form.centre] = targets[:, form.centre], _CENTRE_STD
    means[:, form.radius], stds[:, form.radius] = np.log(_RADIUS), _LOG_RADIUS_STD
    means[:, CONDUCTIVITY], stds[:, CONDUCTIVITY] = level, _LOG_CONTRAST_STD
    stds[:, form.strains] = _STRAIN_STD
    of_waves = np.tile(_WAVE_STD / WAVES**_WAVE_DECAY, 2)
    stds[:, form.waves] = of_waves[: form.waves.stop - form.waves.start]
    if form.may_be_tall:
        stds[:, form.strains.stop - 1] = _TALL_STD
    if form.may_be_tall and form.body.ring_count == 1:
        means[:, 2], stds[:, 2] = form.ring_height / form.body.size, _OFF_PLANE_STD
    if form.body.is_halved:
        stds[:, [2, form.strains.stop - 3, form.strains.stop - 2]] = 0
    return means, stds


@dataclass(frozen=True, eq=False)
class Room:
    """Where targets may lie: how far each node of a `grid` is inside the imaged tissues, in m."""

    form: TargetForm
    grid: BackgroundMesh
    nodal: Array

    @classmethod
    def of(cls, comm: MPI.Comm, form: TargetForm, body: Shape) -> "Room":
        """In the `body` as it was estimated. Collective."""
        d = form.dimension
        spacing = body.size / _PIXELS_A_RADIUS[d]
        low, high = body.room[:, :d] + [[-2 * spacing], [2 * spacing]]
        boxes = np.ceil((high - low) / spacing).astype(int)
        grid = BackgroundMesh(low, np.full(d, spacing), tuple(boxes + 1))

        def depths() -> Array:
            points = body.lifted(grid.points)
            if form.may_be_tall:
                points[:, 2] = np.clip(points[:, 2], *body.bounds[:, 2])
            tissues = body.locate(points).reshape(grid.shape)
            is_open = (tissues != OUTSIDE) & body.is_imaged[tissues]
            inside, outside = map(ndimage.distance_transform_edt, (is_open, ~is_open))
            pixels = np.where(is_open, inside - 0.5, 0.5 - outside)
            return spacing * ndimage.gaussian_filter(pixels, 0.6).ravel()

        return cls(form, grid, from_root(comm, depths))

    def depths(self, points: Array) -> Array:
        """At (..., dimension) points."""
        sites = Sites.of(points.reshape(-1, points.shape[-1])[:, self.form.centre])
        return self.grid.interpolate(self.nodal, sites).reshape(points.shape[:-1])

    def gaps(self, targets: Array) -> Array:
        """From the points of each rim to each other target, as (..., n, n, points) in m.

        In place of the target itself stands the wall.
        """
        rims = self.form.rims(targets, _RIM_POINTS[self.form.dimension])
        gaps = -self.form.depths(targets[..., None, :, :], rims[..., None, :, :])
        own = np.arange(targets.shape[-2])
        gaps[..., own, own, :] = self.depths(rims)
        return gaps

    def barriers(self, targets: Array) -> Array:
        """Residuals in standard deviations, for (..., n, k) parameters."""
        nearness = 1 - self.gaps(targets).min(-2, initial=np.inf) / (
            CLEARANCE * self.form.body.size
        )
        return _BARRIER * np.maximum(nearness, 0).reshape(*targets.shape[:-2], -1) ** 2

    def barrier_jacobian(self, targets: Array) -> Array:
        barriers = self.barriers(targets)
        if not barriers.any():
            return np.zeros((len(barriers), targets.size))
        moved = targets + STEP * np.eye(targets.size).reshape(-1, *targets.shape)
        return (self.barriers(moved) - barriers).T / STEP
