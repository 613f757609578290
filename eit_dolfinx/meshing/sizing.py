"""How large cells are: smallest at electrode edges, where the current density is singular."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.geometry.body import Geometry


@dataclass(frozen=True)
class Sizing:
    """Cell size = min(`largest`, `edge` + `growth` × distance to an electrode's edge)."""

    edge: float
    growth: float
    largest: float

    def at(self, distances: Array) -> Array:
        return np.minimum(self.largest, self.edge + self.growth * distances)

    def roughened(self) -> "Sizing":
        """Coarser at the electrodes, whose error can be corrected, than inside, which shows σ."""
        return Sizing(2 * self.edge, 1.25 * self.growth, 1.2 * self.largest)

    def fractions(self, length: float) -> Array:
        """Nodes in [0, 1) along a stretch between two electrode edges."""
        samples = (1 - np.cos(np.linspace(0, np.pi, 401))) / 2
        return equidistributed(samples, self.at(length * np.minimum(samples, 1 - samples)) / length)


def equidistributed(positions: Array, sizes: Array) -> Array:
    """Nodes from the first position up to, not including, the last, about `sizes` apart."""
    cells = np.r_[0, np.cumsum(np.diff(positions) * (1 / sizes[1:] + 1 / sizes[:-1]) / 2)]
    count = max(2, int(np.ceil(cells[-1] - 1e-6)))
    return np.interp(np.arange(count) * cells[-1] / count, cells, positions)


# `edge` in units of an electrode's shorter side, `largest` in units of the body's radius.
_SECTION = {
    "coarse": Sizing(1 / 5, 0.9, 0.25),
    "default": Sizing(1 / 16, 0.7, 0.14),
    "fine": Sizing(1 / 200, 0.35, 0.05),
}
_PATCHES = {
    "coarse": Sizing(1 / 2, 1.0, 0.4),
    "default": Sizing(1 / 4, 0.8, 0.25),
    "fine": Sizing(1 / 10, 0.6, 0.15),
}


def sizing_for(
    geometry: Geometry, resolution: str, refinement: float = 1.0, *, sharp_edges: bool = False
) -> Sizing:
    """Sizes in m for a named resolution, divided by `refinement`.

    `sharp_edges` is for the boundary form of the shape derivative, whose error is proportional
    to the size at the edges. It costs few cells in a section, but too many around patches.
    """
    side = min(geometry.width, 3 * float(np.median(geometry.gaps)), geometry.size / 2)
    relative = _SECTION[resolution]
    if geometry.electrode_height is not None:
        relative, side = _PATCHES[resolution], min(side, geometry.electrode_height)
    elif sharp_edges:
        side /= 10
    return Sizing(
        relative.edge * side / refinement,
        relative.growth / refinement,
        relative.largest * geometry.size / refinement,
    )
