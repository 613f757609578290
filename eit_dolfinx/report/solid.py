"""The pictures of a solid: slices through its strongest target, and its surface as it has moved."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from eit_dolfinx.body.section import MovedSurface
from eit_dolfinx.report.colours import PHASE_MAP, TARGET_COLOUR, WARNING_COLOUR, ColourScale
from eit_dolfinx.report.drawing import (
    conductivity_style,
    draw_image,
    draw_targets,
    draw_veil,
    drawable,
    set_title,
)
from eit_dolfinx.report.quantities import target_centres, unseen
from eit_dolfinx.support.arrays import Array, region_at

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result

# For each slice, the axis that it holds fixed, and those across and up the page.
SLICES = (2, 0, 1), (1, 0, 2), (0, 1, 2)
_UNIMAGED = "#c8c8c8"
_LANDMARK_COLOUR = "#5b2a86"
_LONGEST_LABEL = 12  # characters
_BEHIND = 0.35  # of the body's extent, from its middle
_LEAST_SHIFT = 1.0  # mm, at the ends of the colour scale
_STRONG = 0.7  # of a target's peak in log σ: its middle is that of the voxels above this
_VIEWS = [sign * np.eye(3)[axis] for sign in (1, -1) for axis in (2, 1, 0)]


def strongest_voxel(values: Array, regions: Array | None = None) -> tuple[int, ...]:
    """The indices x, y, z of the middle of the largest departure from 0, within any `regions`."""
    sizes = np.abs(np.nan_to_num(values))
    sizes = sizes * (regions != 0) if regions is not None and regions.any() else sizes
    peak = np.unravel_index(sizes.argmax(), sizes.shape)
    signs = np.sign(np.nan_to_num(values))
    voxels = np.argwhere(region_at(peak, (sizes >= _STRONG * sizes[peak]) & (signs == signs[peak])))
    return tuple(voxels[np.linalg.norm(voxels - voxels.mean(0), axis=1).argmin(), ::-1].tolist())


def cut(volume: Array, voxel: tuple[int, ...], fixed: int) -> Array:
    """The slice of [..., z, y, x] through a voxel, as rows up the page and columns across it."""
    return np.take(volume, voxel[fixed], axis=-1 - fixed)


def draw_slices(
    panels: list[Axes],
    axes: list[Array],
    volume: Array,
    body: Array,
    voxel: tuple[int, ...],
    **style: Any,
) -> AxesImage:
    """Three slices through `voxel`, in mm. Where `body` has values and `volume` none it is grey."""
    half = 1e3 * 0.53 * max(map(np.ptp, axes))
    for panel, (fixed, across, up) in zip(panels, SLICES, strict=True):
        grid, inside = (1e3 * axes[across], 1e3 * axes[up]), np.isfinite(cut(body, voxel, fixed))
        draw_image(panel, *grid, np.where(inside, 0, np.nan), cmap=ListedColormap([_UNIMAGED]))
        image = draw_image(panel, *grid, cut(volume, voxel, fixed), **style)
        padded = (np.pad(places, 1, "reflect", reflect_type="odd") for places in grid)
        panel.contour(*padded, np.pad(inside, 1), [0.5], colors="black", linewidths=0.6)
        panel.plot(
            grid[0][voxel[across]], grid[1][voxel[up]], "+", color=TARGET_COLOUR, markersize=10
        )
        limits = [(places.mean() - half, places.mean() + half) for places in grid]
        panel.set(
            xlim=limits[0],
            ylim=limits[1],
            xlabel=f"{'xyz'[across]} (mm)",
            ylabel=f"{'xyz'[up]} (mm)",
        )
        panel.locator_params(nbins=5)
        set_title(panel, f"{'xyz'[fixed]} = {1e3 * axes[fixed][voxel[fixed]]:.0f} mm")
    return image


def draw_target(panels: list[Axes], result: "Result") -> tuple[AxesImage, str]:
    """The contrast through the strongest target, and a sentence on that."""
    contrast, classes = result.contrast, result.volume_segmentation
    assert (
        contrast is not None
        and classes is not None
        and result.z is not None
        and result.volume is not None
    )
    voxel, axes = strongest_voxel(np.log(contrast), classes), [result.x, result.y, result.z]
    centres = target_centres(result)
    if result.targets:
        voxel = tuple(np.abs(a - at).argmin() for a, at in zip(axes, centres[0], strict=True))
    scale = ColourScale.of_contrast(contrast)
    image = draw_slices(panels, axes, contrast, result.volume, voxel, **conductivity_style(scale))
    veil = unseen(result) * np.isfinite(contrast)
    for panel, (fixed, across, up) in zip(panels, SLICES, strict=True):
        page = 1e3 * np.eye(3)[:, [across, up]]
        _draw_landmarks(panel, result.details.surface, page, np.eye(3)[fixed] * [[1], [-1]])
        draw_veil(panel, 1e3 * axes[across], 1e3 * axes[up], cut(veil, voxel, fixed))
        grid = 1e3 * axes[across], 1e3 * axes[up]
        draw_targets(panel, *grid, cut(classes, voxel, fixed), centres @ page)
    if not classes.any():
        return (
            image,
            "No target stands out from the error bars. The slices meet at the largest contrast.",
        )
    return (
        image,
        f"The slices meet at the strongest target, {contrast[voxel[::-1]]:.2g} times its "
        "tissue's level.",
    )


def surface_figure(result: "Result") -> Figure:
    """From six sides, with each electrode's place on the template and its move from there."""
    surface, shifts = result.details.surface, 1e3 * result.details.surface.surface_shift
    limit = max(np.abs(shifts).max(), _LEAST_SHIFT)
    colours = ScalarMappable(Normalize(-limit, limit), colormaps[PHASE_MAP])
    figure = _views(
        surface,
        result.electrode_centres,
        colours.to_rgba(shifts[surface.surface_triangles].mean(1)),
        result.bad_electrodes,
    )
    figure.colorbar(
        colours, figure.add_axes((0.925, 0.25, 0.014, 0.45)), label="moved outwards (mm)"
    )
    moves = 1e3 * np.linalg.norm(result.electrode_centres - surface.start_centres, axis=1)
    words = "The surface and the electrodes were held as the case gives them."
    if surface.surface_std.any() or result.electrode_std.any():
        words = (
            f"The surface moved by up to {np.abs(shifts).max():.1f} mm (typically ± "
            f"{1e3 * np.median(surface.surface_std):.1f}), "
            "and the electrodes from the dots by up to "
            f"{moves.max():.1f} mm (± {1e3 * np.median(result.electrode_std):.1f})."
        )
    figure.text(0.01, 0.99, words, va="top", fontsize=12)
    return figure


