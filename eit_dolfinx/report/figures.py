"""Matplotlib figures of a result. The body is seen from above: x to the right, y up."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from eit_dolfinx.arrays import Array
from eit_dolfinx.result import Result

COLOUR_MAP = "RdBu_r"
# So that the ripples of an empty tank are not stretched into targets.
_LEAST_CONTRAST, _MOST_CONTRAST = 2.0, 30.0
_WARNING_COLOUR = "#b00020"


def colour_range(background: float, conductivity: Array) -> tuple[float, float]:
    """Symmetric about the background on a logarithmic scale."""
    contrast = np.exp(np.nanmax(np.abs(np.log(conductivity / background))))
    contrast = float(np.clip(contrast, _LEAST_CONTRAST, _MOST_CONTRAST))
    return background / contrast, background * contrast


def _title(axes: Axes, text: str, colour: str = "black") -> None:
    # A given height spares Matplotlib measuring every tick label to place it.
    axes.set_title(text, y=1, color=colour)


def closed(outline: Array) -> Array:
    """x and y of a polygon, for `plot`."""
    return np.vstack([outline, outline[:1]]).T


def draw_image(axes: Axes, x: Array, y: Array, values: Array, **style: Any) -> AxesImage:
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy
    return axes.imshow(values, origin="lower", extent=extent, interpolation="nearest", **style)


def add_conductivity_bar(figure: Figure, image: AxesImage, **place: Any) -> None:
    bar = figure.colorbar(image, label="conductivity (S/m)", extend="both", **place)
    bar.set_ticks(np.geomspace(*image.get_clim(), 5).tolist())
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    bar.ax.yaxis.set_minor_locator(NullLocator())


def draw_electrodes(
    axes: Axes, outline: Array, arcs: Array, centres: Array, bad: list[int], first: int = 1
) -> None:
    """Numbered; those of a further ring are labelled further out."""
    middle, size = outline.mean(0), np.ptp(outline, axis=0).max() / 2
    numbers = range(first, first + len(arcs))
    colours = [_WARNING_COLOUR if number in bad else "black" for number in numbers]
    axes.add_collection(LineCollection(list(arcs), colors=colours, linewidths=4, zorder=3))
    levels = np.zeros(len(centres), dtype=int)
    if centres.shape[1] == 3:
        levels = np.unique(np.round(centres[:, 2] / size, 2), return_inverse=True)[1] % 3
    for number, centre, level, colour in zip(numbers, centres[:, :2], levels, colours, strict=True):
        outward = (centre - middle) / max(float(np.linalg.norm(centre - middle)), 1e-9 * size)
        x, y = centre + outward * size * (0.09 + 0.11 * level)
        fontsize = 9 if len(arcs) <= 32 else 6
        axes.text(x, y, str(number), ha="center", va="center", fontsize=fontsize, color=colour)
    reach = np.vstack([outline, centres[:, :2]])
    margin = size * (0.18 + 0.11 * levels.max())
    axes.update_datalim([reach.min(0) - margin, reach.max(0) + margin])
    axes.use_sticky_edges = False
    axes.margins(0.01)
    axes.autoscale()
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(nbins=5)


def electrode_figure(outline: Array, arcs: Array, centres: Array) -> Figure:
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.add_subplot(title="The case's outline and electrodes, from above")
    axes.fill(*closed(outline), facecolor="#e8eef4", edgecolor="black", linewidth=1)
    draw_electrodes(axes, outline, arcs, centres, [])
    return figure


def overview_figure(result: Result) -> Figure:
    """The image (a slice a ring in 3D), start and final outline, convergence, and warnings."""
    details, centres = result._details, result.electrode_centres
    slices = [("", result.conductivity, result.outline, np.arange(len(centres)))]
    if result.volume is not None and result.z is not None and result.ring_outlines is not None:
        rings = np.arange(len(centres)).reshape(len(result.ring_outlines), -1)
        slices = [
            (
                f" at z = {centres[ring[0], 2]:.3g} m",
                result.volume[np.abs(result.z - centres[ring[0], 2]).argmin()],
                outline,
                ring,
            )
            for ring, outline in zip(rings, result.ring_outlines, strict=True)
        ][:4]
    elif result.volume is not None:
        slices = [(" at mid-height", *slices[0][1:])]
    width = 5.6 * len(slices) + 5
    notice = [
        line
        for warning in result.warnings
        for line in textwrap.wrap(f"⚠ {warning}", int(13 * width))
    ][:12]
    # Placed by hand, in inches: a layout engine would draw everything twice.
    footer = 0.19 * len(notice)
    figure = Figure(figsize=(width, 5.5 + footer))

    def add_axes(left: float, wide: float) -> Axes:
        box = np.array([left, footer + 0.6, wide, 4.5]) / np.tile(figure.get_size_inches(), 2)
        return figure.add_axes(tuple(box))

    panels = [add_axes(0.8 + 5.6 * column, 4.7) for column in range(len(slices))]
    bar, convergence = add_axes(width - 4.95, 0.18), add_axes(width - 3.05, 2.85)
    whole = result.conductivity if result.volume is None else result.volume
    norm = LogNorm(*colour_range(result.background_conductivity, whole))
    for axes, (place, values, outline, ring) in zip(panels, slices, strict=True):
        image = draw_image(axes, result.x, result.y, values, cmap=COLOUR_MAP, norm=norm)
        axes.plot(*closed(details["start_outline"]), "--", color="grey", linewidth=1, label="start")
        axes.plot(*closed(outline), color="black", linewidth=1, label="final")
        draw_electrodes(
            axes,
            outline,
            details["arcs"][ring],
            centres[ring],
            result.bad_electrodes,
            first=ring[0] + 1,
        )
        _title(axes, f"Conductivity{place}")
    panels[0].legend(loc="lower left", fontsize=8, frameon=False, borderaxespad=0.1)
    add_conductivity_bar(figure, image, cax=bar)
    _draw_convergence(convergence, result)
    if notice:
        figure.text(
            0.01,
            0.01,
            "\n".join(notice),
            va="bottom",
            fontsize=9,
            color=_WARNING_COLOUR,
            parse_math=False,
        )
    return figure


def _draw_convergence(axes: Axes, result: Result) -> None:
    for stage in dict.fromkeys(step["stage"] for step in result.history):
        steps = [
            (step["number"], step["misfit"]) for step in result.history if step["stage"] == stage
        ]
        axes.plot(*np.transpose(steps), "o-", markersize=4, label=stage)
    axes.axhline(1, color="grey", linestyle=":", label="noise level")
    axes.set(yscale="log", xlabel="iteration", ylabel="misfit (mean square, in noise units)")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.1), max(high, 10))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    state = "Converged" if result.converged else "NOT CONVERGED"
    _title(
        axes,
        f"{state}: misfit {result.misfit:.3g}",
        "black" if result.converged else _WARNING_COLOUR,
    )
    axes.legend(fontsize=8, frameon=False)


def trust_figure(result: Result) -> Figure:
    """Uncertainty and segmentation; then the fit, reciprocity and contacts."""
    figure = Figure(figsize=(13.5, 8))
    figure.subplots_adjust(0.06, 0.07, 0.97, 0.95, 0.36, 0.15)
    band, spread, classes, fit, reciprocity, contacts = figure.subplots(2, 3).ravel()
    outline, details = result.outline, result._details
    along = np.roll(outline, -1, axis=0) - np.roll(outline, 1, axis=0)
    offsets = (
        2
        * result.outline_std[:, None]
        * along[:, ::-1]
        * [1, -1]
        / np.linalg.norm(along, axis=1)[:, None]
    )
    band.fill(
        *np.hstack([closed(outline + offsets), closed(outline - offsets)[:, ::-1]]),
        color="#f4a582",
        linewidth=0,
    )
    band.plot(*closed(details["start_outline"]), "--", color="grey", linewidth=0.8)
    band.plot(*result.electrode_centres[:, :2].T, "k.", markersize=4)
    _title(
        band,
        "Outline ± 2 standard deviations" if result.outline_std.any() else "Outline (held fixed)",
    )
    image = draw_image(spread, result.x, result.y, result.log_std, vmin=0)
    figure.colorbar(image, ax=spread, shrink=0.8)
    _title(spread, "Standard deviation of log σ")
    segments = np.where(np.isnan(result.conductivity), np.nan, result.segmentation)
    draw_image(classes, result.x, result.y, segments, cmap=COLOUR_MAP, vmin=-1.3, vmax=1.3)
    _title(classes, "Resistive (blue) and conductive (red)")
    limits = band.get_xlim(), band.get_ylim()
    for axes in band, spread, classes:
        axes.plot(*closed(outline), color="black", linewidth=0.8)
        axes.set(aspect="equal", xlim=limits[0], ylim=limits[1])
        axes.set_axis_off()

    measured, fitted, noise = details["measured"], details["fitted"], details["noise_std"]
    left_out = np.isnan(noise) & np.isfinite(measured)
    fit.axline((0, 0), (1e-9, 1e-9), color="grey", linewidth=0.8)
    fit.plot(fitted[~left_out], measured[~left_out], ".", markersize=3)
    if left_out.any():
        fit.plot(fitted[left_out], measured[left_out], "x", color=_WARNING_COLOUR, label="left out")
        fit.legend(fontsize=8)
    typical = 10 ** np.ceil(np.log10(np.nanmedian(np.abs(fitted)) + 1e-300))
    for scale, axis in (fit.set_xscale, fit.xaxis), (fit.set_yscale, fit.yaxis):
        scale("symlog", linthresh=typical)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    _title(fit, "Measured against fitted voltages")
    fit.set(xlabel="fitted (V)", ylabel="measured (V)")

    rows, columns = (np.arange(1, count + 1) for count in measured.shape)
    extent = 0.5, columns[-1] + 0.5, rows[-1] + 0.5, 0.5
    image = reciprocity.imshow(
        details["asymmetry"] / noise,
        cmap="PuOr",
        vmin=-4,
        vmax=4,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
    )
    figure.colorbar(image, ax=reciprocity, label="noise units", shrink=0.8)
    _title(reciprocity, "Departure from reciprocity")
    reciprocity.set(
        xlabel="measurement",
        ylabel="drive",
        facecolor="#cccccc",
    )

    z, factor = result.contact_impedances, np.exp(2 * result.contact_log_std)
    contacts.errorbar(
        np.arange(1, len(z) + 1), z, [z - z / factor, z * factor - z], fmt="o", markersize=4
    )
    _title(contacts, "Contact impedances ± 2 standard deviations")
    contacts.set(
        xlabel="electrode",
        ylabel="Ω·m²",
        yscale="log",
    )
    decades = np.log10([(z / factor).min() / 1.2, (z * factor).max() * 1.2])
    contacts.set_ylim(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1]))
    contacts.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    contacts.yaxis.set_minor_locator(NullLocator())
    for axis in contacts.xaxis, reciprocity.xaxis, reciprocity.yaxis:
        axis.set_major_locator(MaxNLocator(8, integer=True))
    return figure
