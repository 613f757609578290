"""Starting the FEniCSx that is installed, and all that depends on its version or its build."""

import logging
import sys
from functools import cache
from importlib import metadata
from typing import Any

from eit_dolfinx.support.errors import EitError
from eit_dolfinx.support.home import settle_home
from eit_dolfinx.support.process import signals_kept

_VERSIONS = "0.10", "0.11"
_PETSC_ERR_MEM = 55
_OWN, _WHEEL = "fenics-dolfinx", "dolfinx-solver-real"
_TWO_INSTALLED = (
    f"This environment has two DOLFINx, {_OWN} and the wheel {_WHEEL}, and one hides or has "
    f"overwritten the other. Run `pip uninstall {_WHEEL} mpich`. With conda, also make the "
    "environment anew, since its DOLFINx and MPI were overwritten. Then install eit-dolfinx from "
    "its source, with `pip install --no-cache-dir`, and not from a built wheel."
)


@cache
def start_fenicsx() -> None:
    """Call it before anything imports DOLFINx. Not collective."""
    settle_home()
    if all(next(iter(metadata.distributions(name=name)), None) for name in (_OWN, _WHEEL)):
        logging.getLogger("eit_dolfinx").warning(_TWO_INSTALLED)
    try:
        with signals_kept():
            _start_petsc()
            import dolfinx
    except ImportError as error:
        raise EitError(
            f"DOLFINx cannot be loaded ({error}). eit_dolfinx needs DOLFINx "
            f"{' or '.join(_VERSIONS)} with petsc4py; environment.yml gives it from conda-forge"
        ) from error
    if ".".join(dolfinx.__version__.split(".")[:2]) not in _VERSIONS:
        raise EitError(
            f"this is DOLFINx {dolfinx.__version__}, but eit_dolfinx works with "
            f"{' and '.join(_VERSIONS)} only. Its environment.yml gives one from conda-forge"
        )


def _start_petsc() -> None:
    """Start PETSc on this rank alone, unless the user's program has started it.

    Importing it starts it over all ranks, which hangs if only some of them come this way. Every
    PETSc object of the package names its communicator, so none needs PETSc's own world.
    """
    if "petsc4py.PETSc" in sys.modules:
        return
    from mpi4py import MPI

    import petsc4py

    with signals_kept():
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


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "ierr", None) == _PETSC_ERR_MEM


def geometry_dofmap(mesh: Any) -> Any:
    """The points of each cell. DOLFINx 0.11 has a list of these, one for each type of cell."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
