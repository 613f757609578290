"""The tables [estimate], [prior], [solver] and [series]."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from eit_dolfinx.case.schema import ANY_CASE, Number, Ordinal, Positive, Table
from eit_dolfinx.support import limits
from eit_dolfinx.support.errors import InputError

Resolution = Annotated[Literal["coarse", "default", "fine"], ANY_CASE]
_Material = Annotated[Literal["insulating", "conducting"], ANY_CASE] | Positive


class Estimate(Table):
    """What is estimated. What is not keeps the value that the case gives it.

    Attributes:
        geometry: False holds both the outline and the electrodes.
        outline: Whether to estimate the outline, which is the paper's α, or a solid's shape.
        electrodes: Whether to estimate their polar angles θ, or their slides on a solid.
        conductivity: False keeps the body homogeneous.
        taper: Whether to estimate how the outline changes with height; this needs two rings.
        modes: How many Fourier modes; higher ones keep their starting values.
    """

    table: ClassVar[str] = "estimate"
    geometry: bool | None = None
    outline: bool = True
    electrodes: bool = True
    conductivity: bool = True
    taper: bool = False
    modes: Annotated[Ordinal, Field(le=limits.FOURIER_MODES)] = 15


class Prior(Table):
    """What is believed before the data is seen.

    R is the circumference over 2π, or for a solid the radius of a ball of its volume.

    Attributes:
        conductivity: "sharp" is for images with edges, and "targets" finds objects as shapes.
        target_conductivities: What each of those may be made of: "insulating", "conducting", or
            a value in S/m. By default each one's conductivity is estimated.
        conductivity_mean: In S/m. It holds the background level, which is otherwise estimated.
        conductivity_std: The standard deviation of log σ, or in the paper's method of σ over its
            mean; 0.5 by default.
        phase_std_deg: That of the phase within the body; by default learnt, from 2.6 to 21.
        correlation_length: Of the smooth prior, in m; 0.2 R by default.
        sharp_weight: A larger one gives flatter images.
        outline_std: In m. Mode j has the standard deviation of this over j to the power
            `outline_decay`. By default it is 0.35 R, and in the paper's method 0.05 R.
        outline_decay: By default 2, and in the paper's method 1.
        shape_std: How far a solid may differ from its template, in radii; 0.03 by default.
        angle_std_deg: The standard deviation of each θ; by default 360, and in the paper's method
            that over the count.
    """

    table: ClassVar[str] = "prior"
    conductivity: Annotated[Literal["smooth", "sharp", "targets"], ANY_CASE] = "smooth"
    target_conductivities: tuple[_Material, ...] | None = None
    conductivity_mean: Positive | None = None
    conductivity_std: Positive | None = None
    phase_std_deg: Annotated[Positive, Field(le=90)] | None = None
    correlation_length: Positive | None = None
    sharp_weight: Positive = 1.0
    outline_std: Positive | None = None
    outline_decay: Positive | None = None
    angle_std_deg: Positive | None = None
    shape_std: Annotated[Positive, Field(le=0.5)] | None = None

    @property
    def seeks_targets(self) -> bool:
        return self.conductivity == "targets"

    def check_targets_take(self, given: object, refusal: str) -> None:
        """Refuse what is `given`, if anything is, where targets are sought."""
        if given and self.seeks_targets:
            raise InputError(f'prior.conductivity = "targets" {refusal}')

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.target_conductivities is not None and not self.seeks_targets:
            raise InputError('prior.target_conductivities needs prior.conductivity = "targets"')
        return self


class Solver(Table):
    """The method and the discretisation. R is the circumference over 2π.

    Attributes:
        method: "paper" is the two-stage algorithm of the paper's section 5.3.
        shape_derivative: By default `reconstruct` takes the boundary form, but for a solid body the
            volume form. `Model` and `jacobians` take the volume form, except in the paper's method.
        dimension: By default 2 where that is exact; 3 forces tetrahedra.
        resolution: How fine the body's mesh is.
        refinement: Divides all cell sizes.
        conductivity_spacing: The step of the conductivity's lattice, in m; by default R/14, or R/20
            if sharp, and in 3D R/9 or R/11.
        background_radius: How far from the axis the outline may go, in m; 1.65 R by default.
        max_iterations: The most over all stages; in a sweep, for each fit of each frequency.
        linear: MUMPS, or conjugate gradients with algebraic multigrid. If it is not given, a very
            large 3D mesh gets multigrid on two levels.
        petsc_options: A table of PETSc's options, without their prefix.
    """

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
    """What only `track` reads.

    Attributes:
        baseline: Its first and last frame in the file, or another file, whose frames are averaged.
            By default all frames that are used.
        periods: The first and last frame of each, as [[1, 390], [391, 780]]. By default they are
            found, and each file starts one.
        motion: Whether the outline and the electrodes move from frame to frame.
        method: "nonlinear" refits each frame in which log σ changes by more than 0.15.
    """

    table: ClassVar[str] = "series"
    baseline: tuple[Ordinal, Ordinal] | Path | None = None
    # Left out of the table's text, which an unfinished series is known by.
    periods: tuple[tuple[Ordinal, Ordinal], ...] | None = Field(default=None, repr=False)
    motion: bool = True
    method: Annotated[Literal["linear", "nonlinear"], ANY_CASE] = "linear"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.baseline, tuple) and self.baseline[0] > self.baseline[1]:
            raise InputError(
                f"series.baseline = {list(self.baseline)} must be the first and the last"
            )
        if any(first >= last for first, last in self.periods or ()):
            raise InputError("each of series.periods must be a first and a later last frame")
        return self
