"""volume.png: a 3D result seen at a slant, as slices and as the solids of its targets.

A parallel projection keeps every horizontal layer an affine image of itself, so Matplotlib draws
it, in a tenth of the time that starting OpenGL takes, and on machines that have none.
"""

from typing import TYPE_CHECKING

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from eit_dolfinx.report.colours import ColourScale
from eit_dolfinx.report.drawing import (
    add_conductivity_bar,
    conductivity_style,
    draw_image,
    set_title,
)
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
# A target is shown if its peak reaches this share of the colour scale, and this much of log σ.
_LEAST_PEAK = 0.3
_FACES = {-1: ("#92c5de", "#2166ac"), 1: ("#f4a582", "#b2182b")}


def volume_figure(result: "Result") -> Figure:
    assert result.volume is not None and result.z is not None
    figure, scale = Figure(figsize=(13, 6.3)), ColourScale.of(result)
    slices, solids = (figure.add_axes((left, 0.02, 0.42, 0.9)) for left in (0.01, 0.56))
    for height in _slice_heights(result.electrode_centres[:, 2], result.z):
        layer = result.volume[np.abs(result.z - height).argmin()] / scale.unit
        image = draw_image(slices, result.x, result.y, layer, **conductivity_style(scale))
        (a, b), (c, d), (e, f) = _PROJECTION * [[1], [1], [height]]
        image.set_transform(Affine2D.from_values(a, b, c, d, e, f) + slices.transData)
    add_conductivity_bar(figure, image, scale.label, cax=figure.add_axes((0.45, 0.15, 0.014, 0.65)))
    set_title(slices, "Slices at the electrodes' heights")
    contrast = np.log(result.volume / result.background_conductivity)
    _draw_solids(solids, result, contrast, np.log(scale.high / scale.low) / 2)
    set_title(solids, "Resistive (blue) and conductive (red)")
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


def _draw_solids(axes: Axes, result: "Result", contrast: Array, span: float) -> None:
    """Each is cut at half its peak, and stacked from the bottom up, so that the top hides it."""
    assert result.z is not None
    peaks = {sign: min(np.nanmax(sign * contrast), span) for sign in _FACES}
    shown = [sign for sign, peak in peaks.items() if peak > _LEAST_PEAK * max(span, 1)]
    contrast, paths, signs = np.nan_to_num(contrast), [], []
    for place in np.linspace(0, len(contrast) - 1, _SOLID_LAYERS):
        below = min(int(place), len(contrast) - 2)
        layer = contrast[below] + (place - below) * (contrast[below + 1] - contrast[below])
        height = result.z[0] + place * (result.z[1] - result.z[0])
        for sign in shown:
            paths += (found := _regions(result, sign * layer, peaks[sign] / 2, height))
            signs += [sign] * len(found)
    faces, edges = ([_FACES[sign][k] for sign in signs] for k in range(2))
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
