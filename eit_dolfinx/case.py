"""A case: the body, its electrodes, the data and what to estimate. docs/case.md has each key."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.schema import ANY_CASE, Fraction, Number, Ordinal, Positive, Table, Whole

PATH_KEYS = {"body": ("outline", "mesh"), "data": ("file", "reference", "stimulation")}
Resolution = Annotated[Literal["coarse", "default", "fine"], ANY_CASE]
Positives = Annotated[tuple[Positive, ...], Field(min_length=1)]
Frequencies = Positive | Positives | Literal["all"] | None
_NotNegative = Annotated[Number, Field(ge=0)]
Permittivity = _NotNegative | tuple[_NotNegative, ...]


class Body(Table):
    """The starting geometry, or the true one if it is not estimated. Lengths in m."""

    table: ClassVar[str] = "body"
    kind: Annotated[Literal["any", "chest"], ANY_CASE] = "any"
    circumference: Positive | None = None
    radius: Positive | None = None
    fourier: tuple[Number, ...] | None = None
    outline: Path | None = None
    mesh: Path | None = None
    file_unit: Annotated[Literal["m", "cm", "mm"], ANY_CASE] | None = None
    height: Positive | None = None
    taper: tuple[Number, ...] | None = None
    width: Positive | None = None
    depth: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = "circumference", "radius", "fourier", "outline", "mesh"
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"[body] needs exactly one of {', '.join(keys)}; it has {found}")
        if self.height is None and self.mesh is None and self.kind != "chest":
            raise InputError("body.height is missing")
        if self.file_unit and not (self.outline or self.mesh):
            raise InputError("body.file_unit is for an outline or mesh file; all keys are in m")
        for key, series in ("fourier", self.fourier), ("taper", self.taper):
            if series is not None and len(series) % 2 == 0:
                raise InputError(
                    f"body.{key} has {len(series)} values; [a0, cos 1..N, sin 1..N] is odd"
                )
            limits.check(f"modes in body.{key}", len(series or ()) // 2, limits.FOURIER_MODES)
        return self


class Electrodes(Table):
    """Equal electrodes on the body's wall. Lengths in m, contact impedances in Ω·m²."""

    table: ClassVar[str] = "electrodes"
    count: Annotated[Whole, Field(ge=4)]
    width: Positive | None = None
    direction: Annotated[Literal["clockwise", "counterclockwise"], ANY_CASE] | None = None
    first_angle_deg: Number | None = None
    start_angles_deg: tuple[Number, ...] | None = None
    spacings: tuple[Positive, ...] | None = None
    open_gaps: tuple[Ordinal, ...] = ()
    find_gaps: bool = True
    spacing_tolerance: Annotated[Fraction, Field(gt=0)] = 0.02
    contact_impedance: Positive | tuple[Positive, ...] | None = None
    height: Positive | None = None
    ring_heights: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    ring_order: Annotated[Literal["rings", "zigzag", "square"], ANY_CASE] = "rings"
    shape: Annotated[Literal["rectangle", "round"], ANY_CASE] = "rectangle"
    groups: tuple[int | str, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits.check("electrodes.count", self.count, limits.ELECTRODES)
        for key in "start_angles_deg", "spacings", "contact_impedance", "groups":
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != self.count:
                raise InputError(
                    f"electrodes.{key} has {len(values)} values for {self.count} electrodes"
                )
        if self.first_angle_deg is not None and self.start_angles_deg is not None:
            raise InputError("give electrodes.first_angle_deg or start_angles_deg, not both")
        if self.spacings and self.start_angles_deg:
            raise InputError("give electrodes.spacings or start_angles_deg, not both")
        if max(self.open_gaps, default=0) > self.count:
            raise InputError(f"electrodes.open_gaps: there is no electrode {max(self.open_gaps)}")
        rings = len(self.ring_heights or [0])
        if self.ring_order != "rings" and rings < 2:
            raise InputError(
                f'electrodes.ring_order = "{self.ring_order}" needs two or more ring_heights'
            )
        if self.count % rings or self.count < 2 * rings:
            raise InputError(
                f"electrodes.count = {self.count} does not divide evenly into the {rings} rings "
                "of ring_heights, with at least 2 in each"
            )
        if self.shape == "round" and self.height not in (None, self.width):
            raise InputError("round electrodes have the diameter electrodes.width; drop the height")
        return self


class Protocol(Table):
    """What the values of a flat vector are."""

    table: ClassVar[str] = "data.protocol"
    current: Positive
    order: Annotated[Literal["rotating", "fixed"], ANY_CASE]
    drive_skip: Whole = 0
    measure_skip: Whole = 0
    driven: bool | None = None
    gain: Number = 1.0
    column: Ordinal | None = None
    imaginary_column: Ordinal | None = None
    reference_column: Ordinal | None = None
    reference_imaginary_column: Ordinal | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gain == 0:
            raise InputError("data.protocol.gain must not be 0")
        return self


class Data(Table):
    table: ClassVar[str] = "data"
    file: Path | None = None
    reference: Path | None = None
    current_unit: Literal["A", "mA", "uA", "µA", "μA"] | None = None
    voltage_unit: Literal["V", "mV", "uV", "µV", "μV"] | None = None
    noise_relative: Fraction | None = None
    noise_floor: Fraction | None = None
    frame: Ordinal | None = None
    frames: tuple[Ordinal, Ordinal] | None = None
    rate: Positive | None = None
    calibrated: bool | None = None
    frequency: Frequencies = None
    variable: str | None = None
    reference_variable: str | None = None
    stimulation: Path | None = None
    numbered_from: Literal[0, 1] | None = None
    part: Annotated[Literal["real", "magnitude", "complex"], ANY_CASE] = "real"
    magnitudes: bool = False
    drop_electrodes: tuple[Ordinal, ...] = ()
    drop_driven: bool = False
    find_bad_channels: bool = True
    protocol: Protocol | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frame and self.frames:
            raise InputError("give data.frame or data.frames, not both")
        if self.frames and self.frames[0] > self.frames[1]:
            raise InputError(f"data.frames = {list(self.frames)} must be the first and the last")
        if self.noise_relative == 0 and self.noise_floor == 0:
            raise InputError(
                "data.noise_relative and noise_floor are both 0; leave them out to have the "
                "noise chosen from the data"
            )
        return self


class Estimate(Table):
    table: ClassVar[str] = "estimate"
    geometry: bool | None = None
    outline: bool = True
    electrodes: bool = True
    conductivity: bool = True
    taper: bool = False
    modes: Annotated[Ordinal, Field(le=limits.FOURIER_MODES)] = 15


class Prior(Table):
    table: ClassVar[str] = "prior"
    conductivity: Annotated[Literal["smooth", "sharp"], ANY_CASE] = "smooth"
    conductivity_mean: Positive | None = None
    conductivity_std: Positive | None = None
    phase_std_deg: Annotated[Positive, Field(le=90)] | None = None
    correlation_length: Positive | None = None
    sharp_weight: Positive = 1.0
    outline_std: Positive | None = None
    outline_decay: Positive | None = None
    angle_std_deg: Positive | None = None


class Solver(Table):
    table: ClassVar[str] = "solver"
    method: Annotated[Literal["levenberg-marquardt", "paper"], ANY_CASE] = "levenberg-marquardt"
    shape_derivative: Annotated[Literal["volume", "boundary"], ANY_CASE] | None = None
    dimension: Literal[2, 3] | None = None
    resolution: Resolution = "default"
    refinement: Annotated[Number, Field(ge=0.5, le=100)] = 1.0
    conductivity_spacing: Positive | None = None
    background_radius: Positive | None = None
    max_iterations: Ordinal = 150
    linear: Annotated[Literal["direct", "iterative"], ANY_CASE] = "direct"
    petsc_options: dict[str, bool | int | float | str] = {}


class SeriesKeys(Table):
    table: ClassVar[str] = "series"
    baseline: tuple[Ordinal, Ordinal] | None = None
    motion: bool = True
    method: Annotated[Literal["linear", "nonlinear"], ANY_CASE] = "linear"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.baseline and self.baseline[0] > self.baseline[1]:
            raise InputError(
                f"series.baseline = {list(self.baseline)} must be the first and the last"
            )
        return self


class Inclusion(Table):
    table: ClassVar[str] = "simulation.inclusions"
    centre: Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
    radius: Positive
    conductivity: Positive | Positives
    permittivity: Permittivity = 0.0


class Simulation(Table):
    table: ClassVar[str] = "simulation"
    conductivity: Positive | Positives = 1.0
    permittivity: Permittivity = 0.0
    frequencies: Positives | None = None
    inclusions: tuple[Inclusion, ...] = ()
    current: Positive = 1e-3
    drive_skip: Whole = 0
    noise_relative: Fraction = 0.0
    noise_floor: Fraction = 0.0
    seed: Whole = 0

    @property
    def materials(self) -> list["Simulation | Inclusion"]:
        """The background, and then the inclusions."""
        return [self, *self.inclusions]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.frequencies or ())
        if len(set(self.frequencies or ())) < count:
            raise InputError("simulation.frequencies names one frequency twice")
        for material in self.materials:
            for key in "conductivity", "permittivity":
                value, place = getattr(material, key), f"{material.table}.{key}"
                if isinstance(value, tuple) and len(value) != count:
                    raise InputError(
                        f"{place} has {len(value)} values for the {count} simulation.frequencies"
                    )
            if material.permittivity and not count:
                raise InputError(f"{material.table}.permittivity needs simulation.frequencies")
        return self


