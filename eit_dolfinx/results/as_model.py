"""A result's estimate as a forward model."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from eit_dolfinx.body.fixed import FixedShape
from eit_dolfinx.body.kinds import shape_of
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.inverse.layout import Layout
from eit_dolfinx.results.as_function import nodal_values, welded
from eit_dolfinx.solving.model import Model
from eit_dolfinx.solving.solution import Solution
from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.parallel import from_root, on_root

if TYPE_CHECKING:
    from eit_dolfinx.results.result import Result


class EstimatedModel(Model):
    """With the frame's patterns. By default it solves for the estimate's σ and contacts."""

    @entry_point
    def __init__(self, result: "Result", case: Case | None, comm: MPI.Comm) -> None:
        comm, frame = own_communicator(comm), result.details.baseline
        body = _described(result, case, comm) if case else None
        with suppress(InputError):  # a stored result names its files without their folders
            body = body or _described(result, Case(**result.settings), comm)
        if body is None:
            height = result.settings["body"]["height"]
            body = FixedShape.around_mesh(
                comm, on_root(comm, lambda: welded(result.details.mesh)), height
            )
        # The stored patterns count electrodes, and a model's count the device's channels.
        order = np.array(body.case.electrodes.order or range(1, body.count + 1)) - 1
        tables = frame.frame_currents, frame.frame_patterns
        self._set_protocol(body.case, *(own[:, order] if own.size else None for own in tables))
        self._set_body(body, comm)
        self._estimate, self._contacts = self._nearest_values(result), result.contact_impedances
        if result.spectrum and (phases := result.spectrum[0].get("contact_phases_deg")):
            self._contacts = self._contacts * np.exp(1j * np.radians(phases))

    def _nearest_values(self, result: "Result") -> dolfinx.fem.Function:
        """Those of the stored mesh's nodes, from the same tissue."""
        body, mesh, image = self.details.shape, self.details.mesh, result.details.mesh

        def stored() -> tuple[Array, Array, Array]:
            assert image is not None
            tissues = image.point_tissues if body.tissues else np.zeros(len(image.points))
            return body.alignment().inward(image.points), tissues, nodal_values(result)

        points, tissues, values = from_root(mesh.comm, stored)
        space = dolfinx.fem.functionspace(self.mesh, ("DG", 2))
        function, dofs = (
            dolfinx.fem.Function(space, dtype=values.dtype),
            space.dofmap.list[: len(mesh.cells)],
        )
        places = (space.tabulate_dof_coordinates() - body.origin)[dofs, : body.dimension]
        # The tissue is a further coordinate, in which any other is far away.
        wanted = np.c_[np.concatenate(places), body.size * mesh.cell_tissues.repeat(dofs.shape[1])]
        nearest = KDTree(np.c_[points, body.size * tissues]).query(wanted)[1]
        function.x.array[dofs.ravel()] = values[nearest]
        function.x.scatter_forward()
        return function

    def solve(
        self, conductivity: Any = None, contact_impedances: ArrayLike | None = None
    ) -> Solution:
        return super().solve(
            self._estimate if conductivity is None else conductivity,
            self._contacts if contact_impedances is None else contact_impedances,
        )


def _described(result: "Result", case: Case, comm: MPI.Comm) -> Shape:
    shape, restart = shape_of(case, comm), result.details.restart
    if layout := Layout.loaded(restart.layout, shape, len(restart.unknowns)):
        body = layout.parameterisation(shape).body(restart.unknowns)
        body = shape.with_parameters(body.parameters)
        centres = from_root(comm, lambda: body.alignment().outward(body.section().centres))
        if np.allclose(centres, result.electrode_centres, rtol=0, atol=1e-3 * body.size):
            return body
    raise InputError("the result is of another set-up than the case")
