"""What a reconstruction found, with what a user can do with it."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.checks.verdict import Verdict
from eit_dolfinx.results.details import Details
from eit_dolfinx.results.folder import read_folder, write_folder
from eit_dolfinx.results.sampling import sample_grid
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.fenicsx import start_fenicsx
from eit_dolfinx.support.findings import Finding, messages

if TYPE_CHECKING:
    from mpi4py import MPI

    import dolfinx
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

    from eit_dolfinx.case import Case
    from eit_dolfinx.solving.model import Model


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """An estimate with its uncertainty, for M electrodes and F frequencies.

    An estimated outline has its centroid at the origin, and electrode 1 at its starting polar
    angle. If it was held, or the electrodes have `positions`, the coordinates are the case's own.
    Images are NaN outside the body.

    Attributes:
        verdict: "sound" if no check found a fault, "doubtful", or "unfit".
        miss: The root mean square of the voltages' relative errors.
        converged: Whether the optimiser finished.
        iterations: How many steps it took.
        misfit: The mean squared residual, in noise units.
        outline: (n, 2) in m, counterclockwise, at mid-height.
        outline_std: (n,) in m, its standard deviation along the normal.
        width_over_depth: The outline's extent along x over that along y, and its standard
            deviation; None if the outline was held.
        electrode_centres: (M, 2) in m, or (M, 3) for a 3D model.
        electrode_std: (M,) in m, the root mean square uncertainty of each centre.
        contact_impedances: (M,) in Ω·m².
        contact_log_std: (M,), the standard deviation of their logarithms.
        background_conductivity: In S/m: the reference frame's, or the image's commonest value,
            which for rings is sought in the outer part of their planes. With tissues it is that of
            the first imaged one.
        tissues: The conductivity of each, in S/m, by its name; None if the case has none.
        calibrated: False if conductivities and contacts have an unknown common scale.
        noise_relative: The noise that was used, as a share of each voltage.
        noise_floor: Its floor, as a share of the largest voltage.
        reciprocity_error: Relative, of the values used and after calibration; None without
            redundant measurements.
        bad_electrodes: Those that were left out, from 1.
        bad_values: The [drive, measurement] pairs that were left out as outliers, from 1.
        findings: All that the run had to say.
        warnings: The messages of the findings that cast doubt on the picture.
        notes: The messages of those that only inform.
        history: The fields of each step's `Iteration`.
        settings: The case's tables.
        versions: Of this package and its libraries.
        ring_outlines: (rings, n, 2) in m, for a 3D body with rings.
        spacings: (M,) in m, from each electrode to the next of its ring.
        spectrum: With the phase or several frequencies, a dict for each: `frequency`, `verdict`
            with its `codes`, `sets_geometry`, `miss`, `misfit`, `noise_relative`,
            `background_conductivity`, the device's `phase_offset_deg`, `contact_impedances`
            (moduli), `contact_phases_deg` and `contact_phase_std_deg`.
        regions: With those, a dict for the background and then for each region: `number`, `centre`
            and `share` of the body; and for each frequency the median `conductivity`, `phase_deg`,
            `modulus_std` and `phase_std_deg` of its pixels.
        targets: With the prior of that name, a dict for each, the strongest evidence first:
            `centre` and `centre_std` as x, y, z in m, `volume` and `volume_std` in m³,
            `conductivity` in S/m and its `log_std`. `volume_range` and `conductivity_range` hold
            the truth in 19 of 20 cases; an open end is 0 or None, and older results lack them. The
            images show these shapes.
        error_budget: A dict for each `source` of uncertainty: its `cause` and its `remedy` in
            words, and its part in `outline_std`, `electrode_std` and `log_std`. Those are root
            mean squares, and add in squares. It is empty in older results.
        x: The pixels' centres, in m.
        y: Likewise.
        conductivity: [y, x] in S/m, at mid-height.
        log_std: [y, x], the standard deviation of log σ.
        segmentation: [y, x]: -1 resistive, 0 background, +1 conductive.
        z: The heights of the layers of `volume`, in m.
        volume: [z, y, x] in S/m, for a 3D model.
        contrast: [z, y, x], `volume` over its tissue's level; NaN outside the imaged tissues.
        volume_segmentation: [z, y, x], as `segmentation`.
        frequencies: (F,) in Hz, if several were imaged. The next four then start with that axis.
        admittivity: [y, x] in S/m, complex.
        admittivity_volume: [z, y, x] in S/m, complex.
        modulus_std: [y, x], the standard deviation of log |γ|.
        phase_std: [y, x] in radians, if the phase was estimated.
        region_map: [y, x], each pixel's number in `regions`; 0 is the background.
        voltages: The fitted ones in V, shaped like the data's, also where none was measured or
            used. None in older results.
        details: Internal.
    """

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
    history: list[dict[str, Any]]
    settings: dict[str, Any]
    versions: dict[str, str]
    ring_outlines: Array | None
    spacings: Array | None
    width_over_depth: list[float] | None = None
    tissues: dict[str, float] | None = None
    spectrum: list[dict[str, Any]] | None = None
    regions: list[dict[str, Any]] | None = None
    targets: list[dict[str, Any]] = field(default_factory=list)
    error_budget: list[dict[str, Any]] = field(default_factory=list)

    x: Array
    y: Array
    conductivity: Array
    log_std: Array
    segmentation: Array
    z: Array | None = None
    volume: Array | None = None
    contrast: Array | None = None
    volume_segmentation: Array | None = None
    frequencies: Array | None = None
    admittivity: Array | None = None
    admittivity_volume: Array | None = None
    modulus_std: Array | None = None
    phase_std: Array | None = None
    region_map: Array | None = None
    voltages: Array | None = None

    details: Details

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Result: {state} after {self.iterations} iterations, {self.verdict}, miss "
            f"{self.miss:.1%}, misfit {self.misfit:.3g}, {len(self.warnings)} warnings>"
        )

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        from eit_dolfinx.report.drawing import as_png
        from eit_dolfinx.report.overview import overview_figure

        return as_png(overview_figure(self), dpi=80)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result folder. Under MPI rank 0 writes, and the others return at once."""
        if self.details.mesh is not None:
            write_folder(self, Path(folder), overwrite=overwrite)

    def conductivity_at(self, points: ArrayLike) -> Array:
        """σ in S/m at points (..., 2) or (..., 3), interpolated in the image; NaN outside.

        Points without a height are taken in the plane of `conductivity`.
        """
        places = np.asarray(points, dtype=float)
        if places.shape[-1:] not in ((2,), (3,)):
            raise InputError(f"points must have the shape (..., 2) or (..., 3), not {places.shape}")
        if places.shape[-1] == 3 and self.z is not None and self.volume is not None:
            return np.exp(sample_grid((self.x, self.y, self.z), np.log(self.volume), places))
        return np.exp(sample_grid((self.x, self.y), np.log(self.conductivity), places[..., :2]))

    def to_dolfinx(self, comm: "MPI.Comm | None" = None) -> "dolfinx.fem.Function":
        """The estimate in S/m, as a quadratic Function on its mesh. Collective.

        With tissues it is discontinuous. If the phase was estimated it is the complex admittivity,
        for a sweep at the lowest frequency. All ranks of `comm` must hold this result; by default
        it is that of all ranks.
        """
        start_fenicsx()
        from mpi4py import MPI

        from eit_dolfinx.results.as_function import as_function

        return as_function(self, comm or MPI.COMM_WORLD)

    def model(self, case: "Case | None" = None, comm: "MPI.Comm | None" = None) -> "Model":
        """A `Model` of the estimated body, in the case's coordinates. Collective; close it.

        It has the frame's patterns, and `solve` takes the estimated σ and contacts by default.
        If the body came from files, a loaded result needs its `case`; without it the model has
        the stored mesh, and no `shape`.
        """
        start_fenicsx()
        from mpi4py import MPI

        from eit_dolfinx.results.as_model import EstimatedModel

        return EstimatedModel(self, case, comm or MPI.COMM_WORLD)

    def plot(
        self, axes: "Axes | None" = None, show: str = "conductivity", **style: Any
    ) -> "AxesImage":
        """Draw an image with the outline and the electrodes. Returns it, for a colour bar.

        Args:
            axes: By default pyplot's current ones.
            show: "conductivity", "log_std", "segmentation", "iterates" for the outline after
                each iteration, or "phase" in degrees if that was estimated.
            style: For ``imshow``, such as ``cmap``, ``vmin`` or ``norm``.
        """
        from eit_dolfinx.report.drawing import draw_result

        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.gca()
        return draw_result(axes, self, show, **style)


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a folder that `reconstruct`, `track` or `Result.save` wrote, in any release."""
    return read_folder(Path(folder), Result)


def with_findings(result: Result, findings: list[Finding]) -> Result:
    warnings, notes = messages(findings, "warning"), messages(findings, "note")
    return replace(result, findings=findings, warnings=warnings, notes=notes)
