"""The same voltages with the geometry held, and with it estimated, beside the truth."""

import argparse

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import eit_dolfinx as eit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="as `eit-dolfinx example chest DIR` writes it")
    parser.add_argument("truth")
    parser.add_argument("--out", default="held_or_estimated.png")
    options = parser.parse_args()

    case = eit.load_case(options.case).replace(prior={"conductivity": "sharp"})
    truth = np.load(options.truth)
    held, estimated = (
        eit.reconstruct(case.replace(estimate={"geometry": free})) for free in (False, True)
    )

    level = estimated.background_conductivity
    style = {"cmap": "RdBu_r", "norm": LogNorm(level / 4, level * 4)}
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    image = panels[0].pcolormesh(truth["x"], truth["y"], truth["conductivity"], **style)
    panels[0].fill(*truth["outline"].T, fill=False, linewidth=1)
    for axes, result in zip(panels[1:], (held, estimated), strict=True):
        result.plot(axes, cmap="RdBu_r", vmin=level / 4, vmax=level * 4)
    for axes, title in zip(panels, ("Truth", "Geometry held", "Geometry estimated"), strict=True):
        axes.set_title(title, fontsize=16)
        axes.set_aspect("equal")
        axes.set_axis_off()
    bar = figure.colorbar(image, ax=panels, shrink=0.8, label="conductivity (S/m)", format="%.2g")
    bar.set_ticks(level * 2.0 ** np.arange(-2, 3))
    bar.minorticks_off()
    figure.savefig(options.out, dpi=110)


if __name__ == "__main__":
    main()
