"""A PETSc solver for many right-hand sides at once."""

import contextlib
from collections.abc import Iterator, Mapping

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from eit_dolfinx.arrays import Array
from eit_dolfinx.errors import EitError, InputError

type Options = Mapping[str, str | int | float | bool]

_MUMPS: Options = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
_METIS: Options = {"mat_mumps_icntl_7": 5, "mat_mumps_icntl_14": 40}
CHOLESKY: Options = {**_MUMPS, **_METIS, "pc_type": "cholesky"}
LU: Options = {**_MUMPS, **_METIS, "pc_type": "lu"}
MULTIGRID: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-9,
    "ksp_max_it": 1000,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
}


class LinearSolver:
    """Solves with `matrix`, which it owns; a changed matrix is factored again. Collective.

    `defaults` give way to options set under `prefix` in PETSc's database, and those to `options`.
    """

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, defaults: Options, options: Options | None = None
    ) -> None:
        self.matrix, self._prefix = matrix, prefix
        database = PETSc.Options(prefix)
        self._options = {key: value for key, value in defaults.items() if key not in database}
        self._options.update(options or {})
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(matrix)
        try:
            with self._options_set():
                self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc refused the options of {prefix}: {_cause(error)}") from error

    @contextlib.contextmanager
    def _options_set(self) -> Iterator[None]:
        database = PETSc.Options(self._prefix)
        before = {key: database.getString(key) for key in self._options if key in database}
        for key, value in self._options.items():
            database[key] = value
        try:
            yield
        finally:
            for key in self._options:
                del database[key]
            for key, value in before.items():
                database[key] = value

    def _dense(self, columns: Array) -> PETSc.Mat:
        """A PETSc view of this rank's rows, which must be in Fortran order."""
        size = self.matrix.getSizes()[0], (PETSc.DECIDE, columns.shape[1])
        return PETSc.Mat().createDense(size, array=columns, comm=self.matrix.comm)

    def solve(self, loads: Array) -> Array:
        """Solve for columns of rank-local rows."""
        solution = np.zeros(loads.shape, order="F")
        known, unknown = self._dense(np.asfortranarray(loads)), self._dense(solution)
        try:
            with self._options_set():
                self.ksp.matSolve(known, unknown)
        except PETSc.Error as error:
            raise EitError(f"PETSc could not solve: {_cause(error)}") from error
        finally:
            known.destroy()
            unknown.destroy()
        reason = self.ksp.getConvergedReason()
        failed = reason < 0 or not np.isfinite(solution).all()
        if self.matrix.comm.tompi4py().allreduce(failed, MPI.LOR):
            raise EitError(
                f"the linear solver {self._prefix}ksp failed with PETSc's reason {reason}. "
                "Check solver.petsc_options, and that every part of the mesh has an electrode"
            )
        return solution

    def multiply(self, columns: Array) -> Array:
        factor = self._dense(np.asfortranarray(columns))
        product = self.matrix.matMult(factor)
        values = product.getDenseArray().copy()
        factor.destroy()
        product.destroy()
        return values

    def close(self) -> None:
        self.ksp.destroy()
        self.matrix.destroy()


def _cause(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1]
