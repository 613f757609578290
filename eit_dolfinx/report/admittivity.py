"""admittivity.png and spectra.png: the images of each frequency, and what differs between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from eit_dolfinx.report.colours import (
    COLOUR_MAP,
    LEAST_PHASE_DEG,
    WARNING_COLOUR,
    ColourScale,
)
from eit_dolfinx.report.drawing import (
    add_conductivity_bar,
    closed,
    conductivity_style,
    draw_image,
    label_sides,
    phase_style,
    plain_ticks,
    set_title,
)
from eit_dolfinx.report.quantities import (
    by_frequency,
    differences,
    has_phase,
    is_chest,
    permittivity,
)
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.findings import hertz

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result

_MOST_COLUMNS = 5
_PANEL_INCHES, _HEADER_INCHES = np.array([3.7, 2.9]), 0.5
# The background's, and then the regions' in turn.
_REGION_COLOURS = "#999999", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
_LEAST_DIFFERENCE = 0.2  # of log σ, so that noise is not stretched into targets


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A figure of equal panels, placed by hand, under the verdict."""

    result: "Result"
    figure: Figure

    @classmethod
    def of(cls, result: "Result", rows: int, columns: int) -> "_Sheet":
        figure = Figure(figsize=tuple(_PANEL_INCHES * [columns, rows] + [0, _HEADER_INCHES]))
        heading = f"Verdict: {result.verdict}."
        codes = {finding.code for finding in result.findings}
        if "phase-constant" in codes:
            heading += " The phase is known only up to a constant: the background's is set to zero."
        if "phase-flat" in codes and result.frequencies is None:
            heading += (
                "\nNothing in the phase stands out from its error bars: read no pattern into it."
            )
        colour = "black" if result.verdict == "sound" else WARNING_COLOUR
        figure.text(0.01, 0.995, heading, va="top", color=colour)
        return cls(result, figure)

    def axes(self, row: int, column: int, box: tuple[float, float, float, float]) -> Axes:
        """`box` is left, bottom, width and height, as shares of the panel."""
        size = self.figure.get_size_inches()
        corner = _PANEL_INCHES * [column, -row - 1] + [0, size[1] - _HEADER_INCHES]
        inches = np.r_[corner + _PANEL_INCHES * box[:2], _PANEL_INCHES * box[2:]]
        return self.figure.add_axes(tuple(inches / np.tile(size, 2)))

    def image(
        self, row: int, column: int, title: str, values: Array, label: str | None, **style: Any
    ) -> Axes:
        """With a colour bar if there is a `label`."""
        result, axes = self.result, self.axes(row, column, (0.03, 0.03, 0.67, 0.85))
        image = draw_image(axes, result.x, result.y, values, **style)
        axes.plot(*closed(result.outline), color="black", linewidth=0.8)
        axes.plot(*result.electrode_centres[:, :2].T, "k.", markersize=4)
        axes.plot(*result.electrode_centres[0, :2], "ko", markerfacecolor="white", markersize=5)
        axes.use_sticky_edges = False
        axes.margins(0.02)
        axes.set_axis_off()
        if is_chest(result) and not row and not column:
            label_sides(axes, names_view=False)
        set_title(axes, title, WARNING_COLOUR if title.endswith("UNFIT") else "black")
        if label is not None:
            bar = self.axes(row, column, (0.72, 0.1, 0.028, 0.72))
            if style.get("norm") == "log":
                add_conductivity_bar(self.figure, image, label, cax=bar)
            else:
                self.figure.colorbar(image, bar, label=label)
                bar.ticklabel_format(axis="y", scilimits=(-3, 3))
        return axes

    def regions(self, row: int, column: int) -> None:
        result = self.result
        assert result.region_map is not None and result.regions is not None
        colours = ["#e8e8e8", *(_colour(region["number"]) for region in result.regions[1:])]
        values = np.where(np.isnan(result.conductivity), np.nan, result.region_map)
        style = {"cmap": ListedColormap(colours), "clim": (-0.5, len(colours) - 0.5)}
        axes = self.image(row, column, "Regions", values, None, **style)
        for region in result.regions[1:]:
            x, y = region["centre"][:2]
            axes.text(x, y, str(region["number"]), ha="center", va="center", weight="bold")


def _colour(number: int) -> str:
    return _REGION_COLOURS[number and 1 + (number - 1) % (len(_REGION_COLOURS) - 1)]


