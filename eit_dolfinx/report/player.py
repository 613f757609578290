"""What the report's player and the animation show of a series."""

import base64
import io
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from eit_dolfinx.report.colours import COLOUR_MAP, PHASE_MAP
from eit_dolfinx.report.drawing import closed, draw_image, label_sides, set_title
from eit_dolfinx.report.quantities import is_chest
from eit_dolfinx.report.solid import SLICES, draw_slices, strongest_voxel
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.limits import UNTRUSTED

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result
    from eit_dolfinx.results.series import Series

_PLAYER_FRAMES = 1000  # with the next two, this keeps the report under 10 MB
_VOLUME_FRAMES = 300  # in its place, if each frame has three slices too
_SAMPLED_VOLUMES = 40  # in which the largest change is sought
_SIGNAL_POINTS = 4000
_OUTLINE_POINTS = 120
_ANIMATION_FRAMES = 100  # small enough for slides
_ANIMATION_SECONDS = 20.0
_LEAST_PHASE_CHANGE_DEG = 1.0


def _clock(series: "Series") -> tuple[Array, str]:
    """The times, or the frames' numbers if those are not known."""
    is_timed = np.isfinite(series.time).all() and np.ptp(series.time) > 0
    return (series.time, "s") if is_timed else (np.arange(len(series.time)) + 1.0, "frame")


def _moment(time: float, unit: str) -> str:
    return f"{time:.2f} s" if unit == "s" else f"frame {time:.0f}"


