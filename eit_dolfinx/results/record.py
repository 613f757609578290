"""The numbers of a result, which its figures and its folder are made from."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.findings import Finding, messages
from eit_dolfinx.miss import relative_miss
from eit_dolfinx.restart import Restart
from eit_dolfinx.verdict import Verdict, headline


@dataclass(frozen=True, eq=False)
class Sketch:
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
        return relative_miss(self.measured[used], self.fitted[used])


@dataclass(frozen=True, eq=False)
class BaselineFrame:
    """The frame as it was given, against which later ones are tracked; empty in older results."""

    frame_currents: Array = field(default_factory=lambda: np.zeros(0))
    frame_patterns: Array = field(default_factory=lambda: np.zeros(0))
    frame_voltages: Array = field(default_factory=lambda: np.zeros(0))
    frame_frequency: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class MeshImage:
    """The estimate on the body's own mesh; the arrays are those of `meshing.raw.RawMesh`.

    The last three are empty unless the result has an admittivity. That is (frequencies, points),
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """docs/results.md describes each public attribute. Only rank 0 holds `_mesh`."""

    verdict: Verdict
    miss: float
    converged: bool
    iterations: int
    misfit: float
    outline: Array
    outline_std: Array
    electrode_centres: Array
    electrode_std: Array
    contact_impedances: Array
    contact_log_std: Array
    background_conductivity: float
    calibrated: bool
    noise_relative: float
    noise_floor: float
    reciprocity_error: float | None
    bad_electrodes: list[int]
    bad_values: list[list[int]]
    findings: list[Finding]
    warnings: list[str]
    notes: list[str]
    history: list[dict[str, Any]] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    ring_outlines: Array | None
    spacings: Array | None
    spectrum: list[dict[str, Any]] | None = field(default=None, repr=False)
    regions: list[dict[str, Any]] | None = field(default=None, repr=False)

    x: Array
    y: Array
    conductivity: Array
    log_std: Array
    segmentation: Array
    z: Array | None = None
    volume: Array | None = None
    frequencies: Array | None = None
    admittivity: Array | None = None
    admittivity_volume: Array | None = None
    modulus_std: Array | None = None
    phase_std: Array | None = None
    region_map: Array | None = None

    _restart: Restart = field(repr=False)
    _baseline: BaselineFrame = field(repr=False)
    _sketch: Sketch = field(repr=False)
    _voltages: VoltageTables = field(repr=False)
    _mesh: MeshImage | None = field(default=None, repr=False)

    @property
    def _headline(self) -> str:
        return headline(self.verdict, self.findings, self.miss)

    def _with_findings(self, findings: list[Finding]) -> Self:
        said = messages(findings, "warning"), messages(findings, "note")
        return replace(self, findings=findings, warnings=said[0], notes=said[1])

    def _by_frequency(self, name: str) -> Array:
        """One of the admittivity's images as [f, y, x], also if there is one frequency."""
        return getattr(self, name).reshape(-1, *self.conductivity.shape)

    @property
    def _sound_layers(self) -> Array:
        """The admittivity at the frequencies that the model fits."""
        is_sound = [facts["sets_geometry"] for facts in self.spectrum or ()]
        return self._by_frequency("admittivity")[is_sound]

    @property
    def _lowest(self) -> int:
        """The layer that `conductivity` shows: the first that has an image."""
        return next((k for k, facts in enumerate(self.spectrum or ()) if "miss" in facts), 0)

    @property
    def _has_phase(self) -> bool:
        return self.phase_std is not None

    @property
    def _is_chest(self) -> bool:
        return self.settings.get("body", {}).get("kind") == "chest"


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesRecord:
    """The datasets of series.h5, which docs/series.md describes; None for those that it lacks."""

    time: Array
    x: Array
    y: Array
    change: Array
    ring_changes: Array | None
    phase_change: Array | None
    outline: Array
    electrode_centres: Array
    miss: Array
    signal: Array
    tidal: Array | None
    breaths: Array | None
    shares: dict[str, float] | None
    findings: list[Finding]
