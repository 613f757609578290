"""How large cells are: smallest at electrode edges, where the current density is singular."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.support.arrays import Array

FAR_GROWTH = 0.7  # of `Sizing.growth`, with the depth below a belt
FAR_SIZE = 2.0  # times `Sizing.largest`, at most


@dataclass(frozen=True)
class Meshing:
    """How finely a body is meshed.

    Attributes:
        resolution, refinement: As the case's keys say.
        coarse: For iterating, with an error that is measured against the usual mesh.
        order: Of the elements.
    """

    resolution: str = "default"
    refinement: float = 1.0
    coarse: bool = False
    order: int = 2

    def sizing(self, relative: "Sizing", side: float, size: float) -> "Sizing":
        """In m, from `edge` in an electrode's `side` and `largest` in the body's `size`."""
        edge, growth, largest = relative.edge * side, relative.growth, relative.largest * size
        if self.coarse:  # more so at the electrodes than inside, which shows σ
            edge, growth, largest = 2 * edge, 1.25 * growth, 1.2 * largest
        return Sizing(edge, growth, largest).refined(self.refinement)


@dataclass(frozen=True)
class Sizing:
    """Cell size = min(`largest`, `edge` + `growth` × distance to an electrode's edge).

    If there is a `belt`, which is a height, cells grow beyond `largest` far below it.
    """

    edge: float
    growth: float
    largest: float
    belt: float | None = None

    def refined(self, by: float) -> "Sizing":
        return Sizing(self.edge / by, self.growth / by, self.largest / by, self.belt)

    def at(self, distances: Array, heights: Array | float = 0.0) -> Array:
        sizes = np.minimum(self.largest, self.edge + self.growth * distances)
        if self.belt is None:
            return sizes
        far = np.minimum(FAR_GROWTH * self.growth * (self.belt - heights), FAR_SIZE * self.largest)
        return np.maximum(sizes, far)

    def fractions(self, length: float) -> Array:
        """Nodes in [0, 1) along a stretch between two electrode edges."""
        samples = (1 - np.cos(np.linspace(0, np.pi, 401))) / 2
        return equidistributed(samples, self.at(length * np.minimum(samples, 1 - samples)) / length)


def equidistributed(positions: Array, sizes: Array) -> Array:
    """Nodes from the first position up to, not including, the last, about `sizes` apart."""
    cells = np.r_[0, np.cumsum(np.diff(positions) * (1 / sizes[1:] + 1 / sizes[:-1]) / 2)]
    count = max(2, int(np.ceil(cells[-1] - 1e-6)))
    return np.interp(np.arange(count) * cells[-1] / count, cells, positions)


def round_length(length: float) -> float:
    """The power of two at or just under a length."""
    # The offset keeps round lengths, such as 1 m, from where a rounding error changes the power.
    return float(2.0 ** np.floor(np.log2(length) + 0.123))
