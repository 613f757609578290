"""Iterating on a coarse mesh whose voltages are corrected to those of a finer one."""

from dataclasses import dataclass

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.forward.solver import TWO_LEVELS_FROM, BasisSolution
from eit_dolfinx.support.arrays import Array

FINER = 7.5  # times as many unknowns as linear tetrahedra have quadratic ones


@dataclass(eq=False)
class MeshError:
    """What the coarse mesh's resistance vector lacks. It varies slowly with the unknowns.

    Attributes:
        stand_in: The coarse model.
        model: On the finer mesh, which is put off until it is needed.
        offset: The error at the last measurement, for a conductivity level of 1; None before it.
        solution: That of the last measurement, if the fit `switches_to_quadratic` elements.
    """

    stand_in: ForwardModel
    model: ForwardModel | None = None
    offset: Array | None = None
    solution: BasisSolution | None = None

    @property
    def shares_cells(self) -> bool:
        """Whether the two differ only in the order of their elements."""
        return self.stand_in.mesh.order == 1

    @property
    def switches_to_quadratic(self) -> bool:
        """Whether the stand-in only serves until the fit is roughly known."""
        return self.shares_cells and FINER * self.stand_in.mesh.unknowns < TWO_LEVELS_FROM

    def at(self, level: complex) -> Array | float:
        return 0.0 if self.offset is None else self.offset * np.exp(-level)

    def fine_model(self, shape: Shape) -> ForwardModel:
        """The model on the finer mesh, moved to `shape`. Collective."""
        comm, first = self.stand_in.comm, shape.with_parameters(self.stand_in.meshed_for)
        if self.model is None and self.shares_cells:
            is_sound = not self.stand_in.degraded
            self.model = ForwardModel(comm, first if is_sound else shape, like=self.stand_in)
        elif self.model is None:
            self.model = ForwardModel(comm, shape)
        self.model.move_or_remesh(shape)
        return self.model

    def measure(self, shape: Shape, solution: BasisSolution, coarse: Array, level: complex) -> None:
        """Solve again on the finer mesh what gave the resistance vector `coarse`. Collective."""
        model = self.fine_model(shape)
        fine = model.solve(solution.conductivity, solution.contacts)
        self.offset = (model.resistance_vector(fine) - coarse) * np.exp(level)
        self.solution = fine if self.switches_to_quadratic else None
