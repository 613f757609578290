"""The main job: measured voltages in; conductivity, outline and electrode positions out."""

from collections.abc import Callable
from os import PathLike

from mpi4py import MPI

from eit_dolfinx.case import Case
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.given import Given
from eit_dolfinx.estimation.maps import Map
from eit_dolfinx.inverse.journal import Iteration
from eit_dolfinx.results.result import Result
from eit_dolfinx.support.communicators import own_communicator
from eit_dolfinx.support.entry import entry_point
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.workflows.task import Task


@entry_point
def reconstruct(
    case: Case,
    data: Measurements | None = None,
    *,
    reference: Measurements | None = None,
    prior_mean: Map | None = None,
    prior_std: Map | None = None,
    start: Result | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Callable[[Iteration], None] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Estimate what the case leaves open. Collective; every rank gets the result.

    Args:
        data: By default the case's data.file.
        reference: A frame of the homogeneous body; by default the case's data.reference.
        prior_mean: A guess of σ, as a function of x, (3, n), that is NaN where it knows nothing.
            The fit starts from its pattern and is drawn to it; each tissue's level stays free.
        prior_std: Likewise, a factor on the width of the prior of σ.
        start: A result of the same set-up to start from, which saves most iterations.
        checkpoint: A file written after each iteration. If it exists, the run continues from it.
        progress: Called on rank 0 with each iteration; ``print`` gives a line each.
    """
    comm = own_communicator(comm)
    if not isinstance(case, Case):
        raise InputError(f"reconstruct needs a Case, not {type(case).__name__}; see load_case")
    task = Task.of(case, data, reference, comm, Given(prior_mean, prior_std))
    return task.solve(start, checkpoint, progress).result