def admittivity_figure(result: "Result") -> Figure:
    """A column for each frequency; a single one is laid out in a row."""
    assert result.spectrum is not None
    count, scale = len(result.spectrum), ColourScale.of(result, all_frequencies=True)
    shown = np.unique(np.linspace(0, count - 1, _MOST_COLUMNS).round().astype(int)).tolist()
    columns = [_panels(result, layer, scale) for layer in shown]
    if count == 1:
        sheet = _Sheet.of(result, 1, len(columns[0]) + 1)
        sheet.regions(0, len(columns[0]))
    else:
        sheet = _Sheet.of(result, len(columns[0]), len(columns))
    for column, panels in enumerate(columns):
        for row, (title, values, label, style) in enumerate(panels):
            place = (row, column) if count > 1 else (0, row)
            sheet.image(*place, title, values, label, **style)
    return sheet.figure


def _panels(
    result: "Result", layer: int, scale: ColourScale
) -> list[tuple[str, Array, str, dict[str, Any]]]:
    """The title, values, label and style of each image of one frequency."""
    assert result.spectrum is not None
    facts, admittivity = result.spectrum[layer], by_frequency(result)[layer]
    where = f" at {hertz(facts['frequency'])}" if facts["frequency"] else ""
    where += ": UNFIT" if facts["verdict"] == "unfit" else ""
    sigma = admittivity.real / scale.unit
    panels = [(f"Conductivity{where}", sigma, scale.label, conductivity_style(scale))]
    if not has_phase(result):
        return panels
    phase = np.angle(admittivity, deg=True)
    panels.append((f"Phase{where}", phase, "degrees", style := phase_style(result)))
    if len(result.spectrum) == 1:
        std = np.degrees(by_frequency(result, "phase_std")[layer])
        panels.append(("Standard deviation of the phase", std, "degrees", {"vmin": 0}))
    if (epsilon := permittivity(result, admittivity, layer)) is not None:
        faint = result.background_conductivity * np.exp(1j * np.radians([LEAST_PHASE_DEG]))
        limit = np.nanmax(np.abs(np.r_[epsilon.ravel(), permittivity(result, faint, layer)]))
        style = style | {"clim": (-limit, limit)}
        panels.append((f"Permittivity{where}", epsilon, "relative to vacuum", style))
    return panels


def spectra_figure(result: "Result") -> Figure:
    """The change from the lowest sound frequency to the highest, and the regions' spectra."""
    sheet = _Sheet.of(result, 2, 3 if has_phase(result) else 2)
    sheet.regions(1, 0)
    if found := differences(result, by_frequency(result)):
        span, log_change, phase_change = found
        limit = max(float(np.nanmax(np.abs(log_change))), _LEAST_DIFFERENCE)
        sheet.image(
            0, 1, span, log_change, "change of log σ", cmap=COLOUR_MAP, clim=(-limit, limit)
        )
        if has_phase(result):
            style = phase_style(result, phase_change)
            sheet.image(0, 2, span, phase_change, "change of phase (degrees)", **style)
    box = 0.22, 0.18, 0.72, 0.72
    _draw_spectra(sheet.axes(1, 1, box), result, "conductivity")
    if has_phase(result):
        _draw_spectra(sheet.axes(1, 2, box), result, "phase_deg")
    lines, labels = sheet.figure.axes[-1].get_legend_handles_labels()
    key = sheet.axes(0, 0, (0.02, 0.03, 0.9, 0.85))
    key.set_axis_off()
    title = "Medians of each region,\n± one standard deviation of a pixel"
    key.legend(lines, labels, loc="center", frameon=False, title=title, ncols=1 + len(lines) // 8)
    return sheet.figure


def _draw_spectra(axes: Axes, result: "Result", name: str) -> None:
    assert result.spectrum is not None and result.regions is not None
    assert result.frequencies is not None
    scale, is_phase = ColourScale.of(result), name == "phase_deg"
    is_sound = [facts["sets_geometry"] for facts in result.spectrum]
    for region in result.regions:
        values = np.array(region[name], float)[is_sound] / (1 if is_phase else scale.unit)
        std = np.array(region["phase_std_deg" if is_phase else "modulus_std"], float)[is_sound]
        bars = std if is_phase else [-values * np.expm1(-std), values * np.expm1(std)]
        label = f"region {region['number']}" if region["number"] else "background"
        style: dict[str, Any] = {"color": _colour(region["number"]), "elinewidth": 0.7}
        axes.errorbar(
            result.frequencies[is_sound], values, bars, fmt="o-", label=label, markersize=4, **style
        )
    axes.set(
        xscale="log", xlabel="frequency", ylabel="phase (degrees)" if is_phase else scale.label
    )
    low, high = result.frequencies[is_sound][[0, -1]]
    axes.set_xticks(np.unique([low, float(f"{np.sqrt(low * high):.0e}"), high]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: hertz(value)))
    axes.xaxis.set_minor_locator(NullLocator())
    if not is_phase:
        axes.set_yscale("log")
        axes.set_yticks([float(f"{tick:.2g}") for tick in np.geomspace(*axes.get_ylim(), 6)[1:-1]])
        plain_ticks(axes.yaxis, digits=3)
