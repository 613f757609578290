"""overview.png: the image, the outline, the convergence and the warnings."""

import textwrap
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from eit_dolfinx.checks.verdict import headline
from eit_dolfinx.report.colours import WARNING_COLOUR, ColourScale
from eit_dolfinx.report.drawing import (
    add_conductivity_bar,
    closed,
    conductivity_style,
    draw_electrodes,
    draw_image,
    draw_targets,
    draw_veil,
    drawable,
    label_sides,
    plain_ticks,
    set_title,
)
from eit_dolfinx.report.quantities import is_chest, lowest_layer, target_centres, unseen
from eit_dolfinx.report.solid import SLICES, draw_target
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import hertz

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result

_MOST_SLICES, _MOST_LINES = 4, 12


@dataclass(frozen=True, eq=False)
class _Slice:
    """A horizontal image, with the outline and the indices of the electrodes at its height."""

    title: str
    conductivity: Array
    outline: Array
    electrodes: Array
    classes: Array | None
    unseen: Array | None = None


def _slices(result: "Result") -> list[_Slice]:
    """In 3D, one for each ring."""
    centres, volume = result.electrode_centres, result.volume
    name = "Conductivity" if result.calibrated else "Relative conductivity"
    if result.frequencies is not None:
        name += f" ({hertz(result.frequencies[lowest_layer(result)])})"
    everyone = np.arange(len(centres))
    if volume is None or result.z is None or result.ring_outlines is None:
        title = name if volume is None else f"{name} at mid-height"
        return [_Slice(title, result.conductivity, result.outline, everyone, result.segmentation)]
    slices, veil = [], unseen(result)
    rings = [everyone[centres[:, 2] == z] for z in dict.fromkeys(centres[:, 2])]
    for ring, outline in zip(rings[:_MOST_SLICES], result.ring_outlines, strict=False):
        height = centres[ring[0], 2]
        layer, title = np.abs(result.z - height).argmin(), f"{name} at z = {height:.3g} m"
        classes = None if result.volume_segmentation is None else result.volume_segmentation[layer]
        slices.append(_Slice(title, volume[layer], outline, ring, classes, veil[layer]))
    return slices


def overview_figure(result: "Result") -> Figure:
    slices = [] if result.details.surface else _slices(result)
    columns, pitch = (len(slices), 5.6) if slices else (len(SLICES), 4.5)
    width = pitch * columns + 5
    notice = [
        line
        for warning in result.warnings
        for line in textwrap.wrap(f"⚠ {warning}", int(13 * width))
    ][:_MOST_LINES]
    # Placed by hand, in inches: a layout engine would draw everything twice.
    footer = 0.19 * len(notice)
    figure = Figure(figsize=(width, 5.85 + footer))

    def add_axes(left: float, wide: float) -> Axes:
        box = np.array([left, footer + 0.6, wide, 4.5]) / np.tile(figure.get_size_inches(), 2)
        return figure.add_axes(tuple(box))

    panels = [add_axes(0.8 + pitch * column, pitch - 0.9) for column in range(columns)]
    bar, convergence = add_axes(width - 4.95, 0.18), add_axes(width - 3.05, 2.85)
    if slices:
        add_conductivity_bar(
            figure, _draw_rings(panels, slices, result), ColourScale.of(result).label, cax=bar
        )
    else:
        image, words = draw_target(panels, result)
        add_conductivity_bar(figure, image, "conductivity over its tissue's level", cax=bar)
        figure.text(
            0.01,
            1 - 0.45 / figure.get_figheight(),
            f"{words} Grey is not imaged, or not seen by the data.",
            va="top",
            fontsize=11,
        )
    _draw_convergence(convergence, result)
    colour = "black" if result.verdict == "sound" else WARNING_COLOUR
    heading = textwrap.shorten(
        headline(result.verdict, result.findings, result.miss), int(9.5 * width)
    )
    figure.text(
        0.01,
        0.99,
        drawable(heading),
        va="top",
        fontsize=12,
        color=colour,
        weight="bold",
        parse_math=False,
    )
    text = drawable("\n".join(notice))
    figure.text(0.01, 0.01, text, va="bottom", fontsize=9, color=WARNING_COLOUR, parse_math=False)
    return figure


def _draw_rings(panels: list[Axes], slices: list[_Slice], result: "Result") -> AxesImage:
    curves = result.details.curves
    scale = ColourScale.of(result)
    for axes, cut in zip(panels, slices, strict=True):
        image = draw_image(
            axes, result.x, result.y, cut.conductivity / scale.unit, **conductivity_style(scale)
        )
        if cut.unseen is not None:
            draw_veil(axes, result.x, result.y, cut.unseen)
        if result.targets and cut.classes is not None:
            draw_targets(axes, result.x, result.y, cut.classes, target_centres(result)[:, :2])
        axes.plot(*closed(curves.start_outline), "--", color="grey", linewidth=1, label="start")
        axes.plot(*closed(cut.outline), color="black", linewidth=1, label="final")
        arcs, centres = curves.arcs[cut.electrodes], result.electrode_centres[cut.electrodes]
        draw_electrodes(axes, cut.outline, arcs, centres, result.bad_electrodes, cut.electrodes + 1)
        if is_chest(result):
            label_sides(axes)
        set_title(axes, cut.title)
    panels[0].legend(loc="lower left", fontsize=8, frameon=False, borderaxespad=0.1)
    return image


def _draw_convergence(axes: Axes, result: "Result") -> None:
    for stage in dict.fromkeys(step["stage"] for step in result.history):
        steps = []
        for _, own in groupby(result.history, lambda step: step.get("frequency")):
            steps += [(step["number"], step["misfit"]) for step in own if step["stage"] == stage]
            steps.append((np.nan, np.nan))  # no line joins two frequencies
        axes.plot(*np.transpose(steps), "o-", markersize=4, label=stage)
    # The noise is chosen anew between iterations, so the last of them need not have this misfit.
    label = "result" if result.frequencies is None else "result, at the image's frequency"
    axes.plot(result.iterations, result.misfit, "k*", markersize=9, label=label)
    axes.axhline(1, color="grey", linestyle=":", label="noise level")
    axes.set(yscale="log", xlabel="iteration", ylabel="misfit (mean square, in noise units)")
    plain_ticks(axes.yaxis)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.1), max(high, 10))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    state = "Converged" if result.converged else "NOT CONVERGED"
    set_title(
        axes,
        f"{state}: misfit {result.misfit:.3g}",
        "black" if result.converged else WARNING_COLOUR,
    )
    axes.legend(fontsize=8, frameon=False)
