"""An estimate sampled on the result's grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.instrument.delay import Delay
from eit_dolfinx.inverse.stages import Inference
from eit_dolfinx.results.segmentation import background_level, commonest, segment
from eit_dolfinx.support.arrays import Array, joined

_PIXELS = {2: 201, 3: 101}  # along x and y, by dimension
_COARSE_PIXELS = 41  # about those of the background mesh
_LAYERS_PER_RADIUS = 12  # of height, above mid-height; there are as many below
_LAYERS = 3, 30  # the fewest and the most of those
_LARGEST_PHASE = np.radians(88)


@dataclass(frozen=True, eq=False)
class Images:
    """The estimate of one frequency on the result's grid, [y, x] or [z, y, x]; NaN outside.

    Attributes:
        axes: x, y and in 3D z.
        admittivity: Complex if the phase was estimated, and without the device's part of that.
        log_std: Of its logarithm; if complex, of each part of that.
        contrast: The admittivity over its tissue's level; NaN outside the imaged tissues.
        levels: Of each tissue. `background` is that of the first imaged one.
        cell: The spacing of the conductivity's lattice along the arrays' axes, in pixels.
    """

    axes: list[Array]
    admittivity: Array
    log_std: Array
    contrast: Array
    levels: Array
    background: complex
    cell: Array
    delay: Delay | None

    def as_fields(self) -> dict[str, Any]:
        """The result's fields that show the conductivity."""
        sigma, log_std, level = self.admittivity.real, self.log_std.real, self.background.real
        with np.errstate(invalid="ignore"):
            contrast = sigma / (self.admittivity / self.contrast).real
        classes = segment(
            np.log(contrast), np.where(np.isnan(contrast), np.nan, log_std), self.cell
        )
        is_solid = len(self.axes) == 3
        return {
            "x": self.axes[0],
            "y": self.axes[1],
            "z": self.axes[2] if is_solid else None,
            "conductivity": self.plane(sigma),
            "log_std": self.plane(log_std),
            "segmentation": self.plane(classes),
            "volume": sigma if is_solid else None,
            "contrast": contrast if is_solid else None,
            "volume_segmentation": classes if is_solid else None,
            "background_conductivity": float(level),
        }

    def plane(self, image: Array) -> Array:
        """At mid-height, for an image or a stack of them."""
        return image if len(self.axes) == 2 else image[..., len(self.axes[2]) // 2, :, :]


def _grid_axes(nodes: Array, pixels: int, *, has_rings: bool) -> list[Array]:
    """x, y and in 3D z, over the (n, dimension) nodes."""
    low, high = nodes.min(0), nodes.max(0)
    middle, extent = (low + high) / 2, high - low
    half = 1.01 * extent[:2].max() / 2
    axes = [centre + np.linspace(-half, half, pixels) for centre in middle[:2]]
    if len(low) == 3:
        density = _LAYERS_PER_RADIUS * (1 if has_rings else 2)  # rings resolve little along z
        above = int(np.clip(density * extent[2] / half, *_LAYERS))
        axes.append(middle[2] + np.linspace(-0.5, 0.5, 2 * above + 1) * extent[2] * (1 - 1e-9))
    return axes


def sample_images(inference: Inference, nodes: Array, *, coarse: bool) -> Images:
    """On a grid over `nodes`, which are in the result's coordinates."""
    parameterisation, x, shape = (
        inference.fit.problem.parameterisation,
        inference.fit.point.x,
        inference.fit.point.shape,
    )
    pixels = _COARSE_PIXELS if coarse else _PIXELS[nodes.shape[1]]
    axes = _grid_axes(nodes, pixels, has_rings=bool(shape.ring_count))
    grid = np.meshgrid(*reversed(axes), indexing="ij")
    points = shape.alignment().inward(np.column_stack([axis.ravel() for axis in reversed(grid)]))
    tissues = shape.locate(points)
    inside = tissues != OUTSIDE
    sites = Sites(points[inside], tissues[inside], shape.depths(points[inside]))

    def as_image(values: Array) -> Array:
        image = np.full(len(points), joined([np.nan] * parameterisation.parts))
        image[inside] = values
        return image.reshape(grid[0].shape)

    sigma = parameterisation.conductivity(x).values(sites)
    log_std = as_image(parameterisation.background.interpolate(inference.log_std, sites))
    levels, first, delay = np.exp(parameterisation.tissue_levels(x)), shape.is_imaged.argmax(), None
    for tissue in np.flatnonzero(np.bincount(sites.tissues) > 2):
        own = sigma[sites.tissues == tissue]
        # A reference frame settles the level; otherwise it is the image's commonest.
        size = abs(levels[tissue]) if inference.reference else background_level(np.abs(own))
        levels[tissue] = (
            size * np.exp(1j * commonest(np.angle(own))) if parameterisation.phase_unit else size
        )
    if parameterisation.phase_unit:
        delay = Delay.of(
            inference.fit.channels.turn, np.angle(levels[first]), _reference_offset(inference)
        )
    sigma, levels = without_delay(sigma, delay), without_delay(levels, delay)
    contrast = np.where(shape.is_imaged[sites.tissues], sigma / levels[sites.tissues], np.nan)
    cell = parameterisation.background.spacing / [axis[1] - axis[0] for axis in axes]
    return Images(
        axes, as_image(sigma), log_std, as_image(contrast), levels, levels[first], cell[::-1], delay
    )


def _reference_offset(inference: Inference) -> float | None:
    if inference.reference is None:
        return None
    fit = inference.reference.fit
    return fit.channels.turn - float(fit.problem.parameterisation.level(fit.point.x).imag)


def without_delay(admittivity: Array, delay: Delay | None) -> Array:
    """The body's own, from the fit's. A real part that noise makes negative is raised."""
    if delay is None:
        return admittivity
    phase = np.clip(np.angle(admittivity) - delay.shift, -_LARGEST_PHASE, _LARGEST_PHASE)
    return np.abs(admittivity) * np.exp(1j * phase)
