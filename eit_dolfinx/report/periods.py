"""The periods of a series side by side, their table, and the pulse."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from eit_dolfinx.report.colours import COLOUR_MAP
from eit_dolfinx.report.drawing import closed, draw_image, label_sides, set_title
from eit_dolfinx.report.quantities import is_chest
from eit_dolfinx.support.arrays import Array

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result
    from eit_dolfinx.results.series import Series

_PANEL_INCHES = 3.4
_MOST_DRAWN = 6  # periods; of more, the longest are drawn


def period_rows(series: "Series") -> list[dict[str, Any]]:
    """The keys are the headings. None stands for what is not known."""
    tops = np.zeros(0) if series.breaths is None else series.breaths[:, 1]

    def rounded(value: float | None, digits: int) -> float | None:
        return None if value is None or np.isnan(value) else round(float(value), digits)

    return [
        {
            "period": number,
            "first frame": period.first,
            "last frame": period.last,
            "from (s)": rounded(series.time[period.first - 1], 2),
            "to (s)": rounded(series.time[period.last - 1], 2),
            "breaths": int(np.sum((tops >= period.first) & (tops <= period.last))),
            "rate (1/min)": rounded(period.breath_rate, 1),
            **{
                f"{side} (%)": rounded(100 * period.shares[side], 1) if period.shares else None
                for side in ("left", "right", "front", "back")
            },
            "mean tidal change": None
            if period.tidal is None
            else rounded(np.nanmean(period.tidal), 5),
            "mean resting change": rounded(np.nanmean(period.resting), 5),
        }
        for number, period in enumerate(series.periods, start=1)
    ]


def write_period_table(series: "Series", path: Path) -> None:
    rows = period_rows(series)
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def image_figure(series: "Series", result: "Result", values: Array, title: str) -> Figure:
    figure = Figure(figsize=(5.8, 4.9))
    axes, limit = figure.add_axes((0.13, 0.12, 0.66, 0.78)), np.nanmax(np.abs(values))
    image = draw_image(axes, series.x, series.y, values, cmap=COLOUR_MAP, clim=(-limit, limit))
    axes.plot(*closed(series.outline[0]), color="black", linewidth=1)
    figure.colorbar(image, figure.add_axes((0.81, 0.12, 0.03, 0.78)), label="change of log σ")
    axes.use_sticky_edges = False
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(nbins=5)
    set_title(axes, title)
    if is_chest(result):
        label_sides(axes)
    return figure


def periods_figure(series: "Series", result: "Result") -> Figure:
    """A row of tidal images on one colour scale, and one of resting images on another."""
    lengths = [period.first - period.last for period in series.periods]
    drawn = np.sort(np.argsort(lengths, kind="stable")[:_MOST_DRAWN]).tolist()
    width = _PANEL_INCHES * len(drawn) + 1.2
    figure, share = Figure(figsize=(width, 2.3 * _PANEL_INCHES)), _PANEL_INCHES / width
    for bottom, kind in (0.51, "tidal"), (0.01, "resting"):
        row = [figure.add_axes((k * share, bottom, 0.97 * share, 0.43)) for k in range(len(drawn))]
        images = [getattr(series.periods[number], kind) for number in drawn]
        limit = max((np.nanmax(np.abs(own)) for own in images if own is not None), default=1e-4)
        for axes, number, values in zip(row, drawn, images, strict=True):
            shown = np.nan * series.periods[number].resting if values is None else values
            image = draw_image(
                axes, series.x, series.y, shown, cmap=COLOUR_MAP, clim=(-limit, limit)
            )
            axes.plot(*closed(series.outline[0]), color="black", linewidth=1)
            axes.use_sticky_edges = False
            axes.set_axis_off()
            set_title(axes, f"Period {number + 1}: {'no breaths' if values is None else kind}")
        if is_chest(result):
            label_sides(row[0])
        bar = figure.add_axes((1 - 1.1 / width, bottom + 0.03, 0.15 / width, 0.37))
        figure.colorbar(image, bar, label="change of log σ")
    return figure
