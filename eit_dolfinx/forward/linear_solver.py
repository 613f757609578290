"""A PETSc solver for many right-hand sides at once."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import EitError, InputError, OutOfMemoryError
from eit_dolfinx.support.fenicsx import is_out_of_memory
from eit_dolfinx.support.parallel import shared_errors, total

type Options = Mapping[str, str | int | float | bool]

_MUMPS: Options = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
_METIS: Options = {"mat_mumps_icntl_7": 5, "mat_mumps_icntl_14": 40, "mat_mumps_icntl_27": 128}
CHOLESKY: Options = {**_MUMPS, **_METIS, "pc_type": "cholesky"}
# For small systems, whose factorisation takes less time than METIS does.
MINIMUM_FILL: Options = {"mat_mumps_icntl_7": 2}
# Half the time and the memory. Not every build of PETSc has it.
SINGLE_PRECISION: Options = {"pc_precision": "single"}
# PETSc's own, for matrices so small that MUMPS spends most of its time on its bookkeeping.
_PLAIN_CHOLESKY: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_mat_ordering_type": "qmd",
    "pc_factor_zeropivot": 1e-300,
}
MULTIGRID: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-9,
    "ksp_max_it": 1000,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
}
# Multigrid from quadratic elements to linear ones on the same cells, which are factored.
TWO_LEVELS: Options = {
    "ksp_type": "cg",
    "ksp_max_it": 1000,
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "pc_mg_galerkin": "both",
    # SOR works within each rank, and on many comes near a Jacobi step, which would diverge. So its
    # step is divided by the largest eigenvalue, which on one rank is 1.
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_chebyshev_esteig": "0,0.9,0,1.1",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    **{f"mg_coarse_{key}": value for key, value in CHOLESKY.items()},
}
# Below this, sending the right-hand sides through MUMPS costs more than sharing a factorisation
# saves. Each rank then factors a copy, and solves for its share of them.
_FEW_ROWS = 25_000
FEW_IN_SINGLE = 100_000  # the same for quadratic elements in single precision: quick to factor
# An allocation failed, or the limit that ICNTL(23) sets is too low.
_MUMPS_OUT_OF_MEMORY = -5, -7, -13, -19
_FACTORISATIONS = "lu", "cholesky", "redundant"
# Of the scaled residual. Up to here the voltages stay within the error of the default mesh.
_LARGEST_RESIDUAL = 1e-4


@dataclass(frozen=True, eq=False)
class Solved:
    """This rank's rows of the solutions, and of what they leave of the right-hand sides."""

    solutions: Array
    residuals: Array


