"""The figures of `inspect`, drawn before anything is fitted."""

from matplotlib.figure import Figure

from eit_dolfinx.report.drawing import closed, draw_electrodes, label_sides
from eit_dolfinx.support.arrays import Array


def electrode_figure(outline: Array, arcs: Array, centres: Array, *, is_chest: bool) -> Figure:
    figure = Figure(figsize=(6, 6), layout="constrained")
    view = "seen from the feet" if is_chest else "from above"
    axes = figure.add_subplot(title=f"The case's outline and electrodes, {view}")
    axes.fill(*closed(outline), facecolor="#e8eef4", edgecolor="black", linewidth=1)
    draw_electrodes(axes, outline, arcs, centres, [])
    if is_chest:
        label_sides(axes, names_view=False)
    return figure


def signal_figure(times: Array, signal: Array, *, in_seconds: bool, unit: str) -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    axes = figure.add_subplot(title="The mean size of the voltages")
    axes.plot(times, signal, ".-" if len(times) < 100 else "-", linewidth=1)
    axes.set(xlabel="time (s)" if in_seconds else "frame", ylabel=unit)
    return figure
