"""The table [simulation]."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from eit_dolfinx.case.schema import Fraction, Number, Positive, Positives, Table, Whole
from eit_dolfinx.support.errors import InputError

_NotNegative = Annotated[Number, Field(ge=0)]
Permittivity = _NotNegative | tuple[_NotNegative, ...]


class Inclusion(Table):
    """A cylinder or a ball of another material.

    Attributes:
        centre: In m: x and y of a cylinder, or x, y and z of a ball.
        radius: In m.
        conductivity: In S/m; one value, or one for each frequency.
        permittivity: Relative to vacuum; likewise.
    """

    table: ClassVar[str] = "simulation.inclusions"
    centre: Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
    radius: Positive
    conductivity: Positive | Positives
    permittivity: Permittivity = 0.0


class Simulation(Table):
    """What only `simulate` reads. Without a `contact_impedance` it takes about 0.01 R/σ.

    Attributes:
        conductivity: Of the background, in S/m; one value, or one for each frequency.
        permittivity: Relative to vacuum; likewise. It makes the voltages complex.
        frequencies: Those to simulate, in Hz.
        inclusions: A list of the tables below, as
            `[{ centre = [0.04, 0.0], radius = 0.02, conductivity = 1.0 }]`. Later ones cover
            earlier ones.
        current: In A. Each electrode in turn is the source.
        drive_skip: The electrodes between source and sink.
        noise_relative: The noise's standard deviation as a share of each voltage. For complex
            voltages it is that of both parts together, so each has it over √2, and that is the
            value to state in [data].
        noise_floor: The same as a share of the largest voltage, and likewise for both parts.
        seed: The seed of the noise.
    """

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