class Case(Table):
    """Everything a run needs. In code, each table may be given as a dict."""

    body: Body
    electrodes: Electrodes
    data: Data = Field(default_factory=Data)
    estimate: Estimate = Field(default_factory=Estimate)
    prior: Prior = Field(default_factory=Prior)
    solver: Solver = Field(default_factory=Solver)
    series: SeriesKeys = Field(default_factory=SeriesKeys)
    simulation: Simulation = Field(default_factory=Simulation)

    def replace(self, **tables: dict[str, Any]) -> "Case":
        """A copy with some keys changed: ``case.replace(estimate={"geometry": False})``."""
        old = self.model_dump(exclude_unset=True)
        return Case(**old | {name: old.get(name, {}) | keys for name, keys in tables.items()})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.body.mesh is None:
            self._check_electrodes_on_outline()
        else:
            self._check_mesh_settles_geometry()
        beyond = [number for number in self.data.drop_electrodes if number > self.electrodes.count]
        if beyond:
            raise InputError(f"data.drop_electrodes: there is no electrode {beyond[0]}")
        if self.solver.method == "paper" and self.prior.conductivity == "sharp":
            raise InputError('solver.method = "paper" has the paper\'s smooth prior only')
        if self.solver.method == "paper" and self.data.part == "complex":
            raise InputError('solver.method = "paper" estimates no phase; drop data.part')
        if self.estimate.taper and len(self.electrodes.ring_heights or ()) < 2:
            raise InputError("estimate.taper needs two or more electrodes.ring_heights")
        return self

    def _check_electrodes_on_outline(self) -> None:
        if self.electrodes.width is None:
            raise InputError("electrodes.width is missing")
        if self.electrodes.direction is None:
            raise InputError(
                'electrodes.direction is missing: "clockwise" or "counterclockwise", seen from '
                "above. A mirror image fits the data equally well, so it cannot be guessed"
            )
        if self.body.kind == "chest" and not (
            self.electrodes.height or self.electrodes.shape == "round"
        ):
            raise InputError(
                'body.kind = "chest" needs electrodes.height, or round electrodes. Current leaves '
                "the plane of a belt, and a model without that shows a false conductive core"
            )
        if self.electrodes.groups is not None:
            raise InputError("electrodes.groups needs body.mesh")

    def _check_mesh_settles_geometry(self) -> None:
        if self.estimate.geometry:
            raise InputError("a body.mesh cannot move: set estimate.geometry = false")
        placing = "spacings", "first_angle_deg", "start_angles_deg", "height", "ring_heights"
        given = [
            f"electrodes.{key}" for key in placing if getattr(self.electrodes, key) is not None
        ]
        if given or self.body.taper:
            raise InputError(f"body.mesh settles the geometry; drop {(given or ['body.taper'])[0]}")

    @property
    def shape_derivative(self) -> str:
        usual = "boundary" if self.solver.method == "paper" else "volume"
        return self.solver.shape_derivative or usual

    @property
    def calipers(self) -> dict[int, float]:
        """The body's extents that were measured, by their axis."""
        return {axis: size for axis, size in enumerate((self.body.width, self.body.depth)) if size}

    @property
    def has_own_axes(self) -> bool:
        """Whether x and y belong to the body, and not to electrode 1."""
        return self.body.kind == "chest" or bool(self.calipers)

    @property
    def estimates_outline(self) -> bool:
        return self._estimates_geometry and self.estimate.outline

    @property
    def estimates_electrodes(self) -> bool:
        return self._estimates_geometry and self.estimate.electrodes

    @property
    def _estimates_geometry(self) -> bool:
        return self.body.mesh is None and self.estimate.geometry is not False
