"""Priors on the conductivity field, applied through sparse factorisations."""

from abc import ABC, abstractmethod

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_dolfinx.arrays import Array
from eit_dolfinx.forward.linear_solver import CHOLESKY, LinearSolver
from eit_dolfinx.meshing.background import BackgroundMesh
from eit_dolfinx.parallel import row_offsets

# w, k, ε, p and δ of the sharp prior; docs/method.md says how they were chosen.
_EDGE_WEIGHT, _KNEE, _FLAT_SLOPE = 50.0, 4.5, 0.1
_VALUE_WEIGHT, _FLAT_VALUE = 12.0, 0.05


class FieldPrior(ABC):
    """A prior of zero mean. `energy` is -2 log density, in the units of χ²."""

    def __init__(self, comm: MPI.Comm, background: BackgroundMesh) -> None:
        self.comm, self.background = comm, background
        self.rows = slice(*row_offsets(comm, background.size)[comm.rank : comm.rank + 2])
        self._solver: LinearSolver | None = None

    @abstractmethod
    def energy(self, field: Array) -> float: ...

    @abstractmethod
    def covariance(self, field: Array, columns: Array) -> Array:
        """Apply the covariance of the Gaussian that stands in for the prior at `field`.

        That Gaussian has zero mean and the same gradient there. `columns` and the result are
        this rank's rows. Collective.
        """

    def _factor(self, matrix: sparse.csr_array) -> LinearSolver:
        """The matrix must keep its sparsity pattern from call to call."""
        local = matrix[self.rows].sorted_indices()
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        if self._solver is None:
            sizes = (local.shape[0], matrix.shape[0])
            created = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self.comm)
            self._solver = LinearSolver(created, "eit_prior_", CHOLESKY)
        else:
            self._solver.matrix.setValuesCSR(*csr)
            self._solver.matrix.assemble()
        self._solver.matrix.setOption(PETSc.Mat.Option.SPD, True)
        return self._solver

    def close(self) -> None:
        if self._solver:
            self._solver.close()
            self._solver = None


class SmoothPrior(FieldPrior):
    """A Matérn field, with covariance S (1 - length² Δ)⁻² S.

    The diagonal S gives each node the variance std². Without it the variance would double at the
    mesh's boundary, and draw targets towards the top and bottom of a 3D body.
    """

    def __init__(
        self, comm: MPI.Comm, background: BackgroundMesh, std: float, length: float
    ) -> None:
        super().__init__(comm, background)
        slopes = background.differences
        self._root = (sparse.eye_array(background.size) + length**2 * slopes.T @ slopes).tocsr()
        self.std = std
        self._scale = std / np.sqrt(_lattice_variances(background, length)[background.numbers >= 0])

    def energy(self, field: Array) -> float:
        return float(np.sum((self._root @ (field / self._scale)) ** 2))

    def covariance(self, field: Array, columns: Array) -> Array:
        solver = self._solver or self._factor(self._root)
        scale = self._scale[self.rows, None]
        spread = solver.solve(solver.solve(np.multiply(columns, scale, order="F")))
        spread *= scale
        return spread


def _lattice_variances(background: BackgroundMesh, length: float) -> Array:
    """The diagonal of (1 - length² Δ)⁻² on the whole box, where cosines diagonalise it."""
    eigenvalues, squared_modes = np.ones(()), []
    for count, step in zip(background.numbers.shape, background.spacing, strict=True):
        waves = np.pi * np.arange(count) / count
        eigenvalues = np.add.outer(eigenvalues, (2 * length / step * np.sin(waves / 2)) ** 2)
        squares = np.cos(np.outer(waves, np.arange(count) + 0.5)) ** 2
        squared_modes.append(squares / squares.sum(1, keepdims=True))
    variances = eigenvalues**-2
    for squares in squared_modes:
        variances = np.tensordot(variances, squares, (0, 0))
    return variances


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
        self._slopes = size * background.differences
        self._edges_at_nodes = (self._slopes != 0).T.astype(float) / 2
        self._weight = weight * np.prod(background.spacing / size)

    def _steepness(self, field: Array) -> Array:
        return np.sqrt(self._edges_at_nodes @ (self._slopes @ field) ** 2 + _FLAT_SLOPE**2)

    def energy(self, field: Array) -> float:
        edges = _KNEE * np.log((_KNEE + self._steepness(field)) / (_KNEE + _FLAT_SLOPE))
        values = np.hypot(field, _FLAT_VALUE) - _FLAT_VALUE
        return float(self._weight * np.sum(_EDGE_WEIGHT * edges + _VALUE_WEIGHT * values))

    def covariance(self, field: Array, columns: Array) -> Array:
        steepness = self._steepness(field)
        on_edges = self._edges_at_nodes.T @ (_EDGE_WEIGHT * _KNEE / (_KNEE + steepness) / steepness)
        precision = self._slopes.T @ sparse.diags_array(on_edges) @ self._slopes
        precision += sparse.diags_array(_VALUE_WEIGHT / np.hypot(field, _FLAT_VALUE))
        return self._factor(self._weight / 2 * precision.tocsr()).solve(columns)
