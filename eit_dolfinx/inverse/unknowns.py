"""The vector of unknowns: [level, geometry parameters, log z, conductivity field]."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.conductivity import CarriedConductivity, NodalConductivity
from eit_dolfinx.geometry.body import Geometry
from eit_dolfinx.meshing.background import BackgroundMesh

LEVEL = 0
# Where the paper's σ/σ* bends away from zero, and the least value that it approaches.
_BEND, _LEAST = 0.2, 0.01


@dataclass(frozen=True, eq=False)
class Tissue:
    """A baseline's field, and where the mesh's quadrature points lay in it."""

    field: Array
    places: Array


@dataclass(frozen=True, eq=False)
class Layout:
    """What the entries of the vector mean. All but the field are the *parameters*.

    Attributes:
        start: The starting geometry; None for a user's mesh.
        logarithmic: σ = exp(level + field). Otherwise σ = exp(level) (1 + field), as in the paper.
        tissue: If given, the field is the change of this tissue, which moves with the mesh.
    """

    start: Geometry | None
    count: int
    background: BackgroundMesh
    logarithmic: bool = True
    tissue: Tissue | None = None

    @property
    def shape(self) -> slice:
        return slice(1, 1 + (len(self.start.parameters) if self.start else 0))

    @property
    def contacts(self) -> slice:
        return slice(self.shape.stop, self.shape.stop + self.count)

    @property
    def parameter_count(self) -> int:
        return self.contacts.stop

    def field(self, x: Array) -> Array:
        return x[self.parameter_count :]

    def homogeneous(self, conductivity: float, contacts: Array) -> Array:
        shape = self.start.parameters if self.start else np.zeros(0)
        return np.r_[np.log(conductivity), shape, np.log(contacts), np.zeros(self.background.size)]

    def geometry(self, x: Array) -> Geometry | None:
        return self.start.with_parameters(x[self.shape]) if self.start else None

    def conductivity(self, x: Array) -> NodalConductivity:
        if self.tissue:
            nodal = x[LEVEL] + self.tissue.field + self.field(x)
            return CarriedConductivity(self.background, nodal, places=self.tissue.places)
        if self.logarithmic:
            return NodalConductivity(self.background, x[LEVEL] + self.field(x))
        linear = 1 + self.field(x)
        positive = np.where(linear > _BEND, linear, _LEAST + (_BEND - _LEAST) * _tail(linear))
        return NodalConductivity(self.background, np.exp(x[LEVEL]) * positive, logarithmic=False)

    def nodal_slopes(self, x: Array) -> Array:
        """The derivative of each nodal value of `conductivity` by its entry of the field."""
        field = self.field(x)
        return np.ones_like(field) if self.logarithmic else np.exp(x[LEVEL]) * _tail(1 + field)


def _tail(linear: Array) -> Array:
    return np.exp(np.minimum(linear - _BEND, 0) / (_BEND - _LEAST))
