"""An estimate sampled on the result's grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.body.meshing.raw import OUTSIDE, Sites
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.estimation.stages import Inference
from eit_dolfinx.forward.targets import TargetConductivity
from eit_dolfinx.instrument.delay import Delay
from eit_dolfinx.results.segmentation import background_level, segment
from eit_dolfinx.support.arrays import Array, commonest, depths_in, joined, parts_of

_PIXELS = {2: 201, 3: 101}  # along x and y, by dimension
_BUDGET_SITES = 3000
_COARSE_PIXELS = 41  # about those of the background mesh
_LAYERS_PER_RADIUS = 12  # of height, above mid-height; there are as many below
_LAYERS = 3, 30  # the fewest and the most of those
_RIM = 0.3  # of the way to the middle: the outer half of a disc
_LARGEST_PHASE = np.radians(88)


@dataclass(frozen=True, eq=False)
class Images:
    """The estimate of one frequency on the result's grid, [y, x] or [z, y, x]; NaN outside.

    Attributes:
        axes: x, y and in 3D z.
        admittivity: Complex if the phase was estimated, and without the device's part of that.
        log_std: Of its logarithm; if complex, of each part of that.
        noticeable: The same without the errors of the model, and no smaller between the nodes.
        stds: By the source of the error, the root mean square of `log_std` over the imaged tissues.
        contrast: The admittivity over its tissue's level; NaN outside the imaged tissues.
        levels: Of each tissue. `background` is that of the first imaged one.
        seen: In 3D, the share of the prior's variance that the data has removed; otherwise empty.
        planes: The layers at the rings' heights; all of an image that has no such layers.
        cell: The spacing of the conductivity's lattice along the arrays' axes, in pixels.
        classes: Those of the targets, if they were fitted as shapes.
    """

    axes: list[Array]
    admittivity: Array
    log_std: Array
    noticeable: Array
    stds: dict[str, float]
    contrast: Array
    levels: Array
    background: complex
    seen: Array
    planes: list[int] | slice
    cell: Array
    delay: Delay | None
    classes: Array | None

    @property
    def cautious_std(self) -> Array:
        """`noticeable`, but nowhere under its median in the `planes`.

        Near the electrodes the error bars are narrow, but the model's own errors are largest.
        """
        std = np.where(np.isnan(self.contrast), np.nan, self.noticeable.real)
        return np.fmax(std, np.nanmedian(std[self.planes]))

    def as_fields(self) -> dict[str, Any]:
        """The result's fields that show the conductivity."""
        sigma, log_std, level = self.admittivity.real, self.log_std.real, self.background.real
        with np.errstate(invalid="ignore"):
            contrast = sigma / (self.admittivity / self.contrast).real
        classes = self.classes
        if classes is None:
            classes = segment(np.log(contrast), self.cautious_std, self.cell)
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
    axes = _grid_axes(nodes, pixels, has_rings=shape.has_rings)
    # The upper layers of a halved body are copies of the lower ones.
    own = [*axes[:2], axes[2][: len(axes[2]) // 2 + 1]] if shape.is_halved else axes
    grid = np.meshgrid(*reversed(own), indexing="ij")
    points = shape.alignment().inward(np.column_stack([axis.ravel() for axis in reversed(grid)]))
    tissues = shape.locate(points).reshape(grid[0].shape)
    inside = tissues != OUTSIDE
    sites = Sites(points[inside.ravel()], tissues[inside], shape.depths(points[inside.ravel()]))

    def as_image(values: Array) -> Array:
        image = np.full(inside.shape, joined([np.nan] * len(parts_of(values))))
        image[inside] = values
        return np.concatenate([image, image[-2::-1]]) if shape.is_halved else image

    conductivity = parameterisation.conductivity(x)
    sigma, classes = conductivity.shown(sites), None
    levels, first, delay = np.exp(parameterisation.tissue_levels(x)), shape.is_imaged.argmax(), None
    planes = _ring_planes(shape, own)
    is_telling = (_near_rim(inside, planes) if shape.has_rings else inside)[inside]
    if isinstance(conductivity, TargetConductivity):
        classes = np.nan_to_num(as_image(own_classes := conductivity.classes(sites))).astype(
            np.int8
        )
        is_telling &= own_classes == 0
    for tissue in np.flatnonzero(np.bincount(sites.tissues) > 2):
        values = sigma[(sites.tissues == tissue) & is_telling]
        # A reference frame settles the level; otherwise it is the commonest value.
        size = abs(levels[tissue]) if inference.reference else background_level(np.abs(values))
        levels[tissue] = (
            size * np.exp(1j * commonest(np.angle(values))) if parameterisation.phase_unit else size
        )
    if parameterisation.phase_unit:
        delay = Delay.of(
            inference.fit.channels.turn, np.angle(levels[first]), _reference_offset(inference)
        )
    sigma, levels = without_delay(sigma, delay), without_delay(levels, delay)
    contrast = np.where(shape.is_imaged[sites.tissues], sigma / levels[sites.tissues], np.nan)
    cell, seen = parameterisation.background.spacing / [a[1] - a[0] for a in axes], np.zeros(0)
    if shape.dimension == 3:
        seen = as_image(parameterisation.background.interpolate(inference.field.seen, sites))
    kept = np.flatnonzero(np.isfinite(contrast))[:: len(contrast) // _BUDGET_SITES + 1]
    depths = None if sites.depths is None else sites.depths[kept]
    few = Sites(sites.points[kept], sites.tissues[kept], depths)
    stds = {
        source: float(np.sqrt(np.mean(inference.log_std(few, source).real ** 2)))
        for source in inference.covariances
    }
    images = sigma, inference.log_std(sites), inference.noticeable(sites), contrast
    sigma, log_std, noticeable, contrast = map(as_image, images)
    return Images(
        axes,
        sigma,
        log_std,
        noticeable,
        stds,
        contrast,
        levels,
        levels[first],
        seen.astype(np.float32),
        planes,
        cell[::-1],
        delay,
        classes,
    )


def _ring_planes(shape: Shape, axes: list[Array]) -> list[int] | slice:
    if len(axes) == 2 or not shape.has_rings:
        return slice(None)
    return np.unique(np.abs(axes[2][:, None] - shape.section().centres[:, 2]).argmin(0)).tolist()


def _near_rim(inside: Array, planes: list[int] | slice) -> Array:
    """The outer part of the rings' planes, which is where their background is sought.

    The background is what surrounds the targets, which may well be larger than it. And far from a
    ring the image only shows the prior.
    """
    layers = inside.reshape(-1, *inside.shape[-2:])
    is_near = np.zeros_like(layers)
    for layer in np.arange(len(layers))[planes]:
        depths = depths_in(layers[layer])
        is_near[layer] = depths <= max(_RIM * depths.max(), 1)
    return is_near.reshape(inside.shape)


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
