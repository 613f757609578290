"""A body with the forward model that a fit iterates on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from mpi4py import MPI

import numpy as np

from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import algorithm_of
from eit_dolfinx.estimation.given import OwnPriors
from eit_dolfinx.forward.background import BackgroundMesh, background_of
from eit_dolfinx.forward.model import TYPICAL_CONTACT, ForwardModel
from eit_dolfinx.inverse.homogeneous import UnitBody
from eit_dolfinx.inverse.mesh_error import MeshError
from eit_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Domain:
    """The case's `shape`, the `background` of σ, and a `model` that `mesh_error` may correct.

    As a context it frees the models' matrices.
    """

    shape: Shape
    background: BackgroundMesh
    model: ForwardModel
    mesh_error: MeshError | None
    user_priors: OwnPriors = field(default_factory=OwnPriors)

    @classmethod
    def of(
        cls,
        shape: Shape,
        comm: MPI.Comm,
        meshed_for: Array | None = None,
        own: OwnPriors | None = None,
    ) -> "Domain":
        """Mesh the body, for the parameters `meshed_for` if they are this shape's. Collective.

        A coarser mesh stands in for that of the case where the shape allows it.
        """
        case, first = shape.case, shape
        if meshed_for is not None and meshed_for.shape == shape.parameters.shape:
            first = shape.with_parameters(meshed_for)
        is_costly = shape.can_coarsen and (
            case.solver.resolution != "coarse" or not shape.can_remesh
        )
        coarse = is_costly and algorithm_of(case).simplifies_mesh
        background = background_of(shape)  # first, since it may pass its limit
        model = ForwardModel(comm, first, coarse=coarse)
        return cls(
            shape, background, model, MeshError(model) if coarse else None, own or OwnPriors()
        )

    @cached_property
    def typical_body(self) -> UnitBody:
        """On the mesh as it first stands. Collective."""
        return UnitBody(self.model, np.full(self.shape.count, TYPICAL_CONTACT * self.shape.size))

    def finest_model(self, used: ForwardModel, shape: Shape) -> ForwardModel:
        """That of the case's resolution, moved to where a fit on `used` ended. Collective."""
        used.move(shape)
        return self.mesh_error.fine_model(shape) if self.mesh_error and used is self.model else used

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for model in self.model, self.mesh_error and self.mesh_error.model:
            if model:
                model.__exit__(failure)
