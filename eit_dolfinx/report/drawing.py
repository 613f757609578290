"""The parts that figures are drawn from. The body is seen from above: x to the right, y up."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import font_manager, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy import ndimage

from eit_dolfinx.report.colours import (
    COLOUR_MAP,
    LEAST_PHASE_DEG,
    PHASE_MAP,
    TARGET_COLOUR,
    UNSEEN_COLOUR,
    WARNING_COLOUR,
    ColourScale,
)
from eit_dolfinx.report.quantities import (
    by_frequency,
    has_phase,
    is_chest,
    lowest_layer,
    sound_layers,
    target_centres,
)
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result


def as_png(figure: Figure, dpi: float) -> bytes:
    """For figures whose axes were placed by hand."""
    for axes in figure.axes:
        # Given places spare Matplotlib measuring every tick label to find them.
        wide, tall = axes.get_position().size * figure.get_size_inches()
        axes.xaxis.set_label_coords(0.5, -0.33 / tall)
        if axes.yaxis.get_label_position() == "left":  # a colour bar's ticks may be of any length
            axes.yaxis.set_label_coords(-0.56 / wide, 0.5)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
    return stream.getvalue()


def drawable(text: str) -> str:
    """With ? for each character that the font lacks; the report has the text in full."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(c if c == "\n" or font.get_char_index(ord(c)) else "?" for c in text)


def set_title(axes: Axes, text: str, colour: str = "black") -> None:
    # A given height spares Matplotlib measuring every tick label to place it.
    axes.set_title(text, y=1, color=colour)


def plain_ticks(axis: Any, digits: int = 6) -> None:
    """Decimals on a logarithmic axis."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.{digits}g}"))
    axis.set_minor_locator(NullLocator())


def closed(outline: Array) -> Array:
    """x and y of a polygon, for `plot`."""
    return np.vstack([outline, outline[:1]]).T


def draw_image(axes: Axes, x: Array, y: Array, values: Array, **style: Any) -> AxesImage:
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy
    usual: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    return axes.imshow(values, **usual | style)


def draw_veil(axes: Axes, x: Array, y: Array, unseen: Array) -> AxesImage:
    """Grey over an image, as opaque as `unseen`. White would pass for the background."""
    colours = np.dstack([*(np.full(unseen.shape, part) for part in to_rgb(UNSEEN_COLOUR)), unseen])
    return draw_image(axes, x, y, colours)


def draw_targets(axes: Axes, x: Array, y: Array, classes: Array, centres: Array) -> None:
    """The rims of a slice's `classes`, with the number of each of (n, 2) `centres` within them."""
    if not classes.any():
        return
    rims = ndimage.gaussian_filter(1.0 * (classes != 0), 0.7)
    axes.contour(x, y, rims, [0.5], colors=TARGET_COLOUR, linewidths=1.2)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for number, (across, up) in enumerate(centres, start=1):
        if classes[np.abs(y - up).argmin(), np.abs(x - across).argmin()]:
            axes.text(across, up, str(number), ha="center", va="center", path_effects=halo)


def conductivity_style(scale: ColourScale) -> dict[str, Any]:
    return {"cmap": COLOUR_MAP, "norm": "log", "vmin": scale.low, "vmax": scale.high}


def phase_style(result: "Result", degrees: Array | None = None) -> dict[str, Any]:
    """Symmetric about zero, and by default wide enough for every frequency that the model fits."""
    degrees = np.angle(sound_layers(result), deg=True) if degrees is None else degrees
    limit = max(float(np.nanmax(np.abs(degrees))), LEAST_PHASE_DEG)
    return {"cmap": PHASE_MAP, "clim": (-limit, limit)}


def draw_field(axes: Axes, result: "Result", show: str, **style: Any) -> AxesImage:
    """One of the result's images; `style` overrides the usual one."""
    scale = ColourScale.of(result)
    inside = np.where(np.isnan(result.conductivity), np.nan, 0)
    choices: dict[str, tuple[Array, dict[str, Any]]] = {
        "conductivity": (result.conductivity / scale.unit, conductivity_style(scale)),
        "log_std": (result.log_std, {"vmin": 0}),
        "segmentation": (inside + result.segmentation, {"cmap": COLOUR_MAP, "clim": (-1.3, 1.3)}),
        "iterates": (inside, {"cmap": COLOUR_MAP, "clim": (-1, 1)}),
    }
    if has_phase(result):
        phase = np.angle(by_frequency(result)[lowest_layer(result)], deg=True)
        choices["phase"] = phase, phase_style(result)
    if show not in choices:
        raise InputError(f"show = {show!r} is not known; choose one of {', '.join(choices)}")
    values, usual = choices[show]
    if not isinstance(style.get("norm", ""), str):  # a norm of the user's has its own limits
        usual = {"cmap": usual.get("cmap")}
    return draw_image(axes, result.x, result.y, values, **usual | style)


def draw_result(axes: Axes, result: "Result", show: str, **style: Any) -> AxesImage:
    image, curves = draw_field(axes, result, show, **style), result.details.curves
    if show == "iterates":
        for outline in curves.start_outline, *curves.iterates[:-1]:
            axes.plot(*closed(outline), "--", color="grey", linewidth=0.8)
    if result.targets:
        draw_targets(axes, result.x, result.y, result.segmentation, target_centres(result)[:, :2])
    axes.plot(*closed(result.outline), color="black", linewidth=1)
    draw_electrodes(
        axes, result.outline, curves.arcs, result.electrode_centres, result.bad_electrodes
    )
    if is_chest(result):
        label_sides(axes, names_view=False)
    return image


def add_conductivity_bar(figure: Figure, image: AxesImage, label: str, **place: Any) -> None:
    bar = figure.colorbar(image, label=label, extend="both", **place)
    bar.set_ticks(np.geomspace(*image.get_clim(), 5).tolist())
    plain_ticks(bar.ax.yaxis, digits=3)


def draw_electrodes(
    axes: Axes,
    outline: Array,
    arcs: Array,
    centres: Array,
    bad: list[int],
    numbers: Array | None = None,
) -> None:
    """Numbered; those of a further ring are labelled further out."""
    middle, size = outline.mean(0), np.ptp(outline, axis=0).max() / 2
    numbers = np.arange(len(arcs)) + 1 if numbers is None else numbers
    colours = [WARNING_COLOUR if number in bad else "black" for number in numbers]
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


def label_sides(axes: Axes, *, names_view: bool = True) -> None:
    """Of a chest, which is shown as a CT slice is."""
    style: dict[str, Any] = {"transform": axes.transAxes, "color": "#555555", "style": "italic"}
    axes.margins(0.07)
    axes.text(0.5, 0.99, "front", ha="center", va="top", **style)
    axes.text(0.5, 0.01, "back", ha="center", va="bottom", **style)
    axes.text(0.005, 0.5, "right", ha="left", va="center", rotation=90, **style)
    axes.text(0.995, 0.5, "left", ha="right", va="center", rotation=270, **style)
    if names_view:
        axes.text(0.99, 0.01, "seen from the feet", ha="right", va="bottom", fontsize=8, **style)
