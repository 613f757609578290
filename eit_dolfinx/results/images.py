"""An estimate sampled on the result's grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.body.section import Section
from eit_dolfinx.instrument.delay import Delay
from eit_dolfinx.inverse.parameterisation import LEVEL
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
        background: The admittivity that contrasts are measured from.
        cell: The spacing of the conductivity's lattice along the arrays' axes, in pixels.
    """

    axes: list[Array]
    admittivity: Array
    log_std: Array
    background: complex
    cell: Array
    delay: Delay | None

    def as_fields(self) -> dict[str, Any]:
        """The result's fields that show the conductivity."""
        sigma, log_std, level = self.admittivity.real, self.log_std.real, self.background.real
        classes = segment(np.log(sigma / level), log_std, self.cell)
        is_solid = len(self.axes) == 3
        return {
            "x": self.axes[0],
            "y": self.axes[1],
            "z": self.axes[2] if is_solid else None,
            "conductivity": self.plane(sigma),
            "log_std": self.plane(log_std),
            "segmentation": self.plane(classes),
            "volume": sigma if is_solid else None,
            "background_conductivity": float(level),
        }

    def plane(self, image: Array) -> Array:
        """At mid-height, for an image or a stack of them."""
        return image if len(self.axes) == 2 else image[..., len(self.axes[2]) // 2, :, :]


def _grid_axes(nodes: Array, pixels: int) -> list[Array]:
    """x, y and in 3D z, over the (n, dimension) nodes."""
    low, high = nodes.min(0), nodes.max(0)
    middle, extent = (low + high) / 2, high - low
    half = 1.01 * extent[:2].max() / 2
    axes = [centre + np.linspace(-half, half, pixels) for centre in middle[:2]]
    if len(low) == 3:
        above = int(np.clip(_LAYERS_PER_RADIUS * extent[2] / half, *_LAYERS))
        axes.append(middle[2] + np.linspace(-0.5, 0.5, 2 * above + 1) * extent[2] * (1 - 1e-9))
    return axes


def sample_images(inference: Inference, section: Section, nodes: Array, *, coarse: bool) -> Images:
    """On a grid over `nodes`, which are in the result's coordinates."""
    parameterisation, x = inference.fit.problem.parameterisation, inference.fit.point.x
    axes = _grid_axes(nodes, _COARSE_PIXELS if coarse else _PIXELS[nodes.shape[1]])
    grid = np.meshgrid(*reversed(axes), indexing="ij")
    points = inference.fit.point.shape.alignment().inward(
        np.column_stack([axis.ravel() for axis in reversed(grid)])
    )
    inside = section.contains(points)
    within = points[inside]

    def as_image(values: Array) -> Array:
        image = np.full(len(points), joined([np.nan] * parameterisation.parts))
        image[inside] = values
        return image.reshape(grid[0].shape)

    sigma = parameterisation.conductivity(x).values(within)
    log_std = as_image(parameterisation.background.interpolate(inference.log_std, within))
    # A reference frame settles the level; otherwise it is the image's commonest.
    level: complex = np.exp(x[LEVEL]) if inference.reference else background_level(np.abs(sigma))
    delay = None
    if np.iscomplexobj(sigma):
        phase = commonest(np.angle(sigma))
        delay = Delay.of(inference.fit.channels.turn, phase, _reference_offset(inference))
        level *= np.exp(1j * (phase - delay.shift))
    cell = parameterisation.background.spacing / [axis[1] - axis[0] for axis in axes]
    return Images(axes, as_image(without_delay(sigma, delay)), log_std, level, cell[::-1], delay)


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
