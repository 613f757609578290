"""The figures of `inspect`, drawn before anything is fitted."""

from matplotlib.figure import Figure

from eit_dolfinx.report.drawing import closed, draw_electrodes
from eit_dolfinx.support.arrays import Array


def electrode_figure(outline: Array, arcs: Array, centres: Array) -> Figure:
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.add_subplot(title="The case's outline and electrodes, from above")
    axes.fill(*closed(outline), facecolor="#e8eef4", edgecolor="black", linewidth=1)
    draw_electrodes(axes, outline, arcs, centres, [])
    return figure


def signal_figure(times: Array, signal: Array, *, in_seconds: bool, unit: str) -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    axes = figure.add_subplot(title="The mean size of the voltages")
    axes.plot(times, signal, ".-" if len(times) < 100 else "-", linewidth=1)
    axes.set(xlabel="time (s)" if in_seconds else "frame", ylabel=unit)
    return figure
