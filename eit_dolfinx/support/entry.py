"""What every public function that solves needs around it."""

import functools
import sys
import threading
import traceback
from collections.abc import Callable
from types import TracebackType

from mpi4py import MPI

from threadpoolctl import ThreadpoolController

from eit_dolfinx.support.errors import EitError, InputError, OutOfMemoryError
from eit_dolfinx.support.fenicsx import check_petsc_build, is_out_of_memory
from eit_dolfinx.support.job import user_chose_threads
from eit_dolfinx.support.parallel import end_all_ranks

# gmsh, PETSc and the limit on BLAS threads each have one state for the whole process.
_ONE_AT_A_TIME = threading.RLock()


def _end_job(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    status = 2 if isinstance(error, InputError) else 1
    end_all_ranks(lambda: traceback.print_exception(kind, error, trace), status)


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes as long as a small solve, so it is done again only after an import."""
    return ThreadpoolController()


def entry_point[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Run one call at a time, with one BLAS thread, and keep its failure from hanging a job."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
            sys.excepthook = _end_job
        check_petsc_build()
        pools = _thread_pools(len(sys.modules))
        kinds = {pool.internal_api for pool in pools.lib_controllers}
        held = pools.select(internal_api=[kind for kind in kinds if not user_chose_threads(kind)])
        with _ONE_AT_A_TIME, held.limit(limits=1):
            try:
                return function(*args, **kwargs)
            except Exception as error:
                if isinstance(error, EitError) or not is_out_of_memory(error):
                    raise
                raise OutOfMemoryError.during("this call") from error

    return guarded
