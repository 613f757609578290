"""Iterating on a coarse mesh whose voltages are corrected to those of a finer one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.forward.solver import Solution
from eit_dolfinx.geometry.body import Geometry


@dataclass(eq=False)
class MeshError:
    """What the coarse mesh's resistance vector lacks. It varies slowly with the unknowns.

    Attributes:
        make_model: Meshes a geometry finely, which is put off until the outline is roughly known.
        offset: The lack at the last measurement, for a conductivity level of 1; None before it.
    """

    make_model: Callable[[Geometry], ForwardModel]
    model: ForwardModel | None = None
    offset: Array | None = None

    def at(self, level: complex) -> Array | float:
        return 0.0 if self.offset is None else self.offset * np.exp(-level)

    def fine_model(self, geometry: Geometry) -> ForwardModel:
        """Collective."""
        if self.model is None:
            self.model = self.make_model(geometry)
        else:
            self.model.settle_at(geometry)
        return self.model

    def measure(
        self, geometry: Geometry, solution: Solution, coarse: Array, level: complex
    ) -> None:
        """`solution` gave the resistance vector `coarse`. Collective."""
        model = self.fine_model(geometry)
        fine = model.resistance_vector(model.solve(solution.conductivity, solution.contacts))
        self.offset = (fine - coarse) * np.exp(level)