def template_figure(surface: MovedSurface) -> Figure:
    colours = np.tile([0.91, 0.93, 0.96, 1], (len(surface.surface_triangles), 1))
    figure = _views(surface, surface.start_centres, colours, [])
    figure.text(0.01, 0.99, "The case's surface and electrodes", va="top", fontsize=12)
    return figure


def _views(surface: MovedSurface, centres: Array, colours: Array, bad: list[int]) -> Figure:
    figure, corners = Figure(figsize=(13, 8.4)), surface.surface_points[surface.surface_triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    rims = surface.rims - centres[:, None]
    facing = np.cross(rims, np.roll(rims, -1, axis=1)).sum(1)
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    labels = surface.electrode_labels.tolist() or [str(k + 1) for k in range(len(centres))]
    low, high = surface.surface_points.min(0), surface.surface_points.max(0)
    for number, towards in enumerate(_VIEWS):
        up = np.eye(3)[1 if towards[2] else 2]
        page = np.c_[np.cross(up, towards), up]
        axes = figure.add_axes(
            (0.005 + 0.305 * (number % 3), 0.48 - 0.47 * (number // 3), 0.3, 0.42)
        )
        shown = np.flatnonzero(normals @ towards > 0)
        seen = np.flatnonzero(facing @ towards > 0.25)
        # Electrodes take their turn among the triangles, so that a nearer limb hides them.
        depths = np.r_[
            corners[shown].mean(1) @ towards,
            (surface.rims[seen] @ towards).max(1) + 0.03 * (high - low).max(),
        ]
        shades = (
            colours[shown]
            * np.c_[
                np.tile(0.72 + 0.28 * (normals[shown] @ towards)[:, None], 3), np.ones(len(shown))
            ]
        )
        faces = np.vstack([shades, np.tile(to_rgba("gold", 0.55), (len(seen), 1))])
        edges = np.vstack([shades, np.tile(to_rgba("black"), (len(seen), 1))])
        polygons, order = [*corners[shown] @ page, *surface.rims[seen] @ page], np.argsort(depths)
        axes.add_collection(
            PolyCollection(
                [polygons[k] for k in order],
                facecolors=faces[order],
                edgecolors=edges[order],
                linewidths=0.5,
            )
        )
        for electrode in seen:
            before, after = surface.start_centres[electrode] @ page, centres[electrode] @ page
            if np.any(before != after):
                axes.plot(*np.c_[before, after], "k.-", markevery=[0], markersize=5, linewidth=1)
            colour = WARNING_COLOUR if electrode + 1 in bad else "black"
            name = drawable(labels[electrode][:_LONGEST_LABEL])
            size = 9 if len(centres) <= 64 else 5
            style: dict[str, Any] = {"fontsize": size, "color": colour, "parse_math": False}
            axes.annotate(name, after, (0.6 * size,) * 2, textcoords="offset points", **style)
        _draw_landmarks(axes, surface, page, towards[None])
        middle, half = (low + high) / 2 @ page, 0.53 * (high - low).max()
        axes.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half], aspect="equal")
        axes.set_axis_off()
        set_title(
            axes, f"From {_named(towards)}: {_named(page[:, 0])} to the right, {_named(up)} up"
        )
    return figure


def _draw_landmarks(axes: Axes, surface: MovedSurface, page: Array, views: Array) -> None:
    """Onto the `page`, (3, 2), except those at the far side in any of the `views`."""
    if not len(surface.landmarks):
        return
    low, high = surface.surface_points.min(0), surface.surface_points.max(0)
    for name, point in zip(surface.landmark_names, surface.landmarks, strict=True):
        outward = (point - (low + high) / 2) / (high - low)
        if np.any(views @ outward < -_BEHIND):
            continue
        axes.plot(*point @ page, "^", color=_LANDMARK_COLOUR, markersize=7)
        axes.annotate(
            drawable(str(name)[:_LONGEST_LABEL]),
            point @ page,
            (0, -13),
            textcoords="offset points",
            ha=("left", "center", "right")[1 + int(np.clip(3 * outward @ page[:, 0], -1, 1))],
            color=_LANDMARK_COLOUR,
            weight="bold",
            parse_math=False,
        )


def _named(direction: Array) -> str:
    return ("+" if direction.sum() > 0 else "−") + "xyz"[np.abs(direction).argmax()]
