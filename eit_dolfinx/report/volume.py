"""volume.png: a 3D result seen at a slant, as slices and as the solids of its targets.

A parallel projection keeps every horizontal layer an affine image of itself, so Matplotlib draws
it, in a tenth of the time that starting OpenGL takes, and on machines that have none.
"""

from typing import TYPE_CHECKING

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from scipy import ndimage

from eit_dolfinx.report.colours import UNSEEN_COLOUR, ColourScale
from eit_dolfinx.report.drawing import (
    add_conductivity_bar,
    conductivity_style,
    draw_image,
    draw_veil,
    set_title,
)
from eit_dolfinx.report.quantities import is_mirrored, unseen
from eit_dolfinx.support.arrays import Array

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result

_TURN, _TILT = np.radians([14, 28])
# From x, y and z to the page; the viewer stands at negative y.
_PROJECTION = np.array(
    [
        [np.cos(_TURN), -np.sin(_TURN) * np.sin(_TILT)],
        [np.sin(_TURN), np.cos(_TURN) * np.sin(_TILT)],
        [0, np.cos(_TILT)],
    ]
)
_MOST_SLICES, _SOLID_LAYERS = 4, 48
_HIDDEN = 0.7  # of the veil, from which a region is left out
_FACES = {-1: ("#92c5de", "#2166ac"), 1: ("#f4a582", "#b2182b")}


def volume_figure(result: "Result") -> Figure:
    assert result.volume is not None and result.z is not None
    figure, scale = Figure(figsize=(13, 6.3)), ColourScale.of(result)
    slices, solids = (figure.add_axes((left, 0.05, 0.42, 0.87)) for left in (0.01, 0.56))
    veil = unseen(result)
    for height in _slice_heights(result.electrode_centres[:, 2], result.z):
        layer, grid = np.abs(result.z - height).argmin(), (slices, result.x, result.y)
        image = draw_image(*grid, result.volume[layer] / scale.unit, **conductivity_style(scale))
        (a, b), (c, d), (e, f) = _PROJECTION * [[1], [1], [height]]
        for drawn in image, draw_veil(*grid, veil[layer]):
            drawn.set_transform(Affine2D.from_values(a, b, c, d, e, f) + slices.transData)
    add_conductivity_bar(figure, image, scale.label, cax=figure.add_axes((0.45, 0.15, 0.014, 0.65)))
    set_title(slices, "Slices at the electrodes' heights")
    _draw_solids(solids, result, veil)
    set_title(solids, "Resistive (blue) and conductive (red)")
    words = "What the data does not see fades to grey, or is left out."
    if is_mirrored(result):
        words += " One ring cannot tell above from below, so they are drawn as mirror images."
    figure.text(0.01, 0.01, words, fontsize=10, color="#555555")
    for axes in slices, solids:
        _draw_body(axes, result)
    for number, (x, y) in enumerate(result.electrode_centres @ _PROJECTION, start=1):
        solids.text(x, y, str(number), ha="center", va="center", fontsize=8)
    return figure


def _slice_heights(electrodes: Array, z: Array) -> Array:
    step = np.ptp(z) / 30
    heights = np.unique(np.round(electrodes / step)) * step
    return heights if len(heights) <= _MOST_SLICES else np.linspace(z[0], z[-1], 5)[1:-1]


def _regions(result: "Result", layer: Array, level: float, height: float) -> list[Path]:
    """Where a layer exceeds `level`, on the page."""
    tracer = contourpy.contour_generator(result.x, result.y, layer, fill_type="OuterCode")
    return [
        Path(points @ _PROJECTION[:2] + height * _PROJECTION[2], codes)
        for points, codes in zip(*tracer.filled(level, np.inf), strict=True)
    ]


def _draw_solids(axes: Axes, result: "Result", veil: Array) -> None:
    """The segmented regions as far as the data sees them, stacked from the bottom up."""
    assert result.z is not None and result.volume is not None
    classes = result.volume_segmentation
    if classes is None:  # in older results
        contrast = np.nan_to_num(np.log(result.volume / result.background_conductivity))
        classes = np.sign(contrast) * (np.abs(contrast) > max(np.abs(contrast).max(), 1) / 2)
    shown = ndimage.gaussian_filter(classes * (veil < _HIDDEN) * 1.0, (0, 1, 1))
    paths, faces, edges = list[Path](), list[Array](), list[Array]()
    for place in np.linspace(0, len(shown) - 1, _SOLID_LAYERS):
        below = min(int(place), len(shown) - 2)
        layer = shown[below] + (place - below) * (shown[below + 1] - shown[below])
        height = result.z[0] + place * (result.z[1] - result.z[0])
        for sign, own in _FACES.items():
            if found := _regions(result, sign * layer, 0.5, height):
                fading = veil[round(place)][sign * layer > 0.5].mean()
                face, edge = [
                    (1 - fading) * np.array(to_rgb(c)) + fading * np.array(to_rgb(UNSEEN_COLOUR))
                    for c in own
                ]
                paths += found
                faces += [face] * len(found)
                edges += [edge] * len(found)
    if not paths:
        words = "No region stands out from its error bars."
        axes.text(0.5, 0.68, words, transform=axes.transAxes, ha="center", color="#555555")
    axes.add_collection(PathCollection(paths, facecolors=faces, edgecolors=edges, linewidths=0.6))


def _draw_body(axes: Axes, result: "Result") -> None:
    """The rims of its ends, its electrodes and the directions of x and y."""
    mesh = result.details.mesh
    assert mesh is not None
    page, heights = mesh.points @ _PROJECTION, mesh.points[:, 2]
    for end in heights.min(), heights.max():
        is_flat = np.abs(heights - end)[mesh.cells[:, :4]] < 1e-6 * np.ptp(heights)
        faces = mesh.cells[:, :4][is_flat & (is_flat.sum(1, keepdims=True) == 3)].reshape(-1, 3)
        edges = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
        edges, counts = np.unique(edges, axis=0, return_counts=True)
        axes.add_collection(
            LineCollection(list(page[edges[counts == 1]]), colors="grey", linewidths=0.8)
        )
    patches = PolyCollection(page[mesh.facets], facecolors="goldenrod", alpha=0.6, linewidths=0)
    axes.add_collection(patches)
    low, high = page.min(0), page.max(0)
    length = 0.1 * (high - low)[0]
    for name, direction in zip("xy", _PROJECTION, strict=False):
        axes.plot(*np.transpose([low, low + length * direction]), color="black", linewidth=0.8)
        x, y = low + 1.3 * length * direction
        axes.text(x, y, name, ha="center", va="center", fontsize=9)
    limits = np.array([low - 0.3 * length, high + 0.3 * length]).T
    axes.set(xlim=limits[0], ylim=limits[1], aspect="equal")
    axes.set_axis_off()
