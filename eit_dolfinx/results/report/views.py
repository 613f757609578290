"""Slices, isosurfaces and electrodes of a 3D result: ``python -m ...views FOLDER LOW HIGH``.

This runs as a process of its own, since VTK ends the process when it finds no OpenGL.
"""

import sys
from pathlib import Path

import numpy as np
import pyvista

_COLOUR_MAP = "RdBu_r"


def draw_views(folder: Path, label: str, unit: float, low: float, high: float) -> None:
    """Write volume.png from the folder's arrays; `low` and `high` span the colours, in S/m."""
    body, details = pyvista.read(folder / "conductivity.vtu"), np.load(folder / "details.npz")
    points, facets, labels = details["points"], details["facets"], details["facet_electrodes"]
    electrodes = pyvista.PolyData.from_regular_faces(points, facets)
    centres = np.array(
        [points[facets[labels == label]].mean((0, 1)) for label in np.unique(labels)]
    )
    body["conductivity"] = body["conductivity"] / unit
    skin = body.extract_surface(algorithm=None)
    colours = {
        "scalars": "conductivity",
        "cmap": _COLOUR_MAP,
        "clim": (low, high),
        "log_scale": True,
    }

    plotter = pyvista.Plotter(off_screen=True, shape=(1, 2), window_size=[1400, 680], border=False)
    plotter.set_background("white")
    heights = np.unique(np.round(centres[:, 2] / body.length, 2)) * body.length
    bottom, top = body.bounds[4:]
    for height in heights if len(heights) <= 4 else np.linspace(bottom, top, 5)[1:-1]:
        section = body.slice(
            "z",
            origin=(0, 0, np.clip(height, bottom + 1e-3 * body.length, top - 1e-3 * body.length)),
        )
        bar = {
            "title": f"{label}\n",
            "fmt": "%.3g",
            "color": "black",
            "position_x": 0.22,
            "position_y": 0.01,
        }
        if section.n_points:
            plotter.add_mesh(section, lighting=False, scalar_bar_args=bar, **colours)
    plotter.add_text("Slices at the electrodes' heights", font_size=11, color="black")

    plotter.subplot(0, 1)
    background, values = np.sqrt(low * high), body["conductivity"]
    for extreme, colour in (values.min(), "#2166ac"), (values.max(), "#b2182b"):
        if abs(np.log(extreme / background)) > max(0.3 * np.log(high / background), 0.3):
            surface = body.contour(
                [np.sqrt(np.clip(extreme, low, high) * background)], scalars="conductivity"
            )
            plotter.add_mesh(surface, color=colour, smooth_shading=True)
    plotter.add_text("Resistive (blue) and conductive (red)", font_size=11, color="black")
    numbers = [str(number + 1) for number in range(len(centres))]
    plotter.add_point_labels(
        centres,
        numbers,
        font_size=12,
        shape=None,
        show_points=False,
        always_visible=True,
        text_color="black",
    )

    for column in range(2):
        plotter.subplot(0, column)
        plotter.add_mesh(skin.extract_feature_edges(feature_angle=50), color="grey")
        plotter.add_mesh(electrodes, color="goldenrod", opacity=0.6)
        plotter.view_vector((0.25, -1, 0.55), viewup=(0, 0, 1))
        plotter.camera.zoom(0.98)
        plotter.add_axes(color="black")
    plotter.screenshot(folder / "volume.png")


if __name__ == "__main__":
    draw_views(Path(sys.argv[1]), sys.argv[2], *map(float, sys.argv[3:]))
