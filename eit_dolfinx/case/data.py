"""The table [data]."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from eit_dolfinx.case.schema import (
    ANY_CASE,
    Fraction,
    Number,
    Ordinal,
    Positive,
    Positives,
    Table,
    Whole,
)
from eit_dolfinx.support.errors import InputError

Frequencies = Positive | Positives | Literal["all"] | None


class Protocol(Table):
    """What the values of a flat vector are.

    Attributes:
        current: The current of each drive, in A.
        order: Whether the measurements start at each drive's own electrode ("rotating") or at
            electrode 1 ("fixed").
        drive_skip: The electrodes between source and sink.
        measure_skip: The electrodes between the two of a measurement.
        driven: Whether pairs with a driven electrode are included: 256 values or 208, for 16
            electrodes. By default the length tells. False also ignores them in a full vector.
        gain: The values are divided by it; a negative one flips their sign.
        column: The table's column with the values, from 1, if it has several.
        imaginary_column: The column with their imaginary parts.
        reference_column: The column with the reference frame, in `data.reference` or else the same
            file.
        reference_imaginary_column: The column with its imaginary parts.
    """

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
    """The measurements, and how they are read.

    Attributes:
        file: The measurements, or the files of one recording in its order.
        reference: A frame of the homogeneous body; read like `file`, its frames averaged.
        current_unit: The unit of the file's currents; by default the format's.
        voltage_unit: The unit of the file's voltages; by default the format's.
        noise_relative: The noise's standard deviation as a share of each voltage; by default chosen
            from the data. For complex voltages it is that of each part, unlike in [simulation].
        noise_floor: The same as a share of the largest voltage, and for each part. The two add in
            squares.
        noise: "file" takes each value's standard deviation from the file instead, as it stands. No
            value is then screened out.
        frame: The position of the one frame to use, from 1; by default all are used.
        frames: Instead, the first and the last. `reconstruct` averages them.
        rate: Frames a second; by default the file's.
        calibrated: False if the voltages' scale is unknown, which makes the image relative; by
            default the format tells.
        frequency: Which of a sweep's frequencies to image, in Hz: one, a list or "all"; by default
            the lowest. A frame given in Python keeps all of its own.
        variable: The voltages in a .mat or .npz that has several arrays, or a workbook's sheet.
        reference_variable: The same for the reference frame.
        stimulation: A .mat with the EIDORS patterns of a bare vector.
        numbered_from: The first electrode's number in long CSV; by default 0 if a 0 occurs.
        part: What is imaged of complex voltages. A magnitude has the real part's sign.
        magnitudes: Whether the signs are lost, so that the model must supply them.
        drop_electrodes: Leave out every drive and measurement that uses these.
        drop_driven: Leave out the voltages on driven electrodes, which some devices clip.
        drop_neighbours: Also leave out those up to so many electrodes from a driven one, along its
            ring. They are the largest, and some devices saturate on them.
        find_bad_channels: Find and leave out loose electrodes, outliers, clipped values, and zeros
            that stand for none.
        protocol: The meaning of a flat vector.
    """

    table: ClassVar[str] = "data"
    file: Path | Annotated[tuple[Path, ...], Field(min_length=1)] | None = None
    reference: Path | None = None
    current_unit: Literal["A", "mA", "uA", "µA", "μA"] | None = None
    voltage_unit: Literal["V", "mV", "uV", "µV", "μV"] | None = None
    noise_relative: Fraction | None = None
    noise_floor: Fraction | None = None
    noise: Annotated[Literal["file"], ANY_CASE] | None = None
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
    drop_neighbours: Whole = 0
    find_bad_channels: bool = True
    protocol: Protocol | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frame and self.frames:
            raise InputError("give data.frame or data.frames, not both")
        if self.frames and self.frames[0] > self.frames[1]:
            raise InputError(f"data.frames = {list(self.frames)} must be the first and the last")
        if self.noise and (self.noise_relative, self.noise_floor) != (None, None):
            raise InputError("give data.noise or data.noise_relative and noise_floor, not both")
        if self.noise_relative == 0 and self.noise_floor == 0:
            raise InputError(
                "data.noise_relative and noise_floor are both 0; leave them out to have the "
                "noise chosen from the data"
            )
        return self
