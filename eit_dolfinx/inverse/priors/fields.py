"""Priors on the conductivity field, applied as operators: no dense K x K matrix is formed."""

from abc import ABC, abstractmethod

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.linear_solver import CHOLESKY, LinearSolver
from eit_dolfinx.meshing.background import BackgroundMesh
from eit_dolfinx.runtime.parallel import map_columns, owned_rows

# w, k, ε, p and δ of the sharp prior; docs/method.md says how they were chosen.
_EDGE_WEIGHT, _KNEE, _FLAT_SLOPE = 50.0, 4.5, 0.1
_VALUE_WEIGHT, _FLAT_VALUE = 12.0, 0.05


class FieldPrior(ABC):
    """A prior of zero mean. `energy` is -2 log density, in the units of χ²."""

    def __init__(self, comm: MPI.Comm, background: BackgroundMesh) -> None:
        self.comm, self.background = comm, background
        self.rows = owned_rows(comm, background.size)

    @abstractmethod
    def energy(self, field: Array) -> float: ...

    @abstractmethod
    def covariance(self, field: Array, columns: Array) -> Array:
        """Apply the covariance of the Gaussian that stands in for the prior at `field`.

        That Gaussian has zero mean and the same gradient there. `columns` and the result are
        this rank's rows. Collective.
        """


class SmoothPrior(FieldPrior):
    """A Matérn field, with covariance S (1 - length² Δ)⁻² S. Cosines diagonalise Δ on the lattice.

    The diagonal S gives each node the variance std². Without it the variance would double at the
    mesh's boundary, and draw targets towards the top and bottom of a 3D body.
    """

    def __init__(
        self, comm: MPI.Comm, background: BackgroundMesh, std: float, length: float
    ) -> None:
        super().__init__(comm, background)
        self.std, self._cosines = std, []
        eigenvalues = np.ones(())
        for count, step in zip(background.shape, background.spacing, strict=True):
            waves = np.pi * np.arange(count) / count
            eigenvalues = np.add.outer(eigenvalues, (2 * length / step * np.sin(waves / 2)) ** 2)
            cosines = np.cos(np.outer(waves, np.arange(count) + 0.5))
            self._cosines.append(cosines / np.linalg.norm(cosines, axis=1, keepdims=True))
        self._spectrum = eigenvalues.reshape(-1, 1) ** -2
        squares = [cosines.T**2 for cosines in self._cosines]
        self._scale = std / np.sqrt(_along_axes(squares, self._spectrum))

    def energy(self, field: Array) -> float:
        waves = _along_axes(self._cosines, field[:, None] / self._scale)
        return float(np.sum(waves**2 / self._spectrum))

    def covariance(self, field: Array, columns: Array) -> Array:
        def apply(whole: Array) -> Array:
            waves = self._spectrum * _along_axes(self._cosines, self._scale * whole)
            return self._scale * _along_axes([cosines.T for cosines in self._cosines], waves)

        return map_columns(self.comm, apply, columns, self.background.size)


def _along_axes(matrices: list[Array], columns: Array) -> Array:
    """Multiply by the Kronecker product of square matrices."""
    values, before = columns, 1
    for matrix in matrices:
        values = matrix @ values.reshape(before, len(matrix), -1)
        before *= len(matrix)
    return values.reshape(columns.shape)


class SharpPrior(FieldPrior):
    """Total variation that levels off for steep slopes, so that jumps keep their height.

    With lengths in units of the body's `size` and t = √(|∇s|² + ε²), the energy is
    `weight` ∫ w k log(k + t) + p √(s² + δ²) dx, up to a constant. The second term draws what the
    data leaves open to the background level.
    """

    def __init__(
        self, comm: MPI.Comm, background: BackgroundMesh, size: float, weight: float
    ) -> None:
        super().__init__(comm, background)
        self._slopes = size * background.differences()
        self._edges_at_nodes = (self._slopes != 0).T.astype(float) / 2
        self._weight = weight * np.prod(background.spacing / size)
        self._solver: LinearSolver | None = None

    def _steepness(self, field: Array) -> Array:
        return np.sqrt(self._edges_at_nodes @ (self._slopes @ field) ** 2 + _FLAT_SLOPE**2)

    def energy(self, field: Array) -> float:
        edges = _KNEE * np.log((_KNEE + self._steepness(field)) / (_KNEE + _FLAT_SLOPE))
        values = np.hypot(field, _FLAT_VALUE) - _FLAT_VALUE
        return float(self._weight * np.sum(_EDGE_WEIGHT * edges + _VALUE_WEIGHT * values))

    def covariance(self, field: Array, columns: Array) -> Array:
        steepness = self._steepness(field)
        on_edges = self._edges_at_nodes.T @ (_EDGE_WEIGHT * _KNEE / (_KNEE + steepness) / steepness)
        on_nodes = sparse.diags_array(_VALUE_WEIGHT / np.hypot(field, _FLAT_VALUE), format="csr")
        precision = self._slopes[:, self.rows].T @ sparse.diags_array(on_edges) @ self._slopes
        precision = self._weight / 2 * (precision + on_nodes[self.rows])
        return self._factor(precision.tocsr().sorted_indices()).solve(columns).solutions

    def _factor(self, rows: sparse.csr_array) -> LinearSolver:
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        if self._solver is None:
            matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=self.comm)
            # MUMPS gathers the right-hand sides on one rank, so it gets a few at a time.
            self._solver = LinearSolver(
                matrix, "eit_prior_", {**CHOLESKY, "ksp_matsolve_batch_size": 64}
            )
        else:
            self._solver.matrix.setValuesCSR(*csr)
            self._solver.matrix.assemble()
        self._solver.matrix.setOption(PETSc.Mat.Option.SPD, True)
        return self._solver

    def close(self) -> None:
        if self._solver:
            self._solver.close()
            self._solver = None
