"""The vector of unknowns: [level, shape, log z, tissues' offsets, targets, wall, field].

For a complex body those are of the moduli. The phases of the level and of the contacts follow
log z, those of the tissues follow their offsets, and the phase's field follows the other.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_dolfinx.body.meshing.raw import Sites
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.body.target_form import TargetForm
from eit_dolfinx.forward.background import BackgroundMesh
from eit_dolfinx.forward.conductivity import (
    CarriedConductivity,
    NodalConductivity,
    PerturbedConductivity,
)
from eit_dolfinx.forward.targets import TargetConductivity
from eit_dolfinx.forward.wall import SHELLS
from eit_dolfinx.inverse.pattern import Pattern
from eit_dolfinx.support.arrays import Array, joined

LEVEL = 0
_BEND = 0.2  # below this the paper's σ/σ* bends away from zero
_LEAST = 0.01  # the value of σ/σ* that it then approaches


@dataclass(frozen=True, eq=False)
class CarriedField:
    """A baseline's field, and where the mesh's quadrature points lay in it."""

    field: Array
    places: Sites


@dataclass(frozen=True, eq=False)
class Parameterisation:
    """What the entries of the vector mean. All but the field are the *parameters*.

    Attributes:
        start: The body that the case describes.
        logarithmic: σ = exp(level + field). Otherwise σ = exp(level) (1 + field), as in the paper.
        carried: If given, the field is the change of this one, and both move with the mesh.
        phase_unit: For a complex body, the radians that 1 stands for in the phase's field. In
            that unit it has the same prior as the other field.
        pattern: If given, the field is the departure from it.
        target_form: If given, there are `target_count` shapes of this form in the field.
    """

    start: Shape
    background: BackgroundMesh
    logarithmic: bool = True
    carried: CarriedField | None = None
    phase_unit: float | None = None
    pattern: Pattern | None = None
    target_form: TargetForm | None = None
    target_count: int = 0

    @property
    def parts(self) -> int:
        return 1 if self.phase_unit is None else 2

    @property
    def units(self) -> Array:
        """For each part of log σ, what 1 stands for in its field."""
        return np.array([1.0] if self.phase_unit is None else [1.0, self.phase_unit])

    @property
    def shape(self) -> slice:
        return slice(1, 1 + len(self.start.parameters))

    @property
    def contacts(self) -> slice:
        return slice(self.shape.stop, self.shape.stop + self.start.count)

    @property
    def phases(self) -> slice:
        """That of the level, and then those of the contacts."""
        return slice(
            self.contacts.stop, self.contacts.stop + (self.parts - 1) * (1 + self.start.count)
        )

    @property
    def levels(self) -> Array:
        """The index of each part of the level."""
        return np.array([LEVEL, self.phases.start])[: self.parts]

    @property
    def contact_parts(self) -> Array:
        """The indices of each part of log z, (parts, M)."""
        return np.r_[self.contacts, np.r_[self.phases][1:]].reshape(self.parts, -1)

    @property
    def tissue_parts(self) -> Array:
        """The indices of each part of the tissues' offsets from the level, (parts, tissues).

        A body of one tissue needs none.
        """
        count = self.background.layers * (self.background.layers > 1)
        return self.phases.stop + np.arange(self.parts * count).reshape(self.parts, count)

    @property
    def targets(self) -> slice:
        first = self.phases.stop + self.tissue_parts.size
        each = self.target_form.count if self.target_form else 0
        return slice(first, first + self.target_count * each)

    def target_rows(self, x: Array) -> Array:
        """The entries of `targets`, a row for each."""
        assert self.target_form
        return x[self.targets].reshape(self.target_count, self.target_form.count)

    @property
    def wall(self) -> slice:
        """What each of its shells adds to log |σ|."""
        return slice(self.targets.stop, self.targets.stop + SHELLS * self.start.has_wall)

    @property
    def parameter_count(self) -> int:
        return self.wall.stop

    @property
    def size(self) -> int:
        return self.parameter_count + self.parts * self.background.size

    def field(self, x: Array) -> Array:
        return x[self.parameter_count :]

    def level_shifts(self, changes: Array) -> Array:
        """What (parameters, k) changes do to each tissue's level, as (parts, tissues, k)."""
        levels = changes[self.levels, None]
        return levels + changes[self.tissue_parts] if self.tissue_parts.size else levels

    def fields(self, x: Array) -> Array:
        """`field` as (parts, nodes, ...)."""
        return self.field(x).reshape(self.parts, self.background.size, *x.shape[1:])

    def structure(self, x: Array) -> Array:
        """How far the fields are from zero at each node, together."""
        return np.linalg.norm(self.fields(x), axis=0)

    def nodal(self, fields: Array) -> Array:
        """What `fields` add to log σ."""
        return joined([unit * field for unit, field in zip(self.units, fields, strict=True)])

    def level(self, x: Array) -> Any:
        return joined(x[self.levels])[()]

    def outer_level(self, x: Array) -> Any:
        """With the offset of the first tissue, on which the electrodes lie."""
        return self.tissue_levels(x)[0] - np.log(self.start.tissue_conductivities[0])

    def tissue_levels(self, x: Array) -> Array:
        """The logarithm of each tissue's conductivity where the field is zero."""
        offsets = joined(x[self.tissue_parts]) if self.tissue_parts.size else 0.0
        return self.level(x) + np.log(self.start.tissue_conductivities) + offsets

    def nodal_levels(self, x: Array) -> Array:
        return self.tissue_levels(x).repeat(self.background.size // self.background.layers)

    def contact_impedances(self, x: Array) -> Array:
        return np.exp(joined(x[self.contact_parts]))

    def homogeneous(self, conductivity: complex, contacts: Array) -> Array:
        x = np.zeros(self.size)
        x[self.shape] = self.start.parameters
        for indices, values in (self.levels, conductivity), (self.contact_parts, contacts):
            x[indices] = [np.log(np.abs(values)), np.angle(values)][: self.parts]
        return x

    def converted(self, x: Array, source: "Parameterisation") -> Array:
        """From unknowns of the same body, real or complex and halved or whole."""
        own, parts = np.zeros(self.size), min(self.parts, source.parts)
        common = self.phases.stop if parts == 2 else self.contacts.stop
        own[:common] = x[:common]
        own[self.tissue_parts[:parts]] = x[source.tissue_parts[:parts]]
        own[self.wall] = x[source.wall] if source.start.has_wall and self.start.has_wall else 0
        for part in range(parts):
            self.fields(own)[part] = self.background.resampled(
                source.fields(x)[part], source.background
            )
        return own

    def with_pattern(self, x: Array, times: float = 1.0) -> Array:
        """The unknowns that mean the same without the pattern; `times` -1 is the way back."""
        if self.pattern is None:
            return x
        own = x.copy()
        self.fields(own)[0] += times * self.pattern.mean
        return own

    def body(self, x: Array) -> Shape:
        return self.start.with_parameters(x[self.shape])

    def conductivity(self, x: Array) -> NodalConductivity:
        nodal = self.nodal_levels(x) + self.nodal(self.fields(x))
        nodal = nodal + self.pattern.mean if self.pattern else nodal
        if self.pattern and self.pattern.detail:
            return PerturbedConductivity(self.background, nodal, base=self.pattern.detail)
        if self.carried:
            return CarriedConductivity(
                self.background,
                nodal + self.carried.field,
                wall=x[self.wall],
                places=self.carried.places,
            )
        if self.target_form:
            return TargetConductivity(
                self.background,
                nodal,
                wall=x[self.wall],
                form=self.target_form,
                targets=self.target_rows(x),
            )
        if self.logarithmic:
            return NodalConductivity(self.background, nodal, wall=x[self.wall])
        linear = 1 + self.field(x)
        positive = np.where(linear > _BEND, linear, _LEAST + (_BEND - _LEAST) * _tail(linear))
        return NodalConductivity(self.background, np.exp(x[LEVEL]) * positive, logarithmic=False)

    def nodal_slopes(self, x: Array) -> Array:
        """The derivative of each nodal value of `conductivity` by its entry of the field."""
        field = self.field(x)
        return np.ones_like(field) if self.logarithmic else np.exp(x[LEVEL]) * _tail(1 + field)


def _tail(linear: Array) -> Array:
    return np.exp(np.minimum(linear - _BEND, 0) / (_BEND - _LEAST))
