"""What a stored vector of unknowns holds, which is stored beside it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.support.arrays import Array


class Layout(NamedTuple):
    """With the case, this settles the meaning of each entry.

    Attributes:
        lacks_wall: In older files, a halved body that was fitted by the boundary form has none.
            This is not `stored`, since the vector's length tells it.
    """

    is_complex: bool
    is_halved: bool
    lacks_wall: bool = False

    @classmethod
    def of(cls, parameterisation: Parameterisation) -> "Layout":
        shape = parameterisation.start
        return cls(parameterisation.parts == 2, shape.is_halved, shape.is_halved > shape.has_wall)

    @classmethod
    def loaded(cls, stored: Array, shape: Shape, length: int) -> "Layout | None":
        """That of a vector of this `length`; None if it is not of the case of `shape`.

        Files from before 0.3 have none `stored`, and there the length has to tell.
        """
        halves = [(True, False), (True, True)] * shape.halved().is_halved + [(False, False)]
        options = [cls(is_complex, *half) for half in halves for is_complex in (False, True)]
        if stored.size:
            options = [option for option in options if np.array_equal(option.stored, stored)]
        return next((o for o in options if o.parameterisation(shape).size == length), None)

    def shape(self, shape: Shape) -> Shape:
        return replace(shape, is_halved=self.is_halved, has_wall=self.is_halved > self.lacks_wall)

    def parameterisation(self, shape: Shape) -> Parameterisation:
        shape = self.shape(shape)
        unit = 1.0 if self.is_complex else None
        return Parameterisation(shape, background_of(shape), phase_unit=unit)

    @property
    def stored(self) -> Array:
        return np.array([self.is_complex, self.is_halved])


def adopted(own: Parameterisation, unknowns: Array, stored_layout: Array) -> Array | None:
    """Stored unknowns in the layout of `own`; None if they are another body's."""
    layout = Layout.loaded(stored_layout, own.start, len(unknowns))
    if layout is None:
        return None
    if layout == Layout.of(own):
        return unknowns.copy()
    return own.converted(unknowns, layout.parameterisation(own.start))
