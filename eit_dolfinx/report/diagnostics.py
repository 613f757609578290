"""The report's figure of how far to trust a result."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eit_dolfinx.report.colours import WARNING_COLOUR
from eit_dolfinx.report.drawing import closed, draw_field, plain_ticks, set_title
from eit_dolfinx.support.arrays import parts_of, real_rows

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result


def diagnostics_figure(result: "Result") -> Figure:
    """Uncertainty and segmentation; then the fit, reciprocity and contacts."""
    figure = Figure(figsize=(13.5, 8))
    figure.subplots_adjust(0.06, 0.07, 0.97, 0.95, 0.36, 0.15)
    band, uncertainty, classes, fit, reciprocity, contacts = figure.subplots(2, 3).ravel()
    _draw_band(band, result)
    figure.colorbar(draw_field(uncertainty, result, "log_std"), ax=uncertainty, shrink=0.8)
    set_title(uncertainty, "Standard deviation of log σ")
    draw_field(classes, result, "segmentation")
    set_title(classes, "Resistive (blue) and conductive (red)")
    limits = {"xlim": band.get_xlim(), "ylim": band.get_ylim()}
    for axes in band, uncertainty, classes:
        axes.plot(*closed(result.outline), color="black", linewidth=0.8)
        axes.set(aspect="equal", **limits)
        axes.set_axis_off()
    _draw_fit(fit, result)
    _draw_reciprocity(figure, reciprocity, result)
    _draw_contacts(contacts, result)
    for axis in contacts.xaxis, reciprocity.xaxis, reciprocity.yaxis:
        axis.set_major_locator(MaxNLocator(8, integer=True))
    return figure


def _draw_band(axes: Axes, result: "Result") -> None:
    outline = result.outline
    along = np.roll(outline, -1, axis=0) - np.roll(outline, 1, axis=0)
    normals = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1)[:, None]
    offsets = 2 * result.outline_std[:, None] * normals
    border = np.hstack([closed(outline + offsets), closed(outline - offsets)[:, ::-1]])
    axes.fill(*border, color="#f4a582", linewidth=0)
    axes.plot(*closed(result.details.curves.start_outline), "--", color="grey", linewidth=0.8)
    axes.plot(*result.electrode_centres[:, :2].T, "k.", markersize=4)
    is_held = not result.outline_std.any()
    set_title(axes, "Outline (held fixed)" if is_held else "Outline ± 2 standard deviations")


def _draw_fit(axes: Axes, result: "Result") -> None:
    measured, fitted = result.details.voltages.measured, result.details.voltages.fitted
    left_out = np.isnan(result.details.voltages.noise_std) & np.isfinite(measured)
    parts = parts_of(fitted)
    ends = np.nanmin(parts), np.nanmax(parts)
    axes.plot(ends, ends, color="grey", linewidth=0.8)
    for x, y, name in zip(parts, parts_of(measured), ("in phase", "in quadrature"), strict=False):
        axes.plot(x[~left_out], y[~left_out], ".", markersize=3, label=name if parts[1:] else None)
    if left_out.any():
        outliers = (real_rows(values[left_out]) for values in (fitted, measured))
        axes.plot(*outliers, "x", color=WARNING_COLOUR, label="left out")
    if left_out.any() or parts[1:]:
        axes.legend(fontsize=8, loc="upper left")
    typical = 10 ** np.ceil(np.log10(np.nanmedian(np.abs(fitted)) + 1e-300))
    for scale, axis in (axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis):
        scale("symlog", linthresh=typical)
        plain_ticks(axis)
    set_title(axes, "Measured against fitted voltages")
    unit = "V" if result.calibrated else "arbitrary units"
    axes.set(xlabel=f"fitted ({unit})", ylabel=f"measured ({unit})")


def _draw_reciprocity(figure: Figure, axes: Axes, result: "Result") -> None:
    tables = result.details.voltages
    parts = np.divide(parts_of(tables.asymmetry), parts_of(tables.noise_std))
    departures = np.where(np.abs(parts[-1]) > np.abs(parts[0]), parts[-1], parts[0])
    drives, readings = departures.shape
    image = axes.imshow(
        departures,
        cmap="PuOr",
        vmin=-4,
        vmax=4,
        aspect="auto",
        extent=(0.5, readings + 0.5, drives + 0.5, 0.5),
        interpolation="nearest",
    )
    figure.colorbar(image, ax=axes, label="noise units", shrink=0.8)
    set_title(axes, "Departure from reciprocity")
    axes.set(xlabel="measurement", ylabel="drive", facecolor="#cccccc")


def _draw_contacts(axes: Axes, result: "Result") -> None:
    z, factor = result.contact_impedances, np.exp(2 * result.contact_log_std)
    numbers = np.arange(1, len(z) + 1)
    axes.errorbar(numbers, z, [z - z / factor, z * factor - z], fmt="o", markersize=4)
    set_title(axes, "Contact impedances ± 2 standard deviations")
    axes.set(
        xlabel="electrode", ylabel="Ω·m²" if result.calibrated else "arbitrary units", yscale="log"
    )
    decades = np.log10([(z / factor).min() / 1.2, (z * factor).max() * 1.2])
    axes.set_ylim(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1]))
    plain_ticks(axes.yaxis)