class LinearSolver:
    """Solves with `matrix`, which it owns; a changed matrix is factored again. Collective.

    `defaults` give way to options set under `prefix` in PETSc's database, and those to `options`.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        prefix: str,
        defaults: Options,
        options: Options | None = None,
        *,
        is_definite: bool = True,
        is_tiny: bool = False,
        is_quick_to_factor: bool = False,
    ) -> None:
        self.matrix, self._prefix, self._is_definite = matrix, prefix, is_definite
        database = PETSc.Options(prefix)
        # The prefixes of the package's other solvers start with the first one's.
        own = {
            k: v for k, v in database.getAll().items() if not k.startswith(("complex_", "prior_"))
        }
        self._chosen = {**own, **(options or {})}
        if defaults["ksp_type"] == "preonly" and (
            self._chosen.get("pc_type", defaults["pc_type"]) not in _FACTORISATIONS
        ):
            # Applied once, any other preconditioner only approximates the solution.
            defaults = {**MULTIGRID, "ksp_type": "cg" if is_definite else "gmres"}
        elif is_tiny and defaults["ksp_type"] == "preonly" and not self._chosen:
            defaults = _PLAIN_CHOLESKY
        self._unread = set(self._chosen)
        self._options = {key: value for key, value in defaults.items() if key not in database}
        self._options.update(options or {})
        self._tolerance = max(_LARGEST_RESIDUAL, float(defaults.get("ksp_rtol", 0)))
        few = FEW_IN_SINGLE if is_quick_to_factor else _FEW_ROWS
        is_small = defaults["ksp_type"] == "preonly" and matrix.size[0] < few
        self._is_copied = is_small and matrix.comm.size > 1 and not self._chosen
        self._copy: PETSc.Mat | None = None
        self._guess: Array | None = None  # the last solutions, if the next iterations start there
        self.ksp = PETSc.KSP().create(PETSc.COMM_SELF if self._is_copied else matrix.comm)
        self.ksp.setOptionsPrefix(prefix)
        if not self._is_copied:
            self.ksp.setOperators(matrix)
        try:
            with self._options_set():
                self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc refused the options of {prefix}: {_cause(error)}") from error

    def coarsen_by(self, interpolation: PETSc.Mat) -> None:
        """For `TWO_LEVELS`. The solver takes the matrix over."""
        if self.ksp.getPC().getType() == "mg":
            self.ksp.getPC().setMGInterpolation(1, interpolation)
        interpolation.destroy()

    @contextlib.contextmanager
    def _options_set(self) -> Iterator[None]:
        database = PETSc.Options(self._prefix)
        before = {key: database.getString(key) for key in self._options if key in database}
        for key, value in self._options.items():
            database[key] = value
        try:
            yield
        finally:
            self._unread = {
                key for key in self._unread if not PETSc.Options().used(self._prefix + key)
            }
            for key in self._options:
                del database[key]
            for key, value in before.items():
                database[key] = value

    def _solutions(self, matrix: PETSc.Mat, loads: Array) -> Array:
        solution = np.zeros(loads.shape, order="F") if self._guess is None else self._guess
        known, unknown = _dense(matrix, np.asfortranarray(loads)), _dense(matrix, solution)
        try:
            with self._options_set():
                self.ksp.setUp()
                self._check_factors()
                self.ksp.matSolve(known, unknown)
        except PETSc.Error as error:
            if is_out_of_memory(error) or self._mumps_status() in _MUMPS_OUT_OF_MEMORY:
                raise self._out_of_memory() from error
            raise EitError(self._failure(f"failed ({_cause(error)})")) from error
        finally:
            known.destroy()
            unknown.destroy()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise EitError(self._failure(f"failed with PETSc's reason {reason}"))
        self._guess = solution if self.ksp.getInitialGuessNonzero() else None
        return np.array(solution, order="C")

    def _check_factors(self) -> None:
        """PETSc only notes that a factorisation failed, and the solve then fails in other words."""
        if self._mumps_status() in _MUMPS_OUT_OF_MEMORY:
            raise self._out_of_memory()
        if (status := self._mumps_status()) < 0:
            raise EitError(self._failure(f"failed to factor, with MUMPS's status {status}"))

    def _mumps_status(self) -> int:
        """INFOG(1), which is the same on all ranks; 0 for any other solver."""
        with contextlib.suppress(PETSc.Error):
            if self.ksp.getPC().getFactorSolverType() == "mumps":
                return self.ksp.getPC().getFactorMatrix().getMumpsInfog(1)
        return 0

    def _out_of_memory(self) -> OutOfMemoryError:
        return OutOfMemoryError.during(f"the solve for {self.matrix.size[0]:,} unknowns")

    def _solutions_from_copy(self, loads: Array) -> Array:
        comm = self.matrix.comm.tompi4py()
        self._copy = self.matrix.getRedundantMatrix(comm.size, PETSc.COMM_SELF, self._copy)
        self._copy.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._copy.setOption(PETSc.Mat.Option.SPD, self._is_definite)
        self.ksp.setOperators(self._copy)
        own = np.vstack(comm.alltoall(np.array_split(loads, comm.size, axis=1)))
        with shared_errors(comm):
            own = self._solutions(self._copy, own) if own.size else own
        return np.hstack(comm.alltoall(np.split(own, self.matrix.getOwnershipRanges()[1:-1])))

    def solve(self, loads: Array) -> Solved:
        """Solve for columns of rank-local rows, and check the answer."""
        if self._is_copied:
            solution = self._solutions_from_copy(loads)
        else:
            solution = self._solutions(self.matrix, loads)
        # An exact factorisation serves all columns alike, so one mixture of them shows any failure.
        is_direct = self.ksp.getType() == "preonly" and not self._chosen
        is_direct &= "pc_precision" not in self._options
        mixture = np.cos(np.arange(loads.shape[1]))[:, None]
        known, found = (loads @ mixture, solution @ mixture) if is_direct else (loads, solution)
        with np.errstate(all="ignore"):
            residuals = self._multiply(found)
            np.subtract(known, residuals, out=residuals)
            size = self._scaled_size(residuals, found)
        if not size <= self._tolerance:
            raise EitError(self._failure(f"failed: it left a relative residual of {size:.1e}"))
        if self._unread and not self.matrix.comm.rank:
            _warn_of_unread(*sorted(self._unread))
        return Solved(solution, np.zeros(loads.shape) if is_direct else residuals)

    def _scaled_size(self, residuals: Array, solutions: Array) -> float:
        """The worst column's residual, each row divided by its diagonal entry, over its solution.

        Unscaled, the huge rows of good contacts would hide what is wrong in all the others.
        """
        diagonal = self.matrix.getDiagonal()
        scaled = np.einsum("ij,ij,i->j", residuals, residuals, diagonal.array_r**-2.0)
        diagonal.destroy()
        squares = np.array([scaled, np.einsum("ij,ij->j", solutions, solutions)])
        left, found = total(self.matrix.comm.tompi4py(), squares)
        return float(np.sqrt(np.max(left / np.where(left == 0, 1, found), initial=0)))

    def _failure(self, symptom: str) -> str:
        used = {"ksp_type": self.ksp.getType(), "pc_type": self.ksp.getPC().getType()}
        listed = ", ".join(f"{key} = {value}" for key, value in (used | self._chosen).items())
        remedy = "Check for conductivities or contact impedances that are many decades apart"
        if self._chosen:
            remedy = "Drop or change those given in solver.petsc_options or PETSC_OPTIONS"
        return f"the linear solver {self._prefix}ksp {symptom}, with the options {listed}. {remedy}"

    def _multiply(self, columns: Array) -> Array:
        if self.matrix.comm.size == 1:  # SciPy goes through the matrix once, for all columns
            starts, indices, values = self.matrix.getValuesCSR()
            return sparse.csr_array((values, indices, starts), self.matrix.size) @ columns
        factor = _dense(self.matrix, np.asfortranarray(columns))
        product = self.matrix.matMult(factor)
        values = product.getDenseArray().copy()
        factor.destroy()
        product.destroy()
        return values

    def close(self) -> None:
        self.ksp.destroy()
        self.matrix.destroy()
        if self._copy is not None:
            self._copy.destroy()


@cache  # so that a run's many solvers say it once
def _warn_of_unread(*keys: str) -> None:
    logging.getLogger("eit_dolfinx").warning(
        "PETSc never read the option %s. It is misspelt, or belongs to another solver.",
        ", ".join(keys),
    )


def _dense(matrix: PETSc.Mat, columns: Array) -> PETSc.Mat:
    """A PETSc view of this rank's rows, which must be in Fortran order."""
    size = matrix.getSizes()[0], (PETSc.DECIDE, columns.shape[1])
    return PETSc.Mat().createDense(size, array=columns, comm=matrix.comm)


def _cause(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1]
