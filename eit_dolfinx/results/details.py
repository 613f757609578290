"""The internal parts of a result, which its figures and further fits need."""

from dataclasses import dataclass, field

import numpy as np

from eit_dolfinx.body.section import MovedSurface
from eit_dolfinx.checks.verdict import relative_residual
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Curves:
    """Curves for the figures, in m.

    Attributes:
        arcs: (M, points, 2), each electrode from above.
        start_outline: (n, 2).
        iterates: (iterations, n, 2), the outline after each.
    """

    arcs: Array
    start_outline: Array
    iterates: Array


@dataclass(frozen=True, eq=False)
class VoltageTables:
    """Laid out like the frame's voltages, (P, Q), in V; the last two are NaN where left out.

    If the phase was estimated they are complex, and turned by the voltages' typical phase.

    Attributes:
        asymmetry: What no reciprocal body explains.
    """

    measured: Array
    fitted: Array
    noise_std: Array
    asymmetry: Array

    @property
    def miss(self) -> float:
        used = np.isfinite(self.noise_std)
        return relative_residual(self.measured[used], self.fitted[used])


@dataclass(frozen=True, eq=False)
class BaselineFrame:
    """The frame as it was given, against which later ones are tracked; empty in older results."""

    frame_currents: Array = field(default_factory=lambda: np.zeros(0))
    frame_patterns: Array = field(default_factory=lambda: np.zeros(0))
    frame_voltages: Array = field(default_factory=lambda: np.zeros(0))
    frame_frequency: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class MeshImage:
    """The estimate on the body's own mesh; the arrays are those of `RawMesh`.

    Those with a default are empty in older results. The admittivity is (frequencies, points),
    and each part of its `std` belongs to that part of its logarithm.
    """

    points: Array
    cells: Array
    facets: Array
    facet_electrodes: Array
    point_conductivity: Array
    point_log_std: Array
    point_admittivity: Array = field(default_factory=lambda: np.zeros(0))
    point_admittivity_std: Array = field(default_factory=lambda: np.zeros(0))
    point_regions: Array = field(default_factory=lambda: np.zeros(0))
    point_tissues: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Sight:
    """How well the data sees each place.

    Attributes:
        seen: The share of the prior's variance that the data has removed, on the grid of the
            volume. It is empty in 2D and in older results.
    """

    seen: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Details:
    """Only rank 0 holds `mesh`. details.npz has the fields of all side by side."""

    restart: Restart
    baseline: BaselineFrame
    curves: Curves
    voltages: VoltageTables
    surface: MovedSurface
    sight: Sight
    mesh: MeshImage | None = None
