"""Complex symmetric systems, solved with a PETSc that is real."""

import logging

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_dolfinx.forward.linear_solver import LinearSolver, Options, Solved
from eit_dolfinx.support.arrays import Array, joined_rows, real_rows
from eit_dolfinx.support.errors import EitError

_log = logging.getLogger("eit_dolfinx")
# Of an entry's real and imaginary part, in the 2 x 2 block that stands for it.
_BLOCK = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
# MUMPS orders those blocks whole, and spares the matching and scaling that they do not need.
_IN_BLOCKS: Options = {f"mat_mumps_icntl_{k}": v for k, v in {15: -2, 12: 1, 6: 0, 8: 0}.items()}


class ComplexSolver:
    """Solves (A + iB)(x + iy) = f + ig as [[A, B], [B, -A]] (x, -y) = (f, g). Collective.

    That form is symmetric, which halves the work of factoring it.

    Args:
        pattern: A real matrix with the layout and the non-zeros of A and B.
    """

    def __init__(
        self, pattern: PETSc.Mat, prefix: str, defaults: Options, options: Options | None = None
    ) -> None:
        starts, columns, _ = pattern.getValuesCSR()
        rows, size = pattern.getSizes()[0]
        places = np.arange(4 * len(columns)).reshape(-1, 2, 2)
        blocks = sparse.bsr_array((places, columns, starts), (2 * rows, 2 * size)).tocsr()
        self._places = blocks.data
        self._csr = blocks.indptr.astype(PETSc.IntType), blocks.indices.astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJ([(2 * rows, 2 * size)] * 2, csr=self._csr, comm=pattern.comm)
        self._settings, self._has_options = (prefix, {**defaults, **_IN_BLOCKS}), bool(options)
        self._solver = LinearSolver(matrix, *self._settings, options, is_definite=False)

    def solve(self, entries: Array, loads: Array) -> Solved:
        """For the matrix with these `entries`, in the order of the pattern's."""
        values = (entries.view(float).reshape(-1, 2) @ _BLOCK.reshape(2, 4)).ravel()
        matrix = self._solver.matrix
        matrix.setValuesCSR(*self._csr, values[self._places])
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        solved = self._solved(real_rows(loads))
        return Solved(joined_rows(solved.solutions, 2).conj(), joined_rows(solved.residuals, 2))

    def _solved(self, loads: Array) -> Solved:
        """A case's options also serve its real solves, and what suits those may fail here."""
        try:
            return self._solver.solve(loads)
        except EitError as error:
            if not self._has_options or isinstance(error, MemoryError):
                raise
            if self._solver.matrix.comm.rank == 0:
                _log.warning("For complex values, %s. The system is factored instead.", error)
        matrix = self._solver.matrix.copy()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solver.close()
        self._solver = LinearSolver(matrix, *self._settings, is_definite=False)
        self._has_options = False
        return self._solver.solve(loads)

    def close(self) -> None:
        self._solver.close()
