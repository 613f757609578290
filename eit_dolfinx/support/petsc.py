"""Starting PETSc without waiting for the other ranks, and checking its build."""

import sys

from eit_dolfinx.support.errors import EitError


def start_petsc() -> None:
    """Start PETSc on this rank alone, unless the user's program has started it.

    Importing it starts it over all ranks, which hangs if only some of them come this way. Every
    PETSc object of the package names its communicator, so none needs PETSc's own world.
    """
    if "petsc4py.PETSc" in sys.modules:
        return
    from mpi4py import MPI

    import petsc4py

    petsc4py.init(comm=MPI.COMM_SELF)
    from petsc4py import PETSc

    # The user's own PETSc objects still span all ranks.
    PETSc.COMM_WORLD = PETSc.Comm(MPI.COMM_WORLD)
    PETSc.Sys.setDefaultComm(PETSc.COMM_WORLD)


def check_petsc_build() -> None:
    import numpy as np
    from petsc4py import PETSc

    if PETSc.ScalarType is not np.float64:
        raise EitError(
            f"this PETSc is built for {np.dtype(PETSc.ScalarType)} numbers. eit_dolfinx needs the "
            "real build in double precision, even for complex admittivities: install "
            '"petsc=*=real*" with conda, or run `source dolfinx-real-mode` in the FEniCS container'
        )