def _evenly(first: int, last: int, most: int) -> slice:
    return slice(first, last, -(-(last - first) // most))


def _is_trusted(miss: Array) -> Array:
    return miss <= max(UNTRUSTED, miss.min())


def _colour_limit(images: Array, miss: Array) -> float:
    """Of the frames that can be trusted, so that one outlier does not bleach the rest."""
    peaks = np.nanmax(np.abs(images), axis=(1, 2))
    trusted = peaks[_is_trusted(miss)]
    return max(float(np.quantile(trusted, 0.98)), 1e-4)


def _encoded(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _largest_change(series: "Series") -> tuple[int, Array, tuple[int, ...]]:
    """The trusted frame that has it, that frame's volume, and the voxel."""
    assert series.volume_change is not None
    frames = np.flatnonzero(_is_trusted(series.miss))
    frames = frames[_evenly(0, len(frames), _SAMPLED_VOLUMES)]
    volumes = series.volume_change[frames]
    # Against the first frame, so that a baseline which is the mean does not turn the sign.
    largest = int(np.nanmax(np.abs(volumes - volumes[0]), axis=(1, 2, 3)).argmax())
    return frames[largest], volumes[largest], strongest_voxel(volumes[largest] - volumes[0])


def _slices(series: "Series", shown: slice) -> list[tuple[str, Array, list[float]]]:
    """Through the largest change: each one's label, frames, and extent in shares of the longest."""
    if series.volume_change is None or series.z is None:
        return []
    axes, voxel, slices = [series.x, series.y, series.z], _largest_change(series)[2], []
    for fixed, across, up in SLICES:
        index: tuple[Any, ...] = (shown, *[slice(None)] * (2 - fixed), voxel[fixed])
        place = f"{'xyz'[fixed]} = {1e3 * axes[fixed][voxel[fixed]]:.0f} mm"
        label = f"{place}; {'xyz'[across]} to the right, {'xyz'[up]} up"
        extent = [float(np.ptp(axes[axis]) / max(map(np.ptp, axes))) for axis in (across, up)]
        slices.append((label, series.volume_change[index], extent))
    return slices


def volume_figure(series: "Series") -> Figure:
    assert series.z is not None
    (times, unit), (frame, volume, voxel) = _clock(series), _largest_change(series)
    figure, limit = Figure(figsize=(13, 4.6)), max(np.nanmax(np.abs(volume)), 1e-4)
    panels = [figure.add_axes((0.06 + 0.29 * column, 0.12, 0.235, 0.72)) for column in range(3)]
    axes = [series.x, series.y, series.z]
    image = draw_slices(panels, axes, volume, volume, voxel, cmap=COLOUR_MAP, clim=(-limit, limit))
    figure.colorbar(image, figure.add_axes((0.9, 0.15, 0.013, 0.66)), label="change of log σ")
    when = _moment(times[frame], unit)
    figure.text(0.01, 0.99, f"The largest change, at {when}", va="top", fontsize=12)
    return figure


def player_data(series: "Series") -> dict[str, Any]:
    """For player.js. Arrays are little-endian, in base 64; lengths in 1/10,000 of the box."""
    (times, unit), length = _clock(series), len(series.time)
    shown = _evenly(0, length, _PLAYER_FRAMES if series.z is None else _VOLUME_FRAMES)
    images, outlines = series.change[shown], series.outline[shown]
    outlines = outlines[:, _evenly(0, outlines.shape[1], _OUTLINE_POINTS)]
    inside, limit = np.isfinite(images[0]), _colour_limit(images, series.miss[shown])
    slices = _slices(series, shown)
    limit = max((_colour_limit(own, series.miss[shown]) for _, own, _ in slices), default=limit)
    corner, box = np.array([series.x[0], series.y[0]]), np.ptp(series.x)

    def in_box(points: Array) -> str:
        return _encoded(np.clip(np.rint(1e4 * (points[..., :2] - corner) / box), -3e4, 3e4), "<i2")

    # The highest and lowest of each stretch, so that thinning hides no breath.
    starts = np.arange(length)[_evenly(0, length, _SIGNAL_POINTS // 2)]
    envelope = np.stack([f.reduceat(-series.signal, starts) for f in (np.minimum, np.maximum)], 1)
    breaths = np.zeros((0, 2), int) if series.breaths is None else series.breaths[:2000] - 1
    return {
        "pixels": len(series.x),
        "inside": _encoded(inside, "u1"),
        "images": _encoded(np.rint(np.clip(127 * images[:, inside] / limit, -127, 127)), "i1"),
        "limit": limit,
        "slices": [
            {
                "label": label,
                "shape": own.shape[1:],
                "extent": extent,
                "values": _encoded(
                    np.nan_to_num(np.rint(np.clip(127 * own / limit, -127, 127)), nan=-128), "i1"
                ),
            }
            for label, own, extent in slices
        ],
        "outlines": in_box(outlines),
        "rest": in_box(np.median(outlines, axis=0)),
        "electrodes": in_box(series.electrode_centres[shown]),
        "times": times[shown].round(4).tolist(),
        "unit": unit,
        "step": shown.step,
        "untrusted": UNTRUSTED,
        "miss": series.miss[shown].astype(float).round(2).tolist(),
        "signalTimes": times[starts].round(4).tolist(),
        "signal": _encoded(envelope, "<f4"),
        "breaths": times[breaths].round(4).tolist(),
        "colours": colormaps[COLOUR_MAP](np.linspace(0, 1, 255), bytes=True)[:, :3].tolist(),
    }


def phase_figure(series: "Series", result: "Result") -> Figure:
    """The change of phase in the trusted frame where it is largest, and over time at its peak."""
    assert series.phase_change is not None
    (times, unit), shown = _clock(series), _evenly(0, len(series.time), _PLAYER_FRAMES)
    images, miss = np.degrees(series.phase_change[shown]), series.miss[shown]
    sizes = np.nan_to_num(np.abs(images)) * _is_trusted(miss)[:, None, None]
    frame, row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    limit = max(sizes.max(), _LEAST_PHASE_CHANGE_DEG)
    figure = Figure(figsize=(12.5, 4.6))
    axes, trace = (
        figure.add_axes((0.06, 0.13, 0.3, 0.77)),
        figure.add_axes((0.53, 0.13, 0.45, 0.77)),
    )
    image = draw_image(
        axes, series.x, series.y, images[frame], cmap=PHASE_MAP, clim=(-limit, limit)
    )
    axes.plot(*closed(series.outline[shown][frame]), color="black", linewidth=1)
    axes.plot(series.x[column], series.y[row], "+", color="#00a087", markersize=12)
    figure.colorbar(image, figure.add_axes((0.375, 0.13, 0.013, 0.77)), label="degrees")
    axes.use_sticky_edges = False
    axes.set(xlabel="x (m)", ylabel="y (m)")
    when = _moment(times[shown][frame], unit)
    set_title(axes, f"Change of phase at {when}")
    if is_chest(result):
        label_sides(axes)
    trace.plot(times[shown], np.where(_is_trusted(miss), images[:, row, column], np.nan))
    trace.set(xlabel="time (s)" if unit == "s" else "frame", ylabel="degrees")
    set_title(trace, "Change of phase at the cross")
    return figure


def animation(series: "Series", result: "Result") -> bytes:
    """A GIF: some seconds of breathing at their own pace, or else the whole recording."""
    (times, unit), first, last = _clock(series), 0, len(series.time)
    if series.breaths is not None and unit == "s":
        first = int(series.breaths[0, 0]) - 1
        last = max(
            int(np.searchsorted(times, times[first] + _ANIMATION_SECONDS)),
            int(series.breaths[0, 1]),
        )
    shown = _evenly(first, last, _ANIMATION_FRAMES)
    images, outlines = series.change[shown], series.outline[shown]
    if slices := _slices(series, shown):  # the outline is that of another height
        images, outlines = slices[0][1], np.full_like(outlines, np.nan)
    limit = _colour_limit(images, series.miss[shown])

    figure = Figure(figsize=(4.8, 5.2), dpi=90)
    canvas = FigureCanvasAgg(figure)
    axes, trace = (
        figure.add_axes((0.02, 0.24, 0.74, 0.72)),
        figure.add_axes((0.04, 0.09, 0.92, 0.12)),
    )
    image = draw_image(axes, series.x, series.y, images[0], cmap=COLOUR_MAP, clim=(-limit, limit))
    figure.colorbar(image, figure.add_axes((0.78, 0.28, 0.03, 0.64)), label="change of log σ")
    (rim,) = axes.plot(*closed(outlines[0]), color="black", linewidth=1.5)
    axes.use_sticky_edges = False
    axes.set_axis_off()
    if is_chest(result):
        label_sides(axes)
    thinned = _evenly(first, last, _SIGNAL_POINTS)
    trace.plot(times[thinned], -series.signal[thinned], color="#2166ac", linewidth=1)
    trace.set(yticks=[], xlabel="time (s)" if unit == "s" else "frame")
    cursor = trace.axvline(times[first], color="black", linewidth=1)
    for artist in image, rim, cursor:
        artist.set_animated(True)
    canvas.draw()
    background, pictures = canvas.copy_from_bbox(figure.bbox), list[Image.Image]()
    for values, outline, time in zip(images, outlines, times[shown], strict=True):
        canvas.restore_region(background)
        image.set_data(values)
        rim.set_data(*closed(outline))
        cursor.set_xdata([time, time])
        for artist in image, rim, cursor:
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # The first has the colour bar, and with it every colour.
        palette = pictures[0] if pictures else picture.quantize(255)
        pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
    pace = np.ptp(times[shown]) / max(len(pictures) - 1, 1) if unit == "s" else 0.1
    stream, duration = io.BytesIO(), int(1e3 * np.clip(pace, 0.03, 0.25))
    pictures[0].save(
        stream,
        "GIF",
        save_all=True,
        append_images=pictures[1:],
        duration=duration,
        loop=0,
        optimize=False,
    )
    return stream.getvalue()
