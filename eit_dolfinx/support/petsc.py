"""Starting PETSc without waiting for the other ranks."""

import sys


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
