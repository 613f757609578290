"""The one place that asks which kind of body a case has."""

from mpi4py import MPI

from eit_dolfinx.body.extruded.shape import ExtrudedShape
from eit_dolfinx.body.fixed import FixedShape
from eit_dolfinx.body.shape import Shape
from eit_dolfinx.case import Case
from eit_dolfinx.support.parallel import from_root


def shape_of(case: Case, comm: MPI.Comm) -> Shape:
    """The case's body, read and checked but not yet meshed. Collective."""
    if case.body.mesh:
        return FixedShape.of(case, case.body.mesh, comm)
    return from_root(comm, lambda: ExtrudedShape.of(case))
