"""Iterating on a coarse mesh whose voltages are corrected to those of a finer one."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.forward.model import ForwardModel
from eit_dolfinx.forward.solver import BasisSolution
from eit_dolfinx.support.arrays import Array


@dataclass(eq=False)
class MeshError:
    """What the coarse mesh's resistance vector lacks. It varies slowly with the unknowns.

    Attributes:
        model: On the finer mesh, which is put off until the shape is roughly known.
        offset: The error at the last measurement, for a conductivity level of 1; None before it.
    """

    comm: MPI.Comm
    model: ForwardModel | None = None
    offset: Array | None = None

    def at(self, level: complex) -> Array | float:
        return 0.0 if self.offset is None else self.offset * np.exp(-level)

    def fine_model(self, shape: Shape) -> ForwardModel:
        """The model on the finer mesh, moved to `shape`. Collective."""
        if self.model is None:
            self.model = ForwardModel(self.comm, shape)
        else:
            self.model.move_or_remesh(shape)
        return self.model

    def measure(self, shape: Shape, solution: BasisSolution, coarse: Array, level: complex) -> None:
        """Solve again on the finer mesh what gave the resistance vector `coarse`. Collective."""
        model = self.fine_model(shape)
        fine = model.resistance_vector(model.solve(solution.conductivity, solution.contacts))
        self.offset = (fine - coarse) * np.exp(level)
