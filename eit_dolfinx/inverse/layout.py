"""What a stored vector of unknowns holds, which is stored beside it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.forward.background import background_of
from eit_dolfinx.inverse.parameterisation import Parameterisation
from eit_dolfinx.support.arrays import Array


class Layout(NamedTuple):
    """With the case, this settles the meaning of each entry."""

    is_complex: bool
    is_halved: bool

    @classmethod
    def of(cls, parameterisation: Parameterisation) -> "Layout":
        return cls(parameterisation.parts == 2, parameterisation.start.is_halved)

    @classmethod
    def loaded(cls, stored: Array, shape: Shape, length: int) -> "Layout | None":
        """That of a vector of this `length`; None if it is not of the case of `shape`.

        Files from before 0.3 have none `stored`, and there the length has to tell.
        """
        options = [cls(c, h) for h in (shape.halved().is_halved, False) for c in (False, True)]
        if stored.size:
            options = [option for option in options if option == tuple(stored)]
        return next((o for o in options if o.parameterisation(shape).size == length), None)

    def shape(self, shape: Shape) -> Shape:
        return replace(shape, is_halved=self.is_halved)

    def parameterisation(self, shape: Shape) -> Parameterisation:
        shape = self.shape(shape)
        unit = 1.0 if self.is_complex else None
        return Parameterisation(shape, background_of(shape), phase_unit=unit)

    @property
    def stored(self) -> Array:
        return np.array(self)


def adopted(own: Parameterisation, unknowns: Array, stored_layout: Array) -> Array | None:
    """Stored unknowns in the layout of `own`; None if they are another body's."""
    layout = Layout.loaded(stored_layout, own.start, len(unknowns))
    if layout is None:
        return None
    if layout == Layout.of(own):
        return unknowns.copy()
    return own.converted(unknowns, layout.parameterisation(own.start))
